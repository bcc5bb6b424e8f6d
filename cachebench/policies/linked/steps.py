"""`learned`, beside a queue of prefetched items that takes room only while it pays."""

import math
from typing import Any, NamedTuple

import numpy as np

from cachebench.policies.linked.guesses import (
    Guesses,
    chance_of,
    give_up_guesses,
    is_guessed,
    make_guesses,
    open_guess,
    settle_guesses,
    yield_of,
)
from cachebench.policies.linked.predictor import KINDS, MOST_CANDIDATES, Predictor, predict
from cachebench.simulator.alarms import NO_ITEM
from cachebench.simulator.buffers import as_index, cost_of, size_of
from cachebench.simulator.events import EventStream, latency_at
from cachebench.simulator.expiry import slack_of
from cachebench.simulator.steps import Access, Space, Steps, steps
from cachebench.simulator.structures.queues import (
    Queues,
    make_queues,
    oldest,
    pop,
    push,
    queue_of,
    remove,
    renew,
)
from cachebench.support.arrays import Floats, Records

_WAITING = 1
_MOST_SHARE = 0.5  # Of the capacity, for items that are prefetched and not yet requested.
# A guess has as many requests in which to come true as an eighth of the items held.
_HELD_A_REQUEST, _SHORTEST_HORIZON, _LONGEST_HORIZON = 8, 4, 1024
# A guess must beat the least worth that is kept by a margin, since that least of many noisy
# estimates is too low. It grows with the horizon, as a larger cache takes longer to refill.
_MARGIN_A_REQUEST, _LARGEST_MARGIN = 0.375, 4.0
_EVICTIONS_AVERAGED = 64

_COUNTS = "now", "held", "horizon", "candidates", "room", "fetching", "newcomer"
_STATE = np.dtype([*((name, "i8") for name in _COUNTS), ("least_worth", "f8")])
_ITEM = np.dtype([("wanted_until", "i8"), ("latency", "f8")])


def make_steps(
    space: Space, learned: Steps, predictor: Predictor, stream: EventStream, price: float
) -> Steps:
    state = np.zeros(1, _STATE)
    state["fetching"] = state["newcomer"] = NO_ITEM
    return _Linked(
        learned,
        predictor,
        make_guesses(space.items, 2 * KINDS, (_LONGEST_HORIZON + 1) * MOST_CANDIDATES),
        make_queues(space, 1),
        np.zeros(space.items, _ITEM),
        state,
        stream,
        space.costs,
        space.room(_MOST_SHARE),
        float(price),
        slack_of(stream),
    )


@steps
class _Linked(NamedTuple):
    learned: Any
    predictor: Predictor
    guesses: Guesses
    prefetched: Queues
    items: Records
    state: Records
    """`newcomer` is a prefetched item that was just requested, and so joined `learned` untried."""
    stream: EventStream
    costs: Floats
    most_prefetched: int
    price: float
    slack: float

    def look_ahead(self, item: int) -> None:
        self.learned.look_ahead(item)

    def holds(self, item: int) -> bool:
        return self.learned.holds(item) or self.is_prefetched(item)

    def is_prefetched(self, item: int) -> bool:
        return queue_of(self.prefetched, item) == _WAITING

    def observe(self, access: Access) -> None:
        self.learned.observe(access)
        self.state[0]["newcomer"] = NO_ITEM

    def after_request(self, access: Access) -> None:
        state, horizon = self.state[0], self.state[0]["held"] // _HELD_A_REQUEST
        state["now"] += 1
        state["horizon"] = min(max(horizon, _SHORTEST_HORIZON), _LONGEST_HORIZON)
        state["room"] = self.most_prefetched
        self.items[access.item]["latency"] = latency_at(self.stream, access.event)
        settle_guesses(self.guesses, access.item, state["now"], access.time + self.slack)
        give_up_guesses(self.guesses, state["now"], state["horizon"])
        state["candidates"] = predict(self.predictor, access.item, access.request)
        for place in range(state["candidates"]):
            candidate = self.predictor.candidates[place]
            candidate["worth"] = self.guess(as_index(candidate["item"]), candidate["kind"], access)

    def guess(self, item: int, evidence: int, access: Access) -> float:
        """The cost that fetching `item` would save, for each request and unit of room."""
        state, size = self.state[0], size_of(self.prefetched.sizes, item)
        if self.learned.holds(item) or size > self.most_prefetched:
            return 0.0
        kind = 2 * evidence + is_guessed(self.guesses, item)
        arrives = access.time + self.items[item]["latency"]
        open_guess(self.guesses, item, kind, state["now"], arrives)
        if chance_of(self.guesses, kind) < self.price:
            return 0.0
        return yield_of(self.guesses, kind, state["horizon"]) * cost_of(self.costs, item) / size

    def prefetch(self, access: Access) -> int:
        """The candidates go by falling worth. One that is already waiting is kept for longer."""
        state, item = self.state[0], self.take_best()
        while item != NO_ITEM:
            size, until = size_of(self.prefetched.sizes, item), state["now"] + state["horizon"]
            if size <= state["room"] and self.items[item]["wanted_until"] != until:
                state["room"] -= size
                self.items[item]["wanted_until"] = until
                if not self.is_prefetched(item):
                    break
                renew(self.prefetched, _WAITING, item)
            item = self.take_best()
        state["fetching"] = item
        return item

    def take_best(self) -> int:
        candidates, best = self.predictor.candidates, NO_ITEM
        margin = min(_MARGIN_A_REQUEST * self.state[0]["horizon"], _LARGEST_MARGIN)
        most = margin * self.state[0]["least_worth"]
        for place in range(self.state[0]["candidates"]):
            if candidates[place]["worth"] > most:
                best, most = place, candidates[place]["worth"]
        if best == NO_ITEM:
            return NO_ITEM
        candidates[best]["worth"] = 0.0
        return as_index(candidates[best]["item"])

    def on_hit(self, access: Access) -> None:
        if self.is_prefetched(access.item):
            remove(self.prefetched, access.item)
            self.learned.on_miss(access)
            self.learned.on_insert(access)
            self.state[0]["newcomer"] = access.item
        else:
            self.learned.on_hit(access)

    def on_miss(self, access: Access) -> None:
        self.state[0]["held"] += 1
        if access.item != self.state[0]["fetching"]:
            self.learned.on_miss(access)

    def evict(self, access: Access) -> int:
        state, filled = self.state[0], self.prefetched.filled[_WAITING]
        state["held"] -= 1
        is_prefetch = access.item == state["fetching"]
        if filled and (
            self.items[oldest(self.prefetched, _WAITING)]["wanted_until"] <= state["now"]
            or filled + access.size * is_prefetch > self.most_prefetched
        ):
            return pop(self.prefetched, _WAITING)
        has_newcomer = is_prefetch and state["newcomer"] != NO_ITEM
        newcomer = as_index(state["newcomer"] if has_newcomer else access.item)
        victim: int = self.learned.evict_beside(newcomer, access.now)
        least = self.learned.least_worth_kept()
        if least < math.inf:
            state["least_worth"] += (least - state["least_worth"]) / _EVICTIONS_AVERAGED
        return victim

    def on_insert(self, access: Access) -> None:
        if access.item == self.state[0]["fetching"]:
            push(self.prefetched, _WAITING, access.item)
        else:
            self.learned.on_insert(access)

    def on_remove(self, item: int, now: int) -> None:
        self.state[0]["held"] -= 1
        if self.is_prefetched(item):
            remove(self.prefetched, item)
        else:
            self.learned.on_remove(item, now)
