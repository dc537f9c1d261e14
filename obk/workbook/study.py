"""One execution of a notebook: its parameters, its experiments and its report."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from filelock import FileLock, Timeout

from obk.core.compiled import while_compiling
from obk.core.errors import InputError
from obk.core.resources import NOTEBOOKS, home, user_path
from obk.workbook import context, folder, grid, parameters, plots, problems, records, runner
from obk.workbook.cells import completed
from obk.workbook.names import as_labels
from obk.workbook.parameters import SHARED, VIEWS, read_parameter
from obk.workbook.records import Execution, Record, frame
from obk.workbook.report import Report
from obk.workbook.scripts import run_script
from obk.workbook.storing import stored
from obk.workbook.tables import html_text

Make = Callable[[Sequence[runner.Task], int], list[Record]]  # with the rounds that are left
_NOT_RECORDED = (
    "we recorded no runs of {!r} with these arguments and this code. To make them, set "
    'profile = "quick" in the cell of parameters, and run all the cells'
)


class Study:
    """One execution of a notebook, which has records and a folder of figures of its own.

    Every call that measures does measure, and each run, table and figure is saved at once. With
    the profile "recorded", and no parameter changed, such a call looks obk's own runs up instead.

    Parameters
    ----------
    name
        The name under which the runs are recorded.
    profile, out
        The notebook's `globals()`, which hold its parameters. Without a notebook, "quick" or
        "paper", and the folder for records and figures, which is results/PROFILE by default.
    quick, paper
        Under each profile, the values of the parameters that are None.
    **given
        More parameters. With `resume=True` it takes over the runs of the last execution that had
        the same ones, but for `repeats`.

    Attributes
    ----------
    parameters, profile
        The checked parameters, as attributes, and the profile of the runs that are shown.
    report, folder
        Where the tables and figures go, and the folder that only this execution writes to.
    """

    is_silent = False  # if not, it speaks on the page and sets Matplotlib's style

    def __init__(
        self,
        name: str,
        profile: Any,
        out: Any = None,
        *,
        quick: Any = (),
        paper: Any = (),
        **given: Any,
    ) -> None:
        if Path(name).name != name:
            raise InputError(f"{name!r} cannot name a study, since it cannot name a file")
        is_notebooks = isinstance(profile, Mapping)
        notebook = profile if is_notebooks else context.variables()
        if is_notebooks:
            given = {"profile": "quick", "out": out} | parameters.declared(notebook) | given
            profile, out = given.pop("profile"), given.pop("out")
        for extra in parameters.undeclared(notebook):
            if extra in SHARED:
                context.tell(f"The parameter {extra} does not apply to {name}.")
            else:
                given["resume"] = notebook["resume"]
        resumes = read_parameter("resume", given.pop("resume", False))

        def under(profile: str) -> dict[str, Any]:
            usual = dict(paper if profile == "paper" else quick)
            values = {n: usual.get(n) if value is None else value for n, value in given.items()}
            return {n: read_parameter(n, value) for n, value in values.items()}

        self.name = name
        history = notebook.get("In", []) if is_notebooks else []
        self._cells_since = partial(itertools.islice, history, len(history), None)
        self._given: dict[str, Any] = {}  # for each name, the path or function that it stands for
        self._measures = False
        if context.now.replayed:
            self._records = context.now.replayed
            self._execution = records.latest(self._records, name) or _lacking(name)
            values = under(self._execution.profile)
            recorded = self._execution.parameters
            values |= {n: math.inf if value == "inf" else value for n, value in recorded.items()}
            values |= {n: value for n, value in context.now.view.items() if n != "labels"}
        else:
            values = self._begin(read_parameter("profile", profile), out, under)
        self._resumed = self._resumable() if resumes and self._measures else []
        self.profile, self.parameters = self._execution.profile, SimpleNamespace(**values)
        output = folder.Output(name, self._execution.log.stem, in_words(self._execution))
        self.report = Report(output, self._save, self.is_silent)
        if context.now.script:
            context.now.reports.append(self.report)
        if not self.is_silent:
            plt.rcParams.update(plots.style())
            labels = values.get("labels") if isinstance(values.get("labels"), dict) else {}
            context.now.labels = as_labels(labels) | context.now.view.get("labels", {})

    def _begin(self, profile: str, out: Any, under: Any) -> dict[str, Any]:
        """Start the execution, say whose runs it shows, and return its parameters."""
        shipped = None if self.is_silent else records.latest(records.SHIPPED, self.name)
        if profile == "recorded" and (not shipped or _changes(shipped, under("paper"))):
            profile = "quick"
        self._measures = profile != "recorded"
        values = under(profile if self._measures else "paper")
        self._out = user_path(out) if out else home() / "results" / profile
        own = Execution(records.new_log(self._out / "records", self.name), profile, stored(values))
        self._execution = shipped if shipped and not self._measures else own
        self._records = self._execution.log.parent
        self.folder = self._out / "executions" / own.log.stem

        words = f"These are your own runs, with the {profile} profile."
        if not self._measures:
            run = next(iter(self._execution.runs), None)
            about = f" with obk {run['code']['version']} on {run['machine']['cpu']}" if run else ""
            words = f"These are the runs that we recorded{about}. Change a parameter to make yours."
        elif shipped:
            changes = "; ".join(_changes(shipped, values)) or "the machine"
            words += " The prose on this page is about the recorded runs, and not about yours,"
            words += f" which differ in {changes}."
        words += f" Tables and figures are saved in {stored(out) or 'results/' + profile}."
        if not self.is_silent:
            context.show(f"<p>{html_text(words)}</p>", words, folder=str(self.folder))
        return values

    def _resumable(self) -> list[Record]:
        """The runs of the last execution like this one that is no longer running."""
        for log in reversed(records.logs(self._records).get(self.name, [])):
            with suppress(Timeout), FileLock(log.with_suffix(".lock"), timeout=0):
                earlier = records.read(log)
                changes = _changes(earlier, self._execution.parameters, but="repeats")
                if earlier.runs and earlier.profile == self._execution.profile and not changes:
                    return [run for run in earlier.runs if not records.is_retried(run)]
        context.tell(f"No earlier execution of {self.name} has these parameters, to resume.")
        return []

    def available(self, label: str, matrices: Any, stand_ins: int = 5) -> list[str]:
        """The names of those matrices that can be had, or else of so many generated `stand_ins`."""
        if not context.now.replayed:
            found = self._problems(matrices)
            asked = [problem.name for problem in found]
            self._given |= {p.name: p.given for p in found if p.given is not None}
            if self._measures:
                answer = problems.available(found, stand_ins)
                self._execution.append({"available": label, "asked": asked, **answer})
            elif self._execution.matrices.get(label, {}).get("asked") != asked:
                raise InputError(_NOT_RECORDED.format(label))
        answer = self._execution.matrices.get(label) or _lacking(f"the matrices {label!r}")
        if answer["unavailable"]:
            words = f"Unavailable: {', '.join(answer['unavailable'])}. See obk fetch and OBK_DATA."
            if set(answer["used"]) <= set(problems.STAND_INS):
                words += " These runs are all on generated matrices, and not on the paper's."
            context.tell(words)
        return answer["used"]

    def measure(self, label: str, function: Any, matrices: Any = None, /, **options: Any) -> Any:
        """Record any measurement, for each matrix and each combination of some options.

        Parameters
        ----------
        label
            The name of the experiment. A later call with this name supersedes this one.
        function
            It gets the name of a matrix, if there are `matrices`, and returns a dict of plain data.
        **options
            A value or a list of values for each of its keywords. With `optional=True`, records
            that lack the experiment, as older ones may, give an empty table.

        Returns
        -------
        DataFrame
            One row for each call, with its matrix, its options and its result.
        """

        def experiment(make: Make) -> list[Record]:
            found = [None] if matrices is None else self._problems(matrices)
            pairs = [(p, c) for p in found for c in grid.combinations(options, p and p.name)]
            return make([runner.measure_task(function, *pair) for pair in pairs], 1)

        return frame(self._runs(label, experiment, options.pop("optional", False)))

    def solve(
        self,
        label: str,
        matrices: Any,
        *,
        method: Any = "auto",
        repeats: int = 1,
        seed: Any = 0,
        traced: int = 0,
        time_budget: float | None,
        sweep: Mapping[str, Any] | None = None,
        optional: bool = False,
        only: Callable[[str, Mapping[str, Any]], bool] = lambda matrix, settings: True,
        long_run: float = math.inf,
        **options: Any,
    ) -> pd.DataFrame:
        """Run each method on each matrix, with each combination of some options.

        The repeats are interleaved, so that a slow spell of the machine hits all methods alike. A
        run that fails to converge is not repeated, unless its problem is drawn anew.

        Parameters
        ----------
        label, optional
            As in `measure`.
        matrices, method, repeats, seed, time_budget
            As in `compare`.
        traced
            How many of the first repeats keep their history.
        only
            A function of a matrix's name and a run's settings, which says whether to make that run.
        long_run
            The seconds above which a run is not repeated, like one that fails to converge.
        sweep, **options
            A value or a list of values for each option of `compare`. A function of your own gets
            `thr`, `theta`, `alpha` and `groups` only from `sweep`.

        Returns
        -------
        DataFrame
            One row for each run.
        """
        only_obks = {"thr", "theta", "alpha", "groups"} - set(sweep or ())
        options["measures"] = [grid.as_list(options.get("measures", ())) or None]
        options |= sweep or {}
        if hasattr(options.get("x0"), "ndim"):  # an array is one start, and not a list of them
            options["x0"] = [options["x0"]]
        for name, values in (sweep or {}).items():
            if name in ("seed", "method", "time_budget", "traced") or not grid.as_list(values):
                raise InputError(f"{name} cannot be swept over {values!r}")
        budget = read_parameter("time_budget", math.inf if time_budget is None else time_budget)

        def experiment(make: Make) -> Iterator[Record]:
            methods = grid.find_methods(grid.as_list(method))
            found = self._problems(matrices)
            cells = grid.cells(found, methods, options, only_obks)
            for problem in found if self._measures else ():
                problem.read()
            firsts = grid.as_list(read_parameter("seed", seed))
            numbers = {s + r: r for s in firsts for r in range(read_parameter("repeats", repeats))}
            for done, (its_seed, number) in enumerate(numbers.items()):
                repeat = {"seed": its_seed, "time_budget": budget, "traced": number < traced}
                due = [cell for cell in cells if only(cell[0].name, cell[2] | repeat)]
                made = make([runner.solve_task(cell, repeat) for cell in due], len(numbers) - done)
                yield from made
                outcomes = completed(frame(made))
                goes_on = outcomes["solved"] & (outcomes["seconds"] <= long_run)
                kept = set(map(id, itertools.compress(due, goes_on)))
                cells = [cell for cell in cells if id(cell) in kept or cell[0].is_drawn]

        runs = completed(frame(self._runs(label, experiment, optional)))
        errors = runs[runs["iterations"].isna()].reindex(columns=["method", "status", "choice"])
        for name, status, cause in errors.drop_duplicates().to_numpy():
            kind = "failure" if status == "failed" else "warning"
            context.tell(f"{name} {status}: {cause}", kind)
        return runs

    def _problems(self, matrices: Any) -> list[problems.Problem]:
        if isinstance(matrices, Mapping):
            return problems.find(matrices)
        return problems.find([self._given.get(str(m), m) for m in grid.as_list(matrices)])

    def _runs(self, label: str, experiment: Callable[[Make], Any], optional: bool) -> list[Record]:
        """The runs of an experiment: those of its name in a replay, or looked up, or made."""
        if any(map(parameters.sets_parameters, self._cells_since())):
            raise InputError("the parameters have been set again: run the cell with Study again")
        execution = self._execution
        if context.now.replayed:
            known = execution.experiments.get(label, [] if optional else None)
            return _lacking(f"the experiment {label!r}") if known is None else known

        def look_up(tasks: Sequence[runner.Task], _: int) -> list[Record]:
            if any(records.arguments(record) not in shipped for record, _ in tasks):
                raise InputError(_NOT_RECORDED.format(label))
            return [shipped[records.arguments(record)] for record, _ in tasks]

        def make(tasks: Sequence[runner.Task], rounds: int) -> list[Record]:
            bar.total = bar.n + rounds * len(tasks)
            made = {}
            for place, run in runner.make(tasks, resumed, announce):
                made[place] = {"experiment": label, "execution": execution.log.stem} | run
                execution.append(made[place])
                bar.update()
            return [made[place] for place in sorted(made)]

        def announce(words: str) -> None:
            bar.set_description_str(f"{label}: {words}", refresh=False)
            bar.update(0)

        if not self._measures:
            shipped = {records.arguments(run): run for run in execution.experiments.get(label, ())}
            return list(experiment(look_up))
        # A call that is repeated measures, so each run is resumed only once.
        resumed = {records.identity(r): r for r in self._resumed if r["experiment"] == label}
        self._resumed = [run for run in self._resumed if run["experiment"] != label]
        execution.append()
        with FileLock(execution.log.with_suffix(".lock")), context.progress() as bar:
            with while_compiling(announce):
                runs = list(experiment(make))
            execution.append({"finished": label, "runs": len(runs)})
        if taken := sum(run["execution"] != execution.log.stem for run in runs):
            context.tell(f"{label}: {taken} of {len(runs)} runs were resumed.")
        return runs

    def runs_of(self, study: str, label: str) -> pd.DataFrame:
        """The runs of an experiment in the latest execution of another study, or else none."""
        execution = records.latest(self._records, study)
        return frame(execution.experiments.get(label, []) if execution else [])

    def report_of(self, study: str) -> Report:
        """The claims and key numbers that one of obk's notebooks finds in its latest execution."""
        how = {"replayed": self._records, "wants": lambda name: False, "view": {}}
        reports, _ = run_script(NOTEBOOKS / f"{study}.py", **how)
        if not reports:
            context.tell(f"Run {study} first, with the same profile and out.", "aside")
        elif self._measures:
            context.tell(f"The runs of {study} have {reports[0].output.parameters}.", "aside")
        return reports[0] if reports else Report(folder.Output(study, "", ""))

    def _save(self) -> None:
        """Write the report into its own folder and, if no later execution has, into figures/."""
        if context.now.script:  # the command writes what it wants
            return
        output, latest = self.report.output, self._out / "figures"
        output.execution = self.folder.name
        try:
            folder.write(self.folder, [output])
            if self._measures:
                self._execution.append()
            with FileLock(self.folder.with_name(".lock")):
                holder = folder.listings(latest).get(self.name, {}).get("execution", "")
                if holder <= output.execution:
                    folder.write(latest, [output])
        except OSError as error:
            context.tell(f"This is not saved: {error.strerror}.", "warning")
        except InputError as error:
            context.tell(f"{error}. This execution's own files are in {self.folder}.", "warning")


def _lacking(what: str) -> Any:
    raise InputError(f"the records lack {what}")


def _changes(execution: Execution, values: Mapping[str, Any], but: str = "") -> list[str]:
    """Each parameter that would give other runs than those of an execution."""
    there = execution.parameters
    here = {name: value for name, value in stored(values).items() if name not in (*VIEWS, but)}
    changed = {name: value for name, value in here.items() if value != there.get(name)}
    return [f"{name} = {value} (recorded: {there.get(name)})" for name, value in changed.items()]


def in_words(execution: Execution) -> str:
    """The profile and the parameters of an execution."""
    given = {n: v for n, v in execution.parameters.items() if n not in VIEWS and v is not None}
    return "; ".join([f"profile = {execution.profile}", *(f"{n} = {v}" for n, v in given.items())])
