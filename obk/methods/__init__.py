"""The table of methods, the classic and the recent ones, and the running of any method by its name.

To add a method to obk, write it as a generator function and give it a row in `BUILT_IN`.
"""

from collections import ChainMap
from dataclasses import dataclass
from typing import Any

from obk.auto.ladder import Auto, DirectOnRequest
from obk.auto.obk_cg import ObkCg
from obk.methods import classic, recent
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
    has_own_limit
        Whether x is meant to approach some other point than the solution of least norm.
    is_numpy
        Whether it is plain NumPy, which takes a dense A as it is.
    """

    target: Any
    title: str
    colour: str
    marker: str
    blocks_depend_on_f: bool = False
    finds_least_squares: bool = False
    has_own_limit: bool = False
    is_numpy: bool = False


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
    "cyclic": BuiltIn(classic.cyclic, "Cyclic", "black", "P"),
    "kaczmarz": BuiltIn(classic.kaczmarz, "Kaczmarz", "grey", "s"),
    "rk": BuiltIn(classic.rk, "RK", "black", "d"),
    "motzkin": BuiltIn(classic.motzkin, "Motzkin", "brown", "^"),
    "grk": BuiltIn(classic.grk, "GRK", "brown", "v"),
    "rek": BuiltIn(classic.rek, "REK", "grey", "h", finds_least_squares=True),
    "grbk": BuiltIn(recent.grbk, "GRBK", "brown", "p"),
    "fdbk": BuiltIn(recent.fdbk, "FDBK", "blue", "^", is_numpy=True),
    "rabk": BuiltIn(recent.rabk, "RaBK", "orange", "D", is_numpy=True),
    "qrk": BuiltIn(recent.qrk, "Quantile RK", "green", "o", has_own_limit=True, is_numpy=True),
    "sparse-rk": BuiltIn(
        recent.sparse_rk, "Sparse RK", "pink", "P", has_own_limit=True, is_numpy=True
    ),
    "tark": BuiltIn(recent.tark, "TARK", "sky", "<", has_own_limit=True, is_numpy=True),
    "cgls": BuiltIn(recent.cgls, "CGLS", "red", ">", finds_least_squares=True, is_numpy=True),
}

METHODS: ChainMap[str, Any] = ChainMap({}, {name: row.target for name, row in BUILT_IN.items()})
"""What each name stands for. A program may add its own methods, and deleting one of those uncovers
any built-in method that it hid."""
