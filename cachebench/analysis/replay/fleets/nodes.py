"""One policy on every node of a fleet, and on the shield behind them."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cachebench.analysis.replay.beliefs import ModelSource
from cachebench.analysis.replay.fleets.options import logged_column
from cachebench.analysis.replay.fleets.shield import behind, passed_on
from cachebench.simulator.causes import EVICTED, FIRST
from cachebench.simulator.policy import REFETCH, Beliefs, FleetOutcome, Outcome, Policy, Run
from cachebench.simulator.prefix_routing import route_by_prefix
from cachebench.simulator.setup import Fleet
from cachebench.simulator.validity import valid_outcome
from cachebench.support.arrays import Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.memo import Memo
from cachebench.support.spilling import long_array
from cachebench.trace import Trace
from cachebench.trace import routing as routes
from cachebench.trace.events import Codes
from cachebench.trace.splitting import Part, rows_by_part, select_requests

_SPLITTING_THREADS = 4  # Gathering a node's requests mostly waits on memory.


def replay_fleet(policy: Policy, run: Run, source: ModelSource) -> Outcome:
    """The outcome over the whole trace, in which a hit is one at a node or at the shield."""
    fleet = run.setup.fleet
    assert fleet is not None
    varies_by = {"prefix": (run.capacity, run.in_bytes), "random": run.seed}.get(fleet.route)
    name = "fleet", run.trace, fleet.nodes, fleet.route, varies_by
    routing, parts = run.shared.get(name, lambda: _split(run, fleet))
    outcomes = {node: _replay_part(policy, run, part, source) for node, part in parts.items()}
    edge = _merged(run.trace, list(parts.values()), list(outcomes.values()))
    held = [outcomes.get(node) for node in range(fleet.nodes)]
    found = FleetOutcome(
        routing.names,
        routing.of_requests,
        edge,
        tuple((each.mean_occupancy, each.peak_occupancy) if each else (0.0, 0) for each in held),
    )
    if fleet.shield is None or edge.failure or not (passed := passed_on(run, edge)):
        return replace(edge, fleet=found)
    shielded = replace(run, capacity=fleet.shield.capacity, shared=Memo(), logs_stays=False)
    below = _replay_part(policy, shielded, passed.part, source)
    return replace(behind(run, edge, passed, below), fleet=found)


def _split(run: Run, fleet: Fleet) -> tuple[routes.Routing, dict[int, Part]]:
    """The nodes that get no request have no part."""
    trace, chains = run.trace, run.setup.prefix
    if column := logged_column(fleet.route):
        routing = routes.route_as_logged(trace, column)
    elif fleet.route == "hash":
        routing = routes.route_by_hash(trace, fleet.nodes, chains, fleet.has_slots)
    elif fleet.route == "random":
        routing = routes.route_at_random(trace, fleet.nodes, chains, run.seed)
    elif fleet.route == "prefix":
        routing = route_by_prefix(run, fleet.nodes)
    else:
        routing = routes.route_in_turn(trace, fleet.nodes, chains)
    changed = routing.of_changes
    rows = rows_by_part(frozen(routing.of_requests, np.int32), fleet.nodes)

    def select(node: int) -> Part:
        own = None if changed is None else (changed == node) | (changed == routes.EVERY_NODE)
        return select_requests(trace, rows[node], own)

    trace.keys  # noqa: B018  Makes the keys a Series once, and not in each thread.
    busy = [node for node in range(fleet.nodes) if len(rows[node])]
    with ThreadPoolExecutor(_SPLITTING_THREADS) as pool:
        return routing, dict(zip(busy, pool.map(select, busy), strict=True))


def _replay_part(policy: Policy, whole: Run, part: Part, source: ModelSource) -> Outcome:
    """The outcome always has causes, and names items and requests as the whole trace does."""
    trace, items = part.trace, part.items[: part.trace.items]
    rows = np.maximum.accumulate(part.rows)
    first, known = np.searchsorted(rows, [whole.first_scored, source.training.requests]).tolist()
    run = replace(
        whole,
        trace=trace,
        first_scored=min(first, trace.requests - 1),
        setup=replace(whole.setup, fleet=None),
        costs=frozen(whole.costs[items] if len(whole.costs) else [], np.float64),
        beliefs=Beliefs(),
    )
    if policy.basis.needs_beliefs:
        own = run.shared.get(
            (source, "part", trace), lambda: replace(source, training=trace.head(max(known, 1)))
        )
        run = replace(run, beliefs=own.foreknowledge(run).beliefs)
    outcome = valid_outcome(policy, run, policy.replay(run))
    hindsight = outcome.hindsight_hits
    return replace(
        outcome,
        causes=causes_of(trace, outcome),
        refetches=_refetches(part, outcome),
        stays=_stays(part, outcome),
        hindsight_hits=None
        if hindsight is None
        else frozen(np.bincount(items, hindsight, whole.trace.items), np.float64),
    )


def causes_of(trace: Trace, outcome: Outcome) -> Codes:
    if outcome.causes is not None:
        return outcome.causes
    causes = np.empty(trace.requests, np.uint8)
    _mark_first(trace.item, causes)
    return causes


def _merged(trace: Trace, parts: Sequence[Part], outcomes: Sequence[Outcome]) -> Outcome:
    def scattered(columns: list[Any], dtype: type) -> NDArray[Any] | None:
        if any(column is None for column in columns):
            return None
        whole = long_array(trace.requests, dtype)
        for part, column in zip(parts, columns, strict=True):
            whole[part.rows] = column
        return whole

    def each(name: str) -> list[Any]:
        return [getattr(outcome, name) for outcome in outcomes]

    def total(name: str) -> Any:
        return None if any(value is None for value in each(name)) else sum(each(name))

    def joined(records: list[Any], order: str) -> NDArray[Any] | None:
        if any(part is None for part in records):
            return None
        whole = np.concatenate(records)
        return whole[np.argsort(whole[order], kind="stable")]

    hits = scattered(each("hits"), np.bool_)
    assert hits is not None
    tiers, tier = each("second_tier"), None
    if None not in tiers:
        tier = replace(
            tiers[0],
            hits=scattered([one.hits for one in tiers], np.bool_),
            writes=sum(one.writes for one in tiers),
            bytes_written=sum(one.bytes_written for one in tiers),
        )
    means = [mean for mean in each("mean_occupancy") if mean is not None]
    counted = {name for outcome in outcomes for name in outcome.statistics}
    return replace(
        outcomes[0] if len(outcomes) == 1 else Outcome(hits),
        hits=hits,
        prefetches=total("prefetches"),
        estimated_prefetches=total("estimated_prefetches"),
        mean_occupancy=sum(means) if means else None,
        peak_occupancy=total("peak_occupancy"),
        warnings=tuple(dict.fromkeys(text for texts in each("warnings") for text in texts)),
        hindsight_hits=total("hindsight_hits"),
        causes=scattered(each("causes"), np.uint8),
        answers=scattered(each("answers"), np.uint8),
        fetched_bytes=scattered(each("fetched_bytes"), np.int64),
        second_tier=tier,
        refetches=joined(each("refetches"), "time"),
        stays=joined(each("stays"), "entered"),
        statistics={n: sum(one.get(n, 0) for one in each("statistics")) for n in sorted(counted)},
        failure=next(filter(None, each("failure")), None),
    )


def _refetches(part: Part, outcome: Outcome) -> NDArray[Any] | None:
    if outcome.refetches is None:
        return np.zeros(0, REFETCH) if outcome.prefetches == 0 else None
    refetches = outcome.refetches.copy()
    refetches["item"] = part.items[refetches["item"]]
    return refetches


def _stays(part: Part, outcome: Outcome) -> NDArray[Any] | None:
    if outcome.stays is None:
        return None
    stays = outcome.stays.copy()
    stays["item"] = part.items[stays["item"]]
    stays["request"] = part.rows.take(stays["request"], mode="clip")
    return stays


@kernel
def _mark_first(items: Items, causes: Codes) -> None:
    newest = -1
    for now in range(len(items)):
        causes[now] = FIRST if items[now] > newest else EVICTED
        newest = max(newest, items[now])
