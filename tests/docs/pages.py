"""Where the manual's pages are."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
# What a user reads, and what a user looks things up in.
MANUAL = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, *sorted(ROOT.glob("docs/reference/*.md"))]


def page(name, heading=None):
    """The text of docs/NAME.md, or of one of its sections with those below it."""
    text = (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    if heading is None:
        return text
    found = re.search(rf"(?m)^(##+) {re.escape(heading)}\n", text)
    return re.split(rf"(?m)^#{{2,{len(found[1])}}} ", text[found.end() :])[0]


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)
