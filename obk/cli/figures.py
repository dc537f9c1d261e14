"""obk figures: rebuild the figures and tables from recorded runs, measuring nothing."""

import argparse
from pathlib import Path

from obk.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", type=Path, default=Path("figures"), help="default: figures")
    add(
        "--records",
        metavar="DIR",
        type=Path,
        help="a folder that obk reproduce wrote (default: the records that ship with obk)",
    )


def run(args: argparse.Namespace) -> int:
    from obk.workbook.execution import find_notebooks, run_as_script
    from obk.workbook.figure_index import write_index
    from obk.workbook.study import RECORDED, Host

    folder = args.records or RECORDED
    folder = folder / "records" if (folder / "records").is_dir() else folder
    notebooks = [path for path in find_notebooks([]) if (folder / f"{path.stem}.json").exists()]
    if not notebooks:
        raise InputError(f"{folder} holds no records; obk reproduce makes them")
    for path in notebooks:
        print(path.stem, flush=True)
        run_as_script(path, {}, Host(replay_from=folder, export_to=args.out))
    write_index(args.out)
    print(f"wrote {args.out}; its README.md is the index")
    return 0
