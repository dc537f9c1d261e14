"""Every measured number in the prose is the key number that it stands for.

Each file in quoted/ ties the phrases of a page, with {} in place of a number, to a key number: the
number of a notebook, and a pattern that matches one of its descriptions. They must cover all
the numbers in a notebook's answer, its closing section and the README's findings, and any count
such as "3 of 4" elsewhere. nbval checks in turn that the stored key numbers are the records'.
"""

import re
import tomllib
from functools import cache
from pathlib import Path

import nbformat
import pytest

from obk.core.resources import NOTEBOOKS

ROOT = Path(__file__).parents[2]
PAGES = sorted(NOTEBOOKS.glob("[0-9][0-9]_*.ipynb"))
TIES = {
    path.stem: tomllib.loads(path.read_text("utf-8"))
    for path in Path(__file__).with_name("quoted").glob("*.toml")
}
NUMBER = r"\d+ of \d+|\d+(?:\.\d+)?"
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
    return re.findall(NUMBER, text)


def shown_tables(page):
    """List the tables that a notebook displays, as Markdown."""
    outputs = [
        output for cell in nbformat.read(page, 4).cells for output in cell.get("outputs", [])
    ]
    texts = [output.get("data", {}).get("text/plain", "") for output in outputs]
    return [text for text in texts if text.startswith("| ")]


@cache
def key_number(name):
    """The value of a key number, named by its notebook and a pattern in its description."""
    notebook, part = name.split(": ", 1)
    rows = [
        line.strip("| ").split(" | ")
        for table in shown_tables(next(NOTEBOOKS.glob(f"{notebook}_*.ipynb")))
        if table.startswith("| Key number")
        for line in table.splitlines()[2:]
    ]
    values = [value for description, value in rows if re.search(part, description)]
    assert len(values) == 1, name
    return values[0]


def untied(prose, ties):
    """Some prose without its tied numbers, and a line for each tie that it does not bear out."""
    prose = " ".join(prose.split())
    faults = []
    for phrase, name in ties.items():
        before, after = map(re.escape, phrase.split("{}"))
        pattern = rf"(?<={before})(?<![\d.])(?:{NUMBER})(?={after})"
        if (quoted := re.findall(pattern, prose)) != [key_number(name)]:
            faults.append(f"“{phrase}” has {quoted}, but “{name}” is {key_number(name)}")
        prose = re.sub(pattern, "N", prose)
    return prose, faults


def markdown_of(page):
    return [cell.source for cell in nbformat.read(page, 4).cells if cell.cell_type == "markdown"]


def findings():
    return (ROOT / "README.md").read_text("utf-8").split("## What we found")[1].split("\n## ")[0]


def answer_and_closing(page):
    cells = markdown_of(page)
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
    rest, faults = untied(answer + closing, TIES.get(page.stem, {}))
    assert faults == []
    assert numbers_in(rest) == []
    between = " ".join(markdown_of(page)).replace(answer, "").replace(closing, "")
    assert [number for number in numbers_in(between) if " of " in number] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_cell_ends_by_displaying_its_raw_runs(page):
    for cell in nbformat.read(page, 4).cells:
        for output in cell.get("outputs", []):
            if output.output_type == "execute_result":
                assert 'class="dataframe"' not in output.data.get("text/html", ""), cell.source


def test_another_key_number_does_not_pass_for_the_right_one():
    prose = findings()
    right, other = (
        key_number("03: factor of two"),
        key_number("02: ^Matrices where RCM saves a tenth .k = 2"),
    )
    _, faults = untied(prose.replace(right, other), TIES["README"])
    assert len(faults) == 1
    assert f"is {right}" in faults[0]


def test_readmes_findings_are_those_of_the_notebooks():
    rest, faults = untied(findings(), TIES["README"])
    assert faults == []
    assert numbers_in(rest) == []


def test_just_as_long_stands_for_a_ratio_of_one():
    assert "just as long if the factors are reused" in findings()
    assert key_number("03: Geometric mean .*factored") == "1"
