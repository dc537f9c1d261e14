"""`compare`: methods side by side on some problems, in one call."""

import math
import os
import tempfile
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.options import METHOD_OPTIONS, OPTIONS
from obk.methods.spec import Spec
from obk.workbook import context
from obk.workbook.comparison import Comparison
from obk.workbook.measuring import drawn, problems
from obk.workbook.recording.loading import row_of
from obk.workbook.recording.records import Records
from obk.workbook.showing import notices, plots, tables
from obk.workbook.showing.report import Report
from obk.workbook.study import Study


def compare(
    matrices: Any,
    methods: Any,
    *,
    repeats: int = 3,
    out: str | os.PathLike[str] | None = None,
    name: str = "comparison",
    reference: Any = None,
    x_star: str = "ones",
    rhs: str | os.PathLike[str] | None = None,
    rse: float = 1e-6,
    seed: int = 0,
    time_budget: float | None = 60,
    measure: str = "error",
    epochs: float | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    **options: Any,
) -> Comparison:
    """Run each method on each problem from x = 0, by default under the paper's protocol.

    Parameters
    ----------
    matrices
        Names in the collection, files, or problem functions. Such a function takes a random
        generator and returns A, f and the true x, and is drawn anew for each repeat. It may be
        named as a method is, as in "mine.py:noisy(m=500)" or "generated:gaussian(n=50)". Or a dict
        from your own names to matrices, to such functions, or to (A, f, x), where x may be None.
    methods
        Whatever `obk.solve` takes as a method. One that raises is marked "failed", with a warning.
    repeats
        How many runs each method gets on each matrix.
    out, name
        A folder for the records, the table and the figures, and what their names start with.
        Runs that it holds are reused, unless their method, matrix or settings have changed.
    reference
        The method that ratios are measured against: by default OBK-RCM, or else the first.
    x_star, rhs
        For a matrix alone, f is A times "ones" or a "gaussian" vector, unless `rhs` is a file or
        "stored".
    rse, seed, time_budget
        The tolerance, the seed of the first repeat, and the most seconds that a run may take.
    measure
        What a run stops on: the "error", at RSE < `rse`, or the "residual", at the option `rtol`.
    epochs
        If it is given, every run goes on for so many epochs instead, and ends where it is. An epoch
        is m rows read.
    sweep
        A list of values for each of some options, of the methods or of the problems.
    **options
        Such as `k`, for every method and problem that takes them, or `maxiter`.

    Returns
    -------
    Comparison
        The runs, with their table and figures.

    Raises
    ------
    InputError
        If a matrix cannot be had, or a method or an option cannot be used. Then no run has been
        made. A k above a matrix's number of rows only makes those runs "not applicable".
    """
    in_memory = {}
    if isinstance(matrices, Mapping):
        in_memory = {str(label): value for label, value in matrices.items()}
        matrices = [_entry(label, value) for label, value in in_memory.items()]
    sweep = {
        "max_epochs" if key == "epochs" else key: values for key, values in (sweep or {}).items()
    }
    # Every run gets these. Each other option goes to the methods and the problems that take it.
    for_every_run = ["maxiter", "max_epochs"]
    if measure != "error":
        for_every_run += ["measure", "rtol"]
        options = {"measure": measure, "rtol": OPTIONS["rtol"].default} | options
    if epochs is not None:
        options["max_epochs"] = epochs
    shared = [option for option in options if option not in for_every_run]

    own_looks = replace(context.current(), look_order=[])  # the caller's figures keep theirs
    with (
        context.use(own_looks),
        nullcontext(out) if out else tempfile.TemporaryDirectory() as folder,
    ):
        study = Study(
            name,
            "quick",
            folder,
            is_silent=True,
            matrices=matrices,
            methods=methods,
            repeats=repeats,
            reference=reference,
            x_star=x_star,
            rhs=rhs,
            rse=rse,
            seed=seed,
            time_budget=math.inf if time_budget is None else time_budget,
        )
        parameters = study.parameters
        _refuse_untaken(shared, study.lineup.specs.values(), study.lineup.problems.values())
        study.solve(
            "runs",
            _all_matrices(parameters.matrices, in_memory, study.lineup.problems),
            method=parameters.methods,
            repeats=parameters.repeats,
            traced=parameters.repeats,
            seed=parameters.seed,
            time_budget=parameters.time_budget,
            shared=shared,
            sweep=sweep,
            x_star=[None if rhs else parameters.x_star],
            rhs=[parameters.rhs],
            rse=[parameters.rse],
            **{option: [value] for option, value in options.items()},
        )
        remarks = notices.errors(study.records.used())
        if out:
            remarks += notices.repeated(study.unread)
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)

        arguments = {"reference": parameters.reference, "rse": parameters.rse}
        study.records.index["comparison"] = arguments
        comparison = _recorded_comparison(study.records)
        if out:
            comparison.show(study.report, name)
            study.finish()
    return comparison


def _entry(label: str, value: Any) -> str | Spec:
    """A problem under the caller's own name, or just that name if the value is a matrix alone."""
    if _is_system(value):
        problems.refuse_borrowed_name(label, value[0])
        return drawn.fixed(label, value)
    if callable(value):
        problems.refuse_borrowed_name(label)
        return Spec(label, target=value)
    return label


def _is_system(value: Any) -> bool:
    """Tell (A, f, x) from a matrix that is written as a tuple of rows."""
    if not isinstance(value, tuple) or not value:
        return False
    first = value[0]
    return len(first.shape if hasattr(first, "shape") else np.shape(first)) == 2


def _refuse_untaken(
    options: list[str], methods: Collection[Spec], functions: Collection[Spec]
) -> None:
    """Refuse an option that none of these methods and problems takes, nor any of obk's methods."""
    for option in options:
        is_taken = any(method.takes(option) for method in methods)
        is_taken |= any(option in drawn.options_of(problem) for problem in functions)
        if option not in METHOD_OPTIONS and not is_taken:
            hint = '; to stop on the residual, add measure="residual"' if option == "rtol" else ""
            raise InputError(f"none of these methods has the option {option}{hint}")


def _all_matrices(
    names: list[str], in_memory: Mapping[str, Any], functions: Collection[str]
) -> list[str]:
    """The names to run on, each once.

    Unlike a notebook, `compare` refuses a matrix that cannot be had.
    """
    found = []
    for name in names:
        if name not in functions:
            if name in in_memory:
                problems.hold(name, in_memory[name])
            else:
                name = problems.canonical(name)
                problems.matrix(name)  # raises the error that says why it cannot be had
        found.append(name)
    return list(dict.fromkeys(found))


def redraw(records: Records) -> Report:
    """A report with the table and the figures of a recorded `compare`, not yet written out."""
    name = records.log.stem
    plots.assign_looks(records.index["parameters"]["methods"])
    report = Report(name, keeps_files=True, is_silent=True)
    _recorded_comparison(records).show(report, name, **context.current().request.view)
    return report


def _recorded_comparison(records: Records) -> Comparison:
    rows = [row_of(record) for record in records.experiment("runs")]
    return Comparison(tables.completed(pd.DataFrame(rows)), **records.index["comparison"])
