"""The manual's samples run and print what it shows, and its links and flags exist."""

import re

import pytest

from tests.helpers import ROOT, cli
from tests.manual import BLOCK, PAGES, refreshed, run_samples, shows

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_samples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for block, printed in run_samples(page.read_text("utf-8"), tmp_path):
        assert shows(block[2], printed), (
            f"The page shows:\n{block[2]}\nThe sample prints:\n{printed}\n"
            "If that is right, `python -m tests.manual` rewrites the page."
        )


@each_page
def test_each_link_leads_to_a_file_and_a_heading(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_links_to_every_page():
    linked = {ROOT / name for name, _ in links(ROOT / "README.md")}
    assert set(ROOT.glob("docs/*.md")) <= linked


def test_the_readmes_first_commands_are_targets_of_the_makefile():
    first = BLOCK.search((ROOT / "README.md").read_text("utf-8"))[2]
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text("utf-8"), re.MULTILINE)
    assert re.findall(r"make (\w+)", first) == ["demo", "test"]
    assert {"demo", "test"} <= set(targets)


@each_page
def test_commands_for_the_readers_own_files_have_real_flags(page):
    text = page.read_text("utf-8")
    shown = r"(?:^|^\$ |\| `)cachebench (\w+) (\S*[./]\w[^`\n]*)"
    for command, rest in re.findall(shown, text, re.MULTILINE):
        known = re.findall(r"(?<!\S)--?[\w-]+", cli(command, "--help").out)
        assert set(re.findall(r"(?<!\S)--?[\w-]+", rest)) <= set(known)


PRINTED = """\
LRU misses 42.8% of the requests, and learned 30.3%.

policy   ratio  fetches  knew
learned  0.3026  15,128  online
lru      0.4280  21,400  online

capacity  learned     lru
   1 MiB   0.5849  0.7308
"""


@pytest.mark.parametrize(
    ("true", "shown", "passes"),
    [
        ("0.3026", "0.3030", True),
        ("0.5849", "0.5851", True),
        ("30.3%", "30.4%", True),
        ("requests, and", "requests,\nand", True),
        ("learned  0.3026  15,128  online\n", "...\n", True),
        ("learned  0.3026  15,128  online\n", "", False),
        ("   1 MiB   0.5849  0.7308\n", "", False),
        ("0.3026", "0.3126", False),
        ("15,128", "16,128", False),
        ("30.3%", "31.3%", False),
        ("42.8%", "42.9%", False),
        ("0.4280", "0.4281", False),
        ("0.7308", "0.7309", False),
        ("knew", "knows", False),
    ],
)
def test_only_a_fitted_or_learned_figure_may_differ_and_only_a_little(true, shown, passes):
    assert shows(PRINTED.replace(true, shown), PRINTED) == passes


def test_a_refreshed_block_keeps_its_gaps():
    stale = "...\nlru      0.5000  25,000  online\n...\n"
    assert refreshed(stale, PRINTED) == "...\nlru      0.4280  21,400  online\n...\n"
