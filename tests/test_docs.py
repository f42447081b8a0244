"""The code in the manual prints what the manual shows, and its links lead somewhere."""

import re
import runpy

import pytest
from hatchling.metadata.core import ProjectMetadata
from hatchling.plugin.manager import PluginManager
from manual import BLOCK, PAGES, ROOT, agrees, outputs


def with_code(page):
    return BLOCK.search(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [*filter(with_code, PAGES)], ids=lambda page: page.name)
def test_the_code_of_a_page_prints_what_the_page_shows(page, tmp_path):
    for block, printed in outputs(page, tmp_path):
        assert agrees(block[3] or "", printed), f"{block[0]}\nprints\n{printed}"


@pytest.mark.parametrize("other", ["shape 1.2347", "scale 1.2345", "shape -1.2345", "shape", ""])
def test_another_output_is_told_apart(other):
    assert agrees("shape 1.2345", " shape  1.23451\n")
    assert not agrees("shape 1.2345", other)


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


def test_a_package_index_gets_no_link_that_it_cannot_follow():
    described = ProjectMetadata(str(ROOT), PluginManager()).core.readme
    assert "Tutorial (`docs/tutorial.md`)" in described
    assert "](" not in re.sub(r"\]\(https://", "", described)
    linked = runpy.run_path(ROOT / "hatch_build.py")["for_an_index"](
        "[a](docs/b.md#c) ![d](docs/pictures/e.png)", "https://example.org/"
    )
    assert linked == "[a](https://example.org/b.html#c) ![d](https://example.org/pictures/e.png)"
