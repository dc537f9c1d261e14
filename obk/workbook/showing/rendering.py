"""A figure as the bytes of its files."""

import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

from matplotlib.backends.backend_pgf import LatexError
from matplotlib.figure import Figure
from matplotlib.text import Text

from obk.core.errors import InputError
from obk.workbook.showing.lettering import for_the_font

FORMATS = ("pdf", "png", "eps", "svg", "pgf")
"""Those that `obk figures --format` takes."""
# With no dates or versions, the same records give the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None},
}


def rendered(
    figure: Figure, name: str, formats: Collection[str], **options: Any
) -> dict[str, bytes]:
    """Each file of a figure, under what follows `name` in that file's name.

    A PGF file comes with a PNG file for each picture in it.
    """
    with tempfile.TemporaryDirectory() as folder:
        # Each drawing refines the layout, so the order must be fixed.
        for kind in sorted(set(formats), key=lambda kind: (kind == "pgf", kind)):
            if kind == "pgf":  # it goes last, since TeX is to set its text
                for text in figure.findobj(Text):
                    text.set_text(for_the_font(text.get_text(), is_tex=True))
            metadata: dict[str, Any] = {"metadata": _METADATA[kind]} if kind in _METADATA else {}
            try:
                figure.savefig(Path(folder, f"{name}.{kind}"), format=kind, **metadata, **options)
            except (RuntimeError, LatexError) as error:
                raise InputError(f"{name} cannot be written as {kind}: {error}") from error
        return {
            file.name.removeprefix(name): file.read_bytes()
            for file in sorted(Path(folder).iterdir())
        }
