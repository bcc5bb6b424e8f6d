"""A model of traffic: one family of gaps, and one rate an item."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Union

import numpy as np

from cachebench.support.arrays import Floats, Integers, Items, frozen
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike, check_output, written_whole
from cachebench.support.memory import available_bytes
from cachebench.support.units import format_count, require_count
from cachebench.trace import Trace
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.fitted_log import FittedLog
from cachebench.traffic.models.rate_tables import RATE_RANGE

if TYPE_CHECKING:
    from cachebench.traffic.models.markov.tables import Markov

FORMAT_VERSION = 3
METADATA_KEY = "cachebench.model"
_MOST_ITEMS = 2**31 - 1
_BYTES_AN_ITEM = 48


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Item i is requested by a renewal process whose gaps are the family's, over its rate λᵢ."""

    family: Family
    keys: pl.Series
    rate: Floats
    """Each key's requests a second, in the long run."""
    default_rate: float
    """The rate of a key that the model lacks."""
    window: float | None = None
    """The length in seconds of the log that it was fitted to, whose every key it holds."""
    log: FittedLog | None = field(default=None, kw_only=True)
    """What else it remembers of that log. A file of format 1 has no such record."""
    gap_scale: Floats | None = field(default=None, kw_only=True)
    """The mean of each key's modelled gaps, in units of 1 / `rate`. None stands for all 1.

    A family explains keys that fall silent for good by gaps far longer than the log. Its mean gap
    then says nothing of how often a key is requested, and so the two are kept apart.
    """
    table_sample: float = field(default=1.0, kw_only=True)
    """The `sample` of a model that has no `log`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", frozen(self.rate, np.float64))
        object.__setattr__(self, "keys", pl.Series("key", self.keys).cast(pl.String))
        if self.rate.shape != (len(self.keys),) or self.items == 0:
            raise InputError("a model needs at least one key, and one rate a key.")
        least, greatest = RATE_RANGE
        if self.gap_scale is not None:
            object.__setattr__(self, "gap_scale", frozen(self.gap_scale, np.float64))
            if self.gap_scale.shape != self.rate.shape or not np.all(self.gap_scale > 0):
                raise InputError("a model needs one gap scale above 0 for each key, or none.")
        extremes = [self.default_rate]
        extremes += [
            end(rate) for rate in (self.rate, self.renewal_rate) for end in (np.min, np.max)
        ]
        if not all(least <= rate <= greatest for rate in extremes):
            raise InputError("a model's rates must be finite and above 0.")
        if self.window is not None and not 0 < self.window < math.inf:
            raise InputError("a model's window must be finite and above 0.")
        if self.log is not None and len(self.log.counts) != self.items:
            raise InputError("a model's record of its log must have one row a key.")

    @property
    def items(self) -> int:
        return len(self.rate)

    @cached_property
    def renewal_rate(self) -> Floats:
        """λᵢ: one over the mean of each key's modelled gaps."""
        if self.gap_scale is None:
            return self.rate
        return frozen(self.rate / self.gap_scale, np.float64)

    @property
    def tables(self) -> Markov | None:
        """The Markov model's tables, if a replay is to use those and not the keys' rates."""
        return None

    @property
    def scale(self) -> Model:
        """The paper's model of the same traffic: one family, and one rate for each key."""
        return self

    @property
    def has_clock(self) -> bool:
        """False if its log had none, so that its times count requests and not seconds."""
        return self.log is None or self.log.clock is not None

    @property
    def sample(self) -> float:
        """The share of its log's keys that it holds."""
        return self.table_sample if self.log is None else self.log.sample

    @property
    def size(self) -> Integers | None:
        """Each key's bytes, if its log had sizes."""
        return None if self.log is None else self.log.size

    @property
    def presence(self) -> Floats:
        """Each item's chance of showing in a log as long as `window`, F(λT); 1 if there is none.

        A log shows only the items that were requested, so each stands for 1 / presence of its kind.
        """
        if self.window is None:
            return np.ones(self.items)
        return np.clip(self.family.age_cdf(self.renewal_rate * self.window), 1e-300, 1)

    def anonymous(self) -> Model:
        """The same traffic with the keys `1` to `N`, from the most requested to the least."""
        order = np.argsort(-(self.rate if self.log is None else self.log.counts), kind="stable")
        log = self.log and self.log.reordered(order)
        gap_scale = None if self.gap_scale is None else self.gap_scale[order]
        return replace(
            self, keys=_numbered(self.items), rate=self.rate[order], log=log, gap_scale=gap_scale
        )

    def rows_for(self, trace: Trace) -> Items:
        """The model's row for each item of `trace`, or -1 for a key that it lacks."""
        if self.keys.equals(trace.keys[: self.items]):  # It was fitted to this trace or its head.
            rows = np.arange(trace.items, dtype=np.int32)
            rows[self.items :] = -1
            return frozen(rows, np.int32)
        own = pl.DataFrame({"key": self.keys}).with_row_index("row")
        found = pl.DataFrame({"key": trace.keys}).join(own, "key", "left", maintain_order="left")
        if len(found) != trace.items:
            raise InputError("the model has a key twice. Give each key one rate.")
        return frozen(found["row"].cast(pl.Int32).fill_null(-1).to_numpy(), np.int32)

    def rates_for(self, trace: Trace) -> Floats:
        """The `renewal_rate` of each item of `trace`."""
        rates = np.append(self.renewal_rate, self.default_rate)
        return frozen(rates[self.rows_for(trace)], np.float64)

    def with_keys_of(self, trace: Trace) -> Model:
        """The paper's model with one row for each item of `trace`."""
        rate = np.append(self.rate, self.default_rate)[self.rows_for(trace)]
        gap_scale = None if self.gap_scale is None else rate / self.rates_for(trace)
        return Model(self.scale.family, trace.keys, rate, self.default_rate, gap_scale=gap_scale)

    def summary(self) -> dict[str, Any]:
        """The `model` object of the JSON output. The shape is always the scale family's."""
        gaps = self.scale.family
        return gaps.summary() | {"family": self.family.name, "scale_family": gaps.name}

    def to_polars(self) -> pl.DataFrame:
        """One row a key."""
        return pl.DataFrame({"key": self.keys, "rate": self.rate})

    def save(self, path: PathLike) -> None:
        """Write a model file: Parquet, with the family in its metadata."""
        check_output(path, [".parquet"])
        table = self.to_polars()
        if self.gap_scale is not None:
            table = table.with_columns(gap_scale=self.gap_scale)
        if self.log is not None:
            table = table.hstack(self.log.columns())
        with written_whole(path) as scratch:
            try:
                table.write_parquet(scratch, metadata={METADATA_KEY: json.dumps(self.header())})
            except pl.exceptions.ComputeError as error:  # How it reports a full disk.
                raise OSError(str(error)) from error

    def header(self) -> dict[str, Any]:
        """A model file's metadata, in the oldest format that holds all of it."""
        header = {
            "version": 1,
            "family": self.family.name,
            "parameters": self.family.parameters(),
            "default_rate": self.default_rate,
            "window": self.window,
        }
        if self.log is not None:
            header |= {"version": 2, "log": self.log.header()}
        return header if self.gap_scale is None else header | {"version": 3}

    def __repr__(self) -> str:
        return f"<Model of {format_count(self.items, 'item')} with {self.family} gaps>"


ModelLike = Union[Model, PathLike, "pl.DataFrame", Mapping[str, Any]]


def zipf_model(family: Family, zipf: float, items: int | str) -> Model:
    """Keys `1` to `N` with the rates λᵢ = (N/i)^β, where β is `zipf`."""
    count = require_count(items, "--items")
    if count > _MOST_ITEMS:
        raise OptionError(f"--items {items}: a catalogue has at most {_MOST_ITEMS:,} items.")
    if count * _BYTES_AN_ITEM > available_bytes():
        raise OptionError(f"--items {items}: so many keys do not fit in memory. Give fewer.")
    if not 0 <= zipf * max(math.log(count), 1) < 200:
        raise OptionError(f"--zipf {zipf:g}: give an exponent of 0 or more; real logs are near 1.")
    return Model(family, _numbered(count), (count / np.arange(1, count + 1)) ** zipf, 1.0)


def _numbered(items: int) -> pl.Series:
    return pl.int_range(1, items + 1, eager=True).cast(pl.String)
