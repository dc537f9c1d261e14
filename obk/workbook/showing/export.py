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
from typing import Any, NamedTuple
from urllib.parse import quote

from obk.core.errors import InputError
from obk.io.errors import listed
from obk.io.write import replacing
from obk.released.records import unlisted_index_files
from obk.workbook.showing.formatting import latex_text, markdown_text, title
from obk.workbook.showing.names import typeset_texts

Listing = dict[str, Any]
"""Under "tables", "figures" and "numbers", the caption or the value that goes with each name."""

ENDINGS = {"figures": [".pdf", ".png"], "tables": [".tex", ".csv", ".md"]}
"""The files of each figure and each table, unless the "endings" of its listing name others."""

CHECKSUMS = "contents/written.txt"
"""Where a folder keeps the checksums of the files that obk wrote."""

_README_HEAD = """# Figures and tables

`obk figures` writes this folder from recorded runs, and `obk figures NAME --width MM` lays one of
these out for your page. `obk figures --all` also writes every other table and figure of the
notebooks. The LaTeX tables need `booktabs`. [numbers.tex](numbers.tex) holds the headline numbers
as macros, and `pdflatex proof` typesets everything.

| In the paper | Files | Notebook | Caption |
| --- | --- | --- | --- |
"""

_PROOF_HEAD = r"""\documentclass{article}
\usepackage{amssymb,booktabs,graphicx}
\usepackage[a4paper,textwidth=191mm,textheight=270mm]{geometry}
\input{numbers}
\setlength{\parindent}{0pt}
\raggedbottom
\ExplSyntaxOn\newcommand{\obkchar}[1]{\char_generate:nn{#1}{12}}\ExplSyntaxOff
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
        For each kind and name in the listing, the content of each file, under its ending.
    source
        What tells the notebook from others that record under its name. See `Source.identity`.
    """

    notebook: str
    contents: Listing = field(default_factory=_empty_listing)
    data: dict[tuple[str, str], dict[str, bytes]] = field(default_factory=dict)
    source: str | None = None


def write(
    folder: Path, outputs: list[Files], *, adds: bool = False, makes_index: bool = True
) -> list[str]:
    """Write the output of some notebooks into a folder, and return a note on each surprise.

    It takes the place of all that they wrote before, unless it `adds` to that. A name that another
    notebook has taken gets the notebook's own name in front. Without `makes_index`, an index file
    is written only if obk has written it before. If a file is in the way that obk did not write, or
    that has been edited since, nothing is written and an InputError is raised.
    """
    listings = read_listings(folder)
    checksums = _read_checksums(folder)
    listed_before = _listed_files(listings)
    replaceable = _replaceable_files(folder, listings, checksums)
    if not adds:
        for files in outputs:
            listings.pop(files.notebook, None)

    data: dict[str, bytes] = {}
    notes = []
    for files in outputs:
        listing = _empty_listing() | listings.pop(files.notebook, {})
        listing["source"] = files.source
        listing["numbers"] |= files.contents["numbers"]
        owners = {(entry.kind, entry.name): entry.notebook for entry in _entries(listings)}
        for kind in ENDINGS:
            for name, caption in files.contents[kind].items():
                stem = f"{files.notebook}_{name}" if (kind, name) in owners else name
                if stem != name:
                    notes.append(
                        f"{name} is saved as {stem}, since {owners[kind, name]} has that name"
                    )
                listing[kind][stem] = caption
                data |= {
                    stem + ending: content for ending, content in files.data[kind, name].items()
                }
                if kind == "figures":
                    listing.setdefault("endings", {})[stem] = list(files.data[kind, name])
        # A later job must know which of the captions' dollars are mathematics.
        all_captions = " ".join([*listing["tables"].values(), *listing["figures"].values()])
        known = typeset_texts | set(listing.get("typeset", ()))
        listing["typeset"] = sorted(text for text in known if text in all_captions)
        listings[files.notebook] = listing
    for name, text in _index_files(dict(sorted(listings.items()))).items():
        if name in replaceable or makes_index:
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
        text = json.dumps(listings[files.notebook], indent=1)
        _write_whole(folder / "contents" / f"{files.notebook}.json", text.encode())
    changed = {
        name: _checksum(content)
        for name, content in data.items()
        if name not in replaceable or checksums.get(name) != _checksum(content)
    }
    stale = listed_before - _listed_files(listings)
    # The old checksums go first, so that an interrupted write does not look like a user's edit.
    checksums = {name: checksums[name] for name in checksums.keys() - changed.keys() - stale}
    _write_checksums(folder, checksums)
    for name in changed:
        _write_whole(folder / name, data[name])
    _write_checksums(folder, checksums | changed)

    if removed := sorted(stale & replaceable):
        notes.append(f"removed what these records no longer give: {', '.join(removed)}")
    for name in removed:
        (folder / name).unlink()
    return notes


