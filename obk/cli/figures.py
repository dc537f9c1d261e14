"""obk figures: rebuild the figures and tables from recorded runs, measuring nothing.

The workbook is imported inside the functions, so that the other commands run without its extra.
"""

import argparse
import difflib
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from obk.core.errors import InputError
from obk.core.resources import NOTEBOOKS
from obk.core.values import Choice, Number

FORMATS = ("pdf", "png", "eps", "svg", "pgf")
PAPERS = {f"figure{n:02}" for n in range(1, 13)} | {f"table{n:02}" for n in range(1, 11)}
_SECTION = re.compile("0[1-7]_")  # the notebooks that draw those
FEATURED = {  # the tables and figures of ours that figures/ holds beside the paper's
    *("table04_ours", "table04_fresh", "table04_fresh_ours", "table07_ours", "table09_ours"),
    *("findings", "counts", "overwriting", "unreachable", "claims_main", "claims", "ablation"),
    *("speedup_medians", "walk_reorder", "walk_cut", "walk_pair", "walk_project", "peers_best"),
    *("peers_summary", "peers_least_squares", "peers_dense", "scaling_times", "numbers"),
    *("improvements_gains", "imaging_pictures", "imaging_errors"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("names", metavar="NAME", nargs="*", help="such as table04 or figure05")
    add("--manuscript", action="store_true", help="the paper's 22, in its form, of the runs alone")
    add("--all", action="store_true", help="build everything, and not just the paper's and a few")
    add("--records", metavar="DIR", type=Path, help="your own runs (default: obk's)")
    add("--notebook", metavar="FILE", type=Path, help="a notebook of yours, to run on the records")
    add("--out", metavar="DIR", type=Path, help="default: figures, or manuscript")
    add("--width", metavar="MM", type=float, help="of your text or column, from 84 to 190")
    add("--style", help="matplotlib styles, by file or by name, as in grayscale or science,ieee")
    add("--format", metavar="A,B", help=f"among {', '.join(FORMATS)} (default: pdf,png)")
    label: dict[str, Any] = {"metavar": ("NAME", "LABEL"), "nargs": 2, "action": "append"}
    add("--label", **label, default=[], help="what to call a method or a problem")
    add("--rows", metavar="A,B", help="of a comparison's summary (default: IT,CPU,Speed-up,Solved)")
    add("--statistic", choices=("mean", "median"), help="in that summary (default: median)")
    add("--matrices", metavar="A,B", help="those that the convergence plots show")
    add("--against", choices=("iterations", "epochs", "projections", "seconds"), help="in those")


def run(args: argparse.Namespace) -> int:
    """Build and write the figures and tables, and return the exit status."""
    from obk.workbook import context, folder, records

    place = args.records or records.SHIPPED
    out = args.out or Path("manuscript" if args.manuscript else "figures")
    if not records.logs(place):
        raise InputError(f"{place.resolve()} holds no records; obk reproduce makes them")
    if args.all and (args.names or args.manuscript):
        raise InputError("--all cannot go with names, or with --manuscript")
    names = set(map(spelled, args.names))
    needed = names or (PAPERS if args.manuscript else set())
    # What the folder already holds is built again, so that none of it is removed or left stale.
    listed = folder.entries(folder.listings(out))
    held = {name: [kind for kind in FORMATS if f".{kind}" in ends] for name, ends, *_ in listed}
    usual = {*PAPERS, "numbers"} if args.manuscript else {*PAPERS, *FEATURED, *held}
    wants_all = not needed and bool(args.all or args.records)
    outputs, offered, notes = [], set(), []

    def wants(name: str) -> bool:
        offered.add(spelled(name))
        return wants_all or spelled(name) in (names or usual)

    with context.use(wants=wants, held=held, **_request(args, place)):
        for study, reports, causes in _replayed(place, args):
            outputs += [report.output for report in reports]
            notes += [f"{study}: not built, since {cause}" for cause in causes]
            if needed and needed <= offered:
                break

    outputs = [output for output in outputs if output.tables or output.figures or output.numbers]
    built = {spelled(name) for output in outputs for name in output.tables | output.figures}
    if lacking := sorted(needed - built):
        notes.insert(0, f"these records give no {', '.join(lacking)}")
    if names and lacking:
        near = difflib.get_close_matches(lacking[0], offered) or sorted(offered) or ["nothing"]
        raise InputError("; ".join([notes[0], f"they do give {', '.join(near)}", *notes[1:]]))
    if not outputs:
        raise InputError("; ".join([f"nothing can be built from {place}", *notes]))
    if (args.rows or args.statistic) and not any(name.endswith("_summary") for name in offered):
        raise InputError("--rows and --statistic are for the summary of a comparison, NAME_summary")

    if removed := folder.write(out, outputs, adds=bool(names)):
        notes.append(f"removed what these records no longer give: {', '.join(sorted(removed))}")
    for output in outputs:
        print(f"{output.execution}: {output.parameters}")
        for name, (caption, _) in (output.figures | output.tables).items() if names else ():
            print(f"  {out / name}: {caption}")
    ending = [f"wrote {out}"] if names else [*notes, f"wrote {out}; its README.md is the index"]
    print(*ending, sep="\n")
    return 0


def _replayed(place: Path, args: argparse.Namespace) -> Iterator[tuple[str, list[Any], list[str]]]:
    """For each study, its reports and why any part is missing. Records never name code to run."""
    from obk.workbook import Comparison, folder, records, report, scripts, study

    names = {name for name in records.logs(place) if _SECTION.match(name) or not args.manuscript}
    if args.notebook:
        reports, causes = scripts.run_script(args.notebook, replayed=place)
        names -= {own.output.study for own in reports}
        yield args.notebook.stem, reports, causes
    # The overview is the slowest, so a request by name comes to it last.
    for name in sorted(names, key=lambda name: (name == "00_overview", name)):
        if (NOTEBOOKS / f"{name}.py").is_file() and name != "template":
            yield name, *scripts.run_script(NOTEBOOKS / f"{name}.py", replayed=place)
        elif execution := records.latest(place, name):
            own = report.Report(folder.Output(name, execution.log.stem, study.in_words(execution)))
            shown = {key: execution.parameters.get(key) for key in ("reference", "labels")}
            frames = {label: records.frame(runs) for label, runs in execution.experiments.items()}
            solves = {label: runs for label, runs in frames.items() if "tolerance" in runs}
            for label, runs in solves.items():
                prefix = name if len(solves) == 1 else f"{name}_{Path(label).name}"
                Comparison(runs, **shown).show(own, prefix)
            yield name, [own], [] if solves else ["it finished no solves; see --notebook"]


def _request(args: argparse.Namespace, place: Path) -> dict[str, Any]:
    """How to build, from the arguments, which are checked here."""
    from obk.workbook import names, parameters

    view = {
        "drawn": parameters.read_parameter("drawn", args.matrices),
        "against": args.against,
        "rows": args.rows and args.rows.split(","),
        "statistic": args.statistic,
        "labels": names.as_labels(dict(args.label)),
    }
    if args.label:
        _check_labels(view["labels"], place)
    kinds = args.format.lower().split(",") if args.format else []
    return {
        "is_manuscript": args.manuscript,
        "formats": [Choice(*FORMATS).checked("--format", kind.strip()) for kind in kinds],
        "width": None if args.width is None else Number(84, 190).checked("--width", args.width),
        "style": _styles(args.style) if args.style else {},
        "view": {name: value for name, value in view.items() if value},
    }


def _check_labels(labels: dict[str, str], place: Path) -> None:
    """Raise an InputError for a label whose key names nothing in the records."""
    from obk.workbook import cells, load, names

    runs = load(place, measurement=None, outdated=True)
    varied = cells.with_settings(load(place))["method"]
    known = {*runs["method"].dropna(), *runs["matrix"].dropna(), *varied}
    known |= {name.removeprefix("generated:").partition("-")[0] for name in known}  # such as A1
    if slips := [key for key in labels if not any(names.stands_for(key, name) for name in known)]:
        raise InputError(f"--label names {slips[0]}, which is no method or problem of these runs")


def _styles(names: str) -> dict[str, Any]:
    """The settings of one style's file, or of several styles of which the later ones win."""
    from matplotlib import rc_params_from_file, style

    with suppress(ImportError):
        import scienceplots  # noqa: F401  # it adds its styles when it is imported
    settings: dict[str, Any] = {}
    for name in [names] if Path(names).is_file() else map(str.strip, names.split(",")):
        try:
            is_file = Path(name).is_file()
            own = rc_params_from_file(name, True, False) if is_file else style.library.get(name)
        except (ValueError, KeyError) as error:
            raise InputError(f"{name} is not a matplotlib style in UTF-8: {error}") from error
        if not own:
            known = ", ".join(style.available)
            raise InputError(f"the style {name} is no file that sets anything, nor among {known}")
        settings |= {key: value for key, value in dict.items(own) if key != "backend"}
    if settings.get("text.usetex") and not shutil.which("latex"):
        raise InputError(f"the style {names} sets text.usetex, but there is no latex on the PATH")
    return settings


def spelled(name: str) -> str:
    """The one spelling of a name, such as "table04" for "Table4", "table 4" or "table04.tex"."""
    stem = re.sub(r"\.(pdf|png|eps|svg|pgf|tex|csv|md)$", "", name.lower())
    return re.sub(r"^(table|figure) ?(\d+)", lambda found: f"{found[1]}{int(found[2]):02}", stem)
