"""A sweep: each policy's spread over the traces, or its mean along a range of capacities."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cachebench.analysis.sweep.result import Sweep
from cachebench.report.plots.style import (
    as_percent,
    new_figure,
    plain,
    policy_style,
    policy_styles,
    tick_capacities,
)
from cachebench.report.terminal.sweep import MISS_RATIO, MISSES, OVERFILLS, describe_capacity
from cachebench.support.capacity import Capacity, parse_capacities
from cachebench.support.units import format_count

_PANELS_A_ROW = 3
_LONGEST_NAME = 40
_REDUCTION = "share of LRU's {} avoided"
_CAPACITY_UNITS = {"share": "% of the items", "items": "items", "bytes": "bytes"}


def draw(result: Sweep) -> Figure:
    summary = result.ranking.with_columns(overfills=OVERFILLS.any().over("policy"))
    asked = summary["capacity_asked"].unique(maintain_order=True)
    capacities = {label: parse_capacities(label)[0] for label in asked}
    traces = format_count(len(result.finished), "trace") + ", sampled" * result.is_estimate
    if len(asked) > _PANELS_A_ROW and len({one.unit for one in capacities.values()}) == 1:
        figure = _curves(summary, capacities, result.objective)
        figure.suptitle(f"Means over {traces}")
    else:
        figure = _spreads(summary, result.objective)
        figure.suptitle(f"{traces}: mean (dot), median (tick), 10th to 90th percentile (bar)")
    if summary["overfills"].any():
        figure.supxlabel("* holds the capacity only on average", fontsize="small")
    return figure


def _label(policy: str, knowledge: str, overfills: bool) -> str:
    name = plain(policy, _LONGEST_NAME) + "*" * overfills
    return name + ("" if knowledge == "online" else f" ({knowledge})")


def _curves(summary: pl.DataFrame, capacities: dict[str, Capacity], objective: str) -> Figure:
    policies = summary["policy"].n_unique()
    figure, (misses, reductions) = new_figure(1, 2, size=(12, max(4.8, 0.24 * policies)))
    unit = next(iter(capacities.values())).unit
    scale = 100 if unit == "share" else 1
    sizes = {asked: float(capacity.amount * scale) for asked, capacity in capacities.items()}
    summary = summary.with_columns(size=pl.col("capacity_asked").replace_strict(sizes))
    for policy, style in policy_styles(summary["policy"]).items():
        rows = summary.filter(policy=policy).sort("size")
        size, label = (
            rows["size"].to_numpy(),
            _label(policy, rows["knowledge"][0], rows["overfills"][0]),
        )
        misses.plot(size, rows["miss_ratio"].to_numpy(), label=label, **style)
        if not rows["miss_ratio_sd"].has_nulls():
            means, spread = rows["miss_ratio"].to_numpy(), rows["miss_ratio_sd"].to_numpy()
            misses.errorbar(size, means, spread, fmt="none", ecolor=style["color"], capsize=2)
        reductions.plot(size, rows["reduction"].to_numpy(), **style)
    misses.set_ylim(bottom=0)
    avoided = _REDUCTION.format(MISSES[objective])
    for axes, meaning in ((misses, MISS_RATIO[objective]), (reductions, avoided)):
        axes.set(
            xscale="log", xlabel=f"capacity ({_CAPACITY_UNITS[unit]}, log scale)", ylabel=meaning
        )
        tick_capacities(axes, list(sizes.values()), in_bytes=unit == "bytes")
        axes.yaxis.set_major_formatter(as_percent)
    figure.legend(*misses.get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _spreads(summary: pl.DataFrame, objective: str) -> Figure:
    capacities = summary.partition_by("capacity_asked", maintain_order=True)
    columns = min(len(capacities), _PANELS_A_ROW)
    rows = -(-len(capacities) // columns)
    height = 1.4 + 0.28 * max(map(len, capacities))
    figure, panels = new_figure(rows, columns, size=(max(7, 4.8 * columns), rows * height + 0.4))
    for axes, at_capacity in zip(panels, capacities, strict=False):
        _draw_spread(axes, at_capacity)
        axes.set_xlabel(_REDUCTION.format(MISSES[objective]))
    for unused in panels[len(capacities) :]:
        unused.set_visible(False)
    return figure


def _draw_spread(axes: Axes, summary: pl.DataFrame) -> None:
    ranked = summary.drop_nulls("reduction").sort(
        "overfills", "reduction", descending=[True, False], maintain_order=True
    )
    axes.axvline(0, color="0.5", linewidth=0.8)
    for place, row in enumerate(ranked.iter_rows(named=True)):
        color = policy_style(row["policy"])["color"]
        axes.hlines(place, row["reduction_p10"], row["reduction_p90"], color, lw=7, alpha=0.35)
        axes.plot(row["reduction_median"], place, "|", color=color, markersize=12)
        axes.plot(row["reduction"], place, "o", color=color)
    labels = map(_label, ranked["policy"], ranked["knowledge"], ranked["overfills"])
    axes.set_yticks(range(len(ranked)), list(labels))
    axes.set(title=f"At {describe_capacity(summary['capacity_asked'][0])}")
    axes.set_ylim(-0.6, max(len(ranked), 1) - 0.4)
    axes.xaxis.set_major_formatter(as_percent)
