"""What the Markov model expects after each request, worked out once for a whole replay."""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from cachebench.policies.hazard.worth import Levels, Worth, as_levels, time_in_bins
from cachebench.simulator.policy import Beliefs, Run
from cachebench.support import progress
from cachebench.support.arrays import Integers, Items, frozen
from cachebench.trace import Trace, logged_requests
from cachebench.traffic.fitting.markov import parts_of
from cachebench.traffic.fitting.selection import Selection
from cachebench.traffic.models.markov import Markov, MarkovModel
from cachebench.traffic.models.markov.filtering import Outlooks, filter_trace, gaps_after
from cachebench.traffic.models.synthesis import twin_as_read

Kept = TypeVar("Kept")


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


class Memo:
    """Results that several threads need. The first to ask makes one, and the others wait."""

    def __init__(self) -> None:
        self._locks: dict[Hashable, threading.Lock] = {}
        self._results: dict[Hashable, Any] = {}

    def get(self, name: Hashable, make: Callable[[], Kept]) -> Kept:
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._results:
                self._results[name] = make()
            result: Kept = self._results[name]
            return result


@dataclass(frozen=True, eq=False)
class Prospects:
    trace: Trace
    gaps: Items
    outlooks: Outlooks
    memo: Memo = field(default_factory=Memo)

    @classmethod
    def of(cls, trace: Trace, tables: list[Markov], gaps: Items | None = None) -> "Prospects":
        """With several `tables`, each part of the keys gets its own."""
        gaps = gaps_after(trace) if gaps is None else gaps
        part = parts_of(trace) if len(tables) > 1 else None
        return cls(trace, gaps, filter_trace(trace, gaps, tables, part))

    def waits(self, worth: Worth, shift: Levels) -> Waits:
        outlooks = self.outlooks
        levels = self.memo.get(worth, lambda: self._levels(worth))
        return Waits(self.trace.item, self.gaps, outlooks.of_request, outlooks.edges, levels, shift)

    def _levels(self, worth: Worth) -> Levels:
        """Time counts the whole log's requests, so that levels mean the same in any sample."""
        chances, stride = self.outlooks.chances, np.float32(_stride(self.trace))
        time = time_in_bins(chances, self.outlooks.edges) * stride
        return frozen(as_levels(worth(np.ascontiguousarray(chances[:, :-1]), time)), np.int16)


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedBeliefs(Beliefs):
    """With the fit behind them. Under the Markov model, `model` and `rate` are left out."""

    selection: Selection


_memos: WeakKeyDictionary[Beliefs, Memo] = WeakKeyDictionary()


def prospects_of(beliefs: Beliefs, trace: Trace) -> Prospects | None:
    """None if the model is the paper's."""
    if isinstance(beliefs, FittedBeliefs) and beliefs.selection.is_markov:
        return _fitted(beliefs, trace, "all keys", [beliefs.selection.markov.tables])
    if not isinstance(beliefs.model, MarkovModel):
        return None
    tables = beliefs.model.family.with_stride(_stride(trace))
    return _memo(beliefs).get(trace, lambda: Prospects.of(trace, [tables]))


def cross_validated_prospects_of(beliefs: Beliefs, trace: Trace) -> Prospects | None:
    """Each key's, under tables fitted on other keys. None if the model was given."""
    if not isinstance(beliefs, FittedBeliefs):
        return None
    return _fitted(beliefs, trace, "other keys", beliefs.selection.markov.without_part)


def prepare(beliefs: FittedBeliefs, trace: Trace) -> None:
    """Fit and filter before the policies start, so that they neither wait nor count the time."""
    wanted = [prospects_of] * beliefs.selection.is_markov
    wanted += [cross_validated_prospects_of] * beliefs.selection.by_part
    if wanted:
        _ = beliefs.selection.markov
        with progress.task("Filtering"), ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda find: find(beliefs, trace), wanted))


def calibration_of(run: Run) -> Prospects:
    """The requests on which a threshold is set: those fitted, or else a twin of them."""
    beliefs = run.beliefs
    prospects = prospects_of(beliefs, beliefs.training or twin_of(beliefs))
    assert prospects is not None
    return prospects


def twin_of(beliefs: Beliefs) -> Trace:
    """Traffic like the log to which a given model was fitted."""
    model = beliefs.model
    assert model is not None
    return _memo(beliefs).get("twin", lambda: twin_as_read(model))


def _fitted(beliefs: FittedBeliefs, trace: Trace, name: str, tables: list[Markov]) -> Prospects:
    gaps = beliefs.selection.markov.gaps if trace is beliefs.training else None
    return _memo(beliefs).get((name, trace), lambda: Prospects.of(trace, tables, gaps))


def _memo(beliefs: Beliefs) -> Memo:
    return _memos.setdefault(beliefs, Memo())


def _stride(trace: Trace) -> float:
    return logged_requests(trace) / trace.requests
