"""The runs of some methods on some problems, with their tables and their figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from obk.core.errors import InputError
from obk.core.values import Choice
from obk.workbook import captions, cells, context, curves, plots, tables
from obk.workbook.cells import completed, names_in, varied, with_settings
from obk.workbook.names import as_labels, label, reference_among, stands_for
from obk.workbook.parameters import read_parameter
from obk.workbook.report import Report

HEADINGS = {"iterations": "IT", "epochs": "Epochs", "projections": "Projections", "rse": "RSE"}
HEADINGS |= {"residual": "Residual", "solved": "Solved", "compiled": "Compiled"}
HEADINGS |= {"setup_seconds": "Set-up (s)", "seconds": "CPU (s)"}
_COLUMNS = {"error": "rse", "RSE": "rse", "IT": "iterations", "CPU": "seconds"}
_BAND = "the median over the repeats, with a band between the quartiles."


@dataclass(repr=False)
class Comparison:
    """The runs of some methods on some problems, with their table and their figures.

    Runs whose settings differ are never averaged: each setting gets its own row, curve or box.
    Each plot returns a plain Matplotlib figure, with a panel for each problem or for the chosen
    `matrices`. It takes `ax`, which holds as many panels of yours, and an `xscale` or a `yscale`
    of "log" or "linear". A cost is "iterations", "epochs", "projections" or "seconds".

    Attributes
    ----------
    runs
        One row for each run, from `compare`, `Study.solve` or `load`.
    reference
        The method that ratios are measured against: by default OBK-RCM, or else the first.
    colours, labels
        A Matplotlib colour for any method, and what to call any method or problem.
    """

    runs: pd.DataFrame
    reference: Any = None
    colours: Mapping[str, Any] | None = None
    labels: Mapping[Any, str] | None = None

    @contextmanager
    def _styled(self) -> Iterator[pd.DataFrame]:
        """Yield the runs with all the usual columns, while its labels and obk's style hold."""
        labels = context.now.labels | as_labels(self.labels) | context.now.view.get("labels", {})
        with context.use(labels=labels), plt.rc_context(plots.style()):
            yield completed(self.runs)

    def setting(self) -> str:
        """Say, for a caption, when the runs stopped, with what options, and how many there were."""
        with self._styled() as runs:
            return captions.setting(runs)

    def table(self, columns: Any = None, *, rows: Any = None, statistic: str = "mean") -> Any:
        """Tabulate the costs, and the median error of runs that had a set length.

        Parameters
        ----------
        columns
            A list of the columns to keep, such as ["IT", "CPU"]. Or "matrix", "method" or a swept
            option, for the field's usual table, which has a column for each of those.
        rows
            What that table gives for each method, among "Speed-up", "Solved" and the usual columns.
        statistic
            "mean", or "median" for the medians with their quartiles in brackets.

        Returns
        -------
        DataFrame
            By default it has a row for each method and setting on each problem.
        """
        with self._styled() as runs:
            levels = {"matrix": "Matrix", "method": "Method"} | {_bare(n): n for n in varied(runs)}
            columns = "matrix" if rows and not columns else columns
            level = levels.get(str(columns))
            if rows and not level:
                raise InputError(f"rows need columns that are one of {', '.join(levels)}")
            runs = with_settings(runs) if level == "Matrix" else runs
            reference = reference_among(runs["method"], self.reference)
            full = _costs(runs, reference, statistic)
            usual = [HEADINGS[_accuracy(runs)], *names_in(runs, "measured"), "CPU (s)"]
            usual += ["Solved"] if any(0 < share < 1 for share in full["Solved"]) else []
            if level:
                return _across(full, _bare(level), _chosen(rows or usual, full))
            if columns:
                return full[_chosen(columns, full)]
            full = full.drop(columns=list({"RSE", "Residual", "Solved"} - set(usual)))
            return full.rename(columns={"Speed-up": f"Over {label(reference)}"})

    def convergence(
        self, against: str = "seconds", matrices: Any = None, *, measure: Any = None, **how: Any
    ) -> Figure:
        """Plot the median error, or a `measure` of yours, against a cost, with its quartiles."""
        runs = completed(self.runs)
        traced = [name for name in names_in(runs, "trace") if name not in curves.COSTS]
        goal = [*runs.get("goal", pd.Series()).dropna(), *traced, "rse"][0]
        x, y = _one_of(against, *curves.COSTS), _one_of(measure or goal, goal, *traced)
        scales = {"xscale": "linear" if x == "epochs" else "log"}
        scales |= {"yscale": "log" if y == goal else "linear"}
        how = scales | {name: value for name, value in how.items() if value is not None}
        tolerances = [0 if unit else value for _, value, unit in captions.goals(runs)]
        tolerance = min(tolerances) if y == goal else 0
        logs = [how[name] == "log" for name in scales]
        draw = partial(curves.convergence, x=x, y=y, floor=tolerance / 3 or 1e-32, logs=logs)
        return self._plot(draw, x, y, matrices, line=tolerance, **how)

    def against(
        self, option: str, measure: str = "iterations", matrices: Any = None, **how: Any
    ) -> Figure:
        """Plot a sweep: the median of a cost or of a last error or measure, against an option."""
        x = f"{option}_option" if f"{option}_option" in self.runs else option
        x = "tolerance" if option == "rse" else x
        if x not in self.runs or self.runs[x].isna().all():
            raise InputError(f"these runs have no option {option}")
        y = _one_of(measure, *curves.COSTS, *curves.ERRORS, *names_in(self.runs, "measured"))
        values = [value for value in cells.values_of(self.runs, x).unique() if value != ""]
        is_numeric = all(type(value) in (int, float) for value in values)
        places = {value: value if is_numeric else i for i, value in enumerate(values)}
        ticks = {} if is_numeric and len(values) > 6 else places
        draw = partial(curves.sweep, x=x, y=y, places=places)
        return self._plot(draw, _bare(option), y, matrices, but=[x], ticks=ticks, **how)

    def boxplots(self, measure: str = "seconds", **how: Any) -> Figure:
        """Plot the spread of a cost over the runs of each method that reached their goal."""
        y, methods = _one_of(measure, *curves.COSTS), with_settings(self.runs)["method"].unique()
        return self._plot(partial(curves.box, y=y, methods=list(methods)), "", y, **how)

    def profile(self, measure: str = "seconds", **how: Any) -> Figure:
        """Plot the share of the problems that a method solves within a factor of the least cost."""
        runs = _on(with_settings(self.runs), how.get("matrices"))
        summary = cells.summarise(runs, "matrix", "method")
        costs = summary[_one_of(measure, *curves.COSTS)].where(summary["converged"]).unstack()
        least = costs.min(axis=1)
        ratios = costs.div(least, axis=0).mask(costs.eq(least, axis=0), 1).replace(np.inf, np.nan)
        x = f"factor over the least {'time' if measure == 'seconds' else measure}"
        how = {"xscale": "log", "yscale": "linear", "is_one_panel": True, **how}
        return self._plot(partial(curves.profile, ratios=ratios), x, "share solved", **how)

    def _plot(
        self,
        draw: Any,
        x: str,
        y: str,
        matrices: Any = None,
        *,
        ax: Any = None,
        xscale: str = "linear",
        yscale: str = "log",
        but: Sequence[str] = (),
        line: float = 0,
        ticks: Mapping[Any, float] | None = None,
        is_one_panel: bool = False,
    ) -> Figure:
        """A figure in which `draw` has had each method's runs on each problem."""
        with self._styled() as runs:
            runs = with_settings(runs, *but)
            looks = plots.looks(runs["method"], self.colours)
            runs = _on(runs, matrices)
            groups = [("", runs)] if is_one_panel else list(runs.groupby("matrix", sort=False))
            count = len(groups)
            axes: Any = np.ravel(ax)
            if ax is None:
                layout = {"least": 55 if count <= 4 else 30, "narrow": count == 1}
                _, axes = plots.panels(count, 2 if count <= 8 else 4, **layout)
            if len(axes) != count:
                raise InputError(f"ax must hold {count} panels, one for each problem")
            for panel, (name, on_one) in zip(axes, groups, strict=True):
                for method, own in on_one.groupby("method", sort=False):
                    drawn = len(panel.lines)
                    draw(panel, own, looks[method])
                    if len(panel.lines) == drawn:
                        where = f" on {plots.literal(label(name))}" if count > 1 else ""
                        panel.plot([], [], " ", label=f"{looks[method]['label']}: no result{where}")
                if line:
                    panel.axhline(line, color="0.4", linestyle=":", linewidth=0.6)
                titles = [plots.literal((curves.COSTS | curves.ERRORS).get(n, n)) for n in (x, y)]
                panel.set(title=plots.literal(label(name)), xlabel=titles[0], ylabel=titles[1])
                for which, scale in {"x": xscale, "y": yscale}.items():
                    if Choice("log", "linear").checked(f"{which}scale", scale) == "log":
                        plots.log_scale(panel, which)
                if ticks:
                    texts = [plots.literal(tables.text(tick, 6)) for tick in ticks]
                    panel.set_xticks(list(ticks.values()), texts)
            if ax is None:
                plots.legend_below(axes[0].figure)
                plots.finish(axes[0].figure)
            elif len(looks) > 1:
                axes[0].legend()
            return axes[0].figure

    def show_convergence(
        self, report: Report, name: str, against: str, matrices: Any, remark: str = "", **how: Any
    ) -> None:
        """Add the `convergence` plot to a report, with a caption that ends in any `remark`."""
        with self._styled() as runs:
            drawn = _on(runs, matrices).dropna(subset="trace")
            subject = how.get("measure", "Convergence")
            caption = f"{subject} against {curves.COSTS[against]}: {_BAND}"
            if not drawn["solved"].all():
                caption += " A hollow mark ends a method that did not always reach its goal."
            figure = self.convergence(against, matrices, **how)
            report.figure(name, figure, f"{caption} {captions.setting(drawn)} {remark}")

    def show(self, report: Report, name: str, against: str = "seconds", drawn: Any = None) -> None:
        """Add the tables and all the plots to a report, under names that start with `name`."""
        view = context.now.view
        with self._styled() as runs:
            setting, measures = self.setting(), names_in(runs, "measured")
            report.table(f"{name}_table", self.table(), f"The mean cost of each method. {setting}")
            rows = view.get("rows", [_accuracy(runs), *measures, "CPU", "Speed-up", "Solved"])
            statistic = view.get("statistic", "median")
            values = "means" if statistic == "mean" else "medians, with their quartiles in brackets"
            reference = label(reference_among(with_settings(runs)["method"], self.reference))
            caption = f"The {values}, and the least cost on each problem in bold. A speed-up is a "
            caption += f"method's time divided by that of {reference}. {setting}"
            summary = _with_numbers(self.table(rows=rows, statistic=statistic))
            report.table(f"{name}_summary", summary, caption)
            if statistic == "median":
                caption = f"The quartiles, with inf for a run that fell short. {setting}"
                report.table(f"{name}_quartiles", _quartiles(runs), caption, shown=False)

            how = (view.get("against", against), view.get("drawn", drawn))
            if runs["trace"].notna().any():
                self.show_convergence(report, f"{name}_convergence", *how)
                for measure in sorted(set(measures) - set(runs.get("goal", ()))):
                    self.show_convergence(report, f"{name}_{measure}", *how, measure=measure)
            caption = f"The time of each run that reached its goal. {setting}"
            report.figure(f"{name}_boxplots", self.boxplots(), caption)
            problems = ", ".join(map(label, runs["matrix"].unique()))
            caption = f"Performance profile on {problems}: the share of them that a method solves "
            caption += "within each factor of the least time."
            report.figure(f"{name}_profile", self.profile(), f"{caption} {setting}")
            for option in map(_bare, varied(runs)):
                figure = self.against(option, _accuracy(runs))
                caption = f"The effect of {option}: {_BAND} {setting}"
                report.figure(f"{name}_{option}", figure, caption)

    def __repr__(self) -> str:
        return f"{tables.to_markdown(self.table())}\n{self.setting()}"

    def _repr_html_(self) -> str:
        return f"{tables.to_html(self.table())}<p>{tables.html_text(self.setting())}</p>"


