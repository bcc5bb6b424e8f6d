"""The figures that a cluster's workers send back, as those of one fleet."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cachebench.analysis.groups import Group
from cachebench.analysis.replay.beliefs import ModelSource
from cachebench.analysis.replay.costs import item_costs, miss_weights
from cachebench.analysis.replay.fleets.figures import FleetFigures
from cachebench.analysis.replay.fleets.nodes import causes_of
from cachebench.analysis.replay.fleets.remote import Report, Row, Survey
from cachebench.analysis.replay.origin_load import (
    OriginLoad,
    measure_load,
    request_sizes,
    weigh_bytes,
)
from cachebench.analysis.replay.plan import ReplayPlan
from cachebench.analysis.replay.score import CAUSES, Score
from cachebench.simulator.policy import Run
from cachebench.simulator.setup import Fleet
from cachebench.simulator.validity import valid_outcome
from cachebench.trace.splitting import merge_traces

_COUNTS = (
    "fetches",
    "estimated_fetches",
    "mean_occupancy",
    "peak_occupancy",
    "second_tier_hits",
    "second_tier_writes",
    "second_tier_bytes_written",
)
_RATIOS = ("byte_miss_ratio", "cost_miss_ratio", "token_miss_ratio")


def count_items(surveys: Sequence[Survey]) -> int:
    # Sorting is many times faster than np.unique, which hashes.
    hashes = np.sort(np.concatenate([each.hashes[: each.summary["items"]] for each in surveys]))
    return 1 + int(np.count_nonzero(hashes[1:] != hashes[:-1]))


def catalogue_of(surveys: Sequence[Survey], in_bytes: bool) -> int:
    """All the fleet's keys, or the sum of their largest sizes."""
    keys, key = np.unique(np.concatenate([each.hashes for each in surveys]), return_inverse=True)
    if not in_bytes:
        return len(keys)
    sizes = np.zeros(len(keys), np.int64)
    np.maximum.at(sizes, key, np.concatenate([s.sizes for s in surveys if s.sizes is not None]))
    return int(sizes.sum())


def combined_summary(surveys: Sequence[Survey]) -> dict[str, Any]:
    """As `Trace.summary` of all the files together."""
    summaries, origin = [survey.summary for survey in surveys], surveys[0].origin
    times = np.concatenate([survey.times + (survey.origin - origin) for survey in surveys])
    counted = ("requests", "skipped", "reads", "writes", "deletes")
    summary = summaries[0] | {name: _total([each[name] for each in summaries]) for name in counted}
    requests = [each["requests"] for each in summaries]
    return summary | {
        "items": count_items(surveys),
        "duration": float(np.ptp(times)) if summary["has_clock"] else summary["requests"] - 1.0,
        "logged_hit_ratio": _mean([each["logged_hit_ratio"] for each in summaries], requests),
    }


def combined_scores(plan: ReplayPlan, fleet: Fleet, reports: dict[str, Report]) -> list[Score]:
    scores = []
    for rows in zip(*(report.rows for report in reports.values()), strict=True):
        score = _summed(list(reports), rows)
        score = replace(
            score, rule=plan.policies[score.policy], setup=replace(score.setup, fleet=fleet)
        )
        scores.append(
            score if fleet.shield is None else _shielded(plan, score, rows, fleet.shield.capacity)
        )
    return scores


def _summed(names: list[str], rows: Sequence[Row]) -> Score:
    scores = [row.score for row in rows]
    requests, loads = [score.requests for score in scores], [score.load for score in scores]
    figures: dict[str, Any] = {n: _total([getattr(s, n) for s in scores]) for n in _COUNTS}
    for name in _RATIOS:
        weights = [row.weights.get(name, 0.0) for row in rows]
        figures[name] = _mean([getattr(score, name) for score in scores], weights)
    seconds, counts = map(np.concatenate, zip(*(row.fetches for row in rows), strict=True))
    peak = int(np.bincount(np.unique(seconds, return_inverse=True)[1], counts, 1).max())
    load = OriginLoad(
        stale_hits=_total([each.stale_hits for each in loads]),
        waited_hits=_total([each.waited_hits for each in loads]),
        origin_bytes=_total([each.origin_bytes for each in loads]),
        peak_fetch_rate=None if any(each.peak_fetch_rate is None for each in loads) else peak,
        mean_wait=_mean([each.mean_wait for each in loads], requests),
    )
    return replace(
        scores[0],
        **figures,
        requests=sum(requests),
        misses=sum(score.misses for score in scores),
        misses_by_cause={c: sum(score.misses_by_cause[c] for score in scores) for c in CAUSES},
        optimism=_mean([score.optimism for score in scores], requests),
        seconds=sum(score.seconds for score in scores),
        load=load,
        fleet=FleetFigures(tuple(map(_node, names, rows)), None),
        threshold=None,
        timer=None,
        grouped_by=None,
        groups=None,
    )


