"""Finds the URLs that a web cache never stores, which its log shows only as one miss after another.

The settings behind the log may not be those being replayed, so the log itself says how soon a
cacheable URL gets its first hit. A URL that goes on missing long after that is uncacheable. This
is the mixture cure model of survival analysis, fitted by expectation maximisation, with a share of
uncacheable URLs for each top directory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachebench.servers.http.log import Log
from cachebench.servers.http.values import combinations, rows_by_code
from cachebench.simulator.buffers import look_ahead_in
from cachebench.support.arrays import Flags, Floats, Integers, Items, Records, frozen
from cachebench.support.compiled import inline, kernel
from cachebench.trace.events import Codes, Status

NEVER_STORED = "never_stored"
"""The attribute in which a prepared trace keeps `never_stored`, since a part of it shows less."""

_HIT, _MISS, _EXPIRED = int(Status.HIT), int(Status.MISS), int(Status.EXPIRED)
_SHORTEST_GAP, _GAP_GROWTH, _SITUATIONS = 1.0, 1.5, 32
_MOST_USES = 9  # That many gaps of 7 bits fit in one number.
_ROUNDS, _SETTLED = 100, 0.0002
_MOST_FITTED = 50_000  # Requests. A longer log is fitted on some of its URLs.
_DOUBT = 0.1  # Misses added to each situation, so that no hit is certain.
_PRIOR_URLS = 2  # The weight of the whole site's share in that of one directory.
_HISTORY = np.dtype([("last", "f8"), ("gaps", "i8"), ("misses", "i4"), ("stored", "?")], align=True)
_Situations = NDArray[np.int8]


class _Suspects(NamedTuple):
    """The URLs that were asked for again and never hit, and each of those further requests."""

    directory: Integers
    suspect: Integers
    situation: _Situations

    def chances(self, share: Floats, hit_rate: Floats) -> Floats:
        """For each, the chance that it is uncacheable."""
        logarithms = np.log1p(-hit_rate)[self.situation]
        all_missed = np.exp(np.bincount(self.suspect, logarithms, len(self.directory)))
        prior = share[self.directory]
        return prior / (prior + (1 - prior) * all_missed)


class _Lookups(NamedTuple):
    """Requests to one cache, in order of time."""

    time: Floats
    item: Items
    status: Codes
    response: NDArray[np.uint16] | None
    directory: Integers
    """For each item."""


def never_stored(log: Log, entry: Items, cache: Items) -> Flags:
    """For each request. Each of a server's caches, by its number in `cache`, is judged apart.

    Each URL is drawn with its chance, since a threshold would miss the doubtful ones.
    """
    if (known := log.flags(NEVER_STORED)) is not None:
        return known
    details, found = log.trace.details, np.zeros(log.requests, np.bool_)
    if details.status is None:
        return found
    status = details.status if details.ttl is None else details.status * (details.ttl != 0)
    cache = cache[: log.requests]
    for number, rows in rows_by_code(cache) if np.ptp(cache) else [(cache[0], slice(len(cache)))]:
        if number >= 0:
            url = log.url.codes[rows]
            item, example = combinations(url, entry[rows])
            response = None if details.response is None else details.response[rows]
            directory = log.directory_of_url[url[example]].astype(np.int64)
            lookups = _Lookups(log.trace.spread_time[rows], item, status[rows], response, directory)
            drawn = np.random.default_rng(0).random(len(example))
            found[rows] = (drawn < _chance_uncacheable(lookups))[item]
    return found


def _chance_uncacheable(lookups: _Lookups) -> Floats:
    status, response, directory = lookups.status, lookups.response, lookups.directory
    is_held = (status == _HIT) | (status == _EXPIRED)
    # A status code that the log never shows as stored is left to the replayed settings.
    if response is not None and np.ptp(response):
        status = status * (np.bincount(response[is_held], minlength=2**16) > 0)[response]
    history, situation = _histories(lookups, status, 1)
    stored = history["stored"].copy()
    # The logged server's `min_uses` is the fewest misses after which first hits are common.
    first_hits = np.bincount(history["misses"][stored], minlength=_MOST_USES + 1)[
        1 : _MOST_USES + 1
    ]
    min_uses = 1 + int(np.argmax(4 * first_hits >= first_hits.max()))
    if min_uses > 1:
        history, situation = _histories(lookups, status, min_uses)
    tried = np.flatnonzero(situation >= 0)
    item, situation, is_held = lookups.item[tried], situation[tried], is_held[tried]
    if not is_held.any():  # Without a first hit to learn from, nothing tells the two kinds apart.
        return np.zeros(len(directory))

    some = item % (1 + len(item) // _MOST_FITTED) == 0
    share, hit_rate = _fit(item[some], situation[some], is_held[some], stored, directory)
    chances = np.where(stored | (history["misses"] == 0), 0.0, share[directory])
    items, suspects = _suspects(item, situation, stored, directory)
    chances[items] = suspects.chances(share, hit_rate)
    return chances


def _histories(lookups: _Lookups, status: Codes, min_uses: int) -> tuple[Records, _Situations]:
    history = np.zeros(len(lookups.directory), _HISTORY)
    situation = np.full(len(status), -1, np.int8)
    time, item = frozen(lookups.time, np.float64), frozen(lookups.item, np.int32)
    _find_situations(time, item, frozen(status, np.uint8), min_uses, history, situation)
    return history, situation


def _suspects(
    item: Items, situation: _Situations, stored: Flags, directory: Integers
) -> tuple[Integers, _Suspects]:
    doubtful = np.flatnonzero(~stored[item])
    is_suspect = np.bincount(item[doubtful], minlength=len(stored)) > 0
    number = np.cumsum(is_suspect) - 1
    suspects = _Suspects(directory[is_suspect], number[item[doubtful]], situation[doubtful])
    return np.flatnonzero(is_suspect), suspects


def _fit(
    item: Items, situation: _Situations, is_held: Flags, stored: Flags, directory: Integers
) -> tuple[Floats, Floats]:
    """Each directory's share of uncacheable URLs, and each situation's rate of first hits."""
    _, suspects = _suspects(item, situation, stored, directory)
    directories = int(directory.max()) + 1
    urls = np.bincount(np.append(directory[item[is_held]], suspects.directory), None, directories)
    first_hits = np.bincount(situation[is_held], minlength=_SITUATIONS)
    surely_tried = np.bincount(situation[stored[item]], minlength=_SITUATIONS)
    chance = np.full(len(suspects.directory), 0.5)
    for _ in range(_ROUNDS):
        tried = np.bincount(suspects.situation, 1 - chance[suspects.suspect], _SITUATIONS)
        hit_rate = first_hits / (surely_tried + tried + _DOUBT)
        prior = _PRIOR_URLS * chance.sum() / (urls.sum() + 1)
        share = (np.bincount(suspects.directory, chance, directories) + prior) / (
            urls + _PRIOR_URLS
        )
        before, chance = chance, suspects.chances(share, hit_rate)
        if np.abs(chance - before).sum() <= _SETTLED * len(chance):
            break
    return share, hit_rate


@inline
def _kind_of(gap: float) -> int:
    kind, limit = 0, _SHORTEST_GAP
    while gap >= limit and kind < _SITUATIONS - 1:
        kind, limit = kind + 1, _GAP_GROWTH * limit
    return kind


@kernel
def _find_situations(
    time: Floats,
    item: Items,
    status: Codes,
    min_uses: int,
    history: Records,
    situation: _Situations,
) -> None:
    """A request could be a URL's first hit if `min_uses` misses came close enough before it.

    So its situation is the longest of that many last gaps. Other requests keep -1.
    """
    for now in range(len(item)):
        look_ahead_in(item, now, history)
        past = history[item[now]]
        if past["stored"] or status[now] not in (_HIT, _MISS, _EXPIRED):
            continue
        if past["misses"]:
            past["gaps"] = (past["gaps"] & (2**56 - 1)) << 7 | _kind_of(time[now] - past["last"])
        if past["misses"] >= min_uses:
            for back in range(min_uses):
                situation[now] = max(situation[now], past["gaps"] >> 7 * back & 127)
        past["last"], past["stored"] = time[now], status[now] != _MISS
        past["misses"] += status[now] == _MISS
