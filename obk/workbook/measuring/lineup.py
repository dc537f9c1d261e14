"""The methods and the problem functions of one comparison, each under a label of its own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from obk.core.errors import InputError
from obk.methods import BUILT_IN, METHODS
from obk.methods.spec import Spec, bare_name
from obk.workbook.measuring import drawn
from obk.workbook.measuring.problems import is_real_name


class Lineup:
    """The methods of a study by their labels, which are what records, tables and legends show.

    A label is a method's name and options. A user's method never gets the label of another, so none
    can pass for one of the paper's. A name that obk does not know is looked up among the notebook's
    `variables`.

    Attributes
    ----------
    specs
        The method that each label stands for.
    problems
        The problem function that each label stands for.
    """

    def __init__(self, variables: Mapping[str, Any]) -> None:
        self.specs: dict[str, Spec] = {}
        self.problems: dict[str, Spec] = {}
        self._variables = variables

    def labels(self, methods: Iterable[Any]) -> list[str]:
        """Enter some methods, and return their labels in order and without repeats.

        Each is given by its label, or by anything that `obk.solve` takes.
        """
        entries = [self._label_or_spec(method) for method in methods]
        new_specs = [entry for entry in entries if isinstance(entry, Spec)]
        all_specs = [*self.specs.values(), *new_specs]

        labels = []
        for entry in entries:
            if isinstance(entry, Spec):
                label = _label(entry, all_specs)
                self.specs[label] = entry
            else:
                label = entry
            labels.append(label)
        return list(dict.fromkeys(labels))

    def matrix_names(self, matrices: Iterable[Any]) -> list[str]:
        """Enter any problem functions, and return the label or name of each matrix once."""
        names = []
        for matrix in matrices:
            is_label = isinstance(matrix, str) and matrix in self.problems
            spec = None if is_label else drawn.find(matrix, self._variables)
            if spec is not None and spec is not matrix and is_real_name(spec.name):
                spec = replace(spec, name=f"own {spec.name}")  # it must not pass for that matrix
            names.append(str(matrix) if spec is None else self._enter_problem(spec))
        return list(dict.fromkeys(names))

    def _enter_problem(self, spec: Spec) -> str:
        """The label of a problem function, which is never that of another."""
        label = _numbered(spec, spec.name, self.problems.values())
        self.problems[label] = spec
        return label

    def _label_or_spec(self, method: Any) -> str | Spec:
        """The label itself if it is in use, and otherwise the method that is meant."""
        if isinstance(method, str) and method in self.specs:
            return method
        if isinstance(method, str) and method not in METHODS:
            parsed = Spec.parse(method)
            variable = self._variables.get(parsed.name)
            if not parsed.file and parsed.name not in METHODS and callable(variable):
                return parsed.standing_for(variable)
        return Spec.of(method)


def _label(spec: Spec, all_specs: list[Spec]) -> str:
    """A label that tells this method from obk's, and from the user's others of the same name."""
    if spec.built_in:
        return spec.label
    namesakes = [other for other in all_specs if other.name == spec.name and not other.built_in]
    if spec.file and (spec.name in METHODS or len(set(map(_origin, namesakes))) > 1):
        return str(spec)
    return _numbered(spec, f"own {spec.name}" if spec.name in BUILT_IN else spec.name, namesakes)


def _numbered(spec: Spec, name: str, others: Iterable[Spec]) -> str:
    """Its label under this name, with a number if another function of its name came first."""
    namesakes = [other for other in (*others, spec) if other.name == spec.name]
    number = list(dict.fromkeys(map(_origin, namesakes))).index(_origin(spec)) + 1
    return replace(spec, name=name if number == 1 else f"{name} #{number}").label


def _origin(spec: Spec) -> str | int:
    """The file or the identity that tells two functions of one name apart.

    The file comes first, since each load of it makes a new function.
    """
    return spec.file or id(spec.target)


def reference_among(labels: list[str], wanted: str | None) -> str:
    """The label that speed-ups are measured against: the wanted one, or OBK-RCM, or the first.

    Its options may be left out if only one method has that name.
    """
    spec = Spec.parse(wanted or "obk-rcm")
    namesakes = [label for label in labels if bare_name(label) == spec.label]
    if wanted is None:
        namesakes.append(labels[0])
    elif len(namesakes) > 1:
        namesakes = []
    for label in (wanted, str(spec), spec.label, *namesakes):
        if label in labels:
            return label
    raise InputError(f"the reference {wanted} is not among the methods: {', '.join(labels)}")
