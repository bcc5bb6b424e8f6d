"""The learned policy that drops an item after a request, and fetches it again when it is due."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from cachebench.policies.learned.ages import Bins, age_at, make_bins, position
from cachebench.policies.learned.learner import Learner, is_remembered, make_learner
from cachebench.policies.learned.network import make_network
from cachebench.policies.learned.residents import (
    Appraisal,
    Residents,
    appraise,
    drop,
    expose,
    holds,
    least_worth,
    make_residents,
    stage,
    worth_at,
)
from cachebench.policies.learned.training_samples import follow
from cachebench.policies.learned.watching import watch_request
from cachebench.simulator.buffers import (
    ReplayBuffers,
    fits,
    item_at,
    make_buffers,
    outcome_of,
    record,
    size_of,
)
from cachebench.simulator.loop import Space
from cachebench.simulator.policy import Outcome, Policy, Run, parameter
from cachebench.simulator.structures.queues import (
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
from cachebench.support.arrays import Integers, Record, Records
from cachebench.support.compiled import inline, kernel
from cachebench.support.compiled.lanes import WIDTH

_APPRAISAL = Appraisal(looks_ahead=False, newcomer_share=1.0, shelf_life=0.25)
_BINS_AN_OCTAVE = 3
_UNIT = 0.5  # Of age, in requests for each resident. No finer timing would save much room.
_DRIFT = 1.5  # The unit is set anew when it is out by this factor.
_SPOKES = 2**15
_MARGIN = 1.2  # An item is fetched at this many times the least worth that is kept.
_EVICTIONS_AVERAGED = 64
# An absent item is looked at again after no less than the first of these parts of its age, and no
# more than the second, since the forecast may have changed by then.
_SOONEST, _LATEST = 0.05, 0.35

_STATE = np.dtype([("used", "i8"), ("bar", "f8")])


class Alarms(NamedTuple):
    """When to look at each absent item again."""

    wheel: Queues
    """A timing wheel: an item waits on the spoke of its due time, for as many turns as it takes."""
    due: Integers
    state: Records
    """The room in use, and the worth at which an item is fetched."""


@dataclass(frozen=True)
class LearnedPrefetch(Policy):
    """Learn each item's hazard from past requests, and fetch items just before they are due."""

    prefetches: ClassVar[bool] = True

    history: float = parameter(128.0, "absent items remembered, for each item stored")

    def __post_init__(self) -> None:
        self._require("history", self.history >= 0, "0 or more")

    def replay(self, run: Run) -> Outcome:
        buffers, trace = make_buffers(run), run.trace
        space = Space(run.capacity, trace.items, run.sizes, trace.requests, run.costs, run.seed)
        network = make_network(make_bins(_BINS_AN_OCTAVE, unit=1), run.seed)
        learner = make_learner(space, self.history, 0.0, network)
        alarms = Alarms(
            make_queues(space, _SPOKES), np.zeros(space.items, np.int64), np.zeros(1, _STATE)
        )
        return outcome_of(
            buffers, _replay(buffers, make_residents(space, _APPRAISAL), learner, alarms)
        )


@kernel
def _replay(buffers: ReplayBuffers, residents: Residents, learner: Learner, alarms: Alarms) -> int:
    prefetches = 0
    for now in range(len(buffers.items)):
        item, hit = item_at(buffers, now), False
        if fits(buffers, item):
            fetched = _fetch_due(buffers, residents, learner, alarms)
            prefetches += fetched if now >= buffers.first_scored else 0
            hit = holds(residents, item)
            if queue_of(alarms.wheel, item) != NOWHERE:
                remove(alarms.wheel, item)
            sample = learner.profiles[item]["sample"]
            watch_request(residents, learner, item, size_of(buffers.sizes, item))
            follow(learner.training_samples, learner.network, sample, learner.clock[0])
            if not hit:
                stage(residents, learner, item)
                _store(buffers, residents, learner, alarms, item)
        record(buffers, now, hit, alarms.state[0]["used"])
    return prefetches


@inline
def _fetch_due(
    buffers: ReplayBuffers, residents: Residents, learner: Learner, alarms: Alarms
) -> int:
    """Look at the items whose alarms ring, and return how many of them were fetched."""
    now, fetched = learner.clock[0], 0
    spoke = 1 + now % _SPOKES
    following = oldest(alarms.wheel, spoke)
    while following != end(alarms.wheel, spoke):
        item, following = following, newer_than(alarms.wheel, following)
        if alarms.due[item] != now:
            continue
        remove(alarms.wheel, item)
        if is_remembered(learner, item):
            place = stage(residents, learner, item)
            appraise(residents, learner, place)
            if worth_at(residents, learner.network.bins, place, now) > alarms.state[0]["bar"]:
                _store(buffers, residents, learner, alarms, item)
                fetched += holds(residents, item)
            else:
                _set_alarm(residents, learner, alarms, item)
    return fetched


@inline
def _store(
    buffers: ReplayBuffers, residents: Residents, learner: Learner, alarms: Alarms, staged: int
) -> None:
    state = alarms.state[0]
    expose(residents, learner, staged)
    state["used"] += size_of(buffers.sizes, staged)
    mean_size = max(state["used"] / residents.state[0]["held"], 1.0)
    _fit_unit(learner.network.bins, state, buffers.capacity / mean_size)
    while state["used"] > buffers.capacity:
        victim = least_worth(residents, learner, staged)
        drop(residents, learner, victim)
        state["used"] -= size_of(buffers.sizes, victim)
        bar = _MARGIN * residents.state[0]["runner_up_worth"]
        state["bar"] += (bar - state["bar"]) / _EVICTIONS_AVERAGED
        _set_alarm(residents, learner, alarms, victim)


@inline
def _fit_unit(bins: Bins, state: Record, residents: float) -> None:
    """Keep the unit of age in step with the items that fit, which in bytes is not known ahead."""
    change = max(_UNIT * residents, 2.0) * bins.per_request[0]
    if not 1 / _DRIFT < change < _DRIFT:
        bins.per_request[0] /= change
        state["bar"] *= change


@inline
def _set_alarm(residents: Residents, learner: Learner, alarms: Alarms, item: int) -> None:
    """Set it for when the curve in the first spare slot, which is the item's, passes the bar."""
    bins, bar, now = learner.network.bins, alarms.state[0]["bar"], learner.clock[0]
    row, age = residents.state[0]["exposed"] * WIDTH, now - learner.profiles[item]["last_request"]
    wait = _LATEST * (age + residents.state[0]["held"])
    soonest = max(position(bins, (1 + _SOONEST) * age + 1) - 0.5, 0.0)
    for before in range(int(soonest), WIDTH - 2):
        left, right = residents.curves[row + before], residents.curves[row + before + 1]
        if right > bar:
            share = (bar - left) / (right - left) if left < bar else 0.0
            wait = min(wait, age_at(bins, max(before + share, soonest) + 0.5) - age)
            break
    alarms.due[item] = now + 1 + int(max(wait, 0.0))
    push(alarms.wheel, 1 + alarms.due[item] % _SPOKES, item)
