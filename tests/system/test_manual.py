"""The manual names all that there is, and nothing that there is not.

Config keys are checked in tests/core/config/manual_test.cc, fields in test_status.py, and metrics in
test_metrics.py.
"""

import functools
import re

from harness import ROOT, ask_over, fairdisk
from manual import PAGES, blocks, name_of, prose, shell_lines

DOCS = ROOT / "docs"


@functools.cache
def helps(command=()):
    """The --help of the program and of every command, by the command's words."""
    text = fairdisk(*command, "--help").stdout
    found = {command: text}
    for name in re.findall(r"^  ([a-z-]+)", text.partition("Subcommands:")[2].partition("\n\n")[0], re.M):
        found |= helps((*command, name))
    return found


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def flags_of(command):
    return flags(" ".join(re.findall(r"^  (-\S+)", helps()[command], re.M)))


def mistakes_in(line):
    """The words in a line's uses of fairdisk that are no command or flag of it."""
    wrong = []
    for use in re.findall(r"(?:^|\$\(|&& |; |sudo |build/)fairdisk ([^|&;#)]*)", line):
        words = tuple(use.split())
        command = max((known for known in helps() if words[:len(known)] == known), key=len)
        rest = words[len(command):]
        if "Subcommands:" in helps()[command] and rest and rest[0].isalpha() and rest[0].islower():
            wrong.append(rest[0])
        wrong += flags(use) - flags_of(command)
    return wrong


def links(page):
    found = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose(page)))
    return [link for link in found if "://" not in link]


def anchors(page):
    """As GitHub makes them."""
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere():
    def holds(page, link):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    assert [(name_of(page), link) for page in PAGES for link in links(page) if not holds(page, link)] == []


def test_the_index_has_every_page():
    assert {page.name for page in DOCS.glob("*.md")} - set(links(DOCS / "README.md")) == {"README.md"}


def test_every_help_has_a_valid_example_of_its_command():
    assert ("disk", "create") in helps()
    for command, text in helps().items():
        example = text.partition("Example:\n  ")[2].partition("\n")[0]
        assert " ".join(["fairdisk", *command]) in example and mistakes_in(example) == [], command


def test_every_command_has_an_entry_with_all_its_flags():
    rows = re.findall(r"^- `fairdisk ([^`]*)`", (DOCS / "commands.md").read_text(), re.M)
    for command, text in helps().items():
        if "Subcommands:" not in text:
            documented = [flags(row) for row in rows if tuple(row.split()[:len(command)]) == command]
            assert flags_of(command) - {"--help", "--run-dir"} in documented, command


def test_every_command_and_flag_that_is_mentioned_exists():
    assert mistakes_in("x=$(fairdisk disk make a) && fairdisk top --fast") == ["make", "--fast"]
    for page in PAGES:
        lines = [line for _, block in blocks(page, "sh") for line in shell_lines(block)]
        lines += re.findall(r"`([^`]*)`", prose(page))
        assert [line for line in lines if mistakes_in(line)] == [], name_of(page)


def test_every_route_is_documented(box):
    admin = box.serve().run_dir / "admin.sock"
    paths = set(re.findall(r" (/[\w/{}]+)", ask_over(admin, "GET", "/nothing")[1]["error"])) - {"/nothing"}
    documented = set(re.findall(r"^- `[A-Z]+ (/\S+)`", (DOCS / "api.md").read_text(), re.M))
    assert {path.replace("{name}", "NAME") for path in paths if "/volumes/" not in path} == documented


def test_every_message_under_troubleshooting_is_one_of_ours():
    sources = [path.read_text() for folder in ["cli", "core", "daemon"]
               for path in (ROOT / folder).rglob("*.[ch]*")]
    code = re.sub(r'"\s+"', "", "".join(sources))  # joins the parts of long literals
    table = (DOCS / "troubleshooting.md").read_text().partition("## Messages")[2].partition("\n## ")[0]
    messages = re.findall(r'^- "([^"]+)"', table, re.M)
    assert messages and [message for message in messages if message not in code] == []


def test_nbd_client_is_never_shown_with_a_timeout_that_a_throttle_would_reach():
    """Linux drops a connection whose request has waited for -t seconds. With several, that defaults to 30."""
    texts = [text for page in PAGES for _, text in blocks(page, "sh")]
    texts += [script.read_text() for script in (ROOT / "examples").glob("*.sh")]
    uses = [line for text in texts for line in shell_lines(text) if "nbd-client -unix" in line]
    assert any(" -C " in use for use in uses)
    for use in uses:
        timeout = re.search(r" -t (\d+)", use)
        assert int(timeout[1]) >= 3600 if timeout else " -C " not in use, use
