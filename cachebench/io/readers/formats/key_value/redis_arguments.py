"""What the arguments of Redis's commands say: their keys, their options and their elements."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.fields.numbers import parse_counts, parse_decimals
from cachebench.io.readers.formats.key_value import redis_commands as commands
from cachebench.io.readers.scanning.bytewise import BACKSLASH, Bytes, byte_at, find_either
from cachebench.io.readers.scanning.cells import Cells, join
from cachebench.io.readers.scanning.words import all_words
from cachebench.support.arrays import Flags, Floats, Integers
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl

_NO_EFFECT = commands.Effect(commands.NOTHING, span=0)
_PAIRS = np.array([(*kind, _NO_EFFECT)[:2] for kind in commands.KINDS])
EFFECTS = dict(zip(_NO_EFFECT._fields, _PAIRS.reshape(-1, len(_NO_EFFECT)).T.copy(), strict=True))
"""By field. Row 2k is the first effect of the commands of kind k, and row 2k + 1 the second."""

_WORDS = tuple({*commands.TTL_OPTIONS, *commands.MODE_OPTIONS, *commands.COMPARISONS, "get"})
_PLACES = {word: place for place, word in enumerate(_WORDS)}
_TTL_OF = np.array([*(commands.TTL_OPTIONS.get(word, -1) for word in _WORDS), -1])
_MODE_OF = np.array([*(commands.MODE_OPTIONS.get(word, 0) for word in _WORDS), 0])
_TAKES_VALUE = (_TTL_OF >= commands.EX) | np.isin([*_WORDS, ""], commands.COMPARISONS)
_MOST_OPTIONS = 12
_LETTER_X = ord("x")


class Arguments:
    def __init__(self, lines: Cells) -> None:
        words, row = all_words(lines)
        self._words = Cells(words.data, np.append(words.start, 0), np.append(words.end, 0))
        self.count = np.bincount(row, minlength=len(lines))
        self._first = np.cumsum(self.count) - self.count

    def at(self, row: Integers, place: Integers | int) -> Cells:
        """An argument of each of these lines, or nothing where it has too few."""
        return self._words[np.where(place < self.count[row], self._first[row] + place, -1)]

    def number_at(self, row: Integers, place: Integers | int) -> Integers:
        stated = np.nan_to_num(parse_decimals(self.at(row, place)).to_floats())
        return stated.clip(-commands.ALL, commands.ALL).astype(np.int64)


class Options(NamedTuple):
    """For each line."""

    ttl: Integers
    """Where its time to live comes from, or -1 if no option says."""
    ttl_place: Integers
    mode: Integers
    has_get: Flags


def read_options(words: Arguments, kind: Integers) -> Options:
    lines = len(kind)
    found = Options(
        np.full(lines, -1), np.ones(lines, np.int64), np.zeros(lines, np.int64), kind < 0
    )
    place = np.maximum(EFFECTS["options"][2 * kind], EFFECTS["options"][2 * kind + 1])
    row = np.flatnonzero((place > 0) & (place < words.count))
    if len(counted := row[EFFECTS["span"][2 * kind[row]] == commands.COUNTED]):
        place[counted] += EFFECTS["step"][2 * kind[counted]] * words.number_at(counted, 0).clip(0)
    keywords = Lexicon(lambda word: _PLACES.get(word.lower(), -1), np.int64)
    for _ in range(_MOST_OPTIONS):
        if not len(row := row[place[row] < words.count[row]]):
            break
        word = keywords(words.at(row, place[row]))
        timed = row[is_timed := _TTL_OF[word] >= 0]
        found.ttl[timed], found.ttl_place[timed] = _TTL_OF[word[is_timed]], place[timed] + 1
        found.mode[row] = np.maximum(found.mode[row], _MODE_OF[word])
        found.has_get[row] |= word == _PLACES["get"]
        place[row] += 1 + _TAKES_VALUE[word]
    return found


def find_keys(
    words: Arguments, kind: Integers, effects: int
) -> tuple[Integers, Integers, Integers]:
    """For each key that an effect touches: its line, the effect, and its place in the line."""
    row, effect = np.arange(len(kind)), 2 * kind
    if effects == 2 and (has_second := EFFECTS["span"][effect + 1] != 0).any():
        row = np.repeat(row, 1 + has_second)
        effect = effect[row] + (np.diff(row, prepend=-1) == 0)
    first, span, step = (EFFECTS[name][effect] for name in ("first", "span", "step"))
    if (span == 1).all():
        return row, effect, first
    if len(counted := np.flatnonzero(span == commands.COUNTED)):
        span[counted] = step[counted] * words.number_at(row[counted], first[counted] - 1).clip(0)
    if len(streams := np.flatnonzero(span == commands.STREAMS)):
        for place in range(_MOST_OPTIONS, -1, -1):
            first[streams[words.at(row[streams], place).is_in(["streams", "STREAMS"])]] = place + 1
        span[streams] = (words.count[row[streams]] - first[streams]) // 2
    left = words.count[row] - first
    span = np.where(span < 0, left + span, np.minimum(span, left))
    keys = np.maximum(-(-span // step), 1)
    place = np.repeat(first, keys) + _counting(keys) * np.repeat(step, keys)
    return np.repeat(row, keys), np.repeat(effect, keys), place


def read_ttls(
    words: Arguments, row: Integers, source: Integers, place: Integers, time: Cells
) -> Floats:
    """Seconds from the command on: infinite if it clears the limit, and NaN if it keeps it."""
    ttl = parse_counts(words.at(row, place))
    ttl[(source == commands.PX) | (source == commands.PXAT)] /= 1000
    if (is_absolute := source >= commands.EXAT).any():
        ttl[is_absolute] -= parse_decimals(time[row[is_absolute]]).to_floats()
    ttl[source == commands.KEPT], ttl[source == commands.CLEARED] = np.nan, np.inf
    return ttl


def read_elements(
    words: Arguments, row: Integers, effect: Integers, key_place: Integers, salt: int
) -> tuple[Integers, pl.Series]:
    """For writes to collections: the bytes that each adds, and its attribute `elements`.

    That is `TYPE COUNT BYTES LONGEST MEMBERS`, as in `hash 3 412 350 7781`. COUNT is negative for
    a removal, and the type `trim` keeps only so many. LONGEST is 0 for a set of integers. MEMBERS
    is a 16-bit hash, by which a write of the same members again can be told.
    """
    action, stride, member = (EFFECTS[name][effect] for name in ("elements", "stride", "member"))
    kind, arguments = EFFECTS["type"][effect], words.count[row]
    given = (arguments - key_place - 1).clip(0) // stride
    taken = np.where(np.isin(action, (commands.ADDS, commands.ADDS_ONE)), given * stride, 0)
    owner = np.repeat(np.arange(len(row)), taken)
    cells = words.at(row[owner], (arguments - taken)[owner] + _counting(taken))
    lengths = unescaped_lengths(cells)
    size, longest = np.bincount(owner, lengths, len(row)).astype(np.int64), np.zeros_like(taken)
    np.maximum.at(longest, owner, lengths)
    is_text = np.bincount(owner, ~cells.is_digits() | (lengths > 18), len(row)) > 0
    longest[(kind == commands.SET) & ~is_text] = 0

    count = np.where(np.isin(action, (commands.ADDS, commands.REMOVES)), given, 1)
    count[np.isin(action, (commands.REMOVES, commands.REMOVES_ONE))] *= -1
    if len(trims := np.flatnonzero(action == commands.TRIMS)):
        start, stop = (words.number_at(row[trims], place) for place in (1, 2))
        count[trims] = np.where((start < 0) == (stop < 0), stop - start + 1, commands.ALL).clip(0)
    is_named = (count > 0) & np.isin(kind, (commands.HASH, commands.SET, commands.ZSET))
    ends = (words.at(row, (arguments - back).clip(0) + member) for back in (taken, stride))
    members = join([each.emptied(~is_named) for each in ends], " ").to_polars().hash(salt) % 2**16
    names = pl.Series([*commands.TYPES, "trim"])
    parts = [names.gather(np.where(action == commands.TRIMS, len(names) - 1, kind))]
    parts += [*map(pl.Series, (count, size, longest)), members]
    return size, pl.select(pl.concat_str(map(pl.lit, parts), separator=" ")).to_series()


def _counting(counts: Integers) -> Integers:
    """From 0 up to each count, one after another."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def unescaped_lengths(values: Cells) -> Integers:
    length = np.empty(len(values), np.int64)
    _unescaped_lengths(values.data, values.start, values.end, length)
    return length


@kernel
def _unescaped_lengths(data: Bytes, start: Integers, end: Integers, length: Integers) -> None:
    for row in range(len(start)):
        length[row] = end[row] - start[row]
        at = find_either(data, start[row], end[row], BACKSLASH, BACKSLASH)
        while at < end[row]:
            width = min(4 if byte_at(data, at + 1) == _LETTER_X else 2, end[row] - at)
            length[row] -= width - 1
            at = find_either(data, at + width, end[row], BACKSLASH, BACKSLASH)
