"""The manual stays short and linked, tells no history, and gives each measured figure once."""

import re

import pytest

from tests.docs.pages import MANUAL, PAGES, ROOT, page

TEXTS = {path: path.read_text(encoding="utf-8") for path in PAGES}
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.relative_to(ROOT).as_posix())


def without_code(text):
    return re.sub(r"(?s)```.*?```", "", text)


def links(path):
    """Each as the file that it names, and its anchor."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", without_code(TEXTS[path]))
    return [((path.parent / target).resolve() if target else path, anchor) for target, anchor in found]


def anchors(path):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", without_code(TEXTS[path]))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_can_be_read_in_an_evening():
    assert sum(len(TEXTS[path].split()) for path in MANUAL) < 36_000


@each_page
def test_links_lead_somewhere(path):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links(path)
        if not target.exists() or (anchor and anchors(target).count(anchor) != 1)
    ]
    assert broken == []


def test_each_page_is_listed_in_the_readme_beside_it():
    for index, pages in (
        (ROOT / "README.md", MANUAL),
        (ROOT / "docs/reference/README.md", PAGES[len(MANUAL) :]),
    ):
        assert set(pages) - {index} - {target for target, _ in links(index)} == set()


def test_the_pages_that_the_code_names_exist():
    folders = ("benchmarks", "charger-sim", "coordinator", "examples", "grid-sim", "services")
    files = [
        ROOT / "docker-compose.yml",
        *PAGES,
        *(p for name in folders for p in (ROOT / name).rglob("*.py")),
    ]
    named = {name for p in files for name in re.findall(r"(?<![\w/])docs/[\w/-]+\.md", p.read_text("utf-8"))}
    assert "docs/own-strategy.md" in named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_only_the_page_for_contributors_names_the_released_commits():
    for commit in ("83d3dcf", "c5aa301"):
        assert [path.name for path, text in TEXTS.items() if commit in text] == ["CONTRIBUTING.md"]


@each_page
def test_no_page_tells_the_projects_history(path):
    phrases = ["earlier version", "previously", "formerly", "we have mended", r"issue #?\d+"]
    if path.name not in ("CONTRIBUTING.md", "upgrading.md"):
        phrases.append("(?:first|second|earlier|last) release")
    assert re.findall("|".join(phrases), " ".join(TEXTS[path].lower().split())) == []


def test_a_measured_figure_stands_only_in_the_findings_and_the_readme():
    def figures(text):
        """Those with four significant digits or more: shorter ones meet by chance."""
        numbers = re.findall(r"(?<![\w.,-])\d+(?:,\d{3})*(?:\.\d+)?(?![\w-])", text)
        return {number for number in numbers if len(re.sub(r"\D", "", number).strip("0")) >= 4}

    measured = figures(page("findings"))
    assert {"7,483", "137.74", "0.9545"} <= measured
    others = {
        path: text for path, text in TEXTS.items() if path not in (MANUAL[0], ROOT / "docs/findings.md")
    }
    assert {path.name: both for path, text in others.items() if (both := figures(text) & measured)} == {}
