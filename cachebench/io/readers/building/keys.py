"""Exact numbering of keys.

An open-addressed table maps a key's fingerprint to its item. Keys of up to seven bytes never share
a fingerprint. A longer one is, on a match, compared in full with the stored text.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cachebench.io.readers.scanning.bytewise import Bytes
from cachebench.io.readers.scanning.cells import Cells
from cachebench.support.arrays import Integers, Items
from cachebench.support.compiled import inline, kernel, leading_zeros, prefetch_row, word_at
from cachebench.support.deferred import pl
from cachebench.support.errors import InputError

_FINGERPRINT, _PLACE = 0, 1
_FREE = 0
_MAX_LOAD = 0.7
_MAX_ITEMS = 2**31 - 1
_LOOKAHEAD = 16
_KEYS_AT_ONCE = 1 << 15
_LENGTH_BITS = 0xFFFFFFFF
# Unsigned, since the compiler assumes that signed products never wrap around.
_GOLDEN, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


@dataclass(frozen=True, eq=False)
class StoredKeys:
    """Keys as the table left them. Many replays never need them as a Series."""

    store: Integers
    """For each key a word of its item and its length, its whole words, and a word for the rest."""
    place: Integers

    def __len__(self) -> int:
        return len(self.place)

    def gather(self, items: Items | slice) -> StoredKeys:
        return StoredKeys(self.store, self.place[items])

    def texts(self, items: slice) -> list[str]:
        return self.gather(items).cells().texts()

    def cells(self) -> Cells:
        """The keys in a buffer of their own."""
        length = self.store[self.place] & _LENGTH_BITS
        words = length // 8 + 1
        start = np.cumsum(words) - words
        text = np.zeros(words.sum() + 2, np.int64)
        _copy_out(self.store, self.place, start, text)
        return Cells(text.view(np.uint8), 8 * start, 8 * start + length)

    def to_polars(self) -> pl.Series:
        firsts = range(0, max(len(self), 1), _KEYS_AT_ONCE)
        parts = (self.gather(slice(first, first + _KEYS_AT_ONCE)) for first in firsts)
        return pl.concat([part.cells().to_polars() for part in parts], rechunk=True).alias("key")


class KeyTable:
    """Numbers keys from 0, in the order in which it first sees them."""

    def __init__(self) -> None:
        self.items = 0
        self._slots = np.zeros((1024, 2), np.int64)
        self._store = np.empty(1024, np.int64)
        self._stored = 0

    @property
    def text_bytes(self) -> int:
        return 8 * (self._stored - self.items)

    def number(self, keys: Cells) -> Items:
        """The item of each key."""
        item, prints, done = np.empty(len(keys), np.int32), fingerprints(keys), 0
        while True:
            done, self.items, self._stored = _number(
                *(keys.data, keys.start, keys.end, prints, item, done),
                *(self._slots, self._store, self.items, self._stored),
            )
            if done == len(keys):
                return item
            self._make_room(int(keys.end[done] - keys.start[done]))

    def finish(self) -> StoredKeys:
        """Each item's key. The table is given up to make room."""
        del self._slots
        place = np.empty(self.items, np.int64)
        _locate(self._store, place)
        return StoredKeys(self._store[: self._stored], place)

    def _make_room(self, length: int) -> None:
        """For one more key of this length."""
        if self.items == _MAX_ITEMS:
            raise InputError(f"there are over {_MAX_ITEMS:,} distinct keys. Pass --sample 1%.")
        if self.items >= _most_items(self._slots):
            slots = np.zeros((2 * len(self._slots), 2), np.int64)
            _move(self._slots, slots)
            self._slots = slots
        if (needed := self._stored + _words_for(length)) > len(self._store):
            store = np.empty(2 * needed, np.int64)
            store[: self._stored] = self._store[: self._stored]
            self._store = store


def fingerprints(keys: Cells) -> Integers:
    """A hash of each key that is never `_FREE`."""
    prints = np.empty(len(keys), np.int64)
    _fingerprint(keys.data, keys.start, keys.end, prints)
    return prints


@kernel
def _fingerprint(data: Bytes, start: Integers, end: Integers, prints: Integers) -> None:
    for row in range(len(start)):
        first, length = start[row], end[row] - start[row]
        state = _stir(np.uint64(_last_word(data, first, length) | (length & 7) + 1 << 56))
        for word in range(length >> 3):
            state = _stir(state ^ np.uint64(np.int64(word_at(data, first + 8 * word))))
        prints[row] = np.int64(state * _GOLDEN) | (length >= 8)


@inline
def _stir(state: np.uint64) -> np.uint64:
    """One to one, so that short keys keep different fingerprints; and 0 for 0 alone."""
    state *= _GOLDEN
    return state ^ state >> _HALF


