"""The manual's links and names lead somewhere."""

import re

import pytest

from tests.support import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
PACKAGES = ("protocols", "relay", "settings", "sim_ied")
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)$", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def dead_links(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@each_page
def test_links_and_anchors_resolve(page):
    assert list(dead_links(page)) == []


def test_a_dead_link_is_seen(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# It's `here`\n```\n# gone\n```\n[1](#its-here) [2](a.md#gone) ![3](b.png) [4](a.md)")
    assert list(dead_links(page)) == ["a.md#gone", "b.png"]


@each_page
def test_the_files_that_a_page_names_exist(page):
    paths = re.findall(rf"`((?:{'|'.join(PACKAGES)}|tests|deploy|docs)/[\w./-]*)`", prose(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_lists_every_page():
    readme = prose(ROOT / "README.md")
    others = (page.relative_to(ROOT).as_posix() for page in PAGES if page.name != "README.md")
    assert [path for path in others if f"]({path})" not in readme] == []


def test_the_architecture_names_real_classes():
    text = prose(ROOT / "docs/architecture.md")
    source = "".join(
        path.read_text(encoding="utf-8") for package in PACKAGES for path in (ROOT / package).rglob("*.py")
    )
    assert set(re.findall(r"`([A-Z]\w+)`", text)) - set(re.findall(r"(?m)^class (\w+)", source)) == set()
