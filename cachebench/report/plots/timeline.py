"""A replay along its trace: the miss ratio of each window, and the optimal policy's threshold."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from cachebench.analysis.history import logged_history
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.report.plots.replay import label_of
from cachebench.report.plots.style import (
    FAINT,
    GREY,
    as_percent,
    policy_style,
    policy_styles,
    time_axis,
)
from cachebench.support.arrays import Floats
from cachebench.theory import threshold_over_time

_MOST_STEPS = 200
_MARKERS = 6
_FEWEST_INSTANTS = 20
_HAZARDS_TO_RANK = 10**8  # Each instant ranks every item, so a large catalogue gets fewer.


def draw_misses(axes: Axes, result: Replay, scores: Sequence[Score]) -> None:
    """A step for each window, or for each few if there are too many to see."""
    timeline, unit = result.timeline, _time_axis(axes, result)
    firsts = np.arange(0, len(timeline.start), -(-len(timeline.start) // _MOST_STEPS))
    requests = np.add.reduceat(timeline.requests, firsts)
    if len(firsts) > 1 and requests[-1] < np.median(requests) / 2:  # Too few to be drawn alone.
        firsts, requests = firsts[:-1], np.r_[requests[:-2], requests[-2:].sum()]
    edges = np.append(timeline.start[firsts], result.trace.duration) / unit
    styles = policy_styles(score.policy for score in result.scores)
    if history := logged_history(result.trace, np.r_[timeline.edges[firsts], timeline.edges[-1]]):
        logged = 1 - history.hit_ratios
        axes.stairs(logged, edges, fill=True, color=(GREY, 0.25), label="in the log", zorder=1)
    for score in scores:
        ratio = np.add.reduceat(score.window_misses, firsts) / np.where(requests, requests, np.nan)
        look: dict[str, Any] = styles[score.policy] | {
            "markevery": len(edges) // _MARKERS + 1,
            "linewidth": 1.2,
        }
        axes.step(edges, np.r_[ratio[0], ratio], label=label_of(score, result), **look)
    axes.set(ylim=(0, 1.05 * axes.dataLim.ymax or 1), ylabel="miss ratio")
    axes.yaxis.set_major_formatter(as_percent)


def measure_threshold(result: Replay) -> tuple[Floats, Floats]:
    """Instants, and the threshold at each for the headline's capacity."""
    assert result.model is not None
    trace, capacity = result.trace, result.headline.capacity
    points = min(max(_HAZARDS_TO_RANK // trace.items, _FEWEST_INSTANTS), _MOST_STEPS)
    return threshold_over_time(
        result.model, trace, capacity.replayed, in_bytes=capacity.in_bytes, points=points
    )


def draw_threshold(axes: Axes, result: Replay, instants: Floats, thresholds: Floats) -> None:
    """What `measure_threshold` found. A gap in the line is a time when everything fits."""
    trace, capacity, unit = result.trace, result.headline.capacity, _time_axis(axes, result)
    shown = np.where(thresholds > 0, thresholds, np.nan)
    color = policy_style("optimal")["color"]
    axes.plot((instants - trace.time[0]) / unit, shown, ".-", ms=2, color=color, label="optimal")
    for score in result.scores:
        if score.capacity == capacity and is_policy(score.rule, "threshold") and score.threshold:
            look: dict[str, Any] = policy_style(score.policy) | {"marker": ""}
            axes.axhline(score.threshold, label="threshold (fixed)", **look)
    if np.nanmax(shown) > 30 * np.nanquantile(shown, 0.1):  # The start, near 0, does not count.
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.yaxis.set_major_formatter("{x:.3g}")
    per = "second" if trace.has_clock else "request"
    axes.set_ylabel(f"hazard (per {per}{' and byte' * capacity.in_bytes})")


def _time_axis(axes: Axes, result: Replay) -> float:
    """Span the whole trace, shading what is not scored. Return the axis's unit, in seconds."""
    unit = time_axis(axes, result.trace)
    if unscored := result.timeline.start[0] / unit:
        axes.axvspan(0, unscored, color=FAINT, linewidth=0, label="not scored", zorder=0)
    return unit
