"""A table of timers as terminal text: a summary by action, and keys that stand for each."""

from collections.abc import Iterator
from typing import Any

import polars as pl
from rich.console import RenderableType

from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.support.text import printable
from cachebench.support.units import format_bytes, format_duration
from cachebench.theory.timers import ACTIONS, Timers

_MOST_WINDOWS_SHOWN = 2
_NOTABLE_PREFETCHING = 1.05  # Fetches over misses.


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


def format_held(amount: float, in_bytes: bool, *, noun: bool = True) -> str:
    """An occupancy, in bytes or items."""
    if in_bytes:
        return format_bytes(amount)
    number = f"{amount:,.0f}" if amount >= 100 else f"{amount:.1f}"
    whole = number.removesuffix(".0")
    return f"{whole} item{'s' * (whole != '1')}" if noun else number


def _finding(timers: Timers) -> str:
    if (test := timers.held_out) is None:
        held = format_held(_held(timers, timers.table), timers.in_bytes)
        return (
            f"With these timers, a cache of {held} on average misses "
            f"{100 * timers.miss_ratio:.3g}% of requests{' in hindsight' * bool(timers.trace)}."
        )
    mean, peak, lru = (
        format_held(held, timers.in_bytes)
        for held in (test.mean_occupancy, test.peak_occupancy, test.lru_capacity)
    )
    fetches = ""
    if test.fetch_ratio > _NOTABLE_PREFETCHING * test.miss_ratio:
        fetches = f" With prefetches they make {test.fetch_ratio:.2f} fetches a request."
    return (
        f"Timers set on the first half of the {'twin' if timers.is_twin else 'log'} miss "
        f"{100 * test.miss_ratio:.3g}% of the second half, and hold {mean} on average ({peak} at "
        f"most). LRU with {lru} misses {100 * test.lru_miss_ratio:.3g}%.{fetches}"
    )


def _held(timers: Timers, part: pl.DataFrame) -> float:
    return float((part["occupancy"] * (part["size"] if timers.in_bytes else 1)).sum())


def _totals(timers: Timers, part: pl.DataFrame) -> list[str]:
    share = float(part["share"].sum())
    hits = float((part["share"] * part["hit_probability"]).sum())
    held = format_held(_held(timers, part), timers.in_bytes, noun=False)
    return [f"{part.height:,}", f"{share:.1%}", f"{hits / share:.4f}", held]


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
    if timers.trace is not None and timers.has_clock and not timers.is_twin:
        yield "For a few rules that a server can follow, add --by key."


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
