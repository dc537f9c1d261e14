"""The methods and the problem functions of one comparison, each under a label of its own."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from obk.core.errors import InputError
from obk.core.options import FOR_EVERY_METHOD, OPTIONS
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
            names.append(str(matrix) if spec is None else self._enter_problem(spec))
        return list(dict.fromkeys(names))

    def _enter_problem(self, spec: Spec) -> str:
        """Enter a problem, and return a label that no other function or real matrix has."""
        name = spec.name
        if is_real_name(name) and not isinstance(spec.target, drawn.Fixed):
            name = f"own {name}"
        namesakes = [other for other in self.problems.values() if other.name == spec.name]
        origins = list(dict.fromkeys(map(_origin, [*namesakes, spec])))
        number = origins.index(_origin(spec)) + 1
        if number > 1:
            name = f"{name} #{number}"
        label = replace(spec, name=name).label
        self.problems[label] = spec
        return label

    def _label_or_spec(self, method: Any) -> str | Spec:
        """The label itself if it is in use, and otherwise the method that is meant."""
        if isinstance(method, str) and method in self.specs:
            return method
        if isinstance(method, str) and method not in METHODS:
            parsed = Spec.parse(method)
            variable = self._variables.get(parsed.name)
            if _is_left_to_notebook(parsed) and callable(variable):
                return parsed.standing_for(variable)
        return Spec.of(method)


def _is_left_to_notebook(spec: Spec) -> bool:
    """Whether only a notebook can say what this name stands for."""
    return not spec.file and spec.name not in METHODS


def _label(spec: Spec, all_specs: list[Spec]) -> str:
    """A label that tells this method from obk's, and from the user's others of the same name."""
    if spec.built_in:
        return spec.label
    namesakes = [other for other in all_specs if other.name == spec.name and not other.built_in]
    origins = list(dict.fromkeys(map(_origin, namesakes)))
    if spec.file and (spec.name in METHODS or len(origins) > 1):
        return str(spec)

    name = spec.name
    if name in BUILT_IN:
        name = f"own {name}"
    number = origins.index(_origin(spec)) + 1
    if number > 1:
        name = f"{name} #{number}"
    return replace(spec, name=name).label


def _origin(spec: Spec) -> str | int:
    """The file or the identity that tells two functions of one name apart.

    The file comes first, since each load of it makes a new function.
    """
    return spec.file or id(spec.target)


def reference_among(labels: list[str], wanted: str | None) -> str:
    """The label of the method that speed-ups are measured against.

    By default it is OBK-RCM, or else the first. The `wanted` one may leave out its options if only
    one method has that name.
    """
    if wanted is None:
        candidates = ["obk-rcm", *_named("obk-rcm", labels), labels[0]]
    else:
        spec = Spec.parse(wanted)
        candidates = [wanted, str(spec), spec.label]
        namesakes = _named(spec.label, labels)
        if len(namesakes) == 1:
            candidates += namesakes

    for label in candidates:
        if label in labels:
            return label
    raise InputError(f"the reference {wanted} is not among the methods: {', '.join(labels)}")


def _named(name: str, labels: list[str]) -> list[str]:
    """The labels that have this name, with any options."""
    return [label for label in labels if bare_name(label) == name]


def check_methods(methods: list[str], defined_in: str) -> None:
    """Raise an InputError for a method that cannot be run, before any notebook starts.

    `defined_in` is the code of the notebooks. Of a function that it defines or imports, only those
    options can be checked that have the same range for every method.
    """
    for method in methods:
        parsed = Spec.parse(method)
        if _is_left_to_notebook(parsed) and is_defined(parsed.name, defined_in):
            for name in ("k", *FOR_EVERY_METHOD):
                OPTIONS[name].checked(name, parsed.options.get(name))
        else:
            Spec.of(method).configure()


def is_defined(name: str, code: str) -> bool:
    """Whether a notebook's code, judged by its text, defines or imports this function."""
    return re.search(rf"\b(def|import) (.*\W)?{re.escape(name)}\b", code) is not None
