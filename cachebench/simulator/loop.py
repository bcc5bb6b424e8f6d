"""The loop that drives the steps of every eviction policy."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from cachebench.simulator.admission import admitted_events
from cachebench.simulator.buffers import buffers_for, make_buffers, outcome_of
from cachebench.simulator.chains import replay_chains
from cachebench.simulator.events import stream_of
from cachebench.simulator.expiry import make_expiry
from cachebench.simulator.general import Events, replay_events
from cachebench.simulator.plain import replay_reads
from cachebench.simulator.policy import UNIT_SIZES, Outcome, Policy, Run, SecondTierOutcome
from cachebench.simulator.setup import ALL_FEATURES
from cachebench.simulator.steps import Access, AllSteps, Space, Steps, steps
from cachebench.simulator.tier import make_tier
from cachebench.support.arrays import Items, frozen
from cachebench.support.compiled import kernel
from cachebench.support.spilling import long_array

__all__ = ["Access", "Space", "SteppedPolicy", "Steps", "replay_steps", "steps"]

_replay_compiled = kernel(replay_events)


@dataclass(frozen=True)
class SteppedPolicy(Policy):
    """A policy that is only its steps, and so works with every flag."""

    honours = ALL_FEATURES
    tracks_validity = True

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
        if not run.is_plain:
            return replay_steps(run, self.start)
        buffers = make_buffers(run)
        replay_reads(buffers, cast(AllSteps, self.start(_space_of(run))))
        return outcome_of(buffers)


def replay_steps(run: Run, start: Callable[[Space], Steps], compiled: bool = True) -> Outcome:
    """Replay any run, on the states that `start` makes. Uncompiled, they may be any object."""
    trace, setup, stream = run.trace, run.setup, stream_of(run.trace, run.setup)
    count, others = len(stream.items), stream.catalogue - trace.items
    space = replace(
        _space_of(run),
        items=stream.catalogue,
        sizes=stream.bytes if len(run.sizes) else UNIT_SIZES,
        accesses=count,
        costs=frozen(np.pad(run.costs, (0, others), "mean"), float)
        if len(run.costs)
        else run.costs,
        has_chains=setup.prefix,
    )
    buffers = buffers_for(
        run, stream.items, stream.times, space.sizes, stream.event_of(run.first_scored)
    )
    depths = trace.details.depth if setup.prefix else None
    events = Events(
        stream.operations,
        stream.is_request,
        frozen([] if depths is None else stream.for_events(depths), np.int32),
        admitted_events(stream, run),
        long_array(count, np.uint8),
    )
    tier = None
    if second := setup.second_tier:
        below = start(replace(space, capacity=second.capacity, has_chains=False))
        tier = make_tier(cast(AllSteps, below), second, stream, space.sizes)
    loop = _replay_compiled if compiled else replay_events
    loop(buffers, events, make_expiry(stream, setup), cast(AllSteps, start(space)), tier)

    hits, causes = stream.of_requests(buffers.hits), stream.of_requests(events.causes)
    outcome = replace(outcome_of(buffers), hits=hits, causes=causes)
    if tier is None:
        return outcome
    writes, written = tier.totals[["writes", "bytes_written"]][0].item()
    below_hits = stream.of_requests(tier.hits)
    return replace(outcome, second_tier=SecondTierOutcome(below_hits, writes, written))


def _plain_chains(run: Run) -> Items | None:
    """Each request's depth, if only `--prefix` keeps the run from being plain."""
    trace, rest = run.trace, replace(run, setup=replace(run.setup, prefix=False))
    are_reads = trace.changes is None and trace.details.operation is None
    if run.setup.prefix and are_reads and rest.is_plain and trace.details.depth is not None:
        return frozen(trace.details.depth, np.int32)
    return None


def _space_of(run: Run) -> Space:
    trace = run.trace
    return Space(
        run.capacity, trace.items, run.sizes, trace.requests, run.costs, run.seed, trace.has_clock
    )
