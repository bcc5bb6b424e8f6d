"""The chance that an item is requested within its next life, counted from past requests alone.

An item that is about to expire falls into a class by its age and by two fading counts of its
requests, all measured in lives. The chance is the share of that class's earlier members that were
requested in time, whether or not they were renewed.
"""

import math
from typing import NamedTuple

import numpy as np

from cachebench.support.arrays import Record, Records
from cachebench.support.compiled import inline

_RECENT_LIVES, _LASTING_LIVES = 4.0, 64.0  # In which each count fades by a factor of e.
_AGES, _COUNTS = 10, 16
_YOUNGEST, _LEAST_COUNT = 1 / 8, 1 / 4
_PRIOR_MEMBERS = 4.0  # The weight of a Poisson guess, beside a class's own members.
_HISTORY = np.dtype(
    [(name, "f8") for name in ("last", "recent", "lasting", "watched_until")] + [("class", "i8")]
)
_CLASS = np.dtype([("members", "f8"), ("requested", "f8")])


class Forecast(NamedTuple):
    histories: Records
    classes: Records


def make_forecast(items: int) -> Forecast:
    histories = np.zeros(items, _HISTORY)
    histories["last"] = histories["watched_until"] = -math.inf
    return Forecast(histories, np.zeros(_AGES * _COUNTS**2 if items else 0, _CLASS))


@inline
def note_request(forecast: Forecast, item: int, time: float, lifetime: float) -> None:
    history = forecast.histories[item]
    if time <= history["watched_until"]:
        forecast.classes[history["class"]]["requested"] += 1
    recent, lasting = _faded(history, time, lifetime)
    history["recent"], history["lasting"] = recent + 1, lasting + 1
    history["last"], history["watched_until"] = time, -math.inf


@inline
def chance_of_request(forecast: Forecast, item: int, time: float, lifetime: float) -> float:
    """For an item that expires at `time`. It joins its class, so ask once for each life."""
    history = forecast.histories[item]
    recent, lasting = _faded(history, time, lifetime)
    number = _level((time - history["last"]) / lifetime / _YOUNGEST, 1.0, _AGES)
    number = number * _COUNTS + _level(recent / _LEAST_COUNT, 1.5, _COUNTS)
    number = number * _COUNTS + _level(lasting / _LEAST_COUNT, 1.5, _COUNTS)
    group = forecast.classes[number]
    guess = -math.expm1(-(recent / _RECENT_LIVES + lasting / _LASTING_LIVES) / 2)
    chance = (group["requested"] + _PRIOR_MEMBERS * guess) / (group["members"] + _PRIOR_MEMBERS)
    group["members"] += 1
    history["class"], history["watched_until"] = number, time + lifetime
    return float(chance)


@inline
def _faded(history: Record, time: float, lifetime: float) -> tuple[float, float]:
    if not 0 < lifetime < math.inf:
        return 0.0, 0.0
    lives = (time - history["last"]) / lifetime
    recent, lasting = math.exp(-lives / _RECENT_LIVES), math.exp(-lives / _LASTING_LIVES)
    return history["recent"] * recent, history["lasting"] * lasting


@inline
def _level(amount: float, an_octave: float, levels: int) -> int:
    return 0 if amount < 1 else int(min(1 + an_octave * math.log2(amount), levels - 1.0))
