"""What the Markov model expects after each request, worked out once for a whole replay."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cachebench.policies.hazard.worth import Levels, Worth, as_levels, time_in_bins
from cachebench.simulator.policy import Run
from cachebench.support.arrays import Integers, Items, frozen
from cachebench.support.memo import Memo
from cachebench.trace import Trace, logged_requests
from cachebench.traffic.models.markov.filtering import Outlooks, filter_trace, gaps_after

_OUTLOOKS_AT_ONCE = 1024  # So that the temporary tables stay in the processor's cache.


class Waits(NamedTuple):
    """The wait that follows each request, and its level in each bin of age."""

    items: Items
    gaps: Items
    outlook: Items
    edges: Integers
    levels: Levels
    """A row for each outlook."""
    shift: Levels
    """What each item's size and cost add to its levels. Empty if all items are alike."""

    @property
    def top(self) -> int:
        return int(self.levels.max()) + int(self.shift.max(initial=0))


@dataclass(frozen=True, eq=False)
class FilteredTrace:
    """A trace, with the outlook that the Markov model gives after each of its requests."""

    trace: Trace
    gaps: Items
    outlooks: Outlooks
    memo: Memo = field(default_factory=Memo)

    def waits(self, worth: Worth, shift: Levels) -> Waits:
        outlooks = self.outlooks
        levels = self.memo.get(worth, lambda: self._levels(worth))
        return Waits(self.trace.item, self.gaps, outlooks.of_request, outlooks.edges, levels, shift)

    def _levels(self, worth: Worth) -> Levels:
        """Time counts the whole log's requests, so that levels mean the same in any sample."""
        stride, parts = np.float32(_stride(self.trace)), []
        for first in range(0, len(self.outlooks.chances), _OUTLOOKS_AT_ONCE):
            chances = self.outlooks.chances[first : first + _OUTLOOKS_AT_ONCE]
            time = time_in_bins(chances, self.outlooks.edges) * stride
            parts.append(as_levels(worth(np.ascontiguousarray(chances[:, :-1]), time)))
        return frozen(np.concatenate(parts), np.int16)


def filtered_trace(run: Run, trace: Trace | None = None) -> FilteredTrace | None:
    """The run's trace, or another, under its model. None if the model is the paper's."""
    beliefs, trace = run.beliefs, trace or run.trace
    given = beliefs.model and beliefs.model.tables
    if not (beliefs.tables or given):
        return None

    def run_filter() -> FilteredTrace:
        tables = [given.with_stride(_stride(trace))] if given else beliefs.tables
        gaps = gaps_of(run, trace)
        return FilteredTrace(trace, gaps, filter_trace(trace, gaps, tables, beliefs.part))

    return run.shared.get(("filtered", beliefs, trace), run_filter)


def calibration_of(run: Run) -> FilteredTrace:
    """The requests on which a threshold is set."""
    filtered = filtered_trace(run, calibration_trace(run))
    assert filtered is not None
    return filtered


def calibration_trace(run: Run) -> Trace:
    """The requests that the model was fitted to, or else a twin of them."""
    if run.beliefs.training is not None:
        return run.beliefs.training
    from cachebench.traffic.models.synthesis import twin_as_read

    model = run.beliefs.model
    assert model is not None
    return run.shared.get(("twin", model), lambda: twin_as_read(model))


def gaps_of(run: Run, trace: Trace) -> Items:
    return run.shared.get(("gaps", trace), lambda: gaps_after(trace))


def _stride(trace: Trace) -> float:
    return logged_requests(trace) / trace.requests