def read_listings(folder: Path) -> dict[str, Listing]:
    """The listing of each notebook that has written into a folder."""
    return {path.stem: _read_listing(path) for path in sorted(folder.glob("contents/*.json"))}


def formats_in(folder: Path) -> dict[str, list[str]]:
    """The formats of each table and figure that obk has written into a folder, under its name."""
    return {
        entry.name: [ending[1:] for ending in entry.endings if ending.startswith(".")]
        for entry in reversed(_entries(read_listings(folder)))
    }


def _replaceable_files(
    folder: Path, listings: dict[str, Listing], checksums: dict[str, str]
) -> set[str]:
    """The files in the folder that obk wrote, and that nobody has edited since."""
    written = _listed_files(listings) | checksums.keys()
    if listings:
        written |= unlisted_index_files(folder, _numbers_tex(listings))
    found = {
        name: _checksum((folder / name).read_bytes())
        for name in written
        if (folder / name).is_file()
    }
    return {name for name, checksum in found.items() if checksums.get(name, checksum) == checksum}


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
    return {name: checksum for checksum, name in re.findall(r"(\w+) (.+)", text)}


def _write_checksums(folder: Path, checksums: dict[str, str]) -> None:
    lines = [f"{checksums[name]} {name}\n" for name in sorted(checksums)]
    _write_whole(folder / CHECKSUMS, "".join(lines).encode())


def _read_listing(path: Path) -> Listing:
    """A notebook's listing, which may name only files that lie directly in the folder."""
    try:
        listing = json.loads(path.read_bytes())
        if all(Path(name).name == name for name in _listed_files({"": listing})):
            return listing
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is not a list of obk's figures; move it, or choose another folder")


def _write_whole(path: Path, content: bytes) -> None:
    """Write all of a file or none, as a full disk must not leave a folder that is refused."""
    with replacing(path) as draft:
        draft.write_bytes(content)


class _Entry(NamedTuple):
    """A figure or a table in the index. Entries sort by these fields, so the paper's come first."""

    is_extra: bool
    kind: str
    name: str
    caption: str
    notebook: str
    endings: list[str]


def _entries(listings: dict[str, Listing]) -> list[_Entry]:
    return sorted(
        _Entry(not title(name), kind, name, caption, notebook, _endings(listing, kind, name))
        for notebook, listing in listings.items()
        for kind in ENDINGS
        for name, caption in listing[kind].items()
    )


def _endings(listing: Listing, kind: str, name: str) -> list[str]:
    return (
        listing.get("endings", {}).get(name, ENDINGS[kind]) if kind == "figures" else ENDINGS[kind]
    )


def _listed_files(listings: dict[str, Listing]) -> set[str]:
    return {entry.name + ending for entry in _entries(listings) for ending in entry.endings}


def _macros(listings: dict[str, Listing]) -> dict[str, str]:
    """The headline numbers of all the notebooks."""
    return {
        name: value
        for listing in listings.values()
        for name, value in listing.get("numbers", {}).items()
    }


def _index_files(listings: dict[str, Listing]) -> dict[str, str]:
    """Give the text of each file that covers all the notebooks, under the file's name."""
    for listing in listings.values():
        typeset_texts.update(listing.get("typeset", ()))
    return {
        "README.md": _readme(listings),
        "numbers.tex": _numbers_tex(listings),
        "proof.tex": _proof_tex(listings),
    }


def _readme(listings: dict[str, Listing]) -> str:
    lines = [_README_HEAD]
    for entry in _entries(listings):
        number = "–" if entry.is_extra else title(entry.name).rstrip(".")
        links = [
            f"[{end[1:]}]({quote(entry.name + end)})" for end in entry.endings if end[0] == "."
        ]
        name, notebook, caption = map(markdown_text, (entry.name, entry.notebook, entry.caption))
        lines.append(f"| {number} | {name}: {' '.join(links)} | {notebook} | {caption} |\n")
    return "".join(lines)


def _numbers_tex(listings: dict[str, Listing]) -> str:
    macros = _macros(listings).items()
    return "".join(
        rf"\newcommand{{\{name}}}{{{latex_text(value)}}}" + "\n" for name, value in macros
    )


def _proof_tex(listings: dict[str, Listing]) -> str:
    lines = []
    for entry in _entries(listings):
        heading = latex_text(title(entry.name) or entry.name)
        caption = latex_text(entry.caption)
        file = re.sub(r"[#$%&\\^{|}~]", lambda sign: rf"\obkchar{{{ord(sign[0])}}}", entry.name)
        content = rf"\input{{{file}.tex}}"
        if entry.kind == "figures":
            can_include = {".pdf", ".png", ".eps"} & set(entry.endings)
            content = rf"\includegraphics{{{file}}}" if can_include else ""
        lines.append(rf"\entry{{{heading}}}{{{caption}}}{{{content}}}")
    for name in _macros(listings):
        lines.append(rf"\texttt{{\string\{name}}} = \{name}\par")
    lines.append(r"\end{document}")
    return _PROOF_HEAD + "\n".join(lines) + "\n"