def _bare(column: str) -> str:
    return column.removesuffix("_option")


def _one_of(name: str, *columns: str) -> str:
    name = name if name in columns else _COLUMNS.get(name, name)
    return Choice(*dict.fromkeys(columns)).checked("what is plotted", name)


def _accuracy(runs: pd.DataFrame) -> str:
    """What tells methods apart: their iterations or, if the runs had a set length, their error."""
    if runs["epochs_option"].isna().all():
        return "iterations"
    return "rse" if runs["rse"].notna().any() else "residual"


def _on(runs: pd.DataFrame, matrices: Any) -> pd.DataFrame:
    """The runs on the chosen matrices, in that order, or on all."""
    names = list(runs["matrix"].unique())
    chosen = []
    for wanted in read_parameter("drawn", matrices) or names:
        chosen += [wanted] if wanted in names else [n for n in names if stands_for(wanted, n)]
        if not any(stands_for(wanted, name) for name in chosen):
            raise InputError(f"{wanted} was not run; the matrices are {', '.join(names)}")
    return pd.concat([runs[runs["matrix"] == name] for name in dict.fromkeys(chosen)])


def _costs(runs: pd.DataFrame, reference: str, statistic: str) -> pd.DataFrame:
    """A row for each method and setting on each problem, with all the `HEADINGS`."""
    keys = ["matrix", "method", *varied(runs)]
    runs = runs.assign(**{name: cells.values_of(runs, name) for name in keys[2:]})
    # Numbers go by their size, and anything else as it first appears.
    ranks = {n: pd.to_numeric(runs[n], errors="coerce") for n in keys[2:]}
    order = pd.DataFrame({n: pd.factorize(runs[n])[0] for n in keys[:2]} | ranks)
    runs = runs.loc[order.sort_values(keys, kind="stable").index]
    summary = cells.summarise(runs, *keys, statistic=statistic)
    finals = list(dict.fromkeys(["rse", "residual", *names_in(runs, "measured")]))
    table = summary[cells.MEANS].where(summary["converged"]).join(summary[finals])

    def reference_time(key: tuple[Any, ...]) -> float:
        """The reference's time on this matrix, in the settings that the two methods share."""
        wanted = (key[0], reference, *key[2:])
        is_like = [
            all(a == b or "" in (a, b) for a, b in zip(wanted, its, strict=True))
            for its in table.index
        ]
        return table["seconds"][is_like].item() if sum(is_like) == 1 else math.nan

    speedups = table["seconds"] / [*map(reference_time, table.index)]
    for name in table.columns if statistic == "median" else ():
        three = summary[[name, f"{name}_lower", f"{name}_upper"]].where(table[name].notna(), axis=0)
        numbers = tables.evenly(three.to_numpy().flat, 4 if name in finals[2:] else 2)
        texts = [tables.text(number).replace("inf", "∞") for number in numbers]
        pairs = zip(np.reshape(texts, (-1, 3)), table[name], strict=True)
        shown = [tables.marked("{} [{}, {}]".format(*own), value=median) for own, median in pairs]
        table[name] = pd.Series(shown, table.index, object).where(table[name].notna())
    counts = zip(summary["solved"], summary["repeats"], strict=True)
    shares = [tables.marked(solved / made, shows=f"{solved} of {made}") for solved, made in counts]
    table["solved"] = pd.Series(shares, table.index, object)
    has_run = summary["iterations"].notna()
    table["compiled"] = summary["compiled"].map({True: "yes", False: "no"}).where(has_run)
    table["iterations"] = tables.iterations(summary.assign(iterations=table["iterations"]))
    table = table[list(dict.fromkeys([*HEADINGS, *finals]))].rename(columns=HEADINGS)
    table = table.assign(**{"Speed-up": speedups}).rename(label, level=0).rename(label, level=1)
    return table.rename_axis(["Matrix", "Method", *map(_bare, keys[2:])])


