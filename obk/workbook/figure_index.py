"""The index of a folder of figures and tables, from the paper's numbering to the files."""

import json
import re
from pathlib import Path

from obk.workbook.formatting import latex_text, markdown_text
from obk.workbook.report import title, write_text

_INDEX_HEAD = """# Figures and tables

`obk figures` writes this folder from recorded runs. Figures are 90 mm or 190 mm wide, for one or
two journal columns. The LaTeX tables need `booktabs` and `array`. [numbers.tex](numbers.tex)
holds the headline numbers as macros, and `pdflatex proof` typesets everything.

| In the paper | Files | Notebook | Caption |
| --- | --- | --- | --- |
"""

_PROOF_HEAD = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage{lmodern,textcomp,booktabs,array,graphicx}
\usepackage[a4paper,textwidth=191mm,textheight=270mm]{geometry}
\input{numbers}
\setlength{\parindent}{0pt}
\newsavebox{\tablebox}
\newcommand{\fitted}[1]{\sbox{\tablebox}{\footnotesize\input{#1}}%
  \ifdim\wd\tablebox>\linewidth\sbox{\tablebox}{\resizebox{\linewidth}{!}{\usebox{\tablebox}}}\fi
  \ifdim\dimexpr\ht\tablebox+\dp\tablebox>.95\textheight
    \resizebox*{!}{.95\textheight}{\usebox{\tablebox}}\else\usebox{\tablebox}\fi}
\newcommand{\entry}[3]{\begin{minipage}{\linewidth}\textbf{#1} #2\par\medskip%
  \centering#3\end{minipage}\par\vspace{8mm}}
\begin{document}
"""


def write_index(folder: Path) -> None:
    """Write README.md, numbers.tex and proof.tex from what the notebooks have listed."""
    listed = {
        p.stem: json.loads(p.read_text("utf-8")) for p in sorted(folder.glob("contents/*.json"))
    }
    entries = sorted(
        (not re.match(r"(table|figure)\d", name), kind, name, caption, notebook)
        for notebook, contents in listed.items()
        for kind in ("figures", "tables")
        for name, caption in contents[kind].items()
    )
    macros = {
        name: value for contents in listed.values() for name, value in contents["numbers"].items()
    }
    write_text(
        folder / "numbers.tex",
        "".join(
            f"\\newcommand{{\\{name}}}{{{latex_text(value)}}}\n" for name, value in macros.items()
        ),
    )
    index, proof = [_INDEX_HEAD], [_PROOF_HEAD]
    for is_extra, kind, name, caption, notebook in entries:
        suffixes = ("pdf", "png") if kind == "figures" else ("tex", "csv", "md")
        links = " ".join(f"[{suffix}]({name}.{suffix})" for suffix in suffixes)
        number = "–" if is_extra else title(name).rstrip(".")
        index.append(f"| {number} | {name}: {links} | {notebook} | {markdown_text(caption)} |\n")
        body = rf"\includegraphics{{{name}}}" if kind == "figures" else rf"\fitted{{{name}}}"
        proof.append(f"\\entry{{{latex_text(title(name))}}}{{{latex_text(caption)}}}{{{body}}}\n")
    proof += [f"\\texttt{{\\string\\{name}}} = \\{name}\\par\n" for name in macros]
    write_text(folder / "README.md", "".join(index))
    write_text(folder / "proof.tex", "".join(proof) + "\\end{document}\n")
