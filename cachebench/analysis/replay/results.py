"""The result of a replay."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from cachebench.analysis.history import History, logged_history
from cachebench.analysis.replay import probes
from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.checking import LogCheck, check_against_log
from cachebench.analysis.replay.findings import Finding, find
from cachebench.analysis.replay.score import COLUMNS, Score
from cachebench.analysis.replay.setups import parse_durations
from cachebench.analysis.replay.timeline import Timeline
from cachebench.simulator.setup import Setup
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError
from cachebench.support.result import Result
from cachebench.trace import Trace, kept_share

if TYPE_CHECKING:
    from cachebench.traffic.fitting import Fit
    from cachebench.traffic.fitting.selection import Selection
    from cachebench.traffic.models.families import Family
    from cachebench.traffic.models.markov import Markov
    from cachebench.traffic.models.scale import Model


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Result):
    """How each policy did at each capacity."""

    view = "replay"

    trace: Trace
    given_model: Model | None
    selection: Selection | None
    """The fit, if a policy needed a model and none was given."""
    scores: tuple[Score, ...]
    timeline: Timeline
    floor: float
    """The share of the scored requests that are an item's first."""
    timings: bool
    warnings: tuple[str, ...]
    command: str | None = None
    """The command line that asked for it, if one did."""
    by: str | None = None
    """The groups that were asked for."""
    repeat: probes.Repeater | None = None
    pooled: tuple[Score, ...] = ()
    """For a fleet beside `optimal`: one cache with the memory of all its nodes."""

    @property
    def fit(self) -> Fit | None:
        """The fit behind `model`, unless it was given."""
        return self.selection.fit if self.selection else None

    @property
    def model(self) -> Model | None:
        """The model that the hazard policies used, if any ran."""
        return self.given_model if self.fit is None else self.fit.model

    @property
    def family(self) -> Family | Markov | None:
        """That of `model`, which may itself take time to complete."""
        if self.selection is not None:
            return self.selection.family
        return self.given_model.family if self.given_model else None

    @property
    def capacities(self) -> list[ResolvedCapacity]:
        return list(dict.fromkeys(score.capacity for score in self.scores))

    @property
    def setups(self) -> list[Setup]:
        """More than one if an option such as `ttl` or `nodes` was a list."""
        return list(dict.fromkeys(score.setup for score in self.scores))

    def under(self, setup: Setup) -> Replay:
        """The part with one of `setups`."""
        return replace(self, scores=tuple(score for score in self.scores if score.setup == setup))

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """One for each setup and capacity."""
        parts = (self.under(setup).scores for setup in self.setups)
        return tuple(find(each, part, self.trace) for part in parts for each in self.capacities)

    def as_one_cache(self, finding: Finding) -> Finding | None:
        """The finding for a fleet's memory pooled in one cache, where that was replayed."""
        setup = finding.subject.setup
        scores = [score for score in self.pooled if score.setup == replace(setup, fleet=None)]
        return find(finding.capacity.pooled(setup), scores, self.trace) if scores else None

    @cached_property
    def check(self) -> LogCheck | None:
        """A result beside the hit ratio that the log itself shows, if it has a cache status."""
        source = self.trace.source
        return None if source.page_size else check_against_log(self.scores, source.rekeyed)

    @cached_property
    def refresh(self) -> probes.RefreshCurve | None:
        """What renewing items would win under expiry. It takes further replays."""
        return probes.refresh_curve(self.headline, self.scores, self.repeat)

    @property
    def verdict(self) -> str | None:
        """Whether the model describes the traffic: the fit's word, unless a policy refutes it."""
        if any(finding.beaten for finding in self.findings):
            return "no"
        return self.selection.verdict.bound if self.selection else None

    @property
    def headline(self) -> Finding:
        """The finding at the capacity nearest, in ratio, to a tenth of the catalogue."""
        trace = self.trace

        def distance(finding: Finding) -> float:
            sizes = trace.size if finding.capacity.in_bytes else None
            catalogue = trace.items if sizes is None else float(sizes.sum())
            ratio = finding.capacity.amount * kept_share(trace) / (catalogue / 10)
            return max(ratio, 1 / ratio)

        return min(self.findings, key=distance)

    def miss_ratio(
        self,
        policy: str,
        capacity: int | None = None,
        *,
        ttl: str | float | None = None,
        idle: str | float | None = None,
        nodes: int | None = None,
        route: str | None = None,
    ) -> float:
        """One figure. `capacity` is in items or bytes. Leave out what there is only one of."""
        found = [
            s for s in self.scores if s.policy == policy and capacity in (None, s.capacity.amount)
        ]
        if ttl is not None:
            found = [s for s in found if [s.setup.ttl] == parse_durations("ttl", ttl)]
        if idle is not None:
            found = [s for s in found if [s.setup.idle] == parse_durations("idle", idle)]
        for name, value in (("node_count", nodes), ("route", route)):
            found = [score for score in found if value in (None, score.row()[name])]
        if len(found) != 1:
            policies = ", ".join(dict.fromkeys(score.policy for score in self.scores))
            capacities = ", ".join(str(capacity.amount) for capacity in self.capacities)
            raise OptionError(
                f"name one of the policies {policies} and one of the capacities {capacities}"
                + (
                    ", and one ttl, idle or fleet of those replayed."
                    if len(self.setups) > 1
                    else "."
                )
            )
        return found[0].miss_ratio

    def to_polars(self) -> pl.DataFrame:
        """One row for each result. `misses_by_cause` is a column for each cause."""
        return score_table(self.scores, self._row, self.timings)

    def by_group(self) -> pl.DataFrame:
        """One row for each result and group. `misses_by_cause` is a column for each cause."""
        if self.scores[0].groups is None:
            raise OptionError('this replay has no groups. Ask for them, as in by="key".')
        rows = [
            {name: row[name] for name in ("policy", "capacity", "unit", *self._setup_columns)}
            | {name: value for name, value in group.items() if name != "misses_by_cause"}
            | {f"misses_{cause}": count for cause, count in group["misses_by_cause"].items()}
            for row in map(Score.row, self.scores)
            for group in row["groups"]
        ]
        return pl.DataFrame(rows, infer_schema_length=None)

    def saved_table(self) -> pl.DataFrame:
        return self.to_polars() if self.by is None else self.by_group()

    def over_time(self) -> pl.DataFrame:
        """One row for each capacity, policy and window; and for each setup, if several."""
        limits = self._setup_columns if len(self.setups) > 1 else ()
        return pl.concat(
            self._windows(score).select(
                pl.lit(score.policy).alias("policy"),
                pl.lit(score.capacity.amount, pl.Int64).alias("capacity"),
                pl.lit(score.capacity.unit).alias("unit"),
                pl.all(),
                *(
                    pl.lit(score.row()[name], pl.DataType.from_python(COLUMNS[name])).alias(name)
                    for name in limits
                ),
            )
            for score in self.scores
        )

    def _json_fields(self) -> dict[str, Any]:
        results = [self._row(score) for score in self.scores]
        if self.timeline.asked_for:
            for result, score in zip(results, self.scores, strict=True):
                result["windows"] = self._windows(score).to_dicts()
        return {
            "trace": self.trace.summary(),
            "model": self.family and self.family.summary(),
            "verdict": self.verdict,
            "floor": self.floor,
            "minimise": self.scores[0].objective,
            "check": self.check and self.check.summary(),
            "results": results,
            "findings": [self._summary(finding) for finding in self.findings],
            "refresh": self.refresh.summary() if self.headline.ceilings and self.refresh else None,
        }

    @property
    def _setup_columns(self) -> list[str]:
        """Those that tell the setups apart."""
        refresh = ["refresh"] * any(setup.refresh for setup in self.setups)
        return ["ttl", "idle", *refresh, *["node_count", "route"] * bool(self.setups[0].fleet)]

    def _summary(self, finding: Finding) -> dict[str, Any]:
        row, pooled = finding.subject.row(), self.as_one_cache(finding)
        return finding.summary() | {
            **{name: row[name] for name in ("refresh", "node_count", "route")},
            "pooled": pooled and pooled.summary() | {"miss_ratio": pooled.subject.miss_ratio},
        }

    def _row(self, score: Score) -> dict[str, Any]:
        row = score.row() | {"estimate": score.margins is not None or self.trace.sample is not None}
        return row | {"seconds": score.seconds} if self.timings else row

    def _windows(self, score: Score) -> pl.DataFrame:
        columns = {"start": self.timeline.start, "requests": self.timeline.requests}
        logged = None if self._history is None else self._history.hit_ratios
        return pl.DataFrame(columns | {"misses": score.window_misses}).with_columns(
            miss_ratio=(pl.col("misses") / pl.col("requests")).fill_nan(None),
            logged_hit_ratio=pl.lit(logged, pl.Float64).fill_nan(None),
        )

    @cached_property
    def _history(self) -> History | None:
        return logged_history(self.trace, self.timeline.edges)


def score_table(
    scores: Iterable[Score], row_of: Callable[[Score], dict[str, Any]], timings: bool
) -> pl.DataFrame:
    columns = {**COLUMNS, "seconds": float} if timings else COLUMNS
    rows = (row_of(score) | score.cause_columns() for score in scores)
    return pl.DataFrame([{name: row[name] for name in columns} for row in rows], columns)
