"""The result of tuning a cache."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import polars as pl

from cachebench.analysis.replay.checking import LogCheck, check_against_log
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import COLUMNS, Score
from cachebench.analysis.tuning.advisor import Usage, most_held
from cachebench.analysis.tuning.load import Load
from cachebench.analysis.tuning.patches import Patch
from cachebench.analysis.tuning.plans import Kind, Needs
from cachebench.support.result import Result
from cachebench.trace import Trace

Goal = Literal["current", "same_memory", "least_memory"]

_OWN_COLUMNS = {"goal": pl.String(), "holdout_miss_ratio": pl.Float64(), "config": pl.String()}
_WORTH_SAVING = 0.85


@dataclass(frozen=True)
class Zone:
    """One of a configuration's caches, under some settings."""

    name: str
    limit: int | None
    usage: Usage
    is_tuned: bool

    def row(self) -> dict[str, Any]:
        usage = self.usage
        return {
            "zone": self.name,
            "capacity": self.limit,
            "requests": usage.requests,
            "misses": usage.misses,
            "peak_occupancy": usage.peak,
            "logged_hit_ratio": usage.logged_hit_ratio,
            "tuned": self.is_tuned,
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class _Measured:
    """Settings, and how they do."""

    config: str
    """The lines to paste."""
    patch: Patch | None = None
    load: Load
    side_effects: tuple[str, ...] = ()

    @property
    def diff(self) -> str | None:
        """The change to the user's own files, as a unified diff. None if there are no files."""
        return self.patch.text if self.patch else None

    def _own_fields(self) -> dict[str, Any]:
        load = asdict(self.load)
        effects = list(self.side_effects)
        return {"config": self.config, "diff": self.diff, "load": load, "side_effects": effects}


@dataclass(frozen=True, eq=False)
class Choice(_Measured):
    """A cache's settings and capacity."""

    goal: Goal
    score: Score
    """On all of the log but its warm-up."""
    holdout: Score
    """On the end of the log, which the search for settings did not see."""
    zones: tuple[Zone, ...] = ()
    """Empty without a configuration that names them."""
    changes_settings: bool = False
    """Whether more than the capacity differs from today."""

    @property
    def footprint(self) -> int:
        """The memory that it really needs. nginx can hold many times its `max_size`."""
        return max(self.score.capacity.amount, most_held(self.score))

    def row(self) -> dict[str, Any]:
        own = {"goal": self.goal, "holdout_miss_ratio": self.holdout.miss_ratio}
        zones = [zone.row() for zone in self.zones] or None
        return self.score.row() | own | self._own_fields() | {"zones": zones}


@dataclass(frozen=True, eq=False)
class Lever(_Measured):
    """One change, and what it wins."""

    kind: Kind
    title: str
    score: Score
    gain: float
    """In the hit ratio."""
    is_advised: bool
    needs: Needs | None
    """What stands between it and the advice: the user's `answer`, a `max_age`, more `hardware`, a
    `router`, or a `check` against the log. None if it is advised, or adds nothing to what is."""
    condition: str
    age: float | None
    """How old it lets a response get, if that is older than today."""

    def row(self) -> dict[str, Any]:
        own = {"lever": self.kind, "change": self.title, "gain": self.gain, "age": self.age}
        standing = {"advised": self.is_advised, "needs": self.needs, "condition": self.condition}
        return own | standing | self.score.row() | self._own_fields()


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """What to change in a cache, and what to expect from it."""

    view = "tune"

    trace: Trace
    current: Choice
    same_memory: Choice
    """All the advised levers together. The current settings again, if there are none."""
    least_memory: Choice | None
    """For `target_miss`, or else for the current miss ratio. None if no capacity reaches it, or if
    the log does not tell what the cache holds."""
    target_miss: float | None
    lowest_miss: float
    """The miss ratio of the best settings with no limit on memory."""
    warmup: str | None
    """As it was given, or as it was chosen for a log that starts with a warm cache."""
    warnings: tuple[str, ...]
    levers: tuple[Lever, ...] = ()
    """Every change that wins something, advised or not, the largest first."""
    withheld: tuple[str, ...] = ()
    """Why there is no advice, and what to log."""
    worth_changing: bool = False
    """Whether other settings do better in the same memory."""
    logged_hit_ratio: float | None = None
    """Over the scored requests."""
    by_key: Score | None = None
    """The current settings, counted by patterns of keys."""
    baseline: Replay | None = None
    """The replay of the current settings."""
    cache: str = ""
    """The server or the policy."""
    store: str = "memory"
    """Where the cache keeps its items."""
    currency: str = ""

    @property
    def check(self) -> LogCheck | None:
        """The current settings' hit ratio beside the log's own."""
        return check_against_log([self.current.score])

    @property
    def results(self) -> list[Choice]:
        """The fewest misses first. Empty if advice is withheld."""
        choices = filter(None, () if self.withheld else (self.same_memory, self.least_memory))
        return sorted(choices, key=lambda choice: choice.score.misses)

    @property
    def saves_memory(self) -> bool:
        """Whether `least_memory` is clearly less than today's."""
        today, least = self.current.score.capacity, self.least_memory
        if least is None or least.score.capacity.is_unlimited:
            return False
        return today.is_unlimited or least.score.capacity.amount <= _WORTH_SAVING * today.amount

    @property
    def recommended(self) -> Choice | None:
        """What `-o changes.diff` holds: the answer to a target, more hits, or else less memory."""
        if self.withheld:
            return None
        if self.target_miss is not None and self.least_memory is not None:
            return self.least_memory
        if self.worth_changing:
            return self.same_memory
        return self.least_memory if self.saves_memory else None

    def to_polars(self) -> pl.DataFrame:
        """One row for the current settings, and then one for each result."""
        columns: dict[str, Any] = {**COLUMNS, **_OWN_COLUMNS}
        rows = [each.row() | each.score.cause_columns() for each in (self.current, *self.results)]
        return pl.DataFrame([{name: row.get(name) for name in columns} for row in rows], columns)

    def _json_fields(self) -> dict[str, Any]:
        return {
            "trace": self.trace.summary(),
            "check": self.check and self.check.summary(),
            "warmup": self.warmup,
            "worth_changing": self.worth_changing,
            "withheld": list(self.withheld),
            "current": self.current.row(),
            "results": [choice.row() for choice in self.results],
            "levers": [lever.row() for lever in self.levers],
        }
