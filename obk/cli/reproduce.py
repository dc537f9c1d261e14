"""obk reproduce: run the notebooks, and record each run as it ends.

The workbook is imported inside the functions, so that the other commands run without its extra.
"""

import argparse
import ast
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from obk.core.errors import InputError, require
from obk.core.resources import NOTEBOOKS
from obk.methods.spec import Spec, bare_name
from obk.mpi.job import abort_on_error, mpi, ranks_on_this_machine, share_cores

LAST = ("00_overview", "13_appendix")  # these gather what the others found


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add("notebooks", metavar="NOTEBOOK", nargs="*", help="such as 03_table4 or 03 (default: all)")
    add("--profile", choices=("quick", "paper"), default="quick", help="minutes, or hours")
    pairs: dict[str, Any] = {"metavar": ("NAME", "VALUE"), "nargs": 2, "action": "append"}
    add("-p", dest="parameters", **pairs, default=[], help="set a parameter, as in -p k 4,8")
    add("--out", metavar="DIR", type=Path, help="default: results/PROFILE")
    add("--resume", action="store_true", help="take over the runs of the last execution")
    add("--mpi", action="store_true", help="spread the runs over the ranks of mpiexec")


def run(args: argparse.Namespace) -> int:
    """Run the notebooks, and return 1 if one of them or a method failed, and else 0."""
    args.out = args.out or Path("results") / args.profile
    if args.mpi:
        if not _record_on_ranks(args):  # on every rank but the first
            return 0
        args.resume = True
    jobs = _plan(args)
    failures = []
    for number, (path, notebook) in enumerate(jobs.items(), start=1):
        print(f"[{number}/{len(jobs)}] {path.stem}", flush=True)
        failures += [f"obk: {path.stem}: {line}" for line in _execute(path, notebook, args.out)]
    print(f"notebooks, records and figures are in {args.out}", flush=True)
    for line in dict.fromkeys(failures):
        print(line, file=sys.stderr)
    return 1 if failures else 0


def _find(wanted: list[str]) -> list[Path]:
    """The notebooks with these names, numbers or paths, or all of obk's for an empty list."""
    ours = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.py"))
    found = [] if wanted else ours
    for path in map(Path, wanted):
        matches = [n for n in ours if path.stem.zfill(2) in (n.stem, n.stem[:2], n.stem[3:])]
        if path.suffix in (".py", ".ipynb") and path.is_file():
            matches = [path]
        if not matches:
            raise InputError(f"no notebook {path}; there are {', '.join(n.stem for n in ours)}")
        found += matches
    return sorted(dict.fromkeys(found), key=lambda path: [path.stem == name for name in LAST])


def _plan(args: argparse.Namespace) -> dict[Path, Any]:
    """Each notebook, with a cell that sets the parameters that it has. Slips are refused here."""
    from obk.workbook.parameters import INJECTED, LISTS, ONE, SHARED, assigned, unknown

    jupytext, nbformat = require("jupytext", "workbook"), require("nbformat", "workbook")
    jobs = {path: jupytext.read(path) for path in _find(args.notebooks)}
    places, declared = {}, {}
    for path, notebook in jobs.items():
        tags = [cell.metadata.get("tags", ()) for cell in notebook.cells]
        places[path] = next((i for i, own in enumerate(tags) if "parameters" in own), None)
        if places[path] is None:
            raise InputError(f"{path} has no cell that is tagged `parameters`")
        if (args.out / f"{path.stem}.ipynb").resolve() == path.resolve().with_suffix(".ipynb"):
            raise InputError(f"{path} would be overwritten by its own output; choose another --out")
        declared[path] = assigned(notebook.cells[places[path]].source)

    values = dict(args.parameters)
    known = sorted(set().union(*declared.values()) - {"profile", "out"})
    unknown(values, known)
    _check(values, "".join(cell.source for notebook in jobs.values() for cell in notebook.cells))
    for name in values.keys() - ONE.keys() - LISTS.keys() - {"labels", "matrix", "rhs"}:
        with suppress(ValueError, SyntaxError):
            values[name] = ast.literal_eval(values[name])
    values |= {"profile": args.profile, "out": str(args.out)}
    values |= {"resume": True} if args.resume else {}

    for path, notebook in jobs.items():
        own = [name for name in values if name in (*declared[path], *SHARED, "resume")]
        cell = nbformat.v4.new_code_cell(INJECTED + "".join(f"{n} = {values[n]!r}\n" for n in own))
        cell.metadata["tags"] = ["injected-parameters"]
        notebook.cells = [c for c in notebook.cells if c.metadata.get("tags") != cell.metadata.tags]
        notebook.cells.insert((places[path] or 0) + 1, cell)
        notebook.metadata.pop("jupytext", None)  # the executed copy has no script to pair with
    return jobs


