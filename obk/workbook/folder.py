"""Write a folder of figures and tables for a manuscript, with an index of them.

The folder may hold the user's own files too, and those are never overwritten. To tell them apart,
contents/ keeps a listing of each study's output and a checksum of each file that obk wrote.
"""

import hashlib
import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from obk.core.errors import InputError
from obk.io.write import replacing
from obk.workbook import names
from obk.workbook.latex import latex_text
from obk.workbook.tables import markdown_text

Listings = dict[str, dict[str, Any]]
_README = """# Figures and tables

obk writes this folder from recorded runs, and `obk figures NAME --width MM` lays one of these out
for your page. The LaTeX tables need `booktabs`. [numbers.tex](numbers.tex) holds the headline
numbers as macros, and `pdflatex proof` typesets everything.

| In the paper | Files | Notebook | Caption |
| --- | --- | --- | --- |"""
_PROOF = r"""\documentclass{article}
\usepackage{amssymb,booktabs,graphicx}
\usepackage[a4paper,textwidth=191mm,textheight=270mm]{geometry}
\input{numbers}\setlength{\parindent}{0pt}\raggedbottom
\ExplSyntaxOn\newcommand{\obkchar}[1]{\char_generate:nn{#1}{12}}\ExplSyntaxOff
\newcommand{\entry}[3]{\filbreak\textbf{#1} #2\par\nopagebreak\medskip#3\par\vspace{8mm}}
\begin{document}"""


@dataclass
class Output:
    """What an execution has shown: under each name, a caption and the bytes of each file."""

    study: str
    execution: str
    parameters: str  # in words
    tables: dict[str, tuple[str, dict[str, bytes]]] = field(default_factory=dict)
    figures: dict[str, tuple[str, dict[str, bytes]]] = field(default_factory=dict)
    numbers: dict[str, str] = field(default_factory=dict)


def title(name: str) -> str:
    """The words that open a caption, such as "Table 4, ours." for table04_ours, or else ""."""
    found = re.fullmatch(r"(table|figure)(\d+)((?:_.+)?)", name)
    return f"{found[1].title()} {int(found[2])}{found[3].replace('_', ', ')}." if found else ""


def write(folder: Path, outputs: list[Output], adds: bool = False) -> set[str]:
    """Replace the output of some studies, unless this `adds` to it, and return the files removed.

    If a file is in the way that obk did not write, or that has been edited since, it raises an
    InputError and writes nothing.
    """
    found = listings(folder)
    before = _files(found)
    data: dict[str, bytes] = {}
    for output in outputs:
        listing: Any = {"tables": {}, "figures": {}, "numbers": {}, "endings": {}}
        found[output.study] = listing = listing | (found.get(output.study, {}) if adds else {})
        for kind in ("tables", "figures"):
            for name, (caption, files) in getattr(output, kind).items():
                for other in found.values():  # a name belongs to the study that used it last
                    other[kind].pop(name, None)
                listing[kind][name] = caption
                listing["endings"][name] = [file.removeprefix(name) for file in files]
                data |= files
        captions = " ".join([*listing["tables"].values(), *listing["figures"].values()])
        listing["numbers"] |= output.numbers
        listing |= {"execution": output.execution, "parameters": output.parameters}
        listing["typeset"] = sorted(formula for formula in names.formulas if formula in captions)

    sums = folder / "contents" / "written.txt"
    text = sums.read_text("utf-8", "replace") if sums.exists() else ""
    known = set(re.findall(r"(\w+) (.+)", text))
    present = [folder / name for _, name in known if (folder / name).is_file()]
    ours = {file.name for file in present if _stamp(file.name, file.read_bytes()) in known}
    data |= {name: page for name, page in _index(found).items() if name in ours or not adds}
    if in_the_way := sorted(name for name in data.keys() - ours if os.path.lexists(folder / name)):
        raise InputError(
            f"{folder} holds {names.in_words(in_the_way)}, which obk did not write, or which has "
            "been edited since. Nothing was overwritten: move that away, or choose another folder"
        )

    # Both checksums of a file count for a while, so that an interruption looks like no edit.
    new = {_stamp(*file) for file in data.items()}
    stale = before - _files(found)
    _write(sums, _lines(known | new))
    lists = {f"contents/{name}.json": json.dumps(found[name], indent=1).encode() for name in found}
    for name, content in (lists | data).items():
        _write(folder / name, content)
    for name in stale & ours:
        (folder / name).unlink()
    _write(sums, _lines({old for old in known if old[1] not in {*data, *stale}} | new))
    return stale & ours


