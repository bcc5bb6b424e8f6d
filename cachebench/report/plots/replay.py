"""A replay as a picture: miss ratio by capacity, the deployable policies apart from the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cachebench.analysis.replay.findings import percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.policies.registry import is_policy
from cachebench.report import wording
from cachebench.report.fleets import are_compared
from cachebench.report.plots import expiry, fleets
from cachebench.report.plots.style import (
    FAINT,
    as_percent,
    legend_below,
    legend_height,
    new_figure,
    plain,
    policy_styles,
    tick_capacities,
)
from cachebench.support.text import printable

DEPLOYABLE, INFORMED = "Deployable policies", "Policies that knew more"
_FLOOR = "first requests"
_LONGEST_NAME = 30
_TURNS = 4


@dataclass(frozen=True, eq=False)
class Panel:
    """One group of policies, at the capacities of one unit: curves, or bars if there is one."""

    result: Replay
    title: str
    scores: Sequence[Score]

    @property
    def is_curve(self) -> bool:
        return len({score.capacity for score in self.scores}) > 1

    @property
    def labels(self) -> dict[str, str]:
        return {score.policy: label_of(score, self.result) for score in self.scores}

    @property
    def height(self) -> float:
        """The inches that it needs."""
        if self.is_curve:
            return 3.2 + legend_height([*self.labels.values(), *[_FLOOR] * (self.result.floor > 0)])
        return 1.4 + 0.28 * len(self.scores)

    def draw(self, axes: Axes) -> None:
        unit = self.scores[0].capacity.unit
        highest = max(s.miss_ratio for s in self.result.scores if s.capacity.unit == unit) or 1
        if self.is_curve:  # One scale for both groups, unless it would flatten these curves.
            own = max(score.miss_ratio for score in self.scores)
            _draw_curves(axes, self, own if 0 < own < 0.7 * highest else highest)
        else:
            _draw_bars(axes, self, highest)


def draw(result: Replay) -> Figure:
    if are_compared(result):
        return fleets.draw(result)
    if len(result.setups) > 1:
        return expiry.draw(result)
    rows = panels_of(result)
    columns = len(rows[0])
    heights = [max(panel.height for panel in row) + 0.6 for row in rows]
    size = (11 if columns > 1 else 7.5, sum(heights) + 0.4)
    figure, grid = new_figure(len(rows), columns, size, heights)
    for axes, panel in zip(grid, (panel for row in rows for panel in row), strict=True):
        panel.draw(axes)
        axes.set_title(panel.title)
    figure.suptitle(plain(_caption(result), limit=55 * columns + 35), fontsize=10)
    return figure


def panels_of(result: Replay) -> list[list[Panel]]:
    """A row for each unit of capacity. LRU is in both groups, to compare them by."""
    rows = []
    for unit in dict.fromkeys(capacity.unit for capacity in result.capacities):
        scores = [score for score in result.scores if score.capacity.unit == unit]
        online = [score for score in scores if score.knowledge == "online"]
        others = [score for score in scores if score.knowledge != "online"]
        lru = [score for score in online if is_policy(score.rule, "lru")]
        groups = {DEPLOYABLE: online, INFORMED: others and others + lru}
        rows.append([Panel(result, title, group) for title, group in groups.items() if group])
    return rows


def label_of(score: Score, result: Replay) -> str:
    name = printable(score.policy)
    if len(name) > _LONGEST_NAME:  # Both ends tell policies apart: a name, and a last parameter.
        name = f"{name[: _LONGEST_NAME // 3]}…{name[-2 * _LONGEST_NAME // 3 :]}"
    name += "*" * (not score.rule.hard_capacity)
    return plain(name if score.knowledge == "online" else f"{name} ({standing(score, result)})")


def standing(score: Score, result: Replay) -> str:
    """What a policy knew, and whether an online one showed its model to be wanting."""
    beaten = [c.score.policy for f in result.findings for c in f.ceilings if c.is_beaten]
    return score.knowledge + ", beaten" * (score.policy in beaten)


def _caption(result: Replay) -> str:
    scored = result.scores[0].requests
    tail = f"; the last {scored:,} scored" if result.timeline.edges[0] > 0 else ""
    return wording.trace_line(result.trace) + tail


def _footnote(panel: Panel) -> str:
    return "" if all(score.rule.hard_capacity for score in panel.scores) else "; * on average"


def _draw_curves(axes: Axes, panel: Panel, highest: float) -> None:
    styles = policy_styles(score.policy for score in panel.result.scores)
    labels = panel.labels
    for place, (policy, label) in enumerate(labels.items()):
        points = sorted(
            (s.capacity.amount, s.miss_ratio) for s in panel.scores if s.policy == policy
        )
        # Curves often coincide, so where there is room their markers take turns.
        every = 1 if len(points) < 2 * _TURNS else max(min(len(labels), _TURNS), len(points) // 6)
        look: dict[str, Any] = styles[policy] | {
            "markevery": (place % every, every),
            "zorder": 3 - place / len(labels),
        }
        axes.plot(*zip(*points, strict=True), label=label, **look)
    for score in panel.scores:
        if spread := score.miss_ratio_sd:
            point, color = (score.capacity.amount, score.miss_ratio), styles[score.policy]["color"]
            axes.errorbar(*point, spread, fmt="none", ecolor=color, capsize=3)
    if panel.result.floor > 0:
        axes.axhspan(0, panel.result.floor, color=FAINT, linewidth=0, label=_FLOOR, zorder=0)
    capacity = panel.scores[0].capacity
    axes.set(xscale="log", xlabel=f"capacity ({capacity.unit}, log scale){_footnote(panel)}")
    axes.set(ylim=(0, 1.05 * highest), ylabel="miss ratio")
    axes.yaxis.set_major_formatter(as_percent)
    tick_capacities(axes, [score.capacity.amount for score in panel.scores], capacity.in_bytes)
    legend_below(axes)


def _draw_bars(axes: Axes, panel: Panel, highest: float) -> None:
    ranked, labels = sorted(panel.scores, key=lambda score: score.misses), panel.labels
    styles = policy_styles(score.policy for score in ranked)
    for place, score in enumerate(ranked):
        color, hollow = styles[score.policy]["color"], score.knowledge != "online"
        fill = (color, 0.25 if hollow else 1)
        look: dict[str, Any] = {"facecolor": fill, "edgecolor": color, "capsize": 3}
        bar = axes.barh(place, score.miss_ratio, 0.62, xerr=score.miss_ratio_sd or None, **look)
        axes.bar_label(bar, [percent(score.miss_ratio)], padding=4)
    axes.set_yticks(range(len(ranked)), [labels[score.policy] for score in ranked])
    rows = max(
        len(row.scores) for rows in panels_of(panel.result) for row in rows if not row.is_curve
    )
    axes.set(ylim=(rows - 0.4, -0.6), xlim=(0, 1.2 * highest))
    axes.set_xlabel(f"miss ratio at {wording.capacity(ranked[0].capacity)}{_footnote(panel)}")
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1.2 * highest, 1.001)])
    axes.xaxis.set_major_formatter(as_percent)
    axes.yaxis.grid(False)
    axes.tick_params(axis="y", length=0)
