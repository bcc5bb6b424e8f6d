"""A twin: traffic in which each key has its log's count and lifetime, and the model's gaps.

bridges          the requests between two of a key's landmarks
key_assignment   which keys there are, when the twin is longer than the log or the log was sampled
"""

from collections.abc import Iterator
from itertools import count

import numpy as np

from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.trace import Sample
from cachebench.traffic.models.fitted_log import STRIDE, FittedLog
from cachebench.traffic.models.scale import Model
from cachebench.traffic.models.twins.bridges import Runs, markov_runs, renewal_runs
from cachebench.traffic.models.twins.key_assignment import KeyAssignment

_CHUNK_REQUESTS = 2**20
_TRIALS, _TRIAL_GAPS = 3, 2**15
_SLIGHT = 0.003  # A share of the gaps that is too small to be worth matching.

Placed = tuple[Floats, Integers]
"""Where requests fall, and their keys."""


class Twin:
    """Places are in the model's unit of age: seconds for a timed scale model, else positions."""

    def __init__(self, model: Model, log: FittedLog, seed: int, *, whole: bool = True) -> None:
        self._model, self._log, self._random = model, log, np.random.default_rng(seed)
        self.assignment = KeyAssignment(log, self._random, whole=whole)
        self._in_seconds = log.clock is not None and model.tables is None
        self._owner = log.owner.astype(np.int64)
        done = (np.arange(len(self._owner)) - log.starts[self._owner]) * STRIDE
        self._opens = done == 0
        self._gaps = (log.counts[self._owner] - 1 - done).clip(0, STRIDE)
        # Copies of one key would otherwise share their instants.
        spread = 1 / log.sample if whole and log.sample < 1 else 0
        self._delay = self._random.random(len(self.assignment.part)) * spread
        self._tilt = np.ones(len(log.gaps))
        if model.tables is not None and np.diag(model.tables.transitions).min() == 1:
            self._match_gaps()

    def draw(self, requests: int) -> Iterator[Placed]:
        """Exactly `requests` requests in order, a chunk at a time."""
        waiting: Placed = np.empty(0), np.empty(0, np.int64)
        for marks, start, key, horizon in self._chunks(min(requests, _CHUNK_REQUESTS)):
            place, key = map(
                np.concatenate, zip(waiting, *self._fill(marks, start, key), strict=True)
            )
            is_ready = place < horizon
            waiting = place[~is_ready], key[~is_ready]
            place, key = place[is_ready], key[is_ready]
            order = np.argsort(place, kind="stable")[:requests]
            if len(order):
                yield place[order], key[order]
            if (requests := requests - len(order)) == 0:
                return

    def seconds(self, place: Floats) -> Floats:
        """The times of places. Without a clock, they are the places themselves."""
        return place if self._in_seconds or self._log.clock is None else self._on_clock(place)

    def sample(self, position: Floats) -> Sample:
        """How whole laps of a sampled log's twin, placed at `position`, stand to the whole twin."""
        log, rank = self._log, np.arange(len(position))
        requests = log.requests * len(position) // int(log.counts.sum())
        # No two requests may share a position.
        others = np.maximum.accumulate(position.astype(np.int64) - rank)
        return Sample(log.sample, requests, rank + others.clip(0, requests - len(rank)))

    def _match_gaps(self) -> None:
        """Favour each octave of gaps until trial bridges have the log's share of it.

        Those shares decide what LRU misses. A short log may get tables in which no key changes its
        state, and these have no bursts of their own.
        """
        log = self._log
        alone = np.flatnonzero(self._gaps == 1)
        wanted = log.gaps - _by_octave(log.landmarks[alone + 1] - log.landmarks[alone], log)
        bridged = np.flatnonzero(self._gaps > 1)
        if len(bridged) == 0:
            return
        trials = _TRIAL_GAPS // int(self._gaps[bridged].mean())
        marks = np.resize(self._random.permutation(bridged), trials)
        start, key = log.landmarks[marks].astype(float), np.arange(trials)
        for _ in range(_TRIALS):
            ends = log.landmarks[marks + 1], key
            place, trial = map(
                np.concatenate, zip(ends, *self._fill(marks, start, key), strict=True)
            )
            order = np.lexsort((place, trial))
            found = _by_octave(np.diff(place[order])[np.diff(trial[order]) == 0], log)
            shares = (counts / max(counts.sum(), 1) + _SLIGHT for counts in (wanted.clip(0), found))
            self._tilt *= np.clip(np.divide(*shares), 1 / 2, 2)

    def _on_clock(self, position: Floats) -> Floats:
        """Each lap has the log's busy and idle hours."""
        clock, requests = self._log.clock, self._log.requests
        assert clock is not None
        lap = clock[-1] * requests / max(requests - 1, 1) or 1.0
        knots = np.append(np.linspace(0, requests - 1, len(clock)), requests)
        laps, within = np.divmod(position, requests)
        return np.asarray(laps * lap + np.interp(within, knots, np.append(clock, lap)))

    def _place(self, position: Floats) -> Floats:
        return self._on_clock(position) if self._in_seconds else position

    def _chunks(self, size: int) -> Iterator[tuple[Integers, Floats, Integers, float]]:
        """Landmarks that open about `size` requests, with their positions and their keys.

        Last comes the place before which every request is now accounted for.
        """
        log, assignment = self._log, self.assignment
        order = np.argsort(log.landmarks)
        opened = np.cumsum((np.maximum(self._gaps, 1) * assignment.copies[self._owner])[order])
        cuts = np.unique(np.searchsorted(opened, np.arange(0, opened[-1], size), "right"))
        horizons = np.append(log.landmarks[order[cuts]], log.requests)
        gathered = []
        for lap in count():
            assignment.begin_lap()
            for piece, horizon in zip(np.split(order, cuts), horizons, strict=True):
                copies = assignment.copies[self._owner[piece]]
                copy = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies, copies)
                marks = np.repeat(piece, copies)
                seat = assignment.seats(self._owner[marks], copy)
                start = lap * log.requests + log.landmarks[marks] + self._delay[seat]
                gathered.append((marks, start, assignment.key[seat]))
                # Several laps of a short log make one chunk.
                if len(marks) and (lap + 1) % max(size // opened[-1], 1) == 0:
                    end = self._place(np.array([lap * log.requests + float(horizon)]))[0]
                    marks, start, key = map(np.concatenate, zip(*gathered, strict=True))
                    yield marks, start, key, float(end)
                    gathered = []

    def _fill(self, marks: Integers, start: Floats, key: Integers) -> Iterator[Placed]:
        """The requests at `marks`, and those between each and its key's next."""
        place, gaps, landmarks = self._place(start), self._gaps[marks], self._log.landmarks
        yield place, key
        for among, runs in self._runs(self._opens[marks], gaps > 1):
            for number in np.unique(gaps[among]):
                own = among[gaps[among] == number]
                mark = marks[own]
                span = (
                    self._place(start[own] + (landmarks[mark + 1] - landmarks[mark])) - place[own]
                )
                rate = 1 if self._model.tables else self._model.renewal_rate[self._owner[mark]]
                way = runs.bridge(int(number), span * rate, self._random)
                yield (
                    (place[own, None] + span[:, None] * way).ravel(),
                    np.repeat(key[own], number - 1),
                )

    def _runs(self, opens: Flags, bridged: Flags) -> Iterator[tuple[Integers, Runs]]:
        """The landmarks that a bridge follows, in groups that draw on the same runs."""
        if (tables := self._model.tables) is None:
            yield np.flatnonzero(bridged), renewal_runs(self._model.family, self._random)
            return
        for opening in (True, False):
            if len(among := np.flatnonzero(bridged & (opens == opening))):
                yield among, markov_runs(tables, self._tilt, self._random, opening=opening)


def _by_octave(gaps: Floats | Integers, log: FittedLog) -> Integers:
    octave = np.frexp(np.maximum(np.rint(gaps), 1))[1] - 1
    return np.bincount(octave, minlength=len(log.gaps))[: len(log.gaps)]
