"""A replay of several times to live as a picture: the miss ratio, and the memory held."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from cachebench.analysis.replay.results import Replay
from cachebench.report import wording
from cachebench.report.breakdown import course_of
from cachebench.report.plots.style import (
    as_count,
    as_percent,
    legend_below,
    legend_height,
    new_figure,
    plain,
    policy_styles,
)
from cachebench.simulator.setup import Setup
from cachebench.support.units import format_bytes, format_duration

MISSES, HELD = "Miss ratio", "Memory held on average"
_MOST_TICKS = 6


def draw(result: Replay) -> Figure:
    figure, panels = new_figure(1, 2)
    for axes, title in zip(panels, (MISSES, HELD), strict=True):
        draw_course(axes, result, title)
        axes.set_title(title)
    labels = panels[0].get_legend_handles_labels()[1]
    figure.set_size_inches(11, 4.4 + legend_height(labels))
    figure.suptitle(plain(wording.trace_line(result.trace), limit=140), fontsize=10)
    return figure


def draw_course(axes: Axes, result: Replay, title: str) -> None:
    """Each policy at the headline's capacity. Setups are evenly spaced, as one may be none."""
    capacity = result.headline.capacity
    setups = sorted(result.setups, key=lambda s: (math.inf if s.ttl is None else s.ttl, s.idle))
    firsts = [s for s in result.under(result.setups[0]).scores if s.capacity == capacity]
    styles = policy_styles(score.policy for score in firsts)
    for first in firsts:
        course = sorted(course_of(result, first), key=lambda score: setups.index(score.setup))
        values = [s.miss_ratio if title == MISSES else s.mean_occupancy for s in course]
        # Those that rank the whole catalogue stay full of items that have expired.
        hoards = title == HELD and any(s.keeps_stale_items or s.rule.prefetches for s in course)
        if None not in values and not hoards:
            label = plain(wording.name(first), 30)
            axes.plot(np.array(values), label=label, **styles[first.policy])
    _label_setups(axes, setups)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    if title == MISSES:
        axes.yaxis.set_major_formatter(as_percent)
    elif capacity.in_bytes:
        top = max(axes.get_ylim()[1], _MOST_TICKS)
        axes.yaxis.set_major_locator(MultipleLocator(2 ** math.ceil(math.log2(top / _MOST_TICKS))))
        axes.yaxis.set_major_formatter(lambda amount, _position: format_bytes(amount))
    else:
        axes.yaxis.set_major_formatter(as_count)
    unit = "miss ratio" if title == MISSES else capacity.unit
    axes.set_ylabel(f"{unit}, at {capacity}")
    if axes.lines:
        legend_below(axes)


def _label_setups(axes: Axes, setups: list[Setup]) -> None:
    limits = {
        "time to live": [math.inf if s.ttl is None else s.ttl for s in setups],
        "idle time": [s.idle for s in setups],
    }
    spelled = {
        name: ["none" if each == math.inf else format_duration(each) for each in values]
        for name, values in limits.items()
    }
    spelled["refresh"] = [str(setup.refresh or "none") for setup in setups]
    varied = {name: values for name, values in spelled.items() if len(set(values)) > 1}
    labels = list(map("/".join, zip(*varied.values(), strict=True)))
    step = math.ceil(len(labels) * len(varied) / (_MOST_TICKS + 1))
    axes.set_xticks(range(0, len(labels), step), labels[::step], fontsize=9)
    axes.set_xlabel(" / ".join(varied))