def _with_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each median as a number that shows its quartiles, for the sake of CSV."""
    values = np.array(table, object)
    for place, cell in np.ndenumerate(values):
        if isinstance(cell, tables.Words) and not hasattr(cell, "is_bound"):
            values[place] = tables.marked(cell.value, **vars(cell))
    return pd.DataFrame(values, table.index, table.columns, dtype=object)


def _quartiles(runs: pd.DataFrame) -> pd.DataFrame:
    """The summary's medians and quartiles as plain numbers, which a CSV file can hold."""
    summary = cells.summarise(with_settings(runs), "matrix", "method", statistic="median")
    names = [_accuracy(runs), *names_in(runs, "measured"), "seconds"]
    table = summary[[name + end for name in names for end in ("_lower", "", "_upper")]]
    table = table.mask(~summary["converged"], axis=0).rename(label, level=1)
    headings = [[HEADINGS.get(name, name) for name in names], ["lower", "median", "upper"]]
    table.columns = pd.MultiIndex.from_product(headings)
    return table.rename_axis(["Matrix", "Method"])


def _chosen(names: Any, full: pd.DataFrame) -> list[str]:
    """The headings that a user means by themselves, by their first words, or as the runs do."""
    known = HEADINGS | {"over": "Speed-up"} | {name.lower().split()[0]: name for name in full}
    words = [name.lower().split()[0] for name in np.atleast_1d(names).tolist() if name.strip()]
    if slips := set(words) - known.keys():
        raise InputError(f"the table has no column {min(slips)!r}; it has {', '.join(full)}")
    return [known[word] for word in words]


