"""What was read and how it was understood, so that a misread is seen at once."""

from rich.console import RenderableType
from rich.table import Table

from cachebench.analysis.inspection import time_resolution
from cachebench.report.terminal.layout import paragraphs, sentence, table
from cachebench.report.wording import date
from cachebench.support.text import printable
from cachebench.support.units import format_count, format_duration
from cachebench.trace import DATES, Trace

_LABEL_WIDTH = 13
_FILES_NAMED = 3


def facts(values: dict[str, str]) -> Table:
    """Labels beside their values. Those with no value are left out."""
    grid = Table.grid(padding=(0, 2))
    grid.add_column(min_width=_LABEL_WIDTH, no_wrap=True)
    grid.add_column(overflow="fold")
    for label, value in values.items():
        if value:
            grid.add_row(sentence(label), sentence(value))
    return grid


def render_source(trace: Trace) -> RenderableType:
    source = trace.source
    roles = [f"{role} = {printable(name, 40)}" for role, name in source.columns.items()]
    main = len(source.columns.keys() & {"key", "time", "size"})
    skipped = sum(rows.count for rows in source.skipped)
    read = facts(
        {
            "Read": _files(source.files),
            "Format": " within ".join([source.format, *reversed(source.wrappers)]),
            "Columns": ", ".join(roles[:main]),
            "Also": ", ".join(roles[main:]),
            "Cost": "--cost-col upstream weighs each miss by its time" * source.offers_cost,
            "Clock": _clock(trace),
            "From": _dates(trace),
            "Skipped": format_count(skipped, "row") if skipped else "nothing",
        }
    )
    if not skipped:
        return read
    place = "{file}, line {line:,}" if len(source.files) > 1 else "line {line:,}"
    reasons = (
        (rows.reason, f"{rows.count:,}", place.format(file=rows.file, line=rows.first_line))
        for rows in source.skipped
    )
    return paragraphs(read, table(("skipped because", "rows", "first at"), reasons, left=(0, 2)))


def _files(files: tuple[str, ...]) -> str:
    more = len(files) - _FILES_NAMED
    return ", ".join(files[:_FILES_NAMED]) + (f" and {more:,} more" if more > 0 else "")


def _clock(trace: Trace) -> str:
    if not trace.has_clock:
        return "none; a request's number is its time"
    resolution = time_resolution(trace)
    step = "finer than 1 ns" if resolution is None else format_duration(resolution)
    unit = trace.source.time_unit
    kind = "" if unit is None else "dates, " if unit == DATES else f"unit {unit}, "
    return f"{kind}resolution {step}"


def _dates(trace: Trace) -> str:
    first, last = date(trace, 0), date(trace, -1)
    return f"{first} to {last} UTC" if first and last else ""
