"""Guesses that an absent item will soon be requested, and how each kind of guess has fared.

Every guess is followed up, whether or not its item was fetched.
"""

from typing import NamedTuple

import numpy as np

from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Integers, Records
from cachebench.support.compiled import inline

_MEMORY = 512  # A kind's totals are halved when it has had this many guesses.
_DOUBT = 4  # Each kind starts as if so many guesses had been wrong.
_SETTLED = -1

_GUESS = np.dtype([("kind", "i8"), ("made", "i8"), ("arrives", "f8"), ("earlier", "i8")])
_KIND = np.dtype([("guesses", "f8"), ("hits", "f8"), ("waited", "f8")])
_ENDS = np.dtype([("oldest", "i8"), ("next", "i8")])


class Guesses(NamedTuple):
    ring: Records
    """The open guesses, numbered from 1. Each has the number of its item's `earlier` one."""
    ends: Records
    latest: Integers
    """The number of each item's latest guess."""
    kinds: Records


def make_guesses(items: int, kinds: int, most_open: int) -> Guesses:
    ring = np.zeros(1 << most_open.bit_length(), _GUESS)
    return Guesses(ring, np.ones(1, _ENDS), np.zeros(items, np.int64), np.zeros(kinds, _KIND))


@inline
def is_guessed(guesses: Guesses, item: int) -> bool:
    return bool(guesses.latest[item] >= guesses.ends[0]["oldest"])


@inline
def open_guess(guesses: Guesses, item: int, kind: int, now: int, arrives: float) -> None:
    """`arrives` is the time at which a fetch that began now would end."""
    number = guesses.ends[0]["next"]
    guess = guesses.ring[number & (len(guesses.ring) - 1)]
    guess["kind"], guess["made"], guess["arrives"] = kind, now, arrives
    guess["earlier"], guesses.latest[item] = guesses.latest[item], number
    guesses.ends[0]["next"] = number + 1


@inline
def settle_guesses(guesses: Guesses, item: int, now: int, time: float) -> None:
    """`item` is requested. Its guesses were right, if they came in time."""
    number, guesses.latest[item] = guesses.latest[item], 0
    while number >= guesses.ends[0]["oldest"]:
        guess = guesses.ring[number & (len(guesses.ring) - 1)]
        _count(guesses.kinds, guess["kind"], time >= guess["arrives"], now - guess["made"])
        guess["kind"], number = _SETTLED, guess["earlier"]


@inline
def give_up_guesses(guesses: Guesses, now: int, horizon: int) -> None:
    """Count as wrong those that have been open for `horizon` requests."""
    ends = guesses.ends[0]
    while ends["oldest"] < ends["next"]:
        guess = guesses.ring[ends["oldest"] & (len(guesses.ring) - 1)]
        if now - guess["made"] < horizon:
            break
        if guess["kind"] != _SETTLED:
            _count(guesses.kinds, guess["kind"], False, horizon)
        ends["oldest"] += 1


@inline
def chance_of(guesses: Guesses, kind: int) -> float:
    return float(guesses.kinds[kind]["hits"] / (guesses.kinds[kind]["guesses"] + _DOUBT))


@inline
def yield_of(guesses: Guesses, kind: int, horizon: int) -> float:
    """The hits for each request that passes while the guessed item waits in the cache."""
    return float(guesses.kinds[kind]["hits"] / (guesses.kinds[kind]["waited"] + _DOUBT * horizon))


@inline
def _count(kinds: Records, kind: int, is_hit: bool, waited: int) -> None:
    totals = kinds[as_index(kind)]
    kept = 0.5 if totals["guesses"] >= _MEMORY else 1.0
    totals["guesses"] = kept * totals["guesses"] + 1
    totals["hits"] = kept * totals["hits"] + is_hit
    totals["waited"] = kept * totals["waited"] + waited
