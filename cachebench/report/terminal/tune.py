"""Tuning in the terminal: the advice, before and after, and the other levers."""

import re
from collections.abc import Iterable, Iterator

from rich.console import Group, RenderableType
from rich.segment import Segment, Segments
from rich.table import Table

from cachebench.analysis.tuning.results import Choice, Tuning
from cachebench.report import advice, wording
from cachebench.report.terminal.layout import bullets, paragraphs, sentence, table
from cachebench.support.errors import OutputError
from cachebench.support.text import printable

_MOST_LEVERS = 8
_WIDTH = 78
_WORD = re.compile(r"""\s*(?:"[^"]*"|'[^']*'|\S)+""")


def render(result: Tuning) -> RenderableType:
    opening = Group(sentence(wording.trace_line(result.trace), "bold"), _labelled(_summary(result)))
    zones = advice.zones(result)
    if result.withheld:
        zone_table = table(*zones) if zones else None
        return paragraphs(opening, bullets(result.withheld), zone_table, _levers(result))
    notes = list(_notes(result))
    return paragraphs(
        opening,
        _levers(result),
        _change(result.recommended),
        table(*advice.before_and_after(result)),
        table(*zones) if zones else None,
        bullets(notes) if notes else None,
    )


def as_patch(result: Tuning) -> bytes:
    """The recommended change to the user's files. It is empty if they should stay as they are."""
    if result.current.patch is None:
        raise OutputError(
            "a diff needs the server's own configuration in a file, as UTF-8 text. Give it with "
            "--config, or paste the lines that tune prints."
        )
    choice = result.recommended
    return ((choice and choice.diff) or "").encode("utf-8", "surrogateescape")


def _summary(result: Tuning) -> Iterator[tuple[str, str]]:
    yield "Today", advice.today(result)
    if not result.withheld and (causes := advice.causes(result)):
        yield "Misses", causes
    yield "Advice", advice.verdict(result)
    if memory := advice.on_memory(result):
        yield result.store.capitalize(), memory


def _labelled(lines: Iterable[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    grid.add_column()
    grid.add_column(overflow="fold")
    for label, text in lines:
        grid.add_row(sentence(label, "bold"), sentence(text))
    return grid


def _levers(result: Tuning) -> RenderableType | None:
    levers = sorted(result.levers, key=lambda lever: not lever.is_advised)[:_MOST_LEVERS]
    rows = [[advice.gain(lever), lever.title, advice.standing(lever)] for lever in levers]
    return table(["points", "change", ""], rows, left=(1, 2)) if rows else None


def _change(choice: Choice | None) -> RenderableType | None:
    if choice is None:
        return None
    lines = choice.config.splitlines()
    if choice.patch is not None and choice.patch.text:
        lines = choice.patch.changed_lines
    pieces = (piece for line in lines for piece in _folded(printable(line.expandtabs(4))))
    return Segments(Segment(f"  {piece}\n") for piece in pieces)


def _folded(line: str) -> list[str]:
    """Only where nginx and VCL allow a break, so that what is pasted still works."""
    if not line.endswith((";", "{")) or "#" in line:
        return [line]
    pieces = [""]
    for word in _WORD.findall(line):
        if len(pieces[-1]) + len(word) > _WIDTH and pieces[-1].strip(" +-"):
            pieces.append(" " * 7)
        pieces[-1] += word
    return pieces


def _notes(result: Tuning) -> Iterator[str]:
    if (choice := result.recommended) is not None:
        yield from choice.side_effects
        if choice.patch is not None and choice.patch.text:
            yield f"Save it with -o changes.diff, for patch -p0 in {choice.patch.folder}."
    shown = sorted(result.levers, key=lambda lever: not lever.is_advised)[:_MOST_LEVERS]
    yield from dict.fromkeys(lever.condition for lever in shown if lever.condition)
    yield from advice.notes(result)
