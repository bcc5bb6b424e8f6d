"""A fit: the observed hazard beside the fitted ones, a quantile plot, and rates by rank."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cachebench.report.plots.kinds import draw_gaps
from cachebench.report.plots.style import GREY, INK, PALETTE, as_percent, new_figure
from cachebench.traffic.fitting import Fit

_FAMILIES_SHOWN = 3
_RANKS_SHOWN = 300


def draw(result: Fit) -> Figure:
    drawers = [draw_hazard, draw_popularity, draw_quantiles]
    if result.needs_kinds:
        figure, panels = new_figure(2, 2, size=(11, 8.5))
        drawers.append(draw_gaps)
    else:
        figure, panels = new_figure(1, 3, size=(13, 4))
    for axes, drawer in zip(panels, drawers, strict=True):
        drawer(axes, result)
    return figure


def draw_hazard(axes: Axes, fit: Fit) -> None:
    axes.set(title="Hazard", xlabel="age, in the key's mean gaps", ylabel="hazard ÷ key's rate")
    seen, points = fit.comparison, fit.hazard()
    if seen is None or len(points) < 2:
        _say_too_little(axes)
        return
    ages, observed = points["age"].to_numpy(), points["observed"].to_numpy()
    axes.plot(ages, observed, "o", color=INK, markersize=3, label="observed", zorder=3)
    age = np.geomspace(ages[0], ages[-1], 300)
    for place, candidate in enumerate(fit.candidates[:_FAMILIES_SHOWN]):
        stretch, family = seen.stretches[place] / fit.gap_scale, candidate.family
        line = {"linewidth": 2, "zorder": 2.5} if place == 0 else {"linewidth": 1.2, "ls": "--"}
        axes.plot(age, stretch * family.hazard(stretch * age), label=str(family), **line)
    axes.set(xscale="log", yscale="log", ylim=(observed.min() / 3, observed.max() * 3))
    axes.legend(frameon=False, fontsize=9)


def draw_quantiles(axes: Axes, fit: Fit) -> None:
    axes.set(title="Quantiles of the rescaled gaps", xlabel="fitted", ylabel="observed")
    seen = fit.comparison
    if seen is None or len(seen.fitted_share) == 0:
        _say_too_little(axes)
        return
    axes.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1, label="a perfect fit")
    axes.plot(seen.fitted_share, seen.observed_share, color=PALETTE[0], label=str(fit.scale_family))
    axes.xaxis.set_major_formatter(as_percent)
    axes.yaxis.set_major_formatter(as_percent)
    axes.legend(frameon=False, fontsize=9, loc="upper left")


def draw_popularity(axes: Axes, fit: Fit) -> None:
    rank = np.unique(np.geomspace(1, fit.model.items, _RANKS_SHOWN).round().astype(np.int64))
    item = np.argsort(-fit.model.rate, kind="stable")[rank - 1]
    low, high = fit.rate_low[item], fit.rate_high[item]
    axes.fill_between(rank, low, high, color=PALETTE[0], alpha=0.2, lw=0, label="95% interval")
    axes.plot(rank, fit.model.rate[item], ".-", color=PALETTE[0], markersize=3, label="rate")
    unit = "requests a second" if fit.trace.has_clock else "share of the requests"
    axes.set(title="Popularity", xscale="log", yscale="log", xlabel="rank of the key", ylabel=unit)
    axes.legend(frameon=False, fontsize=9, loc="lower left")


def _say_too_little(axes: Axes) -> None:
    axes.text(0.5, 0.5, "too few gaps", color=GREY, ha="center", transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
