"""A folder of figures and tables for a manuscript, with its index."""

import hashlib
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from obk.core.errors import InputError
from obk.io.problems import listed
from obk.workbook.showing.formatting import latex_text, markdown_text, title

SUFFIXES = {"figures": ("pdf", "png"), "tables": ("tex", "csv", "md")}

CHECKSUMS = "contents/written.txt"

# How to tell obk's own index files from a user's, in a folder that has no checksums.
_SIGNATURES = {
    "README.md": r"# Figures and tables\s+`obk figures` writes.*",
    "proof.tex": r"\\documentclass.*\\newcommand\{\\entry\}.*",
}

_INDEX_HEAD = """# Figures and tables

`obk figures` writes this folder from recorded runs, and `obk figures NAME --width MM` lays one of
these out for your page. The LaTeX tables need `booktabs`. [numbers.tex](numbers.tex) holds the
headline numbers as macros, and `pdflatex proof` typesets everything.

| In the paper | Files | Notebook | Caption |
| --- | --- | --- | --- |
"""

_PROOF_HEAD = r"""\documentclass{article}
\usepackage{booktabs,graphicx}
\usepackage[a4paper,textwidth=191mm,textheight=270mm]{geometry}
\input{numbers}
\setlength{\parindent}{0pt}
\raggedbottom
\newcommand{\entry}[3]{\filbreak\textbf{#1} #2\par\nopagebreak\medskip#3\par\vspace{8mm}}
\begin{document}
"""


@dataclass
class Files:
    """One notebook's output. Each lists its own, so that it can be run again without the others."""

    notebook: str
    contents: dict[str, dict[str, str]] = field(
        default_factory=lambda: {"tables": {}, "figures": {}, "numbers": {}}
    )
    """The caption or the value under each name."""
    data: dict[str, bytes] = field(default_factory=dict)


def write(folder: Path, outputs: list[Files], *, adds: bool = False) -> list[str]:
    """Replace what these notebooks wrote before. If a user's file is in the way, write nothing.

    With `adds`, their other files stay, and no index is started. Return what was removed.
    """
    listings = {path.stem: _listing(path) for path in sorted(folder.glob("contents/*.json"))}
    before = {name for contents in listings.values() for name in _file_names(contents)}
    signs = _SIGNATURES | {"numbers.tex": re.escape(_index(listings)["numbers.tex"])}
    ours = before | {name for name in signs if listings and _matches(folder / name, signs[name])}
    sums = _checksums(folder)
    ours = {
        name
        for name in ours | (signs.keys() & sums)
        if _is_unchanged(folder / name, sums.get(name))
    }
    for files in outputs:
        kept = listings.get(files.notebook, {}) if adds else {}
        listings[files.notebook] = {k: kept.get(k, {}) | own for k, own in files.contents.items()}
    data = {name: content for files in outputs for name, content in files.data.items()}
    index = _index(dict(sorted(listings.items())))
    data |= {name: text.encode() for name, text in index.items() if name in ours or not adds}
    if theirs := [name for name in data if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder} holds {listed(theirs)}, which obk did not write, or which has been edited "
            "since. Nothing was overwritten: move that away, or choose another folder"
        )
    (folder / "contents").mkdir(parents=True, exist_ok=True)
    for files in outputs:
        listing = json.dumps(listings[files.notebook], indent=1).encode()
        (folder / "contents" / f"{files.notebook}.json").write_bytes(listing)
    (folder / CHECKSUMS).write_bytes(_lines({n: sums[n] for n in sums if n not in data}))
    for name, content in data.items():
        (folder / name).write_bytes(content)
        sums[name] = _checksum(content)
    stale = before.difference(*map(_file_names, listings.values()))
    for name in stale:
        sums.pop(name, None)
        if name in ours:
            (folder / name).unlink()
    (folder / CHECKSUMS).write_bytes(_lines(sums))
    return sorted(stale & ours)


def _checksum(content: bytes) -> str:
    """Blind to line ends, which git may change."""
    return hashlib.sha256(content.replace(b"\r", b"")).hexdigest()[:12]


def _checksums(folder: Path) -> dict[str, str]:
    path = folder / CHECKSUMS
    text = path.read_text("utf-8", "replace") if path.exists() else ""
    if not re.fullmatch(r"([0-9a-f]{12} .+\n)*", text):
        raise InputError(
            f"{path} is not obk's list of checksums; move it, or choose another folder"
        )
    return {line[13:]: line[:12] for line in text.splitlines()}


def _lines(sums: dict[str, str]) -> bytes:
    return "".join(f"{sums[name]} {name}\n" for name in sorted(sums)).encode()


def _is_unchanged(path: Path, checksum: str | None) -> bool:
    return path.is_file() and (checksum is None or checksum == _checksum(path.read_bytes()))


def _listing(path: Path) -> Any:
    try:
        contents = json.loads(path.read_bytes())
        if all(Path(name).name == name for name in _file_names(contents)):
            return contents
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not a list of obk's figures; move it, or choose another folder")


def _file_names(contents: dict[str, Any]) -> list[str]:
    return [
        f"{name}.{end}" for kind in SUFFIXES for name in contents[kind] for end in SUFFIXES[kind]
    ]


def _matches(path: Path, pattern: str) -> bool:
    return path.is_file() and bool(re.fullmatch(pattern, path.read_text("utf-8", "replace"), re.S))


def _index(listed: dict[str, Any]) -> dict[str, str]:
    """README.md, numbers.tex and proof.tex, from what the notebooks have listed."""
    entries = sorted(
        (not re.match(r"(table|figure)\d", name), kind, name, caption, notebook)
        for notebook, contents in listed.items()
        for kind in ("figures", "tables")
        for name, caption in contents[kind].items()
    )
    macros = {
        name: value for contents in listed.values() for name, value in contents["numbers"].items()
    }
    numbers = [f"\\newcommand{{\\{name}}}{{{latex_text(text)}}}\n" for name, text in macros.items()]
    index, proof = [_INDEX_HEAD], [_PROOF_HEAD]
    for is_extra, kind, name, caption, notebook in entries:
        links = " ".join(f"[{suffix}]({name}.{suffix})" for suffix in SUFFIXES[kind])
        number = "–" if is_extra else title(name).rstrip(".")
        index.append(f"| {number} | {name}: {links} | {notebook} | {markdown_text(caption)} |\n")
        body = rf"\includegraphics{{{name}}}" if kind == "figures" else rf"\input{{{name}}}"
        proof.append(f"\\entry{{{latex_text(title(name))}}}{{{latex_text(caption)}}}{{{body}}}\n")
    proof += [f"\\texttt{{\\string\\{name}}} = \\{name}\\par\n" for name in macros]
    texts = {"README.md": index, "numbers.tex": numbers, "proof.tex": [*proof, "\\end{document}\n"]}
    return {name: "".join(lines) for name, lines in texts.items()}
