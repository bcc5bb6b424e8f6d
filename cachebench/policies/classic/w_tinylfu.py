"""W-TinyLFU: newcomers pass through a small LRU window. One that leaves it enters the main
segmented LRU only if a sketch of recent requests finds it more popular than what it would evict.

Einziger, Friedman and Manes, "TinyLFU: a highly efficient cache admission policy", 2017. The window
is fixed, and there is no doorkeeper, which only makes the sketch smaller. With sizes, the victims'
counts add up: Einziger, Eytan, Friedman and Manes, "Lightweight robust size aware cache
management", 2022.
"""

from dataclasses import dataclass

from cachebench.policies.classic.slru import (
    PROBATION,
    PROTECTED,
    next_victim,
    protect,
    segments_filled,
)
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
    renew,
)
from cachebench.policies.structures.sketch import (
    count,
    estimate,
    halve,
    make_sketch,
    row_of,
    rows_for,
    widen,
)
from cachebench.policies.tape import (
    Tape,
    blank_tape,
    fits,
    item_at,
    look_ahead,
    outcome_of,
    record,
    size_of,
    upcoming_item,
)
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline, kernel, prefetch_row

_WINDOW = 3


@dataclass(frozen=True)
class WTinyLfu(Policy):
    """Admit an item only if it is more popular than the victim."""

    window: float = parameter(0.01, "share of the capacity for newcomers")
    protected: float = parameter(0.8, "share of the rest for items that were hit")
    sample: int = parameter(10, "requests to each halving, per item held")

    def __post_init__(self) -> None:
        self._require_share("window")
        self._require_share("protected")
        self._require("sample", 1 <= self.sample <= 10**6, "1 to 1000000")

    def replay(self, run: Run) -> Outcome:
        tape, most = blank_tape(run), min(run.capacity, run.trace.items)
        window_room = max(run.room(self.window), 1)
        protected_room = int(self.protected * (run.capacity - window_room))
        # How many items a number of bytes holds is learnt on the way, as a real cache must.
        expected = 1 if run.in_bytes else most
        queues, sketch = make_queues(run, 3), make_sketch(most)
        _replay(tape, queues, sketch, window_room, protected_room, self.sample, expected)
        return outcome_of(tape)


@kernel
def _replay(
    tape: Tape,
    queues: Queues,
    sketch: Records,
    window_room: int,
    protected_room: int,
    sample: int,
    expected: int,
) -> None:
    held, counted, rows = 0, 0, rows_for(expected)
    for now in range(len(tape.items)):
        look_ahead(tape, now, queues.nodes)
        prefetch_row(sketch, row_of(rows, upcoming_item(tape, now)))
        item = item_at(tape, now)
        count(sketch, rows, item)
        found = queue_of(queues, item)
        if found == _WINDOW:
            renew(queues, _WINDOW, item)
        elif found != NOWHERE:
            protect(queues, item, protected_room)
        elif fits(tape, item):
            held += _store(queues, sketch, rows, item, window_room, tape.capacity)
            if held > expected:
                widen(sketch, rows, rows_for(held))
                expected, rows = held, rows_for(held)
        counted += 1
        if counted >= sample * expected:
            halve(sketch, rows)
            counted //= 2
        record(tape, now, found != NOWHERE, queues.filled[_WINDOW] + segments_filled(queues))


@inline
def _store(
    queues: Queues, sketch: Records, rows: int, item: int, window_room: int, capacity: int
) -> int:
    """Admit or refuse what `item` pushes out of the window. Return the change in items held."""
    filled, change = queues.filled, 1
    push(queues, _WINDOW, item)
    while filled[_WINDOW] > window_room:
        is_too_large = size_of(queues.sizes, item) > window_room
        candidate = item if is_too_large else oldest(queues, _WINDOW)
        remove(queues, candidate)
        size = size_of(queues.sizes, candidate)
        # Only an item too large for the main part may borrow what the window leaves unused.
        room = (
            capacity - size - (window_room if size + window_room <= capacity else filled[_WINDOW])
        )
        if room >= 0 and _beats_victims(queues, sketch, rows, candidate, room):
            change -= _shrink_main(queues, room)
            push(queues, PROBATION, candidate)
        else:
            change -= 1
    return change - _shrink_main(queues, capacity - filled[_WINDOW])


@inline
def _beats_victims(queues: Queues, sketch: Records, rows: int, candidate: int, room: int) -> bool:
    """Whether `candidate` is more popular than all that must go to shrink the main to `room`."""
    lead, victim = estimate(sketch, rows, candidate), oldest(queues, PROBATION)
    excess = segments_filled(queues) - room
    while excess > 0:
        if victim == end(queues, PROBATION):
            victim = oldest(queues, PROTECTED)
        lead -= estimate(sketch, rows, victim)
        if lead <= 0:
            return False
        excess -= size_of(queues.sizes, victim)
        victim = newer_than(queues, victim)
    return True


@inline
def _shrink_main(queues: Queues, room: int) -> int:
    evicted = 0
    while segments_filled(queues) > room:
        remove(queues, next_victim(queues))
        evicted += 1
    return evicted
