"""The manual's links lead somewhere, and its index lists every page."""

import re
from pathlib import Path

import pytest

from tests.support.servers import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def prose(page: Path) -> str:
    """The page without its blocks of code, where # starts a comment and not a heading."""
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def anchors(page: Path) -> set[str]:
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def relative_links(page: Path) -> list[str]:
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]


def is_broken(link: str, page: Path) -> bool:
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return not target.exists() or (bool(anchor) and anchor not in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert [link for link in relative_links(page) if is_broken(link, page)] == []


def test_the_index_lists_every_page():
    pages = {page.name for page in DOCS.glob("*.md")} - {"README.md"}
    assert pages - set(relative_links(DOCS / "README.md")) == set()


def test_the_pages_that_the_source_names_exist():
    folders = ("benchmarks", "engine", "monitor", "precede", "tests")
    sources = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    text = "".join(path.read_text(encoding="utf-8") for path in sources)
    assert {
        name for name in re.findall(r"docs/([\w-]+\.md)", text) if not (DOCS / name).exists()
    } == set()
