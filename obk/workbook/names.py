"""What a method or a problem is called, and which parts of a text are mathematics."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from obk.core.errors import InputError
from obk.methods import BUILT_IN
from obk.methods.spec import Spec, bare_name
from obk.workbook import context
from obk.workbook.storing import short_name

FORMULA = re.compile(r"((?<!\\)\$(?:\\.|[^$\\])+\$)")
formulas: set[str] = set()  # those that are typeset; any other dollar sign stays one


def typeset(text: str) -> str:
    r"""Return a caption or a heading, in which what is between dollars will now be typeset.

    An example is ``r"The error $\|x - x_*\|$"``. It may also be made part of a longer text.
    """
    if re.search(r"[\a\b\f\v]|\$[^$]*[\t\r][^$]*\$", text):  # Python's "\beta" or "\tau"
        raise InputError(f'{text!r} has lost a backslash: write it as a raw string, r"..."')
    formulas.update(FORMULA.findall(text))
    return text


def escaped(text: str, escape: Callable[[str], str], formula: Callable[[str], str] = str) -> str:
    """A text with one function applied to its plain parts, and another to its formulas."""
    pieces = re.split(f"({'|'.join(map(re.escape, formulas)) or '(?!)'})", text)
    return "".join(formula(part) if i % 2 else escape(part) for i, part in enumerate(pieces))


def told_apart(specs: Sequence[Spec], is_borrowed: Callable[[Spec], bool]) -> list[str]:
    """A label for each function, which is neither that of another nor a name that obk has."""
    files = [spec.file for spec in specs if spec.file]
    names = [f"own {spec.name}" if is_borrowed(spec) else spec.name for spec in specs]
    # Each loading of a file makes new functions, so those go by their file.
    origins = list(dict.fromkeys(zip(names, [s.file or s.target for s in specs], strict=True)))
    labels = []
    for name, spec in zip(names, specs, strict=True):
        namesakes = [origin for other, origin in origins if other == name]
        if spec.file and (is_borrowed(spec) or len(namesakes) > 1):
            name = f"{short_name(spec.file, files)}:{spec.name}"
        elif earlier := namesakes.index(spec.file or spec.target):
            name = f"{name} #{earlier + 1}"
        labels.append(short_name(replace(spec, name=name).label))
    return labels


@cache
def bracketed(label: str) -> dict[str, Any]:
    """The options in the brackets of a label. A file's name, as in "A (2).mtx", has none."""
    try:
        return Spec.parse(label).options
    except InputError:
        return {}


def stands_for(key: Any, name: str) -> bool:
    """Whether what a user wrote means this method or problem, which may have further options."""
    key = str(getattr(key, "__name__", key))
    if key == name or (key != short_name(key) and key.endswith(f"/{name}")):
        return True
    is_same = bare_name(name) in (bare_name(key), bare_name(key).rpartition(".py:")[2])
    has_options = all(bracketed(name).get(n) == value for n, value in bracketed(key).items())
    return is_same and has_options and (key == bare_name(key) or bool(bracketed(key)))


def as_labels(labels: Mapping[Any, str] | None) -> dict[str, str]:
    """Some labels under the names of their functions, if that is how they were given."""
    return {str(getattr(k, "__name__", k)): typeset(str(v)) for k, v in (labels or {}).items()}


def label(name: Any) -> Any:
    """What a method or a problem is shown as: the user's label, or such as "RBK (k = 15)"."""
    if not isinstance(name, str):
        return name
    if keys := [key for key in context.now.labels if stands_for(key, name)]:
        key = max(reversed(keys), key=lambda key: len(bracketed(key)))
        rest = [f"{n} = {v!r}" for n, v in bracketed(name).items() if n not in bracketed(key)]
        return context.now.labels[key] + (f" ({', '.join(rest)})" if rest else "")
    bare = bare_name(name).rstrip()
    if bare not in BUILT_IN and (":" in bare or not bracketed(name)):
        return name
    title = BUILT_IN[bare].title if bare in BUILT_IN else bare
    return f"{title} {re.sub(' ?= ?', ' = ', name.removeprefix(bare).strip())}".rstrip()


def reference_among(methods: Any, wanted: Any = None) -> str:
    """The method that speed-ups are measured against: the wanted one, or OBK-RCM, or the first."""
    methods = list(dict.fromkeys(methods))
    key = wanted or "obk-rcm"
    found = [method for method in methods if method == key]
    found += [method for method in methods if stands_for(key, method)]
    # The paper's tables leave an inferred setting out of a method's name.
    found += [method for method in methods if method == bare_name(str(key))]
    if wanted and not found:
        raise InputError(f"the reference {wanted} is not among the methods: {', '.join(methods)}")
    return [*found, *methods, key][0]


def in_words(phrases: Any, joint: str = "and") -> str:
    """Some phrases joined as in "a, b and c"."""
    *others, last = phrases
    return f"{', '.join(others)} {joint} {last}" if others else last
