"""A fleet whose logs outgrow one machine: Dask's workers each replay their own nodes' files."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from cachebench.analysis.options import FleetOptions, ReplayOptions
from cachebench.analysis.replay.cells import ResolvedCapacity
from cachebench.analysis.replay.extent import Extent
from cachebench.analysis.replay.fleets.combining import (
    catalogue_of,
    combined_scores,
    combined_summary,
    count_items,
)
from cachebench.analysis.replay.fleets.remote import Order, Survey, replay_node, survey_node
from cachebench.analysis.replay.plan import ReplayPlan, plan_replay
from cachebench.analysis.replay.results import score_table
from cachebench.analysis.replay.score import Score
from cachebench.simulator.setup import UNLIMITED, Fleet, SecondTier
from cachebench.support import progress
from cachebench.support.capacity import Capacities, Capacity
from cachebench.support.errors import CachebenchError, OptionError
from cachebench.support.files import PathLike
from cachebench.support.options import chosen, flag_name, flags_of, takes
from cachebench.support.result import Result
from cachebench.support.workers import Failed, Job, Runner, open_runner
from cachebench.support.workers.jobs import Value
from cachebench.trace.routing import FILE, nodes_of_files

if TYPE_CHECKING:
    import polars as pl

_NEED_THE_WHOLE_LOG = ("by", "window", "holdout", "seeds", "misses_out", "sample", "limit")


@dataclass(frozen=True, eq=False, repr=False)
class ClusterReplay(Result):
    """How each policy did on a fleet. No machine held the whole trace, so it has only figures."""

    view = "fleet"

    summary: dict[str, Any]
    scores: tuple[Score, ...]
    timings: bool
    warnings: tuple[str, ...]

    def to_polars(self) -> "pl.DataFrame":
        return score_table(self.scores, self._row, self.timings)

    def _json_fields(self) -> dict[str, Any]:
        return {"trace": self.summary, "model": None, "results": list(map(self._row, self.scores))}

    def _row(self, score: Score) -> dict[str, Any]:
        row = score.row() | {"estimate": False}
        return row | {"seconds": score.seconds} if self.timings else row


@takes(ReplayOptions)
def replay_on_cluster(
    files: Iterable[PathLike],
    scheduler: str,
    capacities: Capacities | None = None,
    policies: str | Iterable[str] | None = None,
    **options: Unpack[ReplayOptions],
) -> ClusterReplay:
    """Replay a fleet on a Dask cluster, with each file as a node's log.

    Args:
        files: As the workers see them, from the caller's folder.
        scheduler: The address of the cluster.
        capacities: Each node's, as for `replay`.
        policies: Their names, as for `replay`.
    """
    policies = policies if policies is None or isinstance(policies, str) else list(policies)
    plan = plan_replay(capacities, policies, {"route": FILE, **options})
    node_of = nodes_of_files([os.fspath(file) for file in files])
    _check(plan, node_of)
    own: Any = {
        name: value for name, value in options.items() if name not in flags_of(FleetOptions)
    }
    orders = {
        node: Order([file for file in node_of if node_of[file] == node], capacities, policies, own)
        for node in dict.fromkeys(node_of.values())
    }
    shield = plan.cache.fleets.shield if plan.cache.fleets else None
    with open_runner(scheduler, options.get("jobs") or 1) as runner:
        if plan.warmup or any(capacity.unit == "share" for capacity in plan.capacities):
            orders = _settled(runner, plan, orders)
        jobs = {node: partial(replay_node, orders[node], shield is not None) for node in orders}
        reports = _run(runner, jobs, "Replaying")
    surveys = [report.survey for report in reports.values()]
    summary = combined_summary(surveys)
    if shield is not None and not summary["has_clock"]:
        raise OptionError("--shield with --scheduler needs a clock, to put the misses in order.")
    fleet = Fleet(len(orders), FILE, _shield(shield, summary["items"]) if shield else None)
    scores = (_presented(score, surveys) for score in combined_scores(plan, fleet, reports))
    warnings = (text for report in reports.values() for text in report.warnings)
    timings = options.get("timings", False)
    return ClusterReplay(summary, tuple(scores), timings, tuple(dict.fromkeys(warnings)))


def _check(plan: ReplayPlan, node_of: dict[str, str]) -> None:
    fleets, nodes = plan.cache.fleets, len(set(node_of.values()))
    if fleets is None or fleets.routes != [FILE] or "-" in node_of or not nodes:
        raise OptionError(
            "--scheduler gives each worker the files of whole nodes, so it needs files and "
            "--route file. To spread separate traces over a cluster, use `cachebench sweep`."
        )
    if fleets.nodes not in ([], [nodes]):
        raise OptionError(f"--route file finds {nodes:,} nodes, which --nodes cannot change.")
    for name in chosen(ReplayOptions, plan.options).keys() & _NEED_THE_WHOLE_LOG:
        raise OptionError(
            f"{flag_name(name)} needs the whole log in one place. Leave it out, or --scheduler."
        )
    if (tier := plan.cache.second_tier) and tier[0].unit == "share":
        raise OptionError("with --scheduler, give --second-tier in items or bytes.")
    shield = fleets.shield
    if (
        shield
        and not shield.is_unlimited
        and any(c.in_bytes != shield.in_bytes for c in plan.capacities)
    ):
        raise OptionError("--shield and -c must both count items, or both count bytes.")


def _settled(runner: Runner, plan: ReplayPlan, orders: dict[str, Order]) -> dict[str, Order]:
    """With shares of the fleet's items and requests as plain counts. That takes a first reading."""
    warmup = plan.warmup
    with_times = warmup is not None and warmup.unit != "seconds"
    jobs = {node: partial(survey_node, order, with_times) for node, order in orders.items()}
    surveys = list(_run(runner, jobs, "Counting").values())
    items = count_items(surveys)
    capacities = [
        "unlimited" if each.is_unlimited else f"{each.resolve(items)}{'B' * each.in_bytes}"
        for each in plan.capacities
    ]
    warmups: list[Any] = _warmups(warmup, surveys) if warmup else [None] * len(orders)
    return {
        node: replace(order, capacities=capacities, options={**order.options, "warmup": own})
        for (node, order), own in zip(orders.items(), warmups, strict=True)
    }


