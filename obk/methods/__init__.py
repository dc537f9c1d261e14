"""The methods, by name."""

from collections import ChainMap
from typing import Any

from obk.auto.auto import Auto
from obk.auto.obk_cg import ObkCg
from obk.core.method import Method
from obk.methods.classic.cyclic import Cyclic
from obk.methods.classic.extended import Rek
from obk.methods.classic.greedy import Grk, Motzkin
from obk.methods.classic.rows import Kaczmarz, Rk
from obk.paper.arbk import Arbk
from obk.paper.greedy import GrebkK, RbkK
from obk.paper.obk_rcm import ObkRcm, SobkRcm, UobkRcm
from obk.paper.rbk import Rbk

BUILT_IN: dict[str, type[Method]] = {
    "auto": Auto,
    "obk-cg": ObkCg,
    "obk-rcm": ObkRcm,
    "sobk-rcm": SobkRcm,
    "uobk-rcm": UobkRcm,
    "rbk": Rbk,
    "rbk-k": RbkK,
    "grebk-k": GrebkK,
    "arbk": Arbk,
    "cyclic": Cyclic,
    "kaczmarz": Kaczmarz,
    "rk": Rk,
    "motzkin": Motzkin,
    "grk": Grk,
    "rek": Rek,
}

METHODS: ChainMap[str, Any] = ChainMap({}, BUILT_IN)
"""A program may add its own. Deleting one of those uncovers the built-in method that it hid."""
