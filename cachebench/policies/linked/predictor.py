"""After each request, the items that may come next, each with the kind of evidence for it."""

from typing import NamedTuple

import numpy as np

from cachebench.policies.linked.addresses import (
    Addresses,
    make_addresses,
    next_address,
    note_address,
)
from cachebench.policies.linked.followers import FOLLOWERS, Followers, make_followers, note_follower
from cachebench.simulator.buffers import as_index
from cachebench.support.arrays import Items, Records
from cachebench.support.compiled import inline, leading_zeros

_AHEAD = 3
_LEVELS = 6  # Of a count, a share or the length of a run.
_OF_ALL, _OF_CLIENT, _BY_ADDRESS, KINDS = range(0, 4 * _LEVELS**2, _LEVELS**2)
MOST_CANDIDATES = 2 * FOLLOWERS + _AHEAD

_CANDIDATE = np.dtype([("item", "i8"), ("kind", "i8"), ("worth", "f8")])
_RUN = np.dtype([("length", "i8"), ("seen_at", "i8")])
_RUN_PAUSE = 32  # A run of addresses goes on if its next one comes within so many requests.


class Predictor(NamedTuple):
    of_all: Followers
    of_client: Followers
    clients: Items
    """The client of each request; empty if the log names none."""
    addresses: Addresses
    runs: Records
    """For each item, the run of rising addresses that led up to it."""
    candidates: Records


def make_predictor(items: int, clients: Items, ranked: Items) -> Predictor:
    return Predictor(
        make_followers(items, 1),
        make_followers(items if len(clients) else 0, int(clients.max(initial=-1)) + 1),
        clients,
        make_addresses(ranked, items),
        np.zeros(items, _RUN),
        np.zeros(MOST_CANDIDATES, _CANDIDATE),
    )


@inline
def predict(predictor: Predictor, item: int, request: int) -> int:
    """Learn from a request, and fill in `candidates`. Return how many there are."""
    note_follower(predictor.of_all, 0, item)
    count = _list_followers(predictor.candidates, 0, predictor.of_all, item, _OF_ALL)
    if len(predictor.clients):
        note_follower(predictor.of_client, as_index(predictor.clients[request]), item)
        count = _list_followers(predictor.candidates, count, predictor.of_client, item, _OF_CLIENT)
    return _list_addresses(predictor, count, item, request)


@inline
def _list_followers(
    candidates: Records, count: int, followers: Followers, item: int, first_kind: int
) -> int:
    row = followers.rows[item]
    for slot in range(FOLLOWERS):
        times = row["counts"][slot]
        if times >= 1:
            rarity = max((row["requests"] - 1.0) / times, 1.0)
            kind = first_kind + _LEVELS * _level(int(times)) + _level(int(rarity**1.5))
            candidates[count]["item"], candidates[count]["kind"] = row["items"][slot], kind
            count += 1
    return count


@inline
def _list_addresses(predictor: Predictor, count: int, item: int, request: int) -> int:
    note_address(predictor.addresses, item)
    run = predictor.runs[item]
    length = 1 + (run["length"] if request - run["seen_at"] <= _RUN_PAUSE else 0)
    for distance in range(_AHEAD):
        item = next_address(predictor.addresses, item)
        if item < 0:
            break
        if distance == 0:
            predictor.runs[item]["length"], predictor.runs[item]["seen_at"] = length, request
        candidate = predictor.candidates[count]
        candidate["item"] = item
        candidate["kind"] = _BY_ADDRESS + _LEVELS * distance + _level(length)
        count += 1
    return count


@inline
def _level(number: int) -> int:
    """0 for 1, and one more for each doubling."""
    return min(63 - leading_zeros(max(number, 1)), _LEVELS - 1)
