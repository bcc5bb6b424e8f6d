"""One key along a log: its requests, and its intensity against the threshold of a cache."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cachebench.analysis.replay import replay
from cachebench.io.readers import TraceLike, as_trace
from cachebench.policies.hazard.worth import time_in_bins
from cachebench.support.arrays import Floats, Integers
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import InputError, OptionError
from cachebench.support.result import Result
from cachebench.support.text import printable
from cachebench.theory.timers import check_request
from cachebench.trace import Trace
from cachebench.traffic.fitting import Fit
from cachebench.traffic.models.markov import Markov
from cachebench.traffic.models.markov.filtering import filter_trace, gaps_after
from cachebench.traffic.models.scale import Model

_INSTANTS, _MOST_REQUESTS_DRAWN = 1000, 500


@dataclass(frozen=True, eq=False, repr=False)
class KeyIntensity(Result):
    """Intensities are in requests a second, or a share of the requests if there is no clock."""

    view = "fit_key"
    fit: Fit
    row: dict[str, Any]
    """The key's row of the fit's table."""
    capacity: int
    in_bytes: bool
    threshold: float
    """The intensity above which this key is worth its memory. Infinite if it cannot fit."""
    request_times: Floats
    """Since the log's start."""
    hits: int
    """The key's requests that found its intensity above the threshold."""
    time: Floats
    intensity: Floats
    """At each `time`, from the key's first request on."""
    warnings: tuple[str, ...]

    def to_polars(self) -> pl.DataFrame:
        """`time`, `intensity`, and the key's `requests` so far."""
        so_far = np.searchsorted(self.request_times, self.time, "right")
        return pl.DataFrame({"time": self.time, "intensity": self.intensity, "requests": so_far})

    def _json_fields(self) -> dict[str, Any]:
        fields = {name: part for name, part in self.fit.to_dict().items() if name != "warnings"}
        cache = {
            "capacity": self.capacity,
            "unit": "bytes" if self.in_bytes else "items",
            "threshold": self.threshold if np.isfinite(self.threshold) else None,
            "hits": self.hits,
            "request_times": self.request_times.tolist(),
            "intensity": self.to_polars().to_dicts(),
        }
        return fields | {"key": self.row | cache}


def fit_key(
    trace: TraceLike,
    key: str,
    capacity: int | str = DEFAULT_CAPACITY,
    *,
    family: str | None = None,
    shape: float | None = None,
    **reading: Any,
) -> KeyIntensity:
    """One key's requests and intensity over time, against the threshold that fills `capacity`.

    The model is the one that `replay` fits, and the threshold is that of `threshold:price=0`.
    `family` and `shape` are as for `fit`, and `reading` as for `read_trace`.
    """
    check_request("threshold", capacity)
    trace = as_trace(trace, **reading)
    if trace.sample is not None:
        raise OptionError("--key follows one key among all the others. Leave out --sample.")
    if trace.duration == 0:
        raise InputError("the requests span no time, so a key has no intensity. Give a longer log.")
    item = _find(trace, str(key))
    replayed = replay(trace, capacity, "threshold:price=0", family=family, shape=shape)
    assert replayed.selection is not None
    fitted, [score] = replayed.selection.description, replayed.scores
    threshold, in_bytes = score.threshold or 0.0, score.capacity.in_bytes
    if in_bytes and trace.size is not None:
        size = int(trace.size[item])
        threshold = threshold * size if size <= score.capacity.amount else np.inf

    own, clock = np.flatnonzero(trace.item == item), trace.spread_time
    drawn = _instants(clock[own], float(clock[-1]))
    instants = np.append(drawn, np.nextafter(clock[own[1:]], -np.inf).clip(clock[own[:-1]]))
    latest = np.append(np.searchsorted(clock[own], drawn, "right") - 1, np.arange(len(own) - 1))
    if tables := fitted.model.tables:
        upcoming = np.append(np.searchsorted(clock, drawn, "right"), own[1:])
        intensity = _markov_intensity(trace, tables, own[latest], upcoming)
    else:
        intensity = _renewal_intensity(fitted.model, item, instants - clock[own[latest]])
    return KeyIntensity(
        fitted,
        fitted.to_polars().row(item, named=True),
        score.capacity.amount,
        in_bytes,
        threshold,
        clock[own] - clock[0],
        int(np.count_nonzero(intensity[len(drawn) :] > threshold)),
        drawn - clock[0],
        intensity[: len(drawn)],
        fitted.warnings,
    )


def _find(trace: Trace, key: str) -> int:
    if (item := trace.keys.index_of(key)) is not None:
        return item
    alike = np.flatnonzero(trace.keys.str.contains(key, literal=True).to_numpy())
    among = alike if len(alike) else np.arange(trace.items)
    example = printable(trace.keys[int(among[trace.counts[among].argmax()])], 100)
    raise OptionError(
        f"--key {printable(key, 100)}: the log has no such key. Give one exactly, as in {example}"
    )


def _instants(requests: Floats, end: float) -> Floats:
    """Evenly spaced from the first request; and if they are few, at each and just before it."""
    instants = [np.linspace(requests[0], end, _INSTANTS)]
    if len(requests) <= _MOST_REQUESTS_DRAWN:
        instants += [requests, requests[1:] - np.diff(requests) / 1000]
    return np.unique(np.concatenate(instants))


def _renewal_intensity(model: Model, item: int, age: Floats) -> Floats:
    """λ·η(λ·age), kept a little way from age 0, where η may be infinite."""
    rate, least = model.renewal_rate[item], 1e-3 / model.rate.sum()
    return np.asarray(rate * model.family.hazard(rate * np.maximum(age, least)))


def _markov_intensity(trace: Trace, tables: Markov, latest: Integers, upcoming: Integers) -> Floats:
    """The chance that each `upcoming` request is for the key of `latest`, at the mean pace."""
    outlooks = filter_trace(trace, gaps_after(trace), [tables])
    used, row = np.unique(outlooks.of_request[latest], return_inverse=True)
    chances = outlooks.chances[used]
    hazard = chances[:, :-1] / time_in_bins(chances, outlooks.edges)
    age = np.searchsorted(outlooks.edges, upcoming - latest, "right") - 1
    pace = trace.requests / trace.duration if trace.has_clock else 1.0
    return np.asarray(hazard[row, age.clip(0, tables.bins - 1)] * pace, np.float64)
