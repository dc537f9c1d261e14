"""`compare`: methods side by side on some problems, in one call."""

import math
import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
import pandas as pd

from obk.core.errors import InputError
from obk.core.options import OPTIONS
from obk.methods.spec import Spec
from obk.workbook import context
from obk.workbook.measuring import drawn, problems
from obk.workbook.measuring.solving import Measure
from obk.workbook.recording.loading import row_of
from obk.workbook.recording.records import Records
from obk.workbook.showing import notices, tables
from obk.workbook.showing.comparison import Comparison
from obk.workbook.showing.names import as_labels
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
    measure: str | Measure = "error",
    measures: Sequence[Measure] = (),
    x0: Any = None,
    keep_x: bool = False,
    labels: Mapping[Any, str] | None = None,
    epochs: float | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    **options: Any,
) -> Comparison:
    """Run each method on each problem, by default from x = 0 until the RSE is below 1e-6.

    Parameters
    ----------
    matrices
        Names in the collection, files, or problem functions. Such a function takes a random
        generator and returns A, f and the true x, and is drawn anew for each repeat. It may be
        named as a method is, as in "mine.py:noisy(m=500)" or "generated:gaussian(n=50)". Or a dict
        from your own names to matrices, to such functions, or to (A, f, x), where x may be None.
        For methods of your own, A may be anything, and f and x may have any shape.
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
        A function of x, A, f and the true x stops the run when its value is down to `rtol`.
    measures
        More such functions. Each gives the runs a column under its name, and can be plotted.
    x0, keep_x
        The start, and whether the runs get a column "x" with the last iterate.
    labels
        What tables, legends and captions call any of the methods and the problems, as in
        ``{"mine.py:mobk(beta=0.4)": r"mOBK($\\beta$)"}``. Changing them repeats no run.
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
    labels = as_labels(labels or {})
    in_memory = {}
    if isinstance(matrices, Mapping):
        in_memory = {str(label): value for label, value in matrices.items()}
        matrices = [_entry(label, value) for label, value in in_memory.items()]
    if measure != "error":
        options = {"measure": measure, "rtol": OPTIONS["rtol"].default} | options
    elif "rtol" in options:
        raise InputError('rtol has no effect: to stop on the residual, add measure="residual"')
    # Like those of a sweep, these options go to the methods and the problems that have them.
    selective: dict[str, Any] = {name: [value] for name, value in options.items()}
    selective |= {"x0": [x0], "epochs": [epochs]} | dict(sweep or {})
    selective.setdefault("max_epochs", selective.pop("epochs"))

    with nullcontext(out) if out else tempfile.TemporaryDirectory() as folder:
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
        names: list[str] = []
        for matrix in parameters.matrices:
            if matrix in in_memory and matrix not in study.lineup.problems:
                problems.hold(matrix, in_memory[matrix])
            # Asked for one at a time and with no stand-in, a matrix that cannot be had is an error.
            names += (
                [matrix]
                if matrix in in_memory
                else problems.available([matrix], 0, study.lineup.problems)[0]
            )
        study.solve(
            "runs",
            names,
            method=parameters.methods,
            repeats=parameters.repeats,
            traced=parameters.repeats,
            seed=parameters.seed,
            time_budget=parameters.time_budget,
            sweep=selective,
            measures=measures,
            keep_x=keep_x,
            x_star=[None if rhs else parameters.x_star],
            rhs=[parameters.rhs],
            rse=[parameters.rse],
        )
        remarks = notices.errors(study.records.used())
        if out and not study.is_replay:
            remarks += notices.unrepeatable(study.runner.is_repeatable)
        remarks += notices.idle_labels(labels, [*parameters.methods, *names])
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)

        study.records.index["comparison"] = {
            "reference": parameters.reference,
            "rse": parameters.rse,
            "labels": labels,
        }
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
    """Whether a value is (A, f, x), and not a matrix that is written as a tuple of rows."""
    if not isinstance(value, tuple) or not value:
        return False
    first = value[0][0] if isinstance(value[0], list | tuple) and value[0] else value[0]
    return not np.isscalar(first) and getattr(value[0], "ndim", None) != 1


def redraw(records: Records) -> Report:
    """A report with the table and the figures of a recorded `compare`, not yet written out."""
    name = records.log.stem
    view = context.current().request.view
    report = Report(name, is_silent=True)
    _recorded_comparison(records).show(
        report, name, view.get("against", "seconds"), view.get("drawn")
    )
    return report


def _recorded_comparison(records: Records) -> Comparison:
    rows = [row_of(record) for record in records.experiment("runs")]
    return Comparison(tables.completed(pd.DataFrame(rows)), **records.index["comparison"])
