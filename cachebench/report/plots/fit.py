"""A fit: the observed hazard beside the fitted ones, a quantile plot, and rates by rank."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cachebench.report.plots.kinds import draw_gaps, draw_states
from cachebench.report.plots.style import GREY, INK, PALETTE, as_percent, new_figure
from cachebench.traffic.fitting import Fit

_FAMILIES_SHOWN = 3
_RANKS_SHOWN = 300


def draw(result: Fit) -> Figure:
    drawers = (
        [draw_gaps, draw_states] if result.kinds else [draw_hazard, draw_quantiles, draw_popularity]
    )
    figure, panels = new_figure(1, len(drawers), size=(11, 5) if result.kinds else (13, 4))
    for axes, drawer in zip(panels, drawers, strict=True):
        drawer(axes, result)
    return figure


def draw_hazard(axes: Axes, fit: Fit) -> None:
    axes.set(title="Hazard", xlabel="age, in the item's mean gaps", ylabel="hazard ÷ item's rate")
    seen = fit.comparison
    if seen is None or len(seen.age) < 2:
        _say_too_little(axes)
        return
    axes.plot(seen.age, seen.hazard, "o", color=INK, markersize=3, label="observed", zorder=3)
    age = np.geomspace(seen.age[0], seen.age[-1], 300)
    for place, candidate in enumerate(fit.candidates[:_FAMILIES_SHOWN]):
        stretch, family = seen.stretches[place], candidate.family
        line = {"linewidth": 2, "zorder": 2.5} if place == 0 else {"linewidth": 1.2, "ls": "--"}
        axes.plot(age, stretch * family.hazard(stretch * age), label=str(family), **line)
    axes.set(xscale="log", yscale="log", ylim=(seen.hazard.min() / 3, seen.hazard.max() * 3))
    axes.legend(frameon=False, fontsize=9)


def draw_quantiles(axes: Axes, fit: Fit) -> None:
    axes.set(title="Quantiles of the rescaled gaps", xlabel="fitted", ylabel="observed")
    seen = fit.comparison
    if seen is None or len(seen.fitted_share) == 0:
        _say_too_little(axes)
        return
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1, label="a perfect fit")
    axes.plot(seen.fitted_share, seen.observed_share, color=PALETTE[0], label=str(fit.model.family))
    axes.xaxis.set_major_formatter(as_percent)
    axes.yaxis.set_major_formatter(as_percent)
    axes.legend(frameon=False, fontsize=9, loc="upper left")


def draw_popularity(axes: Axes, fit: Fit) -> None:
    rank = np.unique(np.geomspace(1, fit.model.items, _RANKS_SHOWN).round().astype(np.int64))
    item = np.argsort(-fit.model.rate, kind="stable")[rank - 1]
    low, high = fit.rate_low[item], fit.rate_high[item]
    axes.fill_between(rank, low, high, color=PALETTE[0], alpha=0.2, lw=0, label="95% interval")
    axes.plot(rank, fit.model.rate[item], ".-", color=PALETTE[0], markersize=3, label="fitted rate")
    unit = "requests a second" if fit.trace.has_clock else "share of the requests"
    axes.set(title="Popularity", xscale="log", yscale="log", xlabel="rank of the item", ylabel=unit)
    axes.legend(frameon=False, fontsize=9, loc="lower left")


def _say_too_little(axes: Axes) -> None:
    axes.text(0.5, 0.5, "too few gaps", color=GREY, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
