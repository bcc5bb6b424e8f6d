"""The loop that drives the steps of every eviction policy."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np

from cachebench.simulator.admission import admitted_events
from cachebench.simulator.alarms import NO_ITEM
from cachebench.simulator.buffers import buffers_for, make_buffers, outcome_of
from cachebench.simulator.chains import replay_chains
from cachebench.simulator.event_log import logged_outcome, make_log
from cachebench.simulator.events import EventStream, stream_of
from cachebench.simulator.expiry import make_expiry
from cachebench.simulator.general import Events, replay_events
from cachebench.simulator.origin import make_origin
from cachebench.simulator.plain import replay_reads
from cachebench.simulator.policy import HOLDING, UNIT_SIZES, Outcome, Policy, Run, SecondTierOutcome
from cachebench.simulator.prefetching import make_prefetches
from cachebench.simulator.setup import ALL_FEATURES, FETCHING
from cachebench.simulator.steps import Access, AllSteps, Space, Steps, steps
from cachebench.simulator.storing import Contents
from cachebench.simulator.tier import make_tier
from cachebench.support.arrays import Flags, Items, frozen, lined_zeros
from cachebench.support.compiled import kernel
from cachebench.support.spilling import long_array

__all__ = ["Access", "Space", "SteppedPolicy", "Steps", "replay_steps", "steps"]

_replay_compiled = kernel(replay_events)
_REFETCHES_AN_EVENT = 16  # That are logged. More are still counted.


@dataclass(frozen=True)
class SteppedPolicy(Policy):
    """A policy that is only its steps, and so works with every flag."""

    honours = ALL_FEATURES
    tracks_validity = True
    takes_versions: ClassVar[bool] = True
    """Whether an item whose size changes may get a new number. If not, it has its largest size."""

    @property
    def ghosts(self) -> float:
        """The most absent items that it remembers, for each that it can hold."""
        return 0.0

    @abstractmethod
    def start(self, space: Space) -> Steps:
        """The state of an empty cache."""

    def replay(self, run: Run) -> Outcome:
        if (depths := _plain_chains(run)) is not None:
            buffers, causes = make_buffers(run), long_array(run.trace.requests, np.uint8)
            state = self.start(replace(_space_of(run), has_chains=True))
            replay_chains(buffers, depths, causes, cast(AllSteps, state))
            return replace(outcome_of(buffers), causes=causes)
        sums = run.logs_stays and run.sums_stays
        if needs_events(replace(run, logs_stays=False) if sums else run, self.takes_versions):
            return replay_steps(run, self.start, with_versions=self.takes_versions)
        buffers, holdings, victims = make_buffers(run), None, None
        if sums:
            holdings = lined_zeros(run.trace.items, HOLDING)
            holdings["entered"] = np.nan
            victims = np.zeros(run.trace.items + 1, np.int32)
        replay_reads(buffers, cast(AllSteps, self.start(_space_of(run))), holdings, victims)
        return replace(outcome_of(buffers), holdings=holdings)


def needs_events(run: Run, with_versions: bool) -> bool:
    """Whether the plain loop will not do."""
    return not run.is_plain or run.logs_stays or (with_versions and has_versions(run))


def has_versions(run: Run) -> bool:
    return run.in_bytes and not run.setup.prefix and run.trace.details.size is not None


def replay_steps(
    run: Run,
    start: Callable[[Space], Steps],
    compiled: bool = True,
    with_versions: bool = False,
    is_kept: Flags | None = None,
    prefetching: bool = False,
) -> Outcome:
    """Replay any run, on the states that `start` makes. Uncompiled, they may be any object.

    A request for which `is_kept` is false misses, whatever the state holds. With `prefetching`,
    the states have `PrefetchingSteps`.
    """
    trace, setup = run.trace, run.setup
    stream = stream_of(run, with_versions=with_versions and has_versions(run))
    count, items = len(stream.items), max(stream.catalogue, len(stream.owners))
    costs = run.costs
    if len(costs):
        costs = stream.for_versions(np.pad(costs, (0, stream.catalogue - trace.items), "mean"))
    space = replace(
        _space_of(run),
        items=items,
        sizes=stream.bytes if len(run.sizes) else UNIT_SIZES,
        accesses=count,
        costs=frozen(costs, np.float64),
        has_chains=setup.prefix,
    )
    numbers = stream.versions if len(stream.versions) else stream.items
    first = stream.event_of(run.first_scored)
    buffers = buffers_for(run, numbers, stream.times, space.sizes, first)
    depths = trace.details.depth if setup.prefix else None
    events = Events(
        stream,
        frozen([] if depths is None else stream.for_events(depths), np.int32),
        admitted_events(stream, run),
        _replaced_versions(stream),
        frozen([] if is_kept is None else stream.for_events(is_kept), np.bool_),
    )
    origin = tier = prefetches = most_refetches = None
    if setup.features & FETCHING or prefetching:
        origin = make_origin(setup, stream, items)
        is_eager = prefetching or len(origin.forecast.histories)
        most_refetches = count * (_REFETCHES_AN_EVENT if is_eager else 1)
        if prefetching:
            prefetches = make_prefetches(items, origin, events.admitted)
    if second := setup.second_tier:
        below = start(replace(space, capacity=second.capacity, has_chains=False))
        tier = make_tier(cast(AllSteps, below), second, stream, space.sizes)
    log = make_log(run, stream, items, most_refetches)
    contents = Contents(make_expiry(run, stream), log, np.zeros(items + 1, np.int32))
    loop = _replay_compiled if compiled else replay_events
    loop(buffers, events, contents, cast(AllSteps, start(space)), tier, origin, prefetches)

    outcome = logged_outcome(run, stream, buffers, log)
    if prefetches is not None and outcome.prefetches:
        outcome = replace(outcome, prefetches=outcome.prefetches - int(prefetches.miscounted[0]))
    if tier is None:
        return outcome
    writes, written = tier.totals[["writes", "bytes_written"]][0].item()
    below_hits = stream.of_requests(tier.hits)
    return replace(outcome, second_tier=SecondTierOutcome(below_hits, writes, int(written)))


def _replaced_versions(stream: EventStream) -> Items:
    """For each event, the version that it takes over from. Later ones are numbered as they come."""
    replaced = np.full(len(stream.versions), NO_ITEM, np.int32)
    if len(stream.owners):
        by_item = np.argsort(stream.owners, kind="stable")
        earlier = np.empty_like(by_item)
        earlier[by_item] = np.roll(by_item, 1)
        later = np.arange(stream.catalogue, len(stream.owners))
        replaced[np.searchsorted(np.maximum.accumulate(stream.versions), later)] = earlier[later]
    return frozen(replaced, np.int32)


def _plain_chains(run: Run) -> Items | None:
    """Each request's depth, if only `--prefix` keeps the run from being plain."""
    trace, rest = run.trace, replace(run, setup=replace(run.setup, prefix=False))
    are_reads = trace.changes is None and trace.details.operation is None and not run.logs_stays
    if run.setup.prefix and are_reads and rest.is_plain and trace.details.depth is not None:
        return frozen(trace.details.depth, np.int32)
    return None


def _space_of(run: Run) -> Space:
    trace = run.trace
    return Space(
        run.capacity, trace.items, run.sizes, trace.requests, run.costs, run.seed, trace.has_clock
    )