def listings(folder: Path) -> Listings:
    """The listing of each study that has written into a folder."""
    found = {}
    for path in sorted(folder.glob("contents/*.json")):
        try:
            found[path.stem] = json.loads(path.read_bytes())
            if any(Path(name).name != name for name in _files(found)):
                raise ValueError("it names a file in another folder")
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is not a list of obk's; choose another folder") from None
        names.typeset(" ".join(found[path.stem].get("typeset", ())))
    return found


def entries(found: Listings) -> list[tuple[str, list[str], str, str]]:
    """The name, file endings, study and caption of each figure and table, the paper's first."""
    rows = [
        (name, listing.get("endings", {}).get(name, [".pdf", ".png"]), study, caption)
        for study, listing in found.items()
        for name, caption in listing["figures"].items()
    ]
    for study, listing in found.items():
        rows += [(name, [".tex", ".csv", ".md"], study, c) for name, c in listing["tables"].items()]
    return sorted(rows, key=lambda row: (not title(row[0]), ".tex" in row[1], row[0]))


def _files(found: Listings) -> set[str]:
    return {name + ending for name, endings, *_ in entries(found) for ending in endings}


def _stamp(name: str, content: bytes) -> tuple[str, str]:
    """A file's checksum and name. It ignores the kind of line end, which git may change."""
    return hashlib.sha256(content.replace(b"\r", b"")).hexdigest()[:12], name


def _lines(stamps: set[tuple[str, str]]) -> bytes:
    return "".join(f"{s[0]} {s[1]}\n" for s in sorted(stamps, key=lambda s: s[::-1])).encode()


def _write(path: Path, content: bytes) -> None:
    if not (path.is_file() and path.read_bytes() == content):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)


def _index(found: Listings) -> dict[str, bytes]:
    """The content of each file that covers all the studies."""
    readme, proof, macros = [_README], [_PROOF], []
    for name, endings, study, caption in entries(found):
        links = " ".join(f"[{end[1:]}]({quote(name + end)})" for end in endings if end[0] == ".")
        words = [markdown_text(part) for part in (title(name)[:-1] or "–", name, study, caption)]
        readme.append("| {} | {}: {links} | {} | {} |".format(*words, links=links))
        file = re.sub(r"[#$%&\\^{|}~]", lambda sign: rf"\obkchar{{{ord(sign[0])}}}", name)
        picture = rf"\includegraphics{{{file}}}" if {".pdf", ".png", ".eps"} & {*endings} else ""
        content = rf"\input{{{file}.tex}}" if ".tex" in endings else picture
        heading = latex_text(title(name) or name)
        proof.append(rf"\entry{{{heading}}}{{{latex_text(caption)}}}{{{content}}}")
    readme.append("\n| Execution | Its parameters |\n| --- | --- |")
    for study, listing in sorted(found.items()):
        about = [listing.get("execution", study), listing.get("parameters")]
        readme.append(f"| {' | '.join(map(markdown_text, about))} |")
        for name, value in listing.get("numbers", {}).items():
            macros.append(rf"\newcommand{{\{name}}}{{{latex_text(value)}}}")
            proof.append(rf"\texttt{{\string\{name}}} = \{name}\par")
    texts = {"README.md": readme, "numbers.tex": macros, "proof.tex": [*proof, r"\end{document}"]}
    return {name: "\n".join([*lines, ""]).encode() for name, lines in texts.items()}
