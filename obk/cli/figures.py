"""obk figures: rebuild the figures and tables from recorded runs, measuring nothing."""

import argparse
import difflib
import logging
from functools import partial
from pathlib import Path
from typing import Any

from obk.core.errors import InputError

NARROWEST, WIDEST = 84, 190
NEEDS_CURVES = "--matrices needs the name of a convergence plot by matrix, such as figure05"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", metavar="NAME", nargs="*", help="such as table04 or figure05 (default: all)")
    add(
        "--width",
        metavar="MM",
        type=float,
        help=f"of your text or column, from {NARROWEST} to {WIDEST}; a plain article has 121",
    )
    add("--style", help="a matplotlib style, by its file or its name, for fonts and sizes")
    add("--matrices", metavar="A,B", help="those that the named convergence plots show")
    add("--against", choices=("iterations", "projections", "seconds"), help="in convergence plots")
    add("--out", metavar="DIR", type=Path, default=Path("figures"), help="default: figures")
    add(
        "--records",
        metavar="DIR",
        type=Path,
        help="a folder that obk reproduce wrote (default: the records that ship with obk)",
    )


def run(args: argparse.Namespace) -> int:
    from obk.workbook.executing.replay import replay
    from obk.workbook.parameters import read_parameter
    from obk.workbook.recording.loading import records_folder
    from obk.workbook.showing import export
    from obk.workbook.showing.page import styled
    from obk.workbook.showing.request import Request, spelled
    from obk.workbook.study import RECORDED

    if args.width is not None and not NARROWEST <= args.width <= WIDEST:
        raise InputError(f"--width must be from {NARROWEST} to {WIDEST} mm, not {args.width:g}")
    if args.matrices and not args.names:
        raise InputError(NEEDS_CURVES)
    view = {"drawn": args.matrices, "against": args.against}
    view = {name: read_parameter(name, value) for name, value in view.items() if value}
    request = Request(frozenset(map(spelled, args.names)), args.width, _style(args.style), view)
    folder = records_folder(args.records) if args.records else RECORDED
    outputs, offered, causes, follows_matrices = [], set(), [], False
    with request.in_force(), styled():
        # The overview is the slowest, so a request by name comes to it last.
        for name in sorted({p.stem for p in folder.glob("*.json*")}, key=lambda n: (n < "01", n)):
            reports, left_out = replay(folder, name)
            outputs += [report.files for report in reports if report.files.data or not args.names]
            offered |= {spelled(own) for report in reports for own in report.offered}
            causes += left_out
            follows_matrices |= any(report.follows_matrices for report in reports)
            if not args.names:
                print(name, *(f"  not built: {line}" for line in left_out), sep="\n", flush=True)
            elif request.names <= offered:
                break
    for name in sorted(request.names - offered):
        cause = next((line for line in causes if name in line.partition(": ")[0]), None)
        near = ", ".join(difflib.get_close_matches(name, offered) or sorted(offered))
        lacking = f"these records give no {name}; they do give {near or 'nothing'}"
        raise InputError(cause or "; ".join([lacking, *causes]))
    if not any(files.data for files in outputs):
        raise InputError(f"nothing can be built from the records in {folder}")
    if args.matrices and not follows_matrices:
        raise InputError(NEEDS_CURVES)
    if removed := export.write(args.out, outputs, adds=bool(args.names)):
        print(f"removed what these records no longer give: {', '.join(removed)}")
    others = {path.stem for path in args.out.glob("contents/*.json")}
    if not args.names and (others := others - {files.notebook for files in outputs}):
        print(f"kept the files of other records: {', '.join(sorted(others))}")
    for files in outputs if args.names else ():
        for name, caption in (files.contents["figures"] | files.contents["tables"]).items():
            print(f"{args.out / name}: {caption}")
    print(f"wrote {args.out}" + "; its README.md is the index" * (not args.names))
    return 0


def _is_new(record: logging.LogRecord, seen: set[str] = set()) -> bool:  # noqa: B006
    """Matplotlib reports a missing font once for every label."""
    is_new = record.getMessage() not in seen
    seen.add(record.getMessage())
    return is_new


def _style(name: str | None) -> dict[str, Any]:
    import matplotlib
    from matplotlib.style import library

    if name is None:
        return {}
    if not Path(name).is_file() and name not in library:
        named = ", ".join(sorted(known for known in library if not known.startswith("_")))
        raise InputError(f"the style {name} is no file, and none of matplotlib's: {named}")
    read = partial(matplotlib.rc_params_from_file, fail_on_error=True, use_default_template=False)
    try:
        style = read(name) if Path(name).is_file() else library[name]
    except (ValueError, KeyError) as error:
        raise InputError(f"{name} is not a matplotlib style in UTF-8: {error}") from error
    if not style:
        raise InputError(f"{name} sets nothing; a style has lines such as `font.size: 9`")
    if dict.get(style, "text.usetex"):
        print("text.usetex is left off, as the labels are plain text: choose a font instead")
    logging.getLogger("matplotlib.font_manager").addFilter(_is_new)
    return {key: value for key, value in dict.items(style) if key != "backend"}
