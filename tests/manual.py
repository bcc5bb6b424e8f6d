"""Runs the manual's samples, and compares what they print with what the pages show.

A `text` block that follows an `sh` or `python` block in the same section shows what that block
printed last, with a line `...` wherever lines are left out. `python -m tests.manual [PAGE...]`
rewrites the blocks that no longer hold.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from difflib import SequenceMatcher
from pathlib import Path
from typing import NamedTuple

from cachebench.policies.registry import POLICIES
from tests.helpers import ROOT, cli

PAGES = [ROOT / "README.md", ROOT / "traces" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
GAP = re.compile(r"^\.\.\.\n", re.MULTILINE)
NUMBER = re.compile(r"([~(]?)([-+]?\d[\d,]*(?:\.\d+)?)(\D*)")
# Their figures come from long chains of floating point, which may differ between machines.
FITTED = {
    *("optimal", "threshold", "ttl", "prefetch", "fixed-ttl", "static"),
    *("learned", "learned-prefetch"),
}


class Word(NamedTuple):
    text: str
    is_exact: bool


def run_command(command):
    """A command that needs no shell runs in this process, which saves starting one."""
    if re.fullmatch(r"cachebench [\w\s%.,:=/-]+", command):
        finished = cli(*shlex.split(command)[1:])
        assert finished.status == 0, f"{command}\n{finished.err}"
        return finished.out
    programs = Path(sys.executable).parent
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    finished = subprocess.run(
        ["bash", "-ec", command],
        env=os.environ | {"PATH": path, "MAKEFLAGS": f"BIN={programs} INSTALLED= READY="},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert finished.returncode == 0, f"{command}\n{finished.stderr}"
    return finished.stdout


def run_samples(text, folder):
    """Run a page's samples in an empty folder. Returns each block of output with the true one."""
    for samples in ("traces", "examples"):
        shutil.copytree(ROOT / samples, folder / samples)
    shutil.copy(ROOT / "Makefile", folder)
    notebook = {"__name__": "__main__"}  # Each Python sample runs after those before it.
    outputs, printed, end = [], None, 0
    with contextlib.chdir(folder):
        for block in BLOCK.finditer(text):
            language, code = block.groups()
            assert language in ("sh", "python", "text", "console", "json"), f"a {language!r} block"
            if language == "sh":
                *_, printed = map(run_command, code.replace("\\\n", "").splitlines())
            elif language == "python":
                with contextlib.redirect_stdout(io.StringIO()) as out:
                    exec(code, notebook)
                printed = out.getvalue()
            else:
                is_in_same_section = "\n#" not in text[end : block.start()]
                if language == "text" and printed is not None and is_in_same_section:
                    outputs.append((block, printed))
                printed = None
            end = block.end()
    return outputs


def words_of(printed):
    """Figures are exact, unless a model or a learner ran. Then only a plain policy's are."""
    is_all_exact = not re.search("hindsight|holdout|learned|markov", printed, re.IGNORECASE)
    words, columns = [], []
    for line in printed.splitlines():
        texts = line.split()
        names = [text.split(":")[0].rstrip("*") for text in texts]
        policies = [name for name in names if name != "capacity"]
        if set(policies) <= set(POLICIES):
            columns = policies
        is_exact_row = line.startswith(("- Floor", "- Skipped")) or " requests for " in line
        is_exact_row |= "  " in line and names[0] in set(POLICIES) - FITTED
        for place, text in enumerate(texts):
            from_right = place - len(texts)
            is_exact = (
                is_all_exact
                or is_exact_row
                or (-from_right <= len(columns) and columns[from_right] not in FITTED)
                or [word.text for word in words[-2:]] == ["LRU", "misses"]
            )
            words.append(Word(text, is_exact))
    return words


def is_same(shown, word):
    if shown == word.text or set(shown + word.text) == {"─"}:
        return True
    ours, theirs = NUMBER.fullmatch(shown), NUMBER.fullmatch(word.text)
    if word.is_exact or not ours or not theirs or ours.group(1, 3) != theirs.group(1, 3):
        return False
    figure, truth = (float(match[2].replace(",", "")) for match in (ours, theirs))
    if ours[3].startswith("%"):
        tolerance = 0.3 if "." in ours[2] else 1
    else:
        whole, _, decimals = ours[2].replace(",", "").partition(".")
        last_digit = 10.0 ** (-len(decimals) or len(whole) - len(whole.rstrip("0")))
        tolerance = max(0.005 * abs(truth), min(last_digit, 0.1 * abs(truth)))
    return abs(figure - truth) <= tolerance + 1e-9


def shows(shown, printed):
    """Whether `shown` is `printed`, but for gaps and for where lines break."""
    words = words_of(printed)
    starts = {0}
    for number, part in enumerate(GAP.split(shown)):
        texts = part.split()
        if number and starts:
            starts = range(min(starts), len(words) + 1)
        starts = {
            start + len(texts)
            for start in starts
            if start + len(texts) <= len(words) and all(map(is_same, texts, words[start:]))
        }
    return len(words) in starts


def refreshed(shown, printed):
    """Each stretch of `shown` is found in `printed` by the lines most like its first and last."""
    lines, parts, end = printed.splitlines(keepends=True), GAP.split(shown), 0

    def likest(line, start):
        places = range(min(start, len(lines) - 1), len(lines))
        return max(places, key=lambda place: SequenceMatcher(None, line, lines[place]).ratio())

    for number, part in enumerate(parts):
        if old := part.splitlines(keepends=True):
            start = likest(old[0], end) if number else 0
            end = likest(old[-1], start) + 1 if number < len(parts) - 1 else len(lines)
            parts[number] = "".join(lines[start:end])
    return "...\n".join(parts)


def refresh(page):
    text = page.read_text("utf-8")
    if "```text" not in text:
        return
    with tempfile.TemporaryDirectory() as folder:
        outputs = run_samples(text, Path(folder))
    for block, printed in reversed(outputs):
        if not all(part in printed for part in GAP.split(block[2])) or not shows(block[2], printed):
            text = text[: block.start(2)] + refreshed(block[2], printed) + text[block.end(2) :]
            print(f"{page.name}: rewrote a block. Check the prose around it.")
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        refresh(page.resolve())