@inline
def _last_word(data: Bytes, first: int, length: int) -> int:
    """The up to seven bytes after a key's whole words."""
    return word_at(data, first + (length & ~7)) & (1 << 8 * (length & 7)) - 1


@inline
def _words_for(length: int) -> int:
    return 2 + (length >> 3)


@inline
def _most_items(slots: Integers) -> int:
    return min(int(_MAX_LOAD * len(slots)), _MAX_ITEMS)


@inline
def _home(slots: Integers, fingerprint: int) -> int:
    """The top bits choose the slot, so that a table that doubles is written from start to end."""
    return fingerprint >> (leading_zeros(len(slots)) + 1) & (len(slots) - 1) & 2**62 - 1


@kernel
def _number(
    data: Bytes,
    start: Integers,
    end: Integers,
    prints: Integers,
    item: Items,
    done: int,
    slots: Integers,
    store: Integers,
    items: int,
    stored: int,
) -> tuple[int, int, int]:
    """Number the keys from `done` on, until one finds no room.

    A slot's place is the item itself for a short key, and ~ where it is stored for a long one.
    """
    last_slot = len(slots) - 1 & 2**62 - 1
    for row in range(max(done, 0), len(prints)):
        fingerprint, first, length = prints[row], start[row], end[row] - start[row]
        _prefetch(prints, row, slots, store, length >= 8)
        slot = _home(slots, fingerprint)
        while slots[slot, _FINGERPRINT] != _FREE and not (
            slots[slot, _FINGERPRINT] == fingerprint
            and _is_at(data, first, length, store, slots[slot, _PLACE])
        ):
            slot = slot + 1 & last_slot
        if slots[slot, _FINGERPRINT] == _FREE:
            if items >= _most_items(slots) or stored + _words_for(length) > len(store):
                return row, items, stored
            slots[slot, _FINGERPRINT] = fingerprint
            slots[slot, _PLACE] = items if length < 8 else ~stored
            _put(data, first, length, items, store, stored)
            items, stored = items + 1, stored + _words_for(length)
        place = slots[slot, _PLACE]
        item[row] = place if length < 8 else store[np.uint64(~place)] >> 32
    return len(prints), items, stored


@inline
def _prefetch(prints: Integers, row: int, slots: Integers, store: Integers, is_long: bool) -> None:
    """Start loading the slot of a later key, and the stored text of one whose slot has come."""
    if row + 2 * _LOOKAHEAD < len(prints):
        slot = _home(slots, prints[row + 2 * _LOOKAHEAD])
        prefetch_row(slots, slot)
        prefetch_row(slots, slot + 2)
        if is_long:
            fingerprint = prints[row + _LOOKAHEAD]
            slot = _home(slots, fingerprint)
            for _ in range(2):
                slot = slot + (slots[slot, _FINGERPRINT] != fingerprint) & len(slots) - 1
            prefetch_row(store, ~slots[slot, _PLACE])
            prefetch_row(store, ~slots[slot, _PLACE] + 8)


@inline
def _is_at(data: Bytes, first: int, length: int, store: Integers, place: int) -> bool:
    """Whether a key is the one at `place`, given that their fingerprints are equal."""
    if length < 8 or place >= 0:
        return length < 8 and place >= 0
    at, words = ~place, length >> 3
    if store[at] & _LENGTH_BITS != length:
        return False
    for word in range(words):
        if store[np.uint64(at + 1 + word)] != word_at(data, first + 8 * word):
            return False
    return bool(store[np.uint64(at + 1 + words)] == _last_word(data, first, length))


@inline
def _put(data: Bytes, first: int, length: int, item: int, store: Integers, at: int) -> None:
    store[at] = item << 32 | length
    for word in range(length >> 3):
        store[at + 1 + word] = word_at(data, first + 8 * word)
    store[at + 1 + (length >> 3)] = _last_word(data, first, length)


@kernel
def _move(old: Integers, slots: Integers) -> None:
    for entry in range(len(old)):
        if old[entry, _FINGERPRINT] != _FREE:
            slot = _home(slots, old[entry, _FINGERPRINT])
            while slots[slot, _FINGERPRINT] != _FREE:
                slot = (slot + 1) & (len(slots) - 1)
            slots[slot, _FINGERPRINT] = old[entry, _FINGERPRINT]
            slots[slot, _PLACE] = old[entry, _PLACE]


@kernel
def _locate(store: Integers, place: Integers) -> None:
    at = 0
    for item in range(len(place)):
        place[item] = at
        at += _words_for(store[at] & _LENGTH_BITS)


@kernel
def _copy_out(store: Integers, place: Integers, start: Integers, text: Integers) -> None:
    for key in range(len(place)):
        for word in range(_words_for(store[place[key]] & _LENGTH_BITS) - 1):
            text[start[key] + word] = store[place[key] + 1 + word]
