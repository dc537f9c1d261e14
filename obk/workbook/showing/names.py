"""What tables, legends and captions call a method."""

from obk.methods import BUILT_IN
from obk.methods.spec import bare_name


def method_name(method: str) -> str:
    """A method's label as the literature writes it, such as "RBK (k = 15)" for "rbk(k=15)"."""
    name = bare_name(method)
    title = BUILT_IN[name].title if name in BUILT_IN else name
    return f"{title} {method.removeprefix(name).replace('=', ' = ')}".rstrip()
