"""Popularity: requests by rank beside the fitted Zipf law, and the share that the top receive."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cachebench.analysis.inspection import Inspection
from cachebench.report.plots.style import PALETTE, as_count, as_percent, new_figure, plain
from cachebench.report.wording import trace_line

_CURVE_POINTS = 400


def draw(result: Inspection) -> Figure:
    figure, (counts, shares) = new_figure(1, 2, size=(10, 4.2))
    draw_counts(counts, result)
    _draw_shares(shares, result)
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
