"""Write a folder of figures and tables for a manuscript, with an index of them.

The folder may hold the user's own files too, and those are never overwritten. To tell them apart,
contents/ keeps a listing of each notebook's output and a checksum of each file that obk wrote.
"""

import hashlib
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from obk.core.errors import InputError
from obk.io.errors import listed
from obk.io.write import replacing
from obk.workbook.showing.formatting import latex_text, markdown_text, title

Listing = dict[str, dict[str, str]]
"""Under "tables", "figures" and "numbers", the caption or the value that goes with each name."""

SUFFIXES = {"figures": ("pdf", "png"), "tables": ("tex", "csv", "md")}
"""The files that are written for each figure and each table."""

CHECKSUMS = "contents/written.txt"
"""Where a folder keeps the checksums of the files that obk wrote."""

# How to tell obk's own index files from a user's, in a folder that has no checksums.
_SIGNATURES = {
    "README.md": r"# Figures and tables\s+`obk figures` writes.*",
    "proof.tex": r"\\documentclass.*\\newcommand\{\\entry\}.*",
}

_README_HEAD = """# Figures and tables

`obk figures` writes this folder from recorded runs, and `obk figures NAME --width MM` lays one of
these out for your page. `obk figures --all` also writes every other table and figure of the
notebooks. The LaTeX tables need `booktabs`. [numbers.tex](numbers.tex) holds the headline numbers
as macros, and `pdflatex proof` typesets everything.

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


def _empty_listing() -> Listing:
    return {"tables": {}, "figures": {}, "numbers": {}}


@dataclass
class Files:
    """The output of one notebook. Each has its own listing, so that it can be run again alone.

    Attributes
    ----------
    notebook
        The name of the notebook.
    contents
        The listing of its tables, figures and numbers.
    data
        The content of each file, under the file's name.
    """

    notebook: str
    contents: Listing = field(default_factory=_empty_listing)
    data: dict[str, bytes] = field(default_factory=dict)


def write(folder: Path, outputs: list[Files], *, adds: bool = False) -> list[str]:
    """Write the output of some notebooks, and return the names of the stale files it removed.

    The output replaces what they wrote before. With `adds` their other files stay, and an index
    file is updated only if obk has already written it. If a file that obk did not write, or that
    has been edited since, is in the way, it raises an InputError and writes nothing.
    """
    listings = {path.stem: _read_listing(path) for path in sorted(folder.glob("contents/*.json"))}
    checksums = _read_checksums(folder)
    listed_before = _listed_files(listings)
    replaceable = _replaceable_files(folder, listings, checksums)

    data = {}
    for files in outputs:
        if adds and files.notebook in listings:
            listings[files.notebook] = _merged(listings[files.notebook], files.contents)
        else:
            listings[files.notebook] = files.contents
        data.update(files.data)
    for name, text in _index_files(dict(sorted(listings.items()))).items():
        if name in replaceable or not adds:
            data[name] = text.encode()

    in_the_way = [
        name for name in data if name not in replaceable and os.path.lexists(folder / name)
    ]
    if in_the_way:
        raise InputError(
            f"{folder} holds {listed(in_the_way)}, which obk did not write, or which has been "
            "edited since. Nothing was overwritten: move that away, or choose another folder"
        )

    (folder / "contents").mkdir(parents=True, exist_ok=True)
    for files in outputs:
        _write_listing(folder, files.notebook, listings[files.notebook])
    # The old checksums go first, so that an interrupted write does not look like a user's edit.
    for name in data:
        checksums.pop(name, None)
    _write_checksums(folder, checksums)
    for name, content in data.items():
        _write_whole(folder / name, content)
        checksums[name] = _checksum(content)

    stale = listed_before - _listed_files(listings)
    removed = sorted(stale & replaceable)
    for name in removed:
        (folder / name).unlink()
    for name in stale:
        checksums.pop(name, None)
    _write_checksums(folder, checksums)
    return removed


def names_in(folder: Path) -> set[str]:
    """The names of the tables and figures that obk has written into a folder, without suffixes."""
    listings = {path.stem: _read_listing(path) for path in folder.glob("contents/*.json")}
    return {entry.name for entry in _entries(listings)}


def _replaceable_files(
    folder: Path, listings: dict[str, Listing], checksums: dict[str, str]
) -> set[str]:
    """Name the files in the folder that obk wrote and that nobody has edited since."""
    written = _listed_files(listings)
    signatures = _SIGNATURES | {"numbers.tex": re.escape(_numbers_tex(listings))}
    for name, signature in signatures.items():
        if name in checksums or (listings and _matches(folder / name, signature)):
            written.add(name)
    return {name for name in written if _is_unchanged(folder / name, checksums.get(name))}


def _matches(path: Path, pattern: str) -> bool:
    if not path.is_file():
        return False
    return re.fullmatch(pattern, path.read_text("utf-8", "replace"), re.DOTALL) is not None


def _is_unchanged(path: Path, checksum: str | None) -> bool:
    """Tell whether a file exists and has this checksum, if one is known."""
    if not path.is_file():
        return False
    return checksum is None or checksum == _checksum(path.read_bytes())


def _checksum(content: bytes) -> str:
    """Compute a checksum that ignores the kind of line end, which git may change."""
    return hashlib.sha256(content.replace(b"\r", b"")).hexdigest()[:12]


def _read_checksums(folder: Path) -> dict[str, str]:
    path = folder / CHECKSUMS
    if not path.exists():
        return {}
    text = path.read_text("utf-8", "replace")
    if not re.fullmatch(r"([0-9a-f]{12} .+\n)*", text):
        raise InputError(
            f"{path} is not obk's list of checksums; move it, or choose another folder"
        )
    checksums = {}
    for line in text.splitlines():
        checksum, _, name = line.partition(" ")
        checksums[name] = checksum
    return checksums


def _write_checksums(folder: Path, checksums: dict[str, str]) -> None:
    lines = [f"{checksums[name]} {name}\n" for name in sorted(checksums)]
    _write_whole(folder / CHECKSUMS, "".join(lines).encode())


def _read_listing(path: Path) -> Listing:
    """A notebook's listing, which may name only files that lie directly in the folder."""
    try:
        listing = json.loads(path.read_bytes())
        if all(Path(name).name == name for name in _file_names(listing)):
            return listing
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not a list of obk's figures; move it, or choose another folder")


