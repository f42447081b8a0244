"""Every Python block of the manual runs, and its links lead somewhere."""

import re
import sys
import types
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.M | re.S)

matplotlib.use("agg")


def with_code(page):
    return BLOCK.search(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [*filter(with_code, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    """In this process, so that the pages share compiled programs."""
    import matplotlib.pyplot as plt

    text, module = page.read_text(encoding="utf-8"), types.ModuleType("page")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    # It would change JAX's settings for every later test.
    monkeypatch.setattr("jaxsurv.enable_cache", lambda directory=None: tmp_path)
    try:
        for block in BLOCK.finditer(text):
            above = "\n" * text.count("\n", 0, block.start(1))  # a traceback names the page's line
            exec(compile(above + block[1], str(page), "exec"), vars(module))
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_the_public_names_and_no_others():
    import jaxsurv

    cells = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M
    )
    assert sorted(re.findall(r"`(\w+)`", "".join(cells))) == sorted(jaxsurv.__all__)
