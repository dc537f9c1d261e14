"""The methods of one comparison, each under a label of its own."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from obk.core.errors import InputError
from obk.methods import BUILT_IN, METHODS
from obk.methods.spec import Spec, bare_name


class Lineup:
    """A label is what records, tables and legends call a method: its name and options.

    A user's method never gets the label of another, so none can pass for one of the paper's.
    A name that obk does not know is looked up among a notebook's variables.
    """

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.specs: dict[str, Spec] = {}
        self._variables = variables

    def labels(self, methods: Iterable[Any]) -> list[str]:
        known = [m if isinstance(m, str) and m in self.specs else self._resolve(m) for m in methods]
        everyone = [*self.specs.values(), *(m for m in known if isinstance(m, Spec))]
        labels = []
        for method in known:
            if isinstance(method, Spec):
                self.specs[label := _label(method, everyone)] = method
            labels.append(label if isinstance(method, Spec) else method)
        return list(dict.fromkeys(labels))

    def _resolve(self, method: Any) -> Spec:
        if isinstance(method, str) and method not in METHODS:
            name = Spec.parse(method)
            own = self._variables.get(name.name)
            if not name.file and name.name not in METHODS and callable(own):
                return name.standing_for(own)
        return Spec.of(method)


def _label(method: Spec, everyone: list[Spec]) -> str:
    name = method
    if method.built_in:
        return name.label
    namesakes = [
        other.file or id(other.target)
        for other in everyone
        if other.name == name.name and not other.built_in
    ]
    namesakes = list(dict.fromkeys(namesakes))
    if name.file and (name.name in METHODS or len(namesakes) > 1):
        return str(name)
    number = namesakes.index(name.file or id(method.target)) + 1
    own = "own " * (name.name in BUILT_IN) + name.name + f" #{number}" * (number > 1)
    return replace(name, name=own).label


def reference_among(labels: list[str], wanted: str | None) -> str:
    """The method that speed-ups are measured against: by default OBK-RCM, or else the first."""
    if wanted is None:
        kin = [label for label in labels if bare_name(label) == "obk-rcm"]
        return "obk-rcm" if "obk-rcm" in labels else (kin or labels)[0]
    name = Spec.parse(wanted)
    kin = [label for label in labels if bare_name(label) == name.label]
    for label in (wanted, str(name), name.label, *kin * (len(kin) == 1)):
        if label in labels:
            return label
    raise InputError(f"the reference {wanted} is not among the methods: {', '.join(labels)}")


def check_methods(methods: list[str], defined_in: str) -> None:
    """Refuse what cannot be run, but for names that this notebook's code may define."""
    for method in methods:
        name = Spec.parse(method)
        defines = re.search(rf"\b(def|import) (.*\W)?{re.escape(name.name)}\b", defined_in)
        if name.file or name.name in METHODS or not defines:
            Spec.of(method).configure()
