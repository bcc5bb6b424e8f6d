"""One key: its intensity over time, the threshold, and its requests."""

import numpy as np
from matplotlib.figure import Figure

from cachebench.analysis.key_intensity import KeyIntensity
from cachebench.report.plots.style import (
    GREY,
    INK,
    PALETTE,
    legend_below,
    new_figure,
    plain,
    time_axis,
)

_MOST_MARKS = 2000
_WIDEST_RANGE = 1e6


def draw(result: KeyIntensity) -> Figure:
    figure, [axes] = new_figure(size=(10, 4.5))
    unit, trace = time_axis(axes, result.fit.trace), result.fit.trace
    intensity = result.intensity.clip(max(result.intensity.max() / _WIDEST_RANGE, 1e-300))
    axes.plot(result.time / unit, intensity, color=PALETTE[0], linewidth=1, label="intensity")
    if 0 < result.threshold < np.inf:
        axes.axhline(result.threshold, color=PALETTE[1], linestyle="--", label="threshold")
    axes.axhline(result.row["rate"], color=GREY, linestyle=":", label="long-run rate")
    step = len(result.request_times) // _MOST_MARKS + 1
    times = result.request_times[::step] / unit
    axes.plot(
        times,
        np.full(len(times), 0.025),
        "|",
        color=INK,
        alpha=0.5,
        transform=axes.get_xaxis_transform(),
        label="requests" if step == 1 else f"one request in {step}",
    )
    per = "requests a second" if trace.has_clock else "share of the requests"
    axes.set(title=plain(result.row["key"], 80), yscale="log", ylabel=per)
    axes.set_ylim(bottom=axes.get_ylim()[0] / 1.5)
    legend_below(axes)
    return figure
