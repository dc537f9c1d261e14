"""The methods, by name."""

from obk.methods.arbk import Arbk
from obk.methods.auto import Auto
from obk.methods.base import Method
from obk.methods.greedy import GrebkK, RbkK
from obk.methods.obk_cg import ObkCg
from obk.methods.obk_rcm import ObkRcm, SobkRcm, UobkRcm
from obk.methods.rbk import Rbk

METHODS: dict[str, type[Method]] = {
    "auto": Auto,
    "obk-cg": ObkCg,
    "obk-rcm": ObkRcm,
    "sobk-rcm": SobkRcm,
    "uobk-rcm": UobkRcm,
    "rbk": Rbk,
    "rbk-k": RbkK,
    "grebk-k": GrebkK,
    "arbk": Arbk,
}
