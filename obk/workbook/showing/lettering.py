"""Text as Matplotlib must be given it, whether it sets the text itself or has TeX do that."""

import re

import matplotlib as mpl
from matplotlib.mathtext import MathTextParser

from obk.core.errors import InputError
from obk.workbook.showing.latex import latex_character
from obk.workbook.showing.names import FORMULA, parts


def literal(name: str) -> str:
    """A user's name, escaped so that Matplotlib shows it as it is, with the formulas of a label."""
    lines = [
        "".join(_piece(part, number % 2 == 1) for number, part in enumerate(parts(line)))
        for line in name.split("\n")
    ]
    escaped = for_the_font("\n".join(lines), mpl.rcParams["text.usetex"])
    # A leading underscore would hide it from a legend.
    return "\N{ZERO WIDTH SPACE}" + escaped if escaped.startswith("_") else escaped


def _piece(part: str, is_formula: bool) -> str:
    if mpl.rcParams["text.usetex"]:
        return part if is_formula else "".join(map(latex_character, part))
    if not is_formula:
        return part.replace("$", r"\$")
    try:
        MathTextParser("path").parse(part)
    except ValueError as error:
        raise InputError(f"Matplotlib cannot set {part} without text.usetex: {error}") from None
    return part


def for_the_font(text: str, is_tex: bool) -> str:
    """Matplotlib's text, with the characters mended that TeX or its font cmr10 would misprint.

    A second call changes nothing.
    """
    pieces = FORMULA.split(text)
    if is_tex:
        special = re.compile(r"(?<!\\)[%_#&<>|]|[^\0-\x7f]")
        pieces[::2] = [
            special.sub(lambda found: latex_character(found[0]), piece) for piece in pieces[::2]
        ]
    elif "cmr10" in mpl.font_manager.findfont(mpl.font_manager.FontProperties()):
        pieces[::2] = [
            re.sub(r"[_{}]", r"$\\\g<0>$", re.sub(r"[<>|]", r"$\g<0>$", piece))
            for piece in pieces[::2]
        ]
    return "".join(pieces)
