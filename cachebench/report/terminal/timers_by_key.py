"""Rules of idle times as terminal text: what they win, the rules, and how to apply them."""

import math
from typing import Any

from rich.console import RenderableType

from cachebench.analysis.timers.by_pattern import TimerRules
from cachebench.report.nginx_zones import key_variable
from cachebench.report.terminal.layout import paragraphs, sentence, table
from cachebench.report.terminal.timers import format_held
from cachebench.support.text import printable
from cachebench.support.units import format_duration

_LEAST_GAIN = 0.01


def render(result: TimerRules) -> RenderableType:
    def cells(row: dict[str, Any]) -> list[str]:
        return [
            printable(row["pattern"]),
            _idle(row["idle"]),
            f"{row['keys']:,}",
            f"{row['requests'] / result.trace.requests:.1%}",
            format_held(row["mean_occupancy"], result.in_bytes, noun=False),
        ]

    never = "`never` means that the keys are not worth caching. " * (0.0 in result.table["idle"])
    return paragraphs(
        sentence(_finding(result), "bold"),
        table(["pattern", "idle", "keys", "requests", "held"], map(cells, result.table.to_dicts())),
        sentence(
            "These rules are set on the whole log, to hold up to "
            f"{format_held(result.capacity, result.in_bytes)} on average. The first match wins. "
            f"{never}Save the rules with -o rules.csv, and try them with "
            "`replay --timers rules.csv`."
        ),
        sentence(_how_to_apply(result)),
    )


def _idle(seconds: float) -> str:
    return {0: "never", math.inf: "always"}.get(seconds) or format_duration(seconds)


def _finding(result: TimerRules) -> str:
    if (test := result.held_out) is None:
        return "The log is too short to test these rules on requests that they were not set on."
    mean, peak = (
        format_held(held, result.in_bytes) for held in (test.mean_occupancy, test.peak_occupancy)
    )
    single = "no limit" if test.single_idle is None else format_duration(test.single_idle)
    gain = 1 - test.miss_ratio / (test.single_idle_miss_ratio or 1)
    is_better = gain >= _LEAST_GAIN and test.miss_ratio < test.single_idle_miss_ratio
    return (
        f"Rules set on the first half of the log miss {100 * test.miss_ratio:.3g}% of the second "
        f"half, and hold {mean} on average ({peak} at most). One idle time of equal memory, "
        f"{single}, misses {100 * test.single_idle_miss_ratio:.3g}%"
        + (f": the rules save {gain:.0%} of its misses." if is_better else ", so it will do.")
    )


def _how_to_apply(result: TimerRules) -> str:
    redis = (
        "In Redis, renew the expiry on each read: `SET key value EX idle`, then `GETEX key EX "
        "idle`. Do so only for keys that can be fetched again. One that is read often then never "
        "expires, so delete it when its source changes."
    )
    if math.inf in result.table["idle"]:
        redis += (
            f" The log shows that `always` pays for {format_duration(result.trace.duration)}, so "
            "an idle time of that or more will do, and it keeps memory bounded."
        )
    if key_variable(result.trace) is None:
        return redis
    return (
        "In nginx, each idle time is a cache zone's `inactive`: -o rules.conf writes the zones, "
        f"and the map that chooses one. {redis}"
    )
