"""What earlier releases stored, with the fields that it lacks. The files are never changed."""

import re
from pathlib import Path
from typing import Any

from obk.core.options import METHOD_OPTIONS
from obk.methods import BUILT_IN
from obk.methods.spec import Spec, bare_name

_ROUTES = "LU|QR|Cholesky|normal equations|single rows|CGLS|conjugate residuals|BiCGSTAB|blocks"


def upgraded_index(index: dict[str, Any]) -> dict[str, Any]:
    """An index with the section "systems", whose one entry used to be "rhs", or to be implied."""
    x_star = (index["parameters"] or {}).get("x_star") or "gaussian"
    return {"systems": {"f": index.get("rhs", {"x_star": x_star})}} | index


def upgraded_result(record: dict[str, Any]) -> dict[str, Any]:
    """The result of a run, with what can be told of the fields that its release did not record."""
    result = dict(record["result"])
    if record.get("measurement") == "race" and not result.get("route"):
        route = re.search(_ROUTES, result.get("choice") or "")
        result["route"] = route and route[0]
    if record.get("measurement") != "solve" or result.get("iterations") is None:
        return result

    parameters = record["parameters"]
    name = bare_name(str(parameters.get("method")))
    # Only obk's methods and `Blocks` counted projections.
    result.setdefault("compiled", name in BUILT_IN or result.get("projections") is not None)
    if "options" not in result and name in BUILT_IN:
        method = Spec(name, target=BUILT_IN[name].target)
        had = [option for option in parameters if option in METHOD_OPTIONS and method.takes(option)]
        result["options"] = {option: parameters[option] for option in had}
    if result.get("trace") and "projections" not in result["trace"]:
        each = (result["projections"] or 0) / max(result["iterations"], 1)
        counts = [each * iterations for iterations in result["trace"]["iterations"]]
        result["trace"] = result["trace"] | {"projections": counts}
    return result


def unlisted_index_files(folder: Path, numbers: str) -> set[str]:
    """The index files that obk wrote into a figure folder, as told without their checksums.

    `numbers` is the text that obk would have given numbers.tex.
    """
    signatures = {
        "README.md": r"# Figures and tables\s+`obk figures` writes.*",
        "proof.tex": r"\\documentclass.*\\newcommand\{\\entry\}.*",
        "numbers.tex": re.escape(numbers),
    }
    return {
        name
        for name, signature in signatures.items()
        if (folder / name).is_file()
        and re.fullmatch(signature, (folder / name).read_text("utf-8", "replace"), re.DOTALL)
    }
