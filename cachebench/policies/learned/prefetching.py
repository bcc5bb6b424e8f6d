"""The learned policy that drops an item after a request, and fetches it again when it is due."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cachebench.policies.learned.ages import age_at, position
from cachebench.policies.learned.learner import (
    Learner,
    forecast,
    forget_one,
    make_learner,
    observe,
    remembers_too_many,
)
from cachebench.policies.learned.rows import blank_rows
from cachebench.policies.learned.shelf import Shelf, admit, evict, holds, make_shelf, touch
from cachebench.policies.learned.yields import hazard_of
from cachebench.policies.loop import Space
from cachebench.policies.policy import Outcome, Policy, Run, parameter
from cachebench.policies.structures.queues import (
    NOWHERE,
    Queues,
    end,
    make_queues,
    newer_than,
    oldest,
    push,
    queue_of,
    remove,
)
from cachebench.policies.tape import Tape, blank_tape, fits, item_at, outcome_of, record, size_of
from cachebench.support.arrays import Integers
from cachebench.support.compiled import inline, kernel
from cachebench.support.compiled.lanes import WIDTH, Singles, store

_SPOKES = 2**15
_MARGIN = 1.3  # An item is fetched at this many times the hazard at which items are evicted.
_EVICTIONS_AVERAGED = 64


class Alarms(NamedTuple):
    """When to fetch each dropped item again."""

    wheel: Queues
    """A timing wheel: an item waits on the spoke of its due time, for as many turns as it takes."""
    due: Integers
    curve: Singles
    """Room for one item's hazard, by bin of age."""


@dataclass(frozen=True)
class LearnedPrefetch(Policy):
    """Learn each item's hazard from past requests, and fetch items just before they are due."""

    prefetches: ClassVar[bool] = True

    history: float = parameter(32.0, "absent items remembered, for each item stored")

    def __post_init__(self) -> None:
        self._require("history", self.history >= 0, "0 or more")

    def replay(self, run: Run) -> Outcome:
        tape, trace = blank_tape(run), run.trace
        space = Space(run.capacity, trace.items, run.sizes, trace.requests, run.costs, run.seed)
        alarms = Alarms(
            make_queues(run, _SPOKES), np.zeros(run.trace.items, np.int64), blank_rows(1)
        )
        prefetches = _replay(
            tape, make_shelf(space, looks_ahead=False), make_learner(space, self.history), alarms
        )
        return outcome_of(tape, prefetches)


@kernel
def _replay(tape: Tape, shelf: Shelf, learner: Learner, alarms: Alarms) -> int:
    state, prefetches, bar = shelf.state[0], 0, 0.0
    for now in range(len(tape.items)):
        spoke = 1 + now % _SPOKES
        item = oldest(alarms.wheel, spoke)
        while item != end(alarms.wheel, spoke):
            following = newer_than(alarms.wheel, item)
            if alarms.due[item] == now:
                remove(alarms.wheel, item)
                admit(shelf, learner, item)
                bar = _make_room(tape, shelf, learner, alarms, item, now, bar)
                prefetches += holds(shelf, item) and now >= tape.first_scored
            item = following
        item = item_at(tape, now)
        _cancel(alarms, item)
        hit = holds(shelf, item)
        if fits(tape, item):
            observe(learner, item, now, size_of(tape.sizes, item), state["count"])
            if hit:
                touch(shelf, item, now)
            else:
                admit(shelf, learner, item)
        bar = _make_room(tape, shelf, learner, alarms, item, now, bar)
        while remembers_too_many(learner, state["count"]):
            _cancel(alarms, forget_one(learner, now))
        record(tape, now, hit, state["used"])
    return prefetches


@inline
def _make_room(
    tape: Tape, shelf: Shelf, learner: Learner, alarms: Alarms, newcomer: int, now: int, bar: float
) -> float:
    """Evict, and set the victims' alarms. Return the new `bar`: the hazard of recent victims."""
    state = shelf.state[0]
    while state["used"] > tape.capacity:
        victim = evict(shelf, learner, newcomer, now)
        bar += (state["evicted_worth"] - bar) / _EVICTIONS_AVERAGED
        store(alarms.curve, 0, hazard_of(forecast(learner, victim)))
        last = learner.profiles[victim]["last_request"]
        age = _first_rise(alarms.curve, now - last, _MARGIN * bar * size_of(tape.sizes, victim))
        if age:
            alarms.due[victim] = last + age
            push(alarms.wheel, 1 + (last + age) % _SPOKES, victim)
    return bar


@inline
def _first_rise(curve: Singles, age: int, bar: float) -> int:
    """The first age, somewhat past `age`, at which `curve` is above `bar`. If never, 0."""
    earliest = position(1.1 * age + 1) - 0.5
    for before in range(int(earliest), WIDTH - 2):
        left, right = curve[before], curve[before + 1]
        if right > bar:
            share = (bar - left) / (right - left) if left < bar else 0.0
            return int(age_at(max(before + share, earliest) + 0.5)) + 1
    return 0


@inline
def _cancel(alarms: Alarms, item: int) -> None:
    if queue_of(alarms.wheel, item) != NOWHERE:
        remove(alarms.wheel, item)