def _write_listing(folder: Path, notebook: str, listing: Listing) -> None:
    path = folder / "contents" / f"{notebook}.json"
    _write_whole(path, json.dumps(listing, indent=1).encode())


def _write_whole(path: Path, content: bytes) -> None:
    """Write all of a file or none, as a full disk must not leave a folder that is refused."""
    with replacing(path) as draft:
        draft.write_bytes(content)


def _merged(old: Listing, new: Listing) -> Listing:
    return {kind: old.get(kind, {}) | entries for kind, entries in new.items()}


def _file_names(listing: Listing) -> list[str]:
    names = []
    for kind, suffixes in SUFFIXES.items():
        for name in listing[kind]:
            names += [f"{name}.{suffix}" for suffix in suffixes]
    return names


def _listed_files(listings: dict[str, Listing]) -> set[str]:
    names = set()
    for listing in listings.values():
        names.update(_file_names(listing))
    return names


class _Entry(NamedTuple):
    """A figure or a table in the index. Entries sort by these fields, so the paper's come first."""

    is_extra: bool
    kind: str
    name: str
    caption: str
    notebook: str


def _entries(listings: dict[str, Listing]) -> list[_Entry]:
    entries = []
    for notebook, listing in listings.items():
        for kind in SUFFIXES:
            for name, caption in listing[kind].items():
                is_extra = re.match(r"(table|figure)\d", name) is None
                entries.append(_Entry(is_extra, kind, name, caption, notebook))
    return sorted(entries)


def _macros(listings: dict[str, Listing]) -> dict[str, str]:
    """Gather the headline numbers of all the notebooks."""
    macros = {}
    for listing in listings.values():
        macros.update(listing.get("numbers", {}))
    return macros


def _index_files(listings: dict[str, Listing]) -> dict[str, str]:
    """Give the text of each file that covers all the notebooks, under the file's name."""
    return {
        "README.md": _readme(listings),
        "numbers.tex": _numbers_tex(listings),
        "proof.tex": _proof_tex(listings),
    }


def _readme(listings: dict[str, Listing]) -> str:
    lines = [_README_HEAD]
    for entry in _entries(listings):
        name = entry.name
        number = "–" if entry.is_extra else title(name).rstrip(".")
        links = " ".join(f"[{suffix}]({name}.{suffix})" for suffix in SUFFIXES[entry.kind])
        caption = markdown_text(entry.caption)
        lines.append(f"| {number} | {name}: {links} | {entry.notebook} | {caption} |\n")
    return "".join(lines)


def _numbers_tex(listings: dict[str, Listing]) -> str:
    lines = []
    for name, value in _macros(listings).items():
        lines.append(rf"\newcommand{{\{name}}}{{{latex_text(value)}}}" + "\n")
    return "".join(lines)


def _proof_tex(listings: dict[str, Listing]) -> str:
    lines = []
    for entry in _entries(listings):
        heading = latex_text(title(entry.name) or entry.name)
        caption = latex_text(entry.caption)
        command = r"\includegraphics" if entry.kind == "figures" else r"\input"
        lines.append(rf"\entry{{{heading}}}{{{caption}}}{{{command}{{{entry.name}}}}}")
    for name in _macros(listings):
        lines.append(rf"\texttt{{\string\{name}}} = \{name}\par")
    lines.append(r"\end{document}")
    return _PROOF_HEAD + "\n".join(lines) + "\n"
