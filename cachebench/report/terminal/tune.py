"""Tuning in the terminal: the advice, before and after, and the other levers."""

import re
from collections.abc import Iterator
from textwrap import dedent

from rich.console import Group, RenderableType
from rich.segment import Segment, Segments

from cachebench.analysis.tuning.results import Choice, Lever, Tuning
from cachebench.report import advice, wording
from cachebench.report.terminal.layout import bullets, labelled, paragraphs, sentence, table
from cachebench.support.errors import OutputError
from cachebench.support.text import printable

_MOST_LEVERS = 8
_WIDTH = 78
_WORD = re.compile(r"""\s*(?:"[^"]*"|'[^']*'|\S)+""")


def render(result: Tuning) -> RenderableType:
    opening = _opening(result)
    zones = advice.zones(result)
    if result.withheld:
        zone_table = table(*zones) if zones else None
        return paragraphs(
            opening, bullets(map(advice.capitalised, result.withheld)), zone_table, _levers(result)
        )
    notes = list(_notes(result))
    return paragraphs(
        opening,
        _levers(result),
        _change(result.recommended),
        table(*advice.before_and_after(result)),
        table(*zones) if zones else None,
        bullets(notes) if notes else None,
    )


def render_brief(result: Tuning, saved_to: str) -> RenderableType:
    if result.withheld:
        return render(result)
    return paragraphs(_opening(result), _levers(result), sentence(f"The rest is in {saved_to}."))


def _opening(result: Tuning) -> RenderableType:
    return Group(
        sentence(wording.trace_line(result.trace), "bold"), labelled(advice.summary(result))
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


def _shown(result: Tuning) -> list[Lever]:
    """All that are advised, and as many others as fit."""
    others = [lever for lever in result.levers if not lever.is_advised]
    room = max(_MOST_LEVERS - len(result.levers) + len(others), 2)
    return [lever for lever in result.levers if lever.is_advised] + others[:room]


def _levers(result: Tuning) -> RenderableType | None:
    rows = [
        [advice.gain(lever), advice.change(lever, result), advice.standing(lever)]
        for lever in _shown(result)
    ]
    return table(["points", "change", ""], rows, left=(1, 2)) if rows else None


def _change(choice: Choice | None) -> RenderableType | None:
    if choice is None:
        return None
    lines = choice.config.splitlines()
    if choice.patch is not None and choice.patch.text:
        lines = [line for each in choice.patch.changes.items() for line in _placed(*each)]
    pieces = (piece for line in lines for piece in _folded(printable(line.expandtabs(4))))
    return Segments(Segment(f"  {piece}\n") for piece in pieces)


def _placed(place: str, lines: list[str]) -> list[str]:
    texts = dedent("\n".join(line[1:] for line in lines)).split("\n")
    return [f"{place}:", *(f"{line[0]} {text}" for line, text in zip(lines, texts, strict=True))]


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
    asks = (lever.condition for lever in _shown(result) if lever.needs != "max_age")
    yield from dict.fromkeys(filter(None, asks))
    how_read = list(wording.reading_notes(result.trace))  # A check that holds vouches for these.
    is_checked = result.logged_hit_ratio is not None
    yield from (note for note in advice.notes(result) if not (is_checked and note in how_read))
