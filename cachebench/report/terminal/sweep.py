"""A sweep: for each capacity, the policies in order of how many of LRU's misses they avoid."""

from collections.abc import Iterator

import polars as pl
from rich.console import Group, RenderableType

from cachebench.analysis.sweep.result import Sweep, name_some
from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.support.capacity import parse_capacities
from cachebench.support.units import format_bytes, format_count
from cachebench.theory.rules import TIMER_POLICIES

_SPREAD = ("reduction", "reduction_p10", "reduction_median", "reduction_p90")
_SLACK = 1.01  # Redis evicts before a write, and so is over its limit by one item.
MISS_RATIO = {"requests": "miss ratio", "bytes": "bytes missed", "cost": "cost missed"}
MISSES = {"requests": "misses", "bytes": "missed bytes", "cost": "cost"}
OVERFILLS = pl.col("policy").str.to_lowercase().str.split(":").list.first().is_in(
    TIMER_POLICIES
) | (pl.col("peak_ratio").fill_null(0) > _SLACK)
"""Of a row of a summary: whether its policy may hold more than the capacity."""


def render(result: Sweep) -> RenderableType:
    swept = f"Swept {format_count(len(result.finished), 'trace')}"
    failed = f"; {len(result.failed):,} more failed" if result.failed else ""
    saved = f" The rows are in {result.output}." if result.output else ""
    estimates = " Figures are estimates from samples." if result.is_estimate else ""
    extra = result.summary["fetch_ratio"] - result.summary["miss_ratio"]
    ranking = result.ranking.with_columns(prefetches=(extra > 1e-12).fill_null(True))
    capacities = ranking.partition_by("capacity_asked", maintain_order=True)
    return paragraphs(
        sentence(f"{swept}{failed}.{saved}{estimates}"),
        *(_at_capacity(rows, result.objective) for rows in capacities),
        Group(*(sentence(note, "dim") for note in _notes(result))),
    )


def describe_capacity(asked: str) -> str:
    [capacity] = parse_capacities(asked)
    if capacity.is_unlimited:
        return "unlimited capacity"
    if capacity.unit == "share":
        return f"{float(capacity.amount * 100):.3g}% of the items"
    amount = int(capacity.amount)
    return format_bytes(amount) if capacity.in_bytes else format_count(amount, "item")


def _at_capacity(summary: pl.DataFrame, objective: str) -> RenderableType:
    # A policy that may exceed the capacity is not comparable, so it comes after those that do not.
    ranked = summary.with_columns(overfills=OVERFILLS).sort(
        "overfills", "reduction", descending=[False, True], nulls_last=True, maintain_order=True
    )
    prefetching = ranked["prefetches"].any()
    seeded = ranked["miss_ratio_sd"].is_not_null().any()
    headers = [
        "policy",
        "knew",
        MISS_RATIO[objective],
        *["sd"] * seeded,
        *["fetches"] * prefetching,
    ]
    rows = (
        [
            row["policy"] + "*" * row["overfills"],
            row["knowledge"],
            _percent(row["miss_ratio"], ".2%"),
            *[_percent(row["miss_ratio_sd"], ".2%")] * seeded,
            *[_percent(row["fetch_ratio"], ".2%")] * prefetching,
            *(_percent(row[name], "z.1%") for name in _SPREAD),
        ]
        for row in ranked.iter_rows(named=True)
    )
    return Group(
        sentence(_finding(ranked), "bold"),
        table([*headers, "mean cut", "p10", "median", "p90"], rows, left=(0, 1)),
    )


def _finding(ranked: pl.DataFrame) -> str:
    at = f"At {describe_capacity(ranked['capacity_asked'][0])}"
    online = ranked.filter(
        pl.col("knowledge") == "online", pl.col("reduction") != 0, ~pl.col("overfills")
    )
    if online.is_empty():
        return f"{at}:"
    best = online.row(0, named=True)
    if best["reduction"] < 0:
        return f"{at}, no online policy here beats LRU on average."
    price = ", which prefetches" if best["prefetches"] else ""
    return f"{at}, the best online policy is {best['policy']}{price}."


def _notes(result: Sweep) -> Iterator[str]:
    """All that a reader must know to take the figures for what they are."""
    yield (
        f"The cut is the share of LRU's {MISSES[result.objective]} that a policy avoids: its mean, "
        "10th percentile, median and 90th percentile over the traces, which all weigh the same."
    )
    if "hindsight" in result.summary["knowledge"]:
        yield "Hindsight flatters a model, most with rare items. --holdout 50% is the fair test."
    rows = result.to_polars()
    if (marked := result.summary.filter(OVERFILLS)).height:
        peak = marked.select(pl.col("peak_ratio").max()).item()
        reached = f", and at worst {peak:.3g} times as much" if peak and peak > _SLACK else ""
        yield f"* Holds the capacity only on average{reached}, so it is ranked apart."
    if rows["fetches"].has_nulls():
        yield f"{NOT_COUNTED} under fetches: on some traces, the prefetches are not counted."
    if not rows.filter(policy="belady", unit="bytes").is_empty():
        yield "With sizes, belady is no bound."
    traces = {trace.name: trace.notes["trace"] for trace in result.finished}
    if clockless := [name for name, trace in traces.items() if not trace["has_clock"]]:
        yield f"No clock in {name_some(clockless)}, so each request's number is its time."
    if skipping := [name for name, trace in traces.items() if trace["skipped"]]:
        yield f"Rows were skipped in {name_some(skipping)}. `cachebench inspect` says why."


def _percent(share: float | None, style: str) -> str:
    return NOT_COUNTED if share is None else format(share, style)
