"""Baum-Welch over each item's gaps, on a fresh batch of them in each round.

Early rounds only find the way, so they take small batches. The cost is then the same for any long
trace. The time after an item's last request counts as a gap that is known only to be longer.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.compiled import inline, kernel, prefetch_row
from cachebench.support.compiled.lanes import Singles
from cachebench.support.spilling import long_array
from cachebench.trace import Trace
from cachebench.traffic.models.markov.beliefs import (
    Belief,
    add_into,
    add_pairs,
    as_rows,
    blank_beliefs,
    carried,
    mass,
    put,
    row_of,
    scaled,
    times,
)
from cachebench.traffic.models.markov.filtering import NEVER, bin_of
from cachebench.traffic.models.markov.tables import STATES, Markov

_PIECE, _LEAD_IN = 480, 32  # Requests of a busy item: counted at a time, and read before those.
_BATCHES = [8_000] * 36 + [25_000] * 9 + [100_000] * 4  # The requests of each round.
_POPULARITY_ITEMS, _POPULARITY_ROUNDS = 8_000, 200
_LEAST_FOR_A_ROUND = 40  # Requests. A tiny trace has less to teach, and gets fewer rounds.
_MEMORY = 0.3  # The weight of earlier batches beside a new one.


class Histories(NamedTuple):
    """The bins of the gaps after all requests, item by item. Each item's last gap is unfinished."""

    bins: NDArray[np.uint8]
    bounds: Integers
    elapsed: Singles
    """For each item, the share of its last bin that had passed when the trace ended."""

    @classmethod
    def of(cls, trace: Trace, gaps: Items, edges: Integers) -> "Histories":
        bounds = np.append(0, np.cumsum(trace.counts))
        made = cls(long_array(trace.requests, np.uint8), bounds, np.empty(trace.items, np.float32))
        _group(trace.item, gaps, edges, bounds.copy(), made)
        return made


class Counts(NamedTuple):
    """What a batch is expected to hold, with a column for each state."""

    first: Floats
    moves: Floats
    ended: Floats
    """The gaps that ended in each bin."""
    exposed: Floats
    """The gaps that could have."""
    log_likelihood: Any


class _Tables(NamedTuple):
    start: Singles
    forward: Singles
    backward: Singles
    ending: Singles
    surviving: Singles


class _Sums(NamedTuple):
    first: Singles
    moves: Singles
    ended: Singles
    cut: Singles
    cut_exposure: Singles


