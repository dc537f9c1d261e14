"""The table of methods, the classic ones, and the running of any method by its name.

To add a method to obk, write it as a generator function and give it a row in `BUILT_IN`.
"""

from collections import ChainMap
from dataclasses import dataclass
from typing import Any

from obk.auto.ladder import Auto, DirectOnRequest
from obk.auto.obk_cg import ObkCg
from obk.methods import classic
from obk.paper.baselines import arbk, grebk_k, rbk, rbk_k
from obk.paper.obk_rcm import obk_rcm, sobk_rcm, uobk_rcm


@dataclass(frozen=True)
class BuiltIn:
    """One of obk's own methods.

    Attributes
    ----------
    target
        Its generator function, or its subclass of `obk.core.method.Method`.
    title
        Its name in tables and legends.
    colour, marker
        How plots draw it: a name in the workbook's palette, and a matplotlib marker.
    blocks_depend_on_f
        Whether it cannot be set up until f is known.
    finds_least_squares
        Whether x tends to A†f when the system has no solution.
    """

    target: Any
    title: str
    colour: str
    marker: str
    blocks_depend_on_f: bool = False
    finds_least_squares: bool = False


BUILT_IN = {
    "auto": BuiltIn(Auto, "auto", "red", "*"),
    "direct": BuiltIn(DirectOnRequest, "direct", "green", "X"),
    "obk-cg": BuiltIn(ObkCg, "obk-cg", "grey", "P"),
    "obk-rcm": BuiltIn(obk_rcm, "OBK-RCM", "blue", "o"),
    "sobk-rcm": BuiltIn(sobk_rcm, "SOBK-RCM", "blue", "o"),
    "uobk-rcm": BuiltIn(uobk_rcm, "UOBK-RCM", "blue", "o"),
    "rbk": BuiltIn(rbk, "RBK", "orange", "s"),
    "rbk-k": BuiltIn(rbk_k, "RBK(k)", "green", "^", blocks_depend_on_f=True),
    "grebk-k": BuiltIn(grebk_k, "GREBK(k)", "pink", "v", blocks_depend_on_f=True),
    "arbk": BuiltIn(arbk, "aRBK", "sky", "D"),
    "cyclic": BuiltIn(classic.cyclic, "Cyclic", "black", "o"),
    "kaczmarz": BuiltIn(classic.kaczmarz, "Kaczmarz", "grey", "s"),
    "rk": BuiltIn(classic.rk, "RK", "black", "d"),
    "motzkin": BuiltIn(classic.motzkin, "Motzkin", "brown", "^"),
    "grk": BuiltIn(classic.grk, "GRK", "brown", "v"),
    "rek": BuiltIn(classic.rek, "REK", "grey", "h", finds_least_squares=True),
}

METHODS: ChainMap[str, Any] = ChainMap({}, {name: row.target for name, row in BUILT_IN.items()})
"""What each name stands for. A program may add its own methods, and deleting one of those uncovers
any built-in method that it hid."""
