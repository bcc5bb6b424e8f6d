"""Expiry, writes and fetches for the policies that have a pass of their own."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cachebench.simulator.loop import replay_steps
from cachebench.simulator.policy import Outcome, Policy, Run
from cachebench.simulator.setup import UNLIMITED
from cachebench.simulator.steps import Access, Space, Steps, steps
from cachebench.support.arrays import Flags


def validity_of(run: Run, is_held: Flags | None = None) -> Outcome:
    """What the setup leaves of the hits `is_held`; by default, of an unlimited cache's.

    A time to live counts from the cache's own last miss, so a miss for lack of room can put off
    one for age. With one time to live for all, no cache has fewer misses than an unlimited one.
    """
    setup = replace(run.setup, admission=None, prefix=False, second_tier=None)
    whole = replace(run, capacity=UNLIMITED, in_bytes=False, setup=setup, logs_stays=False)
    return replay_steps(whole, _keep_all, is_kept=is_held)


def valid_outcome(policy: Policy, run: Run, outcome: Outcome) -> Outcome:
    """`outcome` with expiry, writes and fetches applied, if its policy did not apply them."""
    if policy.tracks_validity or not run.setup.can_invalidate(run.trace):
        return outcome
    return without_stale_hits(run, outcome)


def without_stale_hits(run: Run, outcome: Outcome) -> Outcome:
    """The outcome of a pass that knows of no expiry or writes, once they are applied to it."""
    valid = validity_of(run, outcome.hits)

    def with_refetches(prefetches: int | None) -> int | None:
        return None if prefetches is None else prefetches + (valid.prefetches or 0)

    return replace(
        outcome,
        hits=valid.hits,
        causes=valid.causes,
        answers=valid.answers,
        refetches=valid.refetches if outcome.prefetches == 0 else None,
        prefetches=with_refetches(outcome.prefetches),
        estimated_prefetches=with_refetches(outcome.estimated_prefetches),
    )


def _keep_all(space: Space) -> Steps:
    return _KeepAll(np.zeros(space.items, np.bool_))


@steps
class _KeepAll(NamedTuple):
    is_held: Flags

    def holds(self, item: int) -> bool:
        return bool(self.is_held[item])

    def on_hit(self, access: Access) -> None:
        pass

    def evict(self, access: Access) -> int:
        return access.item

    def on_insert(self, access: Access) -> None:
        self.is_held[access.item] = True

    def on_remove(self, item: int, now: int) -> None:
        self.is_held[item] = False
