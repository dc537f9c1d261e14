"""`compare`: a whole experiment in one call, with no notebook and no parameters to declare."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from obk.core.errors import InputError
from obk.workbook import context, grid, plots
from obk.workbook.comparison import Comparison
from obk.workbook.names import as_labels, reference_among, stands_for
from obk.workbook.parameters import SHARED, read_parameter
from obk.workbook.study import Study


class _SilentStudy(Study):
    is_silent = True


def compare(
    matrices: Any,
    methods: Any,
    *,
    repeats: int = 3,
    out: Any = None,
    name: str = "comparison",
    resume: bool = False,
    reference: Any = None,
    labels: Mapping[Any, str] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    **options: Any,
) -> Comparison:
    """Run each method on each problem, by default from x = 0 until the RSE is below 1e-6.

    Parameters
    ----------
    matrices
        Names in the collection, files, or problem functions, as in "mine.py:noisy(m=500)". Or a
        dict from your own names to matrices, to such functions, or to (A, f, x).
    methods
        Whatever `obk.solve` takes as a method. One that raises is marked "failed", with a warning.
    repeats
        How many runs each method gets on each matrix. Repeat r has the seed `seed + r`.
    out, name
        A folder for the records, the tables and the figures, and what their names start with.
    resume
        Whether to take over the runs of the last call that had these arguments, but for `repeats`.
    reference, labels
        As in `Comparison`.
    sweep
        A list of values for each of some options, of the methods or of the problems.
    **options
        Such as `k`, for every method and problem that takes them, and those that follow.

    Other Parameters
    ----------------
    x_star, rhs
        For a matrix alone, f is A times "ones" or a "gaussian" vector, unless `rhs` is a file or
        "stored".
    measure, rse, rtol
        What a run stops on: the "error", at RSE < `rse`; or the "residual", or a function of x, A,
        f and the true x, when that is down to `rtol`.
    measures, keep_x
        More such functions, which each get a column and a history; and whether x gets a column.
    epochs
        If it is given, every run goes on for just so many epochs instead.
    x0, seed, time_budget, maxiter, max_epochs
        The start, the first seed, and the limits of a run. By default it may take 60 seconds.

    Returns
    -------
    Comparison
        The runs, with their table and figures.
    """
    if "rtol" in {*options, *(sweep or ())} and "measure" not in {*options, *(sweep or ())}:
        raise InputError('rtol has no effect: to stop on the residual, add measure="residual"')
    usual = {"x_star": "ones", "rse": 1e-6, "seed": 0, "time_budget": 60, "measures": ()}
    given = {option: options.pop(option, value) for option, value in usual.items()}
    # A notebook's k or thr may be a list, and a shell may have spelled it.
    texts = {n: read_parameter(n, options[n]) for n in SHARED if isinstance(options.get(n), str)}
    lists = {n: v if n in SHARED else [v] for n, v in (options | texts).items()}
    given |= {"matrices": matrices, "repeats": repeats, "sweep": lists | dict(sweep or {})}
    given["method"] = read_parameter("methods", methods)
    # A slip in either of these must not wait until all the runs have been made.
    reference = reference_among(grid.find_methods(given["method"]), reference)
    labels = as_labels(read_parameter("labels", labels))
    for text in labels.values() if out else ():
        plots.literal(text)

    with nullcontext(out) if out else tempfile.TemporaryDirectory() as place:
        shown = {"reference": reference, "labels": labels}
        study = _SilentStudy(name, "quick", place, resume=resume, **given | shown)
        checked = {parameter: getattr(study.parameters, parameter) for parameter in given}
        runs = study.solve("runs", traced=checked["repeats"], **checked)
        names = [*runs["method"].unique(), *runs["matrix"].unique()]
        for key in labels:
            if not any(stands_for(key, name) for name in names):
                context.tell(f"No method or problem is named {key}, as a label has it.", "warning")
        comparison = Comparison(runs, reference, labels=labels)
        if out:
            comparison.show(study.report, name)
    return comparison
