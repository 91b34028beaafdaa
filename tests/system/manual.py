"""The manual's pages, taken apart for the tests that hold them to the product."""

import re

from harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks(page, *languages, section=None):
    """(language, text) of each fenced block in one of these languages, on the page or in that section."""
    text = page.read_text()
    if section:
        text = text.split(f"\n## {section}\n")[1].partition("\n## ")[0]
    return [block for block in _FENCED.findall(text) if block[0] in languages]


def prose(page):
    return _FENCED.sub("", page.read_text())


def shell_lines(block):
    return block.replace("\\\n", " ").splitlines()