def _warmups(warmup: Extent, surveys: Sequence[Survey]) -> list[str]:
    """Each node's part of the fleet's warm-up."""
    if not all(survey.summary["has_clock"] for survey in surveys):
        raise OptionError(f"{warmup.flag} with --scheduler needs logs with a clock.")
    origin = min(survey.origin for survey in surveys)
    times = [survey.times + (survey.origin - origin) for survey in surveys]
    if warmup.unit == "seconds":
        end = min(each[0] for each in times) + float(warmup.amount)
        return [f"{max(end - each[0], 0):.9f}s" for each in times]
    node = np.repeat(np.arange(len(times)), list(map(len, times)))
    count = int(warmup.amount * len(node) if warmup.unit == "share" else warmup.amount)
    earliest = np.argsort(np.concatenate(times), kind="stable")[:count]
    return list(map(str, np.bincount(node[earliest], minlength=len(times))))


def _run(runner: Runner, jobs: Mapping[str, Job[Value]], doing: str) -> dict[str, Value]:
    """A fleet without one of its nodes would give wrong figures, so a job that fails ends it."""
    done: dict[str, Value] = {}
    with progress.task(doing, len(jobs)) as update:
        for node, value in runner.run(jobs):
            if isinstance(value, Failed):
                raise CachebenchError(f"node {node}: {value.error}")
            done[node] = value
            update(len(done))
    return {node: done[node] for node in jobs}


def _shield(asked: Capacity, items: int) -> SecondTier:
    return SecondTier(UNLIMITED if asked.is_unlimited else asked.resolve(items), is_exclusive=False)


def _presented(score: Score, surveys: Sequence[Survey]) -> Score:
    """With the nodes in the order of their names, and the whole fleet's catalogue."""
    assert score.fleet is not None
    nodes = tuple(sorted(score.fleet.nodes, key=lambda node: node.name))
    capacity: ResolvedCapacity = score.capacity
    if capacity.is_unlimited:
        capacity = replace(capacity, amount=catalogue_of(surveys, capacity.in_bytes))
    return replace(score, capacity=capacity, fleet=replace(score.fleet, nodes=nodes))
