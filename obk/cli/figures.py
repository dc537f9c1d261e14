"""obk figures: rebuild the figures and tables from recorded runs, measuring nothing.

The workbook is imported inside the functions, so that the other commands run without its extra.
"""

import argparse
import difflib
import logging
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from obk.core.errors import InputError
from obk.core.values import Choice

if TYPE_CHECKING:
    from obk.workbook.context import Request
    from obk.workbook.executing.execution import Omission
    from obk.workbook.showing.export import Files
    from obk.workbook.showing.report import Report

NARROWEST = 84  # millimetres
WIDEST = 190
NEEDS_CURVES = "--matrices needs the name of a convergence plot by matrix, such as figure05"
FEATURED = frozenset(
    {
        "findings",
        "counts",
        "overwriting",
        "unreachable",
        "claims_main",
        "claims",
        "speedup_medians",
        "ablation",
        "walk_reorder",
        "walk_cut",
        "walk_pair",
        "walk_project",
        "peers_best",
        "peers_summary",
        "peers_least_squares",
        "peers_dense",
        "scaling_times",
        "improvements_gains",
        "imaging_pictures",
        "imaging_errors",
    }
)
"""The tables and figures of ours that figures/ holds beside the paper's."""

_OF_THE_PAPER = re.compile(r"(table|figure)\d+(_fresh)?(_ours)?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("names", metavar="NAME", nargs="*", help="such as table04 or figure05")
    add(
        "--all",
        action="store_true",
        help="build every table and figure, as --records does; "
        "with neither, and no NAME, the paper's and a few of ours are built",
    )
    add(
        "--width",
        metavar="MM",
        type=float,
        help=f"of your text or column, from {NARROWEST} to {WIDEST}; a plain article has 121",
    )
    add("--style", help="matplotlib styles, by file or by name, as in grayscale or science,ieee")
    add(
        "--format",
        metavar="A,B",
        help="of the figures: pdf, png, eps, svg or pgf (default: pdf,png)",
    )
    add(
        "--label",
        metavar=("NAME", "LABEL"),
        nargs=2,
        action="append",
        default=[],
        help="what to call a method or a problem; mathematics between dollars is typeset",
    )
    add("--rows", metavar="A,B", help="of a comparison's summary (default: IT,CPU,Speed-up,Solved)")
    add("--statistic", choices=("mean", "median"), help="in that summary (default: median)")
    add("--matrices", metavar="A,B", help="those that the named convergence plots show")
    costs = ("iterations", "epochs", "projections", "seconds")
    add("--against", choices=costs, help="in convergence plots")
    add("--out", metavar="DIR", type=Path, default=Path("figures"), help="default: figures")
    add(
        "--records",
        metavar="DIR",
        type=Path,
        help="a folder that obk reproduce wrote (default: the records that ship with obk)",
    )


def run(args: argparse.Namespace) -> int:
    """Build and write the figures and tables, and return the exit status.

    It raises an InputError if an argument cannot be used, or the records do not give what was asked
    for.
    """
    from obk.workbook import context
    from obk.workbook.recording.loading import records_folder
    from obk.workbook.showing.page import styled
    from obk.workbook.study import RECORDED

    names = frozenset(map(spelled, args.names))
    request = _request(args, names)
    folder = records_folder(args.records) if args.records else RECORDED
    with context.use(request=request), styled(), _each_font_warning_once():
        reports, omissions = _replay_notebooks(folder, names)

    _refuse_missing(names, _offered(reports), omissions)
    if not any(report.files.data for report in reports):
        raise InputError(f"nothing can be built from the records in {folder}")
    if args.matrices and not any(report.follows_matrices for report in reports):
        raise InputError(NEEDS_CURVES)
    for key in sorted(request.labels.keys() - request.used_labels):
        raise InputError(f"--label names {key}, which is no method or problem of these records")
    if (args.rows or args.statistic) and not any(
        name.endswith("_summary") for report in reports for name in report.files.contents["tables"]
    ):
        raise InputError("--rows and --statistic are for the summary of a comparison, NAME_summary")

    if names:
        _write_named(args.out, [report.files for report in reports if report.files.data])
    else:
        _write_all(args.out, [report.files for report in reports])
    return 0


def _request(args: argparse.Namespace, names: frozenset[str]) -> "Request":
    """What to build and how, from the arguments, which are checked here."""
    import matplotlib

    from obk.workbook.context import Request
    from obk.workbook.parameters import read_parameter
    from obk.workbook.showing.export import formats_in
    from obk.workbook.showing.names import as_labels
    from obk.workbook.showing.rendering import FORMATS

    if args.all and args.names:
        raise InputError("give either --all or some names, and not both")
    if args.width is not None and not NARROWEST <= args.width <= WIDEST:
        raise InputError(f"--width must be from {NARROWEST} to {WIDEST} mm, not {args.width:g}")
    if args.matrices and not args.names:
        raise InputError(NEEDS_CURVES)

    view = {}
    if args.matrices:
        view["drawn"] = read_parameter("drawn", args.matrices)
    if args.against:
        view["against"] = read_parameter("against", args.against)
    if args.rows:
        view["rows"] = [row.strip() for row in args.rows.split(",")]
    if args.statistic:
        view["statistic"] = args.statistic
    style = {} if args.style is None else _styles(args.style)
    asked = [
        Choice(*FORMATS).checked("--format", kind.strip().lower())
        for kind in (args.format or "").split(",")
        if kind
    ]
    # What the folder already holds is built again, so that none of it is removed or left stale.
    held = formats_in(args.out)
    extras = FEATURED | held.keys() | {"numbers"}

    def formats(name: str) -> list[str]:
        usual = ["pdf", "png", style.get("savefig.format", matplotlib.rcParams["savefig.format"])]
        return [*(asked or usual), *(kind for kind in held.get(name, ()) if kind in FORMATS)]

    def wants(name: str) -> bool:
        if names:
            return spelled(name) in names
        return bool(args.all or args.records or name in extras or _OF_THE_PAPER.fullmatch(name))

    return Request(wants, args.width, style, view, as_labels(dict(args.label)), formats=formats)


def _replay_notebooks(
    folder: Path, wanted: frozenset[str]
) -> tuple[list["Report"], list["Omission"]]:
    """Replay the notebooks until the wanted names are found. With no names, replay them all."""
    from obk.workbook.executing.execution import OVERVIEW
    from obk.workbook.executing.replay import replay

    notebooks = sorted({path.stem for path in folder.glob("*.json*")})
    # The overview is the slowest, so a request by name comes to it last.
    notebooks.sort(key=lambda notebook: notebook == OVERVIEW)

    all_reports = []
    all_omissions = []
    for notebook in notebooks:
        reports, omissions = replay(folder, notebook)
        all_reports += reports
        all_omissions += omissions
        if not wanted:
            print(notebook, flush=True)
            for omission in omissions:
                print(f"  not built: {omission}", flush=True)
        elif wanted <= _offered(all_reports):
            break
    return all_reports, all_omissions


def _offered(reports: list["Report"]) -> set[str]:
    """The names of all the tables and figures that these reports could give."""
    names: set[str] = set()
    for report in reports:
        names.update(map(spelled, report.offered))
    return names


def _refuse_missing(wanted: frozenset[str], offered: set[str], omissions: list["Omission"]) -> None:
    """If a wanted name was not built, raise an InputError that says why, or what there is."""
    missing = wanted - offered
    if not missing:
        return
    name = min(missing)
    for omission in omissions:
        if any(name in lost for lost in omission.names):
            raise InputError(str(omission))
    suggestions = difflib.get_close_matches(name, offered) or sorted(offered) or ["nothing"]
    lacking = f"these records give no {name}; they do give {', '.join(suggestions)}"
    raise InputError("; ".join([lacking, *map(str, omissions)]))


def _write_named(out: Path, outputs: list["Files"]) -> None:
    """Add some figures and tables to a folder, and print their captions."""
    _write(out, outputs, adds=True)
    for files in outputs:
        captions = files.contents["figures"] | files.contents["tables"]
        for name, caption in captions.items():
            print(f"{out / name}: {caption}")
    print(f"wrote {out}")


def _write_all(out: Path, outputs: list["Files"]) -> None:
    """Replace what a folder holds of these notebooks."""
    _write(out, outputs, adds=False)
    in_folder = {path.stem for path in out.glob("contents/*.json")}
    others = in_folder - {files.notebook for files in outputs}
    if others:
        print(f"kept the files of other records: {', '.join(sorted(others))}")
    print(f"wrote {out}; its README.md is the index")


def _write(out: Path, outputs: list["Files"], adds: bool) -> None:
    from obk.workbook.showing import export

    for note in export.write(out, outputs, adds=adds, makes_index=not adds):
        print(note)


@contextmanager
def _each_font_warning_once() -> Iterator[None]:
    """Have Matplotlib report a missing font just once, and not once for every label."""
    seen = set()

    def is_new(record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if message in seen:
            return False
        seen.add(message)
        return True

    logger = logging.getLogger("matplotlib.font_manager")
    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


def _styles(names: str) -> dict[str, Any]:
    """The settings of one style's file, or of several styles of which the later ones win."""
    settings: dict[str, Any] = {}
    for name in [names] if Path(names).is_file() else names.split(","):
        settings |= _style(name.strip())
    if settings.get("text.usetex") and not shutil.which("latex"):
        raise InputError(f"the style {names} sets text.usetex, but there is no latex on the PATH")
    settings.pop("backend", None)
    return settings


def _style(name: str) -> dict[str, Any]:
    """The settings of a Matplotlib style, by its file or its name."""
    from matplotlib import style

    if name not in style.library:
        with suppress(ImportError):
            import scienceplots  # noqa: F401  # it adds its styles when it is imported
    if Path(name).is_file():
        settings = _read_style(name)
    elif name in style.library:
        settings = style.library[name]
    else:
        named = ", ".join(sorted(known for known in style.library if not known.startswith("_")))
        raise InputError(f"the style {name} is no file, and none of matplotlib's: {named}")
    if not settings:
        raise InputError(f"{name} sets nothing; a style has lines such as `font.size: 9`")
    return dict(dict.items(settings))  # as they are stored, with no look-up of a backend


def _read_style(file: str) -> Any:
    import matplotlib

    try:
        return matplotlib.rc_params_from_file(file, fail_on_error=True, use_default_template=False)
    except (ValueError, KeyError) as error:
        raise InputError(f"{file} is not a matplotlib style in UTF-8: {error}") from error


def spelled(name: str) -> str:
    """The one spelling of a name, such as "table04" for "Table4", "table 4" or "table04.tex"."""
    stem = re.sub(r"\.(pdf|png|eps|svg|pgf|tex|csv|md)$", "", name.lower())
    numbered = re.match(r"(table|figure) ?(\d+)", stem)
    if numbered is None:
        return stem
    kind, number = numbered.groups()
    return f"{kind}{int(number):02}{stem[numbered.end() :]}"