def _check(texts: dict[str, str], code: str) -> None:
    """Refuse a value, a method or a file that cannot be used, unless the notebooks define it."""
    from obk.workbook import problems
    from obk.workbook.parameters import read_parameter

    values = {name: read_parameter(name, text) for name, text in texts.items()}
    for method in values.get("methods", ()):
        if ".py:" in method or bare_name(method) not in code.replace("(", " ").split():
            Spec.of(method).configure()
    for name in [*values.get("matrices", ()), *([values["matrix"]] if "matrix" in values else ())]:
        if not problems.is_in_collection(bare_name(name)):  # as the name of a function also is
            problems.matrix(name)


def _record_on_ranks(args: argparse.Namespace) -> bool:
    """Make the runs on all ranks, and return whether this is rank 0, which has recorded them."""
    world = mpi().COMM_WORLD
    futures = require("mpi4py.futures", "mpi")
    is_shared = world.allreduce(ranks_on_this_machine(world) > 1) > 0
    share_cores(world)
    with abort_on_error(world), futures.MPICommExecutor(world) as executor:
        if executor is not None:
            from obk.workbook.scripts import run_script

            how = {"workers": executor if world.size > 1 else None, "shared_machine": is_shared}
            for path, notebook in _plan(args).items():
                print(f"{path.stem}: running on {world.size} ranks", flush=True)
                run_script(path, notebook, wants=lambda name: False, **how)
    mpi().Finalize()  # so that the other ranks can leave now
    return executor is not None


def _execute(path: Path, notebook: Any, out: Path) -> list[str]:
    """Run a notebook in a kernel, print its news, save it, and return a line for each failure."""
    import nbformat
    from jupyter_client.kernelspec import KernelSpecManager
    from jupyter_client.manager import AsyncKernelManager
    from nbclient import NotebookClient
    from nbclient.exceptions import CellExecutionError, DeadKernelError

    failures: list[str] = []
    folders = [out]  # and those of its executions, where no later one replaces it

    class Client(NotebookClient):
        def process_message(self, msg: Any, cell: Any, cell_index: int) -> Any:
            """Act on what `obk.workbook.context` has for this command."""
            for kind, words in (msg["content"].get("transient") or {}).items():
                if kind == "bar":
                    bar.set_description_str(words)
                elif kind == "folder":
                    folders.append(Path(words))
                elif kind == "failure":
                    failures.append(words)
                elif kind in ("news", "warning"):
                    bar.write(f"  {words}")
            return super().process_message(msg, cell, cell_index)

    # With no folders to search, the kernel is this interpreter, whichever the user's may name.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client = Client(notebook, kernel, extra_arguments=["--log-level=CRITICAL"])
    name = f"{path.stem}.failed.ipynb"
    try:
        with tqdm(bar_format="  {desc}", leave=False, disable=None) as bar:
            client.execute(cleanup_kc=True)
        name = f"{path.stem}.ipynb"
    except CellExecutionError as error:
        failures.append(f"{error.ename}: {error.evalue}")
    except DeadKernelError:
        failures.append("the kernel died, perhaps for lack of memory")
    out.mkdir(parents=True, exist_ok=True)
    for folder in filter(Path.is_dir, folders):
        nbformat.write(notebook, folder / name)
    return failures
