"""What a prediction is about: a family of gaps, and the rates of a model or of Zipf's law."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from cachebench.support.arrays import Floats
from cachebench.support.capacity import Capacity
from cachebench.support.errors import OptionError
from cachebench.support.units import format_count, require_count
from cachebench.theory.catalogue import Catalogue, Groups, group_items, zipf_groups, zipf_limit
from cachebench.traffic.models.families import Family, make_family
from cachebench.traffic.models.loading import load_model
from cachebench.traffic.models.scale import Model, ModelLike

_STEEPEST_ZIPF = 10
_MOST_ITEMS = 10**15
_LONG_SILENCE = 1e6  # In mean gaps.
_MOST_UNSEEN_TRAFFIC = 0.2
_REMEDY = "Give the log itself to `cachebench replay` or `cachebench timers`."


Unit = Literal["items", "bytes", "share"]


class CacheSize(NamedTuple):
    """A capacity. Only that of an infinite catalogue is a share."""

    amount: float
    unit: Unit


@dataclass(frozen=True, eq=False)
class Demand:
    family: Family
    zipf: float | None
    """None for the rates of a model."""
    items: int | None
    """None for an infinite catalogue, whose capacities are shares of it."""
    groups: Groups
    warnings: tuple[str, ...]
    model: Model | None = None
    in_bytes: bool = False

    @property
    def unit(self) -> Unit:
        return "share" if self.items is None else "bytes" if self.in_bytes else "items"

    @property
    def whole(self) -> float:
        """The capacity that holds everything, the keys that a fitted log did not show included."""
        return math.ceil(self.groups.memory.sum() - 1e-6) if self.zipf is None else self.items or 1

    @property
    def has_infinite_rate(self) -> bool:
        """Whether the mean rate is infinite, so that the hottest few items have all the traffic."""
        return self.items is None and self.zipf is not None and self.zipf >= 1

    def groups_near(self, capacity: float, *, per_byte: bool = True) -> Groups:
        """The groups that are most precise at `capacity`."""
        if self.in_bytes and self.model is not None:
            return catalogue_of(self.model, CacheSize(capacity, "bytes"), per_byte=per_byte).groups
        return zipf_limit(self.zipf, capacity) if self.items is None and self.zipf else self.groups

    def summary(self) -> dict[str, Any]:
        model = self.family.summary() | {"scale_family": self.family.name}
        return {"model": model, "zipf": self.zipf, "items": self.items}

    def __str__(self) -> str:
        items = "An infinite catalogue" if self.items is None else format_count(self.items, "item")
        rates = "the model's rates" if self.zipf is None else f"Zipf {self.zipf:g} rates"
        return f"{items} with {rates} and {self.family} gaps"


def model_demand(model: Model) -> Demand:
    groups, items = catalogue_of(model).groups, catalogue_size(model)
    return Demand(model.family, None, items, groups, model_warnings(model), model)


def catalogue_of(
    model: Model, cache_size: CacheSize | None = None, *, per_byte: bool = True
) -> Catalogue:
    presence = presence_of(model)
    if cache_size is None or cache_size.unit != "bytes":
        return group_items(model.renewal_rate, presence=presence)
    return group_items(
        model.renewal_rate,
        model.size,
        presence=presence,
        largest=cache_size.amount,
        per_byte=per_byte,
    )


def presence_of(model: Model) -> Floats:
    """One over the keys that each stands for: those that the log or its sample lacks."""
    return model.presence if model.log is None else model.presence / model.log.weights


def catalogue_size(model: Model) -> int:
    """The keys of the model's whole log."""
    return round(model.items / model.sample)


def zipf_demand(family: Family, zipf: float, items: int | str | None = None) -> Demand:
    if not 0 <= zipf <= _STEEPEST_ZIPF:
        raise OptionError(
            f"--zipf {zipf:g}: give an exponent from 0 to {_STEEPEST_ZIPF}; real logs are near 1."
        )
    if items is None:
        return Demand(family, zipf, None, zipf_limit(zipf), _long_run_warnings(family))
    count = require_count(items, "--items")
    if count > _MOST_ITEMS:
        raise OptionError(f"--items {items} is too many. Leave it out for an infinite catalogue.")
    return Demand(family, zipf, count, zipf_groups(zipf, count), _long_run_warnings(family))


def model_or_law(
    model: ModelLike | None,
    family: str | None,
    shape: float | None,
    zipf: float | None,
    items: int | str | None,
) -> Model | tuple[Family, float]:
    """Whichever the options describe: a model, or a family and a Zipf exponent."""
    if model is not None:
        if zipf is not None or items is not None:
            raise OptionError("--model has its own keys and rates. Leave out --zipf and --items.")
        return load_model(model, family, shape)
    if family is None or zipf is None:
        raise OptionError(
            "describe the traffic with --model FILE, or with both --family and --zipf, "
            "as in --family pareto --shape 2 --zipf 0.8."
        )
    return make_family(family, shape), zipf


def resolve(capacity: Capacity, items: int | None, *, has_sizes: bool = False) -> CacheSize:
    """What `capacity` comes to in a catalogue of `items`, which is None if it is infinite."""
    if capacity.is_unlimited:
        raise OptionError("-c unlimited is for a replay. Give a capacity, such as -c 100%.")
    if capacity.in_bytes and not has_sizes:
        raise OptionError(
            "-c: this model has no sizes. Give items (1000) or a share of them (10%). "
            "For bytes, use a model that `cachebench fit` made of a log with sizes."
        )
    if items is not None:
        return CacheSize(capacity.resolve(items), "bytes" if capacity.in_bytes else "items")
    if capacity.unit != "share":
        raise OptionError(
            f"-c {float(capacity.amount):g}: the catalogue is infinite. "
            "Give a share of it, such as -c 10%, or its size with --items."
        )
    return CacheSize(float(capacity.amount), "share")


def model_warnings(model: Model) -> tuple[str, ...]:
    """A caution if the long run is far from anything that a log would show."""
    if model.window is None:
        return _long_run_warnings(model.family)
    unseen = 1 - model.renewal_rate.sum() / (model.renewal_rate / model.presence).sum()
    if unseen < _MOST_UNSEEN_TRAFFIC:
        return ()
    return (
        f"in this model's long run, {unseen:.0%} of the requests are for keys that its log did not "
        f"show. Their rates are inferred, so these figures are rough. {_REMEDY}",
    )


def _long_run_warnings(family: Family) -> tuple[str, ...]:
    """A caution for gaps so heavy-tailed that no real log comes near the stationary state."""
    silent = 1 - float(family.age_cdf(np.array([_LONG_SILENCE]))[0])
    if silent < 0.05:
        return ()
    return (
        f"with {family} gaps, an item spends {silent:.0%} of the time in silences of over a "
        "million mean gaps. These figures count on such silences to free memory, and no real log "
        f"is that long. {_REMEDY}",
    )