def _node(name: str, row: Row) -> Group:
    score, requested = row.score, row.weights.get("byte_miss_ratio")
    return Group(
        name,
        score.requests,
        score.misses,
        score.misses_by_cause,
        mean_occupancy=score.mean_occupancy,
        peak_occupancy=score.peak_occupancy,
        logged_hit_ratio=score.logged_hits.logged if score.logged_hits else None,
        missed_bytes=None if requested is None else round((score.byte_miss_ratio or 0) * requested),
    )


def _shielded(plan: ReplayPlan, score: Score, rows: Sequence[Row], capacity: int) -> Score:
    """With the shield replayed here, on the misses that the nodes sent."""
    assert score.fleet is not None
    sent = [(row.passed, row.first_scored) for row in rows if row.passed is not None]
    if not sent:
        return replace(score, fleet=replace(score.fleet, shield_hits=0))
    trace, order = merge_traces([passed.part.trace for passed, _ in sent])
    is_scored = np.concatenate(
        [np.maximum.accumulate(each.part.rows) >= first for each, first in sent]
    )[order]
    is_miss = np.concatenate([each.is_miss for each, _ in sent])[order] & is_scored
    is_refetch = np.concatenate([each.is_refetch for each, _ in sent])[order] & is_scored
    options, first = (
        plan.options,
        int(np.argmax(is_scored)) if is_scored.any() else trace.requests - 1,
    )
    run = Run(trace, capacity, score.capacity.in_bytes, first, options.get("seed", 0))
    run = replace(
        run, setup=replace(score.setup, fleet=None), costs=miss_weights(trace, score.objective)
    )
    source = ModelSource([score.rule], None, trace, options.get("family"), options.get("shape"))
    run = replace(run, beliefs=source.foreknowledge(run).beliefs)
    below = valid_outcome(score.rule, run, score.rule.replay(run))

    missed = is_miss & ~below.hits
    misses, saved = int(missed.sum()), int(((is_miss | is_refetch) & below.hits).sum())
    fetched = replace(below, hits=below.hits | ~(is_miss | is_refetch))
    moved = None if trace.size is None else weigh_bytes(run, fetched.hits)[0]
    load = measure_load(run, fetched, moved, 1.0)
    is_whole = all(passed.has_refetches for passed, _ in sent)
    causes = np.bincount(causes_of(trace, below)[missed], minlength=len(CAUSES)).tolist()
    sizes, costs = request_sizes(run), item_costs(trace)[0]
    if sizes is None and trace.size is not None:
        sizes = trace.size[trace.item]

    def share(name: str, weights: Any) -> float | None:
        total = sum(row.weights.get(name, 0.0) for row in rows)
        return float(weights[missed].sum(dtype=float)) / total if total else None

    return replace(
        score,
        misses=misses,
        misses_by_cause=dict(zip(CAUSES, causes, strict=True)),
        fetches=_total([score.fetches, -saved, below.prefetches]),
        estimated_fetches=None,
        byte_miss_ratio=None if sizes is None else share("byte_miss_ratio", sizes),
        cost_miss_ratio=share("cost_miss_ratio", costs[trace.item]) if len(costs) else None,
        token_miss_ratio=None,
        load=replace(
            score.load,
            origin_bytes=load.origin_bytes if is_whole else None,
            peak_fetch_rate=load.peak_fetch_rate if is_whole else None,
            mean_wait=None,
        ),
        fleet=replace(score.fleet, shield_hits=score.misses - misses),
    )


def _total(values: list[Any]) -> Any:
    return None if None in values else sum(values)


def _mean(values: list[Any], weights: Sequence[float]) -> float | None:
    return (
        None if None in values or not any(weights) else float(np.average(values, weights=weights))
    )