def _across(full: pd.DataFrame, level: str, rows: list[str]) -> pd.DataFrame:
    """The field's usual table. A dagger marks the compiled methods, unless all are."""
    is_compiled = (full["Compiled"] == "yes").groupby("Method").any()
    if not is_compiled.all():
        full = full.rename({name: f"{name}†" for name in is_compiled.index[is_compiled]}, level=1)
    # Methods compete on each problem. If there is only one method, its settings do.
    has_settings = level not in ("Matrix", "Method")
    contest = ["Matrix", level] if has_settings and len(is_compiled) > 1 else ["Matrix"]
    columns = {name: np.array(full[name], object) for name in rows}
    for name, values in columns.items():
        if name != "Solved":
            values[:] = tables.evenly(values, 2 if name in ("IT", "Speed-up") else 3)
        if name in ("IT", "Epochs", "Projections", "RSE", "Residual", "CPU (s)"):
            for rivals in full.groupby(contest).indices.values():
                values[rivals] = tables.in_bold(values[rivals])
    stacked = pd.DataFrame(columns, full.index, dtype=object).rename_axis(columns="")
    table = cells.spread(stacked.stack(future_stack=True), level).rename_axis(columns=None)
    if has_settings:
        table.columns = [f"{level} = {value}" if value != "" else "any" for value in table]
    is_one_problem = level != "Matrix" and len(full.index.unique("Matrix")) == 1
    return table.droplevel("Matrix") if is_one_problem else table
