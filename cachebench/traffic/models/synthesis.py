"""Synthetic traffic: a twin of a model's log, or the long run of a model that has none."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cachebench.support import progress
from cachebench.support.arrays import Floats, Integers, Items
from cachebench.support.errors import OptionError
from cachebench.support.spilling import long_array
from cachebench.support.units import require_count
from cachebench.trace import Sample, Source, Trace, number_by_first_request
from cachebench.traffic.models.families import make_family, parse_family
from cachebench.traffic.models.loading import load_model
from cachebench.traffic.models.renewal import draw_requests
from cachebench.traffic.models.scale import Model, ModelLike, zipf_model
from cachebench.traffic.models.twins import Twin
from cachebench.traffic.models.twins.key_assignment import Names


def synthesize(
    model: ModelLike | None = None,
    *,
    family: str | None = None,
    shape: float | None = None,
    zipf: float | None = None,
    items: int | str | None = None,
    requests: int | str = "1M",
    seed: int = 0,
    anonymous: bool = False,
) -> Trace:
    """Draw exactly `requests` requests, from a model or from a family with Zipf rates.

    Args:
        model: A model, a model file, or a table of `key` and `rate` together with `family`. A
            fitted model gives a twin of its log, with its sizes.
        family: The family of gaps; without a model, `"pareto"` by default.
        shape: The family's shape; without a model, a typical one by default.
        zipf: Item i of N has the rate (N/i)^zipf. 0.5 by default.
        items: N, which is 1000 by default.
        requests: A count, such as `100_000` or `"1M"`.
        seed: The same seed gives the same trace.
        anonymous: Replace the model's keys with their ranks.
    """
    count = require_count(requests, "--requests")
    return Synthesis(
        choose_model(model, family, shape, zipf, items, anonymous), count, seed
    ).trace()


def twin_as_read(model: Model, laps: int = 1, seed: int = 0) -> Trace:
    """A twin `laps` times as long as the model's log. Of a sampled log, it is a sample too."""
    assert model.log is not None
    return Synthesis(model, laps * int(model.log.counts.sum()), seed, whole=False).trace()


def choose_model(
    model: ModelLike | None,
    family: str | None,
    shape: float | None,
    zipf: float | None,
    items: int | str | None,
    anonymous: bool,
) -> Model:
    """The model that the arguments of `synthesize` describe."""
    if model is not None:
        if zipf is not None or items is not None:
            raise OptionError("--model has its own keys and rates. Leave out --zipf and --items.")
        loaded = load_model(model, family, shape)
        return loaded.anonymous() if anonymous else loaded
    family = "pareto" if family is None else family
    kind, given = parse_family(family, shape)
    gaps = make_family(family, shape if "shape" in given else kind.typical_shape)
    return zipf_model(gaps, 0.5 if zipf is None else zipf, 1000 if items is None else items)


@dataclass
class Synthesis:
    """A trace to be drawn once, whole or as frames, and what the frames came to."""

    model: Model
    requests: int
    seed: int
    whole: bool = True
    """Whether the twin of a sampled log stands for the whole log, or for the sample."""
    items: int = 0
    duration: float = 0.0

    def __post_init__(self) -> None:
        if self.seed < 0:
            raise OptionError(f"--seed {self.seed}: give a whole number from 0.")
        log = self.model.log
        self._twin = None if log is None else Twin(self.model, log, self.seed, whole=self.whole)
        self._seats = self.model.items if self._twin is None else len(self._twin.assignment.part)

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.model.sample == 1:
            return ()
        return (
            f"the model holds {100 * self.model.sample:.3g}% of its log's keys, and copies of them "
            "stand for the rest. The twin's hottest keys and smallest caches are only roughly the "
            "log's.",
        )

    def frames(self) -> Iterator[pl.DataFrame]:
        """`time` if there is a clock, `key`, and `size` if known. One is in memory at a time."""
        newest, start = np.full(self._seats, -1), np.inf
        for place, key in self._draw():
            # A seat's keys follow one another in rising order.
            new = np.unique(key[key > newest[key % self._seats]])
            np.maximum.at(newest, new % self._seats, new)
            time = self._seconds(place)
            start = min(start, time[0])
            self.items, self.duration = self.items + len(new), float(time[-1] - start)
            columns = {"time": time if self.model.has_clock else None} | self._describe(key)
            yield pl.DataFrame(
                {name: cells for name, cells in columns.items() if cells is not None}
            )
        if not self.model.has_clock:
            self.duration = self.requests - 1.0

    def trace(self) -> Trace:
        place, key, filled = (
            long_array(self.requests, float),
            long_array(self.requests, np.int64),
            0,
        )
        for places, keys in self._draw():
            place[filled : filled + len(keys)], key[filled : filled + len(keys)] = places, keys
            filled += len(keys)
        distinct = np.arange(self._seats)
        if key.max() >= self._seats:
            distinct, key = np.unique(key, return_inverse=True)
        item, label = number_by_first_request(key.astype(np.int32), len(distinct))
        described, sample = self._describe(distinct[label]), self._sample(place)
        if self.model.has_clock:
            time = self._seconds(place)
        else:
            time = (np.arange(self.requests) if sample is None else sample.position).astype(float)
        return Trace(
            time,
            item,
            described["key"],
            described["size"],
            has_clock=self.model.has_clock,
            source=Source(format="synthetic"),
            sample=sample,
        )

    def _draw(self) -> Iterator[tuple[Floats, Integers]]:
        chunks: Iterator[tuple[Floats, Items | Integers]]
        if self._twin is None:
            chunks = draw_requests(self.model, self.requests, self.seed)
        else:
            chunks = self._twin.draw(self.requests)
        with progress.task("Drawing requests", self.requests) as update:
            done = 0
            for place, key in chunks:
                update(done := done + len(key))
                yield place, key.astype(np.int64, copy=False)

    def _seconds(self, place: Floats) -> Floats:
        return place if self._twin is None else self._twin.seconds(place)

    def _describe(self, key: Integers) -> dict[str, Any]:
        if self._twin is None:
            return {"key": self.model.keys.gather(key), "size": None}
        original, size = self._twin.assignment.original(key), self.model.size
        return {
            "key": self._names.of(key, original),
            "size": None if size is None else size[original],
        }

    @cached_property
    def _names(self) -> Names:
        return Names(self.model.keys)

    def _sample(self, place: Floats) -> Sample | None:
        if self._twin is None or self.whole or self.model.sample == 1:
            return None
        return self._twin.sample(place)
