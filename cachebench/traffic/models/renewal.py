"""A scale model's long run: each item's own renewal process, stationary from time 0."""

from collections.abc import Iterator

import numpy as np

from cachebench.support.arrays import Floats, Items
from cachebench.support.compiled import kernel
from cachebench.support.errors import OptionError
from cachebench.traffic.models.families.family import inverse
from cachebench.traffic.models.scale import Model

_CHUNK_REQUESTS = 2**20
_MOST_CHUNKS_A_ROUND = 4
_COARSEST_STEP = 1e-3  # Of a timestamp, in the hottest item's mean gaps.

Requests = tuple[Floats, Items]
"""Times, and rows of a model."""


def draw_requests(model: Model, requests: int, seed: int) -> Iterator[Requests]:
    """Yield exactly `requests` requests in order of time, a chunk at a time."""
    chunk = min(requests + 16, _CHUNK_REQUESTS)
    process = _Process(model, np.random.default_rng(seed), chunk)
    drawn: list[Requests] = []
    done = waiting = 0
    while done < requests:
        drawn.append(process.advance())
        waiting += len(drawn[-1][0])
        if waiting < min(chunk // 2, requests - done):
            continue
        time, row = map(np.concatenate, zip(*drawn, strict=True))
        order = np.argsort(time, kind="stable")
        time, row = time[order], row[order]
        # A later request may yet be overtaken by one that is not drawn.
        ready = min(int(np.searchsorted(time, process.now, "right")), requests - done)
        drawn, waiting, done = [(time[ready:], row[ready:])], len(time) - ready, done + ready
        if ready:
            process.require_precise(time[ready - 1])
            yield time[:ready], row[:ready]


class _Process:
    """Every item's next request, moved forward in rounds of about a chunk of requests."""

    def __init__(self, model: Model, random: np.random.Generator, chunk: int) -> None:
        self._model, self._random, self._chunk = model, random, chunk
        with np.errstate(over="ignore"):
            self._due = model.family.draw_ages(random, model.items) / model.renewal_rate
        self.now = float(self._due.min())
        """Every request before this time has been drawn."""
        self._stride = chunk / float(model.renewal_rate.sum())
        self._last_round = chunk
        self._burst = self._window_end = np.inf
        if model.window is not None:
            self._wait, self._presence = inverse(model.family.age_cdf), model.presence
            self._open_window(0.0, model.window)

    def advance(self) -> Requests:
        """The requests of one more round, in no order.

        Heavy tails bring long silences, which lengthen the stride, and vast bursts, at which a
        round stops so that the other items can catch up.
        """
        if self._model.window is not None and self.now >= self._window_end:
            self._open_window(self._window_end, self._model.window)
        self.require_precise(self.now)
        horizon = min(self.now + self._stride, self._burst, self._window_end)
        time, row, stopped = self._draw_until(max(horizon, np.nextafter(self.now, np.inf)))
        if stopped < len(self._due):
            self._stride /= 2
        elif len(time) < self._chunk // 4 and horizon == self.now + self._stride:
            self._stride *= 2
        self._burst = self._due[stopped] if stopped < len(self._due) else np.inf
        self.now = min(float(self._due.min()), self._window_end)
        return time, row

    def require_precise(self, time: float) -> None:
        if not np.spacing(min(time, 1e300)) < _COARSEST_STEP / self._model.renewal_rate.max():
            raise OptionError(
                f"{self._model.family} gaps have silences so long that timestamps could not keep "
                "the short gaps after them. Give a less extreme shape, or more items."
            )

    def _open_window(self, start: float, length: float) -> None:
        """Bring back the items that would sit out this stretch, as long as the fitted log.

        That log had a request for every key of the model. Where it was short beside the silences,
        the keys would otherwise be mostly absent, as were the many that the log never showed.
        """
        self._window_end = start + length
        absent = np.flatnonzero(self._due >= self._window_end)
        chance = self._random.random(len(absent)) * self._presence[absent]
        self._due[absent] = start + self._wait(chance) / self._model.renewal_rate[absent]
        self.now = float(self._due.min())

    def _draw_until(self, horizon: float) -> tuple[Floats, Items, int]:
        """Requests before `horizon`, item by item, and the first row that has more of them."""
        rate, most = self._model.renewal_rate, _MOST_CHUNKS_A_ROUND * self._chunk
        times, rows, row, drawn = [], [], 0, 0
        while row < len(rate) and drawn < most:
            batch = min(max(self._last_round, drawn) + 16, self._chunk // 4 + 1)
            time, requested = np.empty(batch), np.empty(batch, np.int32)
            gaps = self._model.family.draw_gaps(self._random, batch)
            row, count = _spend_gaps(gaps, row, horizon, self._due, rate, time, requested)
            times.append(time[:count])
            rows.append(requested[:count])
            drawn += count
        self._last_round = drawn
        return np.concatenate(times), np.concatenate(rows), row


@kernel
def _spend_gaps(
    gaps: Floats, row: int, horizon: float, due: Floats, rate: Floats, time: Floats, rows: Items
) -> tuple[int, int]:
    count = 0
    while row < len(due) and count < len(gaps):
        if due[row] < horizon:
            time[count], rows[count] = due[row], row
            due[row] += gaps[count] / rate[row]
            count += 1
        else:
            row += 1
    return row, count
