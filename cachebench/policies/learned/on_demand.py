"""The learned policy that loads an item only when it misses."""

from dataclasses import dataclass

from cachebench.policies.learned.learner import (
    Learner,
    forget_one,
    make_learner,
    observe,
    prefetch_profile,
    remembers_too_many,
)
from cachebench.policies.learned.shelf import Shelf, admit, evict, holds, make_shelf, touch
from cachebench.policies.policy import Outcome, Policy, Run, parameter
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
from cachebench.support.compiled import inline, kernel


@dataclass(frozen=True)
class Learned(Policy):
    """Learn each item's hazard from past requests, and evict the least promising."""

    history: float = parameter(32.0, "absent items remembered, for each item stored")

    def __post_init__(self) -> None:
        self._require("history", self.history >= 0, "0 or more")

    def replay(self, run: Run) -> Outcome:
        tape = blank_tape(run)
        _replay(tape, make_shelf(run, looks_ahead=True), make_learner(run, self.history))
        return outcome_of(tape)


@kernel
def _replay(tape: Tape, shelf: Shelf, learner: Learner) -> None:
    state = shelf.state[0]
    for now in range(len(tape.items)):
        item = item_at(tape, now)
        hit = serve(tape, shelf, learner, now)
        while state["used"] > tape.capacity:
            evict(shelf, learner, item, now)
        while remembers_too_many(learner, state["count"]):
            forget_one(learner, now)
        record(tape, now, hit, state["used"])


@inline
def serve(tape: Tape, shelf: Shelf, learner: Learner, now: int) -> bool:
    """Learn from request `now` and store its item, room or no room. Return whether it hit."""
    prefetch_profile(learner, upcoming_item(tape, now))
    look_ahead(tape, now, learner.absent.nodes)
    look_ahead(tape, now, shelf.places)
    item = item_at(tape, now)
    if not fits(tape, item):
        return False
    hit = holds(shelf, item)
    observe(learner, item, now, size_of(tape.sizes, item), shelf.state[0]["count"])
    if hit:
        touch(shelf, item, now)
    else:
        admit(shelf, learner, item)
    return hit
