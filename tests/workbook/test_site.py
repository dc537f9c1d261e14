"""The site that `make html` builds is whole, works offline, and holds nothing of its builder's."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The site as `make html` builds it, with a warning counted as an error."""
    folder = tmp_path_factory.mktemp("build")
    command = ["-m", "sphinx", "-M", "html", ROOT, folder, "--conf-dir", ROOT / "docs", "-q", "-W"]
    environment = os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"}
    subprocess.run([sys.executable, *command], env=environment, check=True)
    return folder / "html"


@cache
def parsed(page):
    return BeautifulSoup(page.read_text("utf-8"), "html.parser")


@cache
def anchors(page):
    return {tag["id"] for tag in parsed(page).select("[id]")}


def leads_somewhere(address, page, site):
    url = urlsplit(address)
    target = (page.parent / unquote(url.path)).resolve() if url.path else page
    is_there = not url.netloc and target.is_file() and target.is_relative_to(site)
    return is_there and (not url.fragment or unquote(url.fragment) in anchors(target))


def test_no_link_is_dead_and_nothing_is_fetched_from_the_network(site):
    dead = set()
    for page in site.rglob("*.html"):
        for tag in parsed(page).select("[href], [src]"):
            address = tag.get("href", tag.get("src"))
            is_for_the_reader = tag.name == "a" and urlsplit(address).scheme
            is_symbol = tag.name == "use"
            if not (is_for_the_reader or is_symbol or leads_somewhere(address, page, site)):
                dead.add(f"{page.relative_to(site)}: {address}")
    assert sorted(dead) == []


def test_every_notebook_shows_the_recorded_runs(site):
    for notebook in ROOT.glob("notebooks/[0-9][0-9]_*.py"):
        outputs = parsed(site / "notebooks" / f"{notebook.stem}.html").select(".cell_output")
        assert "the runs that we recorded" in " ".join(o.text for o in outputs), notebook.name


def test_no_page_names_a_folder_of_this_machine(site):
    for page in [*site.rglob("*.html"), site / "searchindex.js"]:
        text = page.read_text("utf-8")
        assert f"{ROOT}{os.sep}" not in text and str(site.parent) not in text, page


def test_formulas_code_and_docstrings_are_shown(site):
    assert parsed(site / "notebooks" / "03_table4.html").select("math")
    assert "def obk_rcm" in parsed(site / "obk" / "paper" / "obk_rcm.py.html").text
    assert {"obk.solve", "obk.workbook.compare"} <= anchors(site / "docs" / "reference.html")
    assert r"$\|x - x_*\|$" in parsed(site / "docs" / "reference.html").text