def learn(histories: Histories, start: Markov, items: Flags) -> Markov:
    """The likeliest tables for `items` that can be reached from `start`."""
    tables, counts = start, None
    pieces = _pieces(histories, items, sum(_BATCHES))
    for batch in _batches(pieces, _BATCHES[: 1 + len(histories.bins) // _LEAST_FOR_A_ROUND]):
        found = expect(histories, tables, batch)
        if counts is not None and len(batch) < len(pieces):
            found = Counts(*(new + _MEMORY * old for new, old in zip(found, counts, strict=True)))
        counts = found
        tables = _maximise(counts, start)
    return tables


def learn_popularity(histories: Histories, start: Markov, items: Flags) -> Markov:
    """The likeliest chances of the first state, for tables in which no item ever leaves it."""
    chosen, bins = np.flatnonzero(items), len(start.edges)
    chosen = chosen[:: len(chosen) // _POPULARITY_ITEMS + 1]
    owner = np.repeat(np.arange(len(items)), np.diff(histories.bounds))
    ended = np.bincount(owner * bins + histories.bins, minlength=len(items) * bins)
    ended, last = ended.reshape(-1, bins)[chosen], histories.bins[histories.bounds[chosen + 1] - 1]
    ended[np.arange(len(chosen)), last] -= 1
    unfinished = (
        _survival(start.gaps).T[last] - histories.elapsed[chosen, None] * start.gaps.T[last]
    )
    logs = ended @ np.log(start.gaps.T + 1e-12) + np.log(unfinished.clip(1e-12))
    chances = np.exp(logs - logs.max(axis=1, keepdims=True)).astype(np.float32) + np.float32(1e-20)
    first = start.start
    for _ in range(_POPULARITY_ROUNDS):
        first = first * (1 / (chances @ first.astype(np.float32)) @ chances) + start.start
        first /= first.sum()
    return replace(start, start=first)


def count_sample(histories: Histories, tables: Markov, items: Flags) -> Counts:
    """What `tables` expect of `items`, or of a fixed sample of their requests if those are many."""
    pieces = _pieces(histories, items, _BATCHES[-1])
    return expect(histories, tables, next(_batches(pieces, _BATCHES[-1:])))


def expect(histories: Histories, tables: Markov, pieces: Integers) -> Counts:
    moving, surviving = tables.transitions, _survival(tables.gaps)
    rows = _Tables(*map(as_rows, (tables.start, moving, moving.T, tables.gaps.T, surviving.T)))
    bins = len(tables.edges)
    sums = _Sums(*map(blank_beliefs, (1, STATES, bins, bins, bins)))
    before, after = (blank_beliefs(_PIECE + _LEAD_IN + 1) for _ in range(2))
    log_likelihood = _expect(histories, pieces, rows, before, after, sums)
    first, moves, ended, cut, partly = (
        table.reshape(-1, STATES).astype(np.float64) for table in sums
    )
    exposed = np.cumsum((ended + cut)[::-1], axis=0)[::-1] - cut + partly
    return Counts(first[0], moves * tables.transitions, ended[:-1], exposed[:-1], log_likelihood)


def _maximise(counts: Counts, prior: Markov) -> Markov:
    """Each row counts the prior's as one more observation, so that no chance falls to nothing."""
    first, moves = counts.first + prior.start, counts.moves + prior.transitions
    ends = (counts.ended.T + prior.gaps[:, :-1]) / (
        counts.exposed.T + _survival(prior.gaps)[:, :-1]
    )
    reached = np.cumprod(np.insert(1 - ends.clip(max=1), 0, 1, axis=1), axis=1)
    return replace(
        prior,
        start=first / first.sum(),
        transitions=moves / moves.sum(axis=1, keepdims=True),
        gaps=-np.diff(reached, append=0),
    )


def _survival(gaps: Floats) -> Floats:
    return np.cumsum(gaps[:, ::-1], axis=1)[:, ::-1]


def _pieces(histories: Histories, items: Flags, wanted: int) -> Integers:
    """Rows of an item and a stretch of its requests, in a fixed shuffle.

    Of a long trace, only enough are drawn to hold well over `wanted` requests.
    """
    chosen, random = np.flatnonzero(items), np.random.default_rng(0)
    first, end = histories.bounds[chosen], histories.bounds[chosen + 1]
    count = -((first - end) // _PIECE)
    reached, total, share = np.cumsum(count), count.sum(), 2 * wanted / max((end - first).sum(), 1)
    drawn = random.permutation(total)[: math.ceil(total * min(share, 1))]
    owner = np.repeat(np.arange(len(chosen)), count)[drawn]
    opens = first[owner] + _PIECE * (drawn - reached[owner] + count[owner])
    return np.stack([chosen[owner], opens, np.minimum(opens + _PIECE, end[owner])], axis=1)


def _batches(pieces: Integers, lengths: list[int]) -> Iterator[Integers]:
    reached, done = np.cumsum(pieces[:, 2] - pieces[:, 1]), 0
    for requests in lengths:
        if len(pieces) == 0 or requests >= reached[-1]:
            yield pieces
            continue
        turns, rest = divmod(reached[done % len(pieces) - 1] % reached[-1] + requests, reached[-1])
        end = (done // len(pieces) + turns) * len(pieces) + np.searchsorted(reached, rest) + 1
        yield pieces.take(np.arange(done, end), axis=0, mode="wrap")
        done = end


@kernel
def _group(items: Items, gaps: Items, edges: Integers, cursor: Integers, made: Histories) -> None:
    for now in range(len(items)):
        item = items[now]
        prefetch_row(cursor, items[min(now + 32, len(items) - 1)])
        prefetch_row(made.bins, cursor[items[min(now + 16, len(items) - 1)]])
        age = len(items) - now if gaps[now] == NEVER else gaps[now]
        reached = bin_of(edges, age)
        made.bins[cursor[item]] = reached
        cursor[item] += 1
        if gaps[now] == NEVER:
            made.elapsed[item] = (age - edges[reached]) / (edges[reached + 1] - edges[reached])


@kernel
def _expect(
    histories: Histories,
    pieces: Integers,
    tables: _Tables,
    before: Singles,
    after: Singles,
    sums: _Sums,
) -> float:
    """`before` gets the belief given the gaps so far, and `after` the pull of those to come."""
    log_likelihood = 0.0
    for piece in range(len(pieces)):
        item, counted, end = pieces[piece, 0], pieces[piece, 1], pieces[piece, 2]
        first, last = histories.bounds[item], histories.bounds[item + 1] - 1
        opens = max(first, counted - _LEAD_IN)
        for now in range(opens, end):
            row = now - opens
            belief = carried(before, row - 1, tables.forward) if row else row_of(tables.start, 0)
            evidence = _evidence(histories, tables, item, now)
            put(after, row, evidence)
            chance = mass(times(belief, evidence))
            put(before, row, scaled(times(belief, evidence), np.float32(1) / chance))
            log_likelihood += math.log(chance) * (now >= counted)
        for now in range(end - 1, max(counted - 1, opens) - 1, -1):
            row = now - opens
            belief = row_of(before, row)
            if now < end - 1:
                pull = carried(after, row + 1, tables.backward)
                share = np.float32(1) / mass(times(belief, pull))
                put(after, row + 1, scaled(row_of(after, row + 1), share))
                put(after, row, times(row_of(after, row), scaled(pull, share)))
                belief = scaled(times(belief, pull), share)
            if now == first == counted:
                add_into(sums.first, 0, belief)
            if now == last:
                add_into(sums.cut, int(histories.bins[now]), belief)
                exposure = scaled(belief, histories.elapsed[item])
                add_into(sums.cut_exposure, int(histories.bins[now]), exposure)
            elif now >= counted:
                add_into(sums.ended, int(histories.bins[now]), belief)
        if end - opens > 1:
            add_pairs(before, after, max(counted - opens, 1), end - opens, sums.moves)
    return log_likelihood


@inline
def _evidence(histories: Histories, tables: _Tables, item: int, now: int) -> Belief:
    """Each state's chance of the gap after a request."""
    reached = int(histories.bins[now])
    ending = row_of(tables.ending, reached)
    if now + 1 < histories.bounds[item + 1]:
        return ending
    rest, beyond = (
        scaled(ending, 1 - histories.elapsed[item]),
        row_of(tables.surviving, reached + 1),
    )
    return rest[0] + beyond[0], rest[1] + beyond[1]
