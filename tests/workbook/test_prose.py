"""Every measured number in the prose is one that the records give.

A notebook's answer and its closing section may quote only its key numbers, and the README and the
overview those of any notebook. nbval checks in turn that the stored key numbers are the records'.
"""

import re
from pathlib import Path

import nbformat
import pytest

from obk.core.resources import NOTEBOOKS

ROOT = Path(__file__).parents[2]
PAGES = sorted(NOTEBOOKS.glob("*.ipynb"))
CLOSING = "## How sure is this?"

NOT_MEASURED = [
    r"\A# \d+\.",  # a notebook's number
    r"\b\d\. \[",  # that of an item in a list of links
    r"“[^”]*”",  # a quotation of the paper
    r"\$[^$]*\$",
    r"`[^`]*`",
    r"\]\([^)]*\)",  # the target of a link
    r"arXiv:\S+",
    r"\b(Tables?|Figures?|Theorem|Algorithm|[Nn]otebooks?|equation|[Cc]laims?) [\d.]+"
    r"( (and|to) \d+)?",
    r"\b[A-Za-z_]+\d\w*",  # the name of a matrix
    r"\d-D",
]


def numbers_in(text):
    """List the numbers in some text. A count such as "3 of 4" is one number."""
    text = " ".join(text.split())
    for pattern in NOT_MEASURED:
        text = re.sub(pattern, " ", text)
    return re.findall(r"\d+ of \d+|\d+(?:\.\d+)?", text)


def shown_tables(page):
    """List the tables that a notebook displays, as Markdown."""
    outputs = [
        output for cell in nbformat.read(page, 4).cells for output in cell.get("outputs", [])
    ]
    texts = [output.get("data", {}).get("text/plain", "") for output in outputs]
    return [text for text in texts if text.startswith("| ")]


def key_numbers(page):
    values = set()
    for table in shown_tables(page):
        if table.startswith("| Key number"):
            values.update(line.split(" | ")[-1].strip(" |") for line in table.splitlines()[2:])
    return values


def all_key_numbers():
    return set().union(*map(key_numbers, PAGES))


def answer_and_closing(page):
    cells = [cell.source for cell in nbformat.read(page, 4).cells if cell.cell_type == "markdown"]
    answer = cells[0].split("\n## ")[0]
    _, heading, closing = cells[-1].partition(CLOSING)
    assert heading
    return answer, closing


def test_numbers_are_told_from_references():
    text = "# 3. Is it “10 times”? Table 4 has 9 of\n12 on ex29, and 2.5% at $k = 8$."
    assert numbers_in(text) == ["9 of 12", "2.5"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_notebook_opens_with_an_answer_and_quotes_only_its_key_numbers(page):
    answer, closing = answer_and_closing(page)
    assert answer.splitlines()[0].endswith("?")
    assert "**" in answer
    known = all_key_numbers() if page == PAGES[0] else key_numbers(page)
    assert set(numbers_in(answer) + numbers_in(closing)) - known == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_cell_ends_by_displaying_its_raw_runs(page):
    for cell in nbformat.read(page, 4).cells:
        for output in cell.get("outputs", []):
            if output.output_type == "execute_result":
                assert 'class="dataframe"' not in output.data.get("text/html", ""), cell.source


def test_readmes_findings_are_those_of_the_notebooks():
    findings = (
        (ROOT / "README.md").read_text("utf-8").split("## What we found")[1].split("\n## ")[0]
    )
    rows = [line for line in findings.splitlines() if line.startswith("|")]
    prose = [line for line in findings.splitlines() if not line.startswith("|")]
    assert set(numbers_in(" ".join(prose))) - all_key_numbers() == set()

    medians = (ROOT / "figures" / "speedup_medians.csv").read_text("utf-8").splitlines()[1:4]
    for row, measured in zip(rows[2:], medians, strict=True):
        baselines = [float(value) for value in measured.rpartition('"')[2].split(",")[1:5]]
        assert [float(number) for number in numbers_in(row)] == [
            float(f"{v:.2g}") for v in baselines
        ]
