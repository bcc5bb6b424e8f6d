"""An inspection as a picture: popularity, reuse, fading, and the logged hit ratio over time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from cachebench.analysis.inspection import Inspection
from cachebench.analysis.inspection.reuse import fading, reuse_distances
from cachebench.report.plots.style import (
    GREY,
    INK,
    PALETTE,
    as_count,
    as_percent,
    new_figure,
    plain,
    time_axis,
)
from cachebench.report.wording import trace_line

_CURVE_POINTS = 400


def draw(result: Inspection) -> Figure:
    has_history = result.history is not None and result.trace.duration > 0
    figure, panels = new_figure(2 + has_history, 2, size=(10, 3.7 * (2 + has_history)))
    painters = draw_counts, _draw_shares, _draw_reuse, _draw_fading
    for paint, axes in zip(painters, panels, strict=False):
        paint(axes, result)
    if has_history:
        panels[-1].remove()
        panels[-2].set_subplotspec(panels[-2].get_gridspec()[2, :])  # type: ignore[index]
        _draw_history(panels[-2], result)
    figure.suptitle(plain(trace_line(result.trace), limit=130), fontsize=10)
    return figure


def draw_counts(axes: Axes, result: Inspection) -> None:
    rank, count = result.popularity.rank, result.popularity.count
    first_and_last = np.column_stack([np.r_[1, rank[:-1] + 1], rank]).ravel()
    axes.plot(first_and_last, count.repeat(2), color=PALETTE[0], label="observed")
    if result.zipf is not None:
        verdict = "" if result.follows_zipf else " (a poor fit)"
        label = f"Zipf, exponent {result.zipf.exponent:.2f}{verdict}"
        axes.plot(rank, result.zipf.count, color=PALETTE[1], linestyle="--", label=label)
        axes.legend(frameon=False)
    axes.set(xscale="log", yscale="log", title="Popularity")
    axes.set(xlabel="rank of the item", ylabel="requests for the item")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(as_count)


def _draw_shares(axes: Axes, result: Inspection) -> None:
    rank, count = np.r_[0, result.popularity.rank], np.r_[0, result.popularity.count]
    received = np.cumsum(np.diff(rank, prepend=0) * count) / result.trace.requests
    top = np.geomspace(1, rank[-1], _CURVE_POINTS)
    axes.plot(top, np.interp(top, rank, received), color=PALETTE[0])
    axes.set(xscale="log", ylim=(0, 1.02), title="Working set")
    axes.set(xlabel="most requested items", ylabel="share of the requests")
    axes.yaxis.set_major_formatter(as_percent)
    axes.xaxis.set_major_formatter(as_count)


def _draw_reuse(axes: Axes, result: Inspection) -> None:
    reuse = reuse_distances(result.trace)
    edges = np.r_[reuse.edges[1] / 2, reuse.edges[1:]]
    axes.stairs(reuse.shares, edges, fill=True, color=(PALETTE[0], 0.35), label="at this distance")
    axes.plot(edges, np.r_[0, np.cumsum(reuse.shares)], color=INK, label="within it: LRU's hits")
    axes.set(xscale="log", ylim=(0, None), title="Reuse distance")
    axes.set(xlabel="distinct items since the item's last request", ylabel="share of the requests")
    axes.yaxis.set_major_formatter(as_percent)
    axes.xaxis.set_major_formatter(as_count)
    axes.legend(frameon=False, loc="upper left")


def _draw_fading(axes: Axes, result: Inspection) -> None:
    axes.set_title("How popularity fades")
    if not (curves := fading(result.trace)):
        axes.text(0.5, 0.5, "Items repeat too little to tell.", ha="center", color=GREY)
        axes.set_axis_off()
        return
    for curve in curves:
        label = "items that appear later" if curve.is_new else "items in the first fifth of the log"
        axes.plot(curve.age, curve.share, ".-", color=PALETTE[curve.is_new], label=label)
    axes.set(xscale="log", yscale="log", xlabel="requests since the item's first")
    axes.set_ylabel("an item's share of the requests")
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, high / 20), 1.5 * high)  # A flat curve should look flat.
    axes.yaxis.set_major_formatter(as_percent)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3) if high < 1000 * low else (1,)))
    axes.yaxis.set_minor_formatter("")
    axes.xaxis.set_major_formatter(as_count)
    axes.legend(frameon=False, loc="lower left")


def _draw_history(axes: Axes, result: Inspection) -> None:
    assert result.history is not None
    trace, unit = result.trace, time_axis(axes, result.trace)
    edges = (
        trace.time[np.minimum(result.history.edges, trace.requests - 1)] - trace.time[0]
    ) / unit
    axes.stairs(result.history.hit_ratios, edges, baseline=None, color=PALETTE[0], linewidth=1.5)
    if (step := result.step) is not None:
        at = (trace.time[step.request] - trace.time[0]) / unit
        levels, label = [step.before, step.after], f"from {step.before:.1%} to {step.after:.1%}"
        axes.stairs(levels, [0, at, edges[-1]], baseline=None, color=INK, ls="--", label=label)
        axes.legend(frameon=False)
    axes.set(ylim=(0, 1.02), ylabel="hit ratio", title="The logged hit ratio")
    axes.yaxis.set_major_formatter(as_percent)
