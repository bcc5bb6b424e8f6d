"""The result of tuning a server."""

from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from cachebench.analysis.replay.checking import LogCheck, check_against_log
from cachebench.analysis.replay.scoring import COLUMNS, Score
from cachebench.support.result import Result
from cachebench.trace import Trace

Goal = Literal["current", "same_memory", "least_memory"]

_OWN_COLUMNS = {"goal": pl.String(), "holdout_miss_ratio": pl.Float64(), "config": pl.String()}


@dataclass(frozen=True, eq=False)
class Choice:
    """A server's settings and capacity, and how they do."""

    goal: Goal
    score: Score
    """On all of the log but its warm-up."""
    holdout: Score
    """On the end of the log, which the search for settings did not see."""
    config: str
    """The lines to paste."""

    @property
    def footprint(self) -> int:
        """The memory that it really needs. nginx can hold many times its `max_size`."""
        return max(self.score.capacity.amount, self.score.peak_occupancy or 0)

    def row(self) -> dict[str, Any]:
        own = {"goal": self.goal, "holdout_miss_ratio": self.holdout.miss_ratio}
        return self.score.row() | own | {"config": self.config}


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """What to change in a server's configuration, and what to expect from it."""

    view = "tune"

    trace: Trace
    current: Choice
    same_memory: Choice
    """The current settings again, if no change is worth making."""
    least_memory: Choice | None
    """For `target_miss`, or else for the current miss ratio. None if no capacity reaches it."""
    target_miss: float | None
    lowest_miss: float
    """The miss ratio of the best settings with no limit on memory."""
    warmup: str | None
    """As it was given, or as it was chosen for a log that starts with a warm cache."""
    warnings: tuple[str, ...]

    @property
    def check(self) -> LogCheck | None:
        """The current settings' hit ratio beside the log's own."""
        return check_against_log([self.current.score])

    @property
    def worth_changing(self) -> bool:
        """Whether other settings do better in the same memory."""
        return self.same_memory.score.rule != self.current.score.rule

    @property
    def results(self) -> list[Choice]:
        """The fewest misses first."""
        choices = filter(None, (self.same_memory, self.least_memory))
        return sorted(choices, key=lambda choice: choice.score.misses)

    def to_polars(self) -> pl.DataFrame:
        """One row for the current settings, and then one for each result."""
        rows = [each.row() | each.score.cause_columns() for each in (self.current, *self.results)]
        return pl.DataFrame(rows, schema={**COLUMNS, **_OWN_COLUMNS})

    def _json_fields(self) -> dict[str, Any]:
        return {
            "trace": self.trace.summary(),
            "check": self.check and self.check.summary(),
            "warmup": self.warmup,
            "worth_changing": self.worth_changing,
            "current": self.current.row(),
            "results": [choice.row() for choice in self.results],
        }
