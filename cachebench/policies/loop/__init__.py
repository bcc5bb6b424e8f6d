"""The loop that drives the steps of every eviction policy."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import cast

from cachebench.policies.loop.plain import replay_reads
from cachebench.policies.loop.steps import Access, AllSteps, Space, Steps, steps
from cachebench.policies.policy import Outcome, Policy, Run
from cachebench.policies.tape import blank_tape, outcome_of

__all__ = ["Access", "Space", "SteppedPolicy", "Steps", "steps"]


@dataclass(frozen=True)
class SteppedPolicy(Policy):
    """A policy that is only its steps, and so works with every flag."""

    @abstractmethod
    def start(self, space: Space) -> Steps:
        """The state of an empty cache."""

    def replay(self, run: Run) -> Outcome:
        tape, trace = blank_tape(run), run.trace
        space = Space(
            run.capacity,
            trace.items,
            run.sizes,
            trace.requests,
            run.costs,
            run.seed,
            trace.has_clock,
        )
        replay_reads(tape, cast(AllSteps, self.start(space)))
        return outcome_of(tape)
