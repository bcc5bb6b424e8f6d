"""A table of timers as terminal text: a summary by action, and keys that stand for each."""

from collections.abc import Iterator
from typing import Any

import polars as pl
from rich.console import RenderableType

from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.support.text import printable
from cachebench.support.units import format_bytes, format_count, format_duration
from cachebench.theory.timers import ACTIONS, Timers

_MOST_WINDOWS_SHOWN = 2


def render(timers: Timers) -> RenderableType:
    traffic = timers.table["rate"] if timers.trace is None else pl.Series(timers.trace.counts)
    rows = timers.table.with_columns(share=traffic / traffic.sum())
    parts = {action: rows.filter(pl.col("action") == action) for action in ACTIONS}
    parts = {action: part for action, part in parts.items() if part.height}
    summary = ([action, *_totals(timers, part)] for action, part in parts.items())
    return paragraphs(
        sentence(_finding(timers), "bold"),
        table(["action", "keys", "of requests", "hit ratio", "occupancy"], summary),
        table(
            ["for example", "rate", "hit ratio", "what to do"],
            _examples(timers, list(parts.values())),
            left=(0, 3),
        ),
        sentence(" ".join(_notes(timers))),
    )


def _finding(timers: Timers) -> str:
    def room(amount: float) -> str:
        return format_bytes(amount) if timers.in_bytes else format_count(round(amount), "item")

    text = (
        f"With these timers, a cache of {room(timers.capacity)} on average misses "
        f"{100 * timers.miss_ratio:.3g}% of requests"
    )
    if (test := timers.held_out) is None:
        return f"{text}."
    held = ""
    if test.mean_occupancy is not None and test.peak_occupancy is not None:
        mean, peak = room(test.mean_occupancy), room(test.peak_occupancy)
        held = f" There they hold {mean} on average, and {peak} at most."
    log = "twin" if timers.is_twin else "log"
    return (
        f"{text} in hindsight. Timers set from the first half of the {log} "
        f"miss {100 * test.miss_ratio:.3g}% of the second half, where LRU misses "
        f"{100 * test.lru_miss_ratio:.3g}%.{held}"
    )


def _totals(timers: Timers, part: pl.DataFrame) -> list[str]:
    share = float(part["share"].sum())
    hits = float((part["share"] * part["hit_probability"]).sum())
    held = float((part["occupancy"] * (part["size"] if timers.in_bytes else 1)).sum())
    room = format_bytes(held) if timers.in_bytes else f"{held:,.1f}"
    return [f"{part.height:,}", f"{share:.1%}", f"{hits / share:.4f}", room]


def _examples(timers: Timers, parts: list[pl.DataFrame]) -> Iterator[list[str]]:
    """The hottest key of each part, the median one and the coldest."""

    def cells(name: str, hits: str, row: dict[str, Any]) -> list[str]:
        rate = f"{row['rate']:.3g}{'/s' if timers.has_clock else ''}"
        return [name, rate, hits, _instruction(timers, row)]

    for part in parts:
        order = part["rate"].arg_sort(descending=True)
        for place in sorted({0, part.height // 2, part.height - 1}):
            row = part.row(order[place], named=True)
            yield cells(printable(row["key"], 24), f"{row['hit_probability']:.4f}", row)
    if timers.other_keys is not None:
        yield cells("(any new key)", NOT_COUNTED, timers.other_keys)


def _notes(timers: Timers) -> Iterator[str]:
    level = "" if timers.threshold is None else f", at a threshold of {timers.threshold:.6g}"
    yield f"This is the {timers.policy} policy for {timers.family} gaps{level}."
    yield "Times count from a key's last request."
    if not timers.has_clock:
        yield "The log has no clock, so times are numbers of requests."
    if timers.trace is None:
        yield "The figures are the model's long run, with no cold start."
    else:
        log = "a twin of the model's log" if timers.is_twin else "the log"
        yield f"The tables are measured on {log}, in hindsight, which flatters them."
    yield "For every key, add -o timers.csv."


def _instruction(timers: Timers, row: dict[str, Any]) -> str:
    ages = [age for name, age in row.items() if name.startswith("store_") and age is not None]
    times = [format_duration(age) if timers.has_clock else f"{age:,.1f}" for age in ages]
    match row["action"]:
        case "keep":
            return f"keep for {times[1]}"
        case "prefetch":
            return f"prefetch after {times[0]}"
        case "window":
            edges = (times[first : first + 2] for first in range(0, len(times), 2))
            spans = [" to ".join(span) if span[1:] else f"after {span[0]}" for span in edges]
            if len(spans) > _MOST_WINDOWS_SHOWN:
                return f"store in {len(spans)} windows, first {spans[0]}"
            return f"store {', '.join(spans)}"
        case action:
            return f"{action} store"
