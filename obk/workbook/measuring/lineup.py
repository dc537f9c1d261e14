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

    A label is a method's name and options. A user's method never gets the label of another, so
    none can pass for one of the paper's.

    Parameters
    ----------
    variables
        A notebook's variables. A name that obk does not know is looked up among them.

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
        """Enter some methods, each given by its label or by anything that `obk.solve` takes.

        Returns
        -------
        list of str
            Their labels, in order and without repeats.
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
        """Enter the problem functions among some matrices.

        Returns
        -------
        list of str
            The label of each of those, and the name of each other matrix, without repeats.
        """
        names = []
        for matrix in matrices:
            is_label = isinstance(matrix, str) and matrix in self.problems
            spec = None if is_label else drawn.find(matrix, self._variables)
            names.append(str(matrix) if spec is None else self._enter_problem(spec))
        return list(dict.fromkeys(names))

    def _enter_problem(self, spec: Spec) -> str:
        """A function never gets the label of another, or passes for a real matrix."""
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
        """A label that is in use stays as it is. Anything else is looked up."""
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
    """What tells two functions of one name apart. Each load of a file makes a new function."""
    return spec.file or id(spec.target)


def reference_among(labels: list[str], wanted: str | None) -> str:
    """Choose the method that speed-ups are measured against.

    Parameters
    ----------
    labels
        The methods of the comparison.
    wanted
        The user's choice. Its options may be left out if only one method has that name.

    Returns
    -------
    str
        One of the labels. If none is wanted it is OBK-RCM, or else the first.

    Raises
    ------
    InputError
        If the wanted method is not among them.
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
    """Refuse methods that cannot be run, before any notebook starts.

    Parameters
    ----------
    methods
        Their names, with any options in brackets.
    defined_in
        The code of the notebooks. Of a function that it defines or imports, only those options
        can be checked that have the same range for every method.

    Raises
    ------
    InputError
        If a method is unknown, or cannot have its options.
    """
    for method in methods:
        parsed = Spec.parse(method)
        if _is_left_to_notebook(parsed) and is_defined(parsed.name, defined_in):
            for name in ("k", *FOR_EVERY_METHOD):
                OPTIONS[name].checked(name, parsed.options.get(name))
        else:
            Spec.of(method).configure()


def is_defined(name: str, code: str) -> bool:
    """Search a notebook's code, without running it.

    Returns
    -------
    bool
        Whether it defines or imports a function of this name.
    """
    return re.search(rf"\b(def|import) (.*\W)?{re.escape(name)}\b", code) is not None
