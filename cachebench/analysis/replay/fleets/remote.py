"""The two jobs of a cluster's worker. Each reads one node's files, and sends back only figures."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cachebench.analysis.options import ReplayOptions
from cachebench.analysis.replay.chains import Prompts
from cachebench.analysis.replay.costs import item_costs
from cachebench.analysis.replay.fleets.nodes import causes_of
from cachebench.analysis.replay.fleets.shield import Passed, passed_on
from cachebench.analysis.replay.origin_load import weigh_bytes
from cachebench.analysis.replay.plan import ReplayPlan, plan_replay
from cachebench.analysis.replay.replaying import carry_out
from cachebench.analysis.replay.score import Score
from cachebench.simulator.events import all_keys
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.arrays import Floats, Integers
from cachebench.support.capacity import Capacities
from cachebench.trace import Trace

if TYPE_CHECKING:
    from cachebench.analysis.replay.cells import Policies


@dataclass(frozen=True, eq=False)
class Order:
    """The arguments of `replay` for one node."""

    files: list[str]
    capacities: Capacities | None
    policies: "Policies | None"
    options: ReplayOptions

    def plan(self, cores: int) -> ReplayPlan:
        return plan_replay(self.capacities, self.policies, {**self.options, "jobs": cores})


@dataclass(frozen=True, eq=False)
class Survey:
    """What a node's log adds to the fleet's counts."""

    summary: dict[str, Any]
    hashes: NDArray[np.uint64]
    """Of its keys, the requested ones first. They serve only to count the fleet's items."""
    sizes: Integers | None
    origin: int
    times: Floats
    """Of its first and last request, or of all if that was asked for."""


@dataclass(frozen=True, eq=False)
class Row:
    """One policy at one capacity, on one node."""

    score: Score
    """Without its `rule`, which need not pickle."""
    weights: dict[str, float]
    """For each ratio of the score, the total that it is a share of."""
    fetches: tuple[Integers, Integers]
    """Seconds of the clock, and the fetches in each."""
    passed: Passed | None
    first_scored: int


@dataclass(frozen=True, eq=False)
class Report:
    survey: Survey
    rows: list[Row]
    warnings: tuple[str, ...]


def survey_node(order: Order, with_times: bool, cores: int) -> Survey:
    return _survey(order.plan(cores).read(order.files), with_times)


def replay_node(order: Order, has_shield: bool, cores: int) -> Report:
    plan, rows = order.plan(cores), {}
    trace = plan.read(order.files)

    def watch(score: Score, run: Run, outcome: Outcome) -> None:
        outcome = replace(outcome, causes=causes_of(run.trace, outcome))
        bare: Any = None
        rows[score] = Row(
            replace(score, rule=bare),
            _weights(plan, run),
            _fetches_by_second(run, outcome),
            passed_on(run, outcome) if has_shield else None,
            run.first_scored,
        )

    result = carry_out(plan, trace, watch)
    return Report(_survey(trace, False), [rows[score] for score in result.scores], result.warnings)


def _survey(trace: Trace, with_times: bool) -> Survey:
    sizes, changes = trace.size, trace.changes
    if sizes is not None and changes is not None and changes.other_sizes is not None:
        sizes = np.append(sizes, changes.other_sizes)
    times = trace.time if with_times else trace.time[[0, -1]]
    return Survey(trace.summary(), all_keys(trace).hash().to_numpy(), sizes, trace.origin, times)


def _weights(plan: ReplayPlan, run: Run) -> dict[str, float]:
    trace, first, blocks = run.trace, run.first_scored, plan.cache.blocks
    counts = np.bincount(trace.item[first:], minlength=trace.items)
    weights = {}
    if trace.size is not None:
        weights["byte_miss_ratio"] = weigh_bytes(run, np.zeros(trace.requests, np.bool_))[1]
    if len(costs := item_costs(trace)[0]):
        weights["cost_miss_ratio"] = float(counts @ costs)
    if blocks.tokens:
        weights["token_miss_ratio"] = Prompts(trace, first, blocks.tokens, blocks.rule).total
    return weights


def _fetches_by_second(run: Run, outcome: Outcome) -> tuple[Integers, Integers]:
    trace, first = run.trace, run.first_scored
    times = trace.time[first:][~outcome.hits[first:]]
    if outcome.refetches is not None:
        refetched = outcome.refetches["time"]
        times = np.append(times, refetched[refetched >= trace.time[first]])
    return np.unique(np.floor(times).astype(np.int64) + trace.origin, return_counts=True)
