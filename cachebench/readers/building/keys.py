"""Exact numbering of keys, and the stable hash that sampling uses.

An open-addressed table maps a key's fingerprint to its item. A key of up to seven bytes is its own
fingerprint. A longer one has a hash, and on a match is compared in full with the stored text.
"""

import numpy as np
import polars as pl

from cachebench.readers.scanning.bytewise import Bytes, short_word_at
from cachebench.readers.scanning.cells import Cells
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.compiled import inline, kernel, prefetch_row
from cachebench.support.errors import InputError

_FINGERPRINT, _PLACE = 0, 1
_FREE = 0
_IS_LONG = -(2**63)
_MAX_LOAD = 0.7
_MAX_ITEMS = 2**31 - 1
_LOOKAHEAD = 16
_KEYS_AT_ONCE = 1 << 18
# Samples must be the same for ever, so these odd multipliers and `_mix` may never change.
_GOLDEN, _STIR = 0x9E3779B97F4A7C15 - 2**64, 0x2545F4914F6CDD1D


class KeyTable:
    """Numbers keys from 0, in the order in which it first sees them."""

    def __init__(self) -> None:
        self.items = 0
        self._slots = np.zeros((1024, 2), np.int64)
        # For each item a word of its number and its length, then its text in whole words.
        self._store = np.empty(1024, np.int64)
        self._stored = 0

    @property
    def text_bytes(self) -> int:
        return 8 * (self._stored - self.items)

    def number(self, keys: Cells) -> Items:
        """The item of each key. No key may be empty."""
        self._make_room(len(keys), 2 * len(keys) + int(keys.length.sum()) // 8)
        item = np.empty(len(keys), np.int32)
        self.items, self._stored = _number(
            *(keys.data, keys.start, keys.end, fingerprints(keys), self._slots, self._store),
            items=self.items,
            stored=self._stored,
            item=item,
        )
        return item

    def finish(self) -> pl.Series:
        """Each item's key. The table is given up to make room."""
        del self._slots
        start, end = np.empty((2, self.items), np.int64)
        _locate(self._store, start, end)
        text, parts = self._store.view(np.uint8), []
        for first in range(0, self.items, _KEYS_AT_ONCE):
            starts, ends = start[first : first + _KEYS_AT_ONCE], end[first : first + _KEYS_AT_ONCE]
            base = starts[0]
            parts.append(Cells(text[base : ends[-1]], starts - base, ends - base).to_polars())
        del self._store
        return pl.concat(parts, rechunk=True).alias("key")

    def _make_room(self, keys: int, words: int) -> None:
        if self.items + keys > _MAX_ITEMS:
            raise InputError(f"there are over {_MAX_ITEMS:,} distinct keys. Pass --sample 1%.")
        needed = int((self.items + keys) / _MAX_LOAD)
        if needed >= len(self._slots):
            slots = np.zeros((1 << needed.bit_length(), 2), np.int64)
            _move(self._slots, slots)
            self._slots = slots
        if self._stored + words > len(self._store):
            store = np.empty(2 * (self._stored + words), np.int64)
            store[: self._stored] = self._store[: self._stored]
            self._store = store


def fingerprints(keys: Cells) -> Integers:
    prints = np.empty(len(keys), np.int64)
    _fingerprint(keys.data, keys.start, keys.end, prints)
    return prints


def is_sampled(keys: Cells, rate: float) -> Flags:
    """Whether each key is in the sample. A smaller sample is part of every larger one."""
    kept = np.empty(len(keys), np.bool_)
    _sample(fingerprints(keys), int(rate * 2**53), kept)
    return kept


@inline
def _mix(word: int) -> int:
    word = (word ^ (word >> 32 & 0xFFFFFFFF)) * _GOLDEN
    word = (word ^ (word >> 29 & 0x7FFFFFFFF)) * _STIR
    return word ^ (word >> 32 & 0xFFFFFFFF)


@inline
def _home(slots: Integers, fingerprint: int) -> int:
    return _mix(fingerprint) & (len(slots) - 1)


@kernel
def _fingerprint(data: Bytes, start: Integers, end: Integers, prints: Integers) -> None:
    for row in range(len(start)):
        length = end[row] - start[row]
        if length < 8:
            prints[row] = short_word_at(data, start[row], length) | length << 56
        else:
            state = length * _GOLDEN
            for at in range(start[row], end[row], 8):
                state = _mix(state ^ short_word_at(data, at, end[row] - at))
            prints[row] = state | _IS_LONG


@kernel
def _sample(prints: Integers, threshold: int, kept: Flags) -> None:
    for row in range(len(prints)):
        kept[row] = _mix(_mix(prints[row]) + _STIR) & (2**53 - 1) < threshold


@kernel
def _number(
    data: Bytes,
    start: Integers,
    end: Integers,
    prints: Integers,
    slots: Integers,
    store: Integers,
    items: int,
    stored: int,
    item: Items,
) -> tuple[int, int]:
    """A slot's place is the item itself for a short key, and where it is stored for a long one."""
    for row in range(len(prints)):
        _prefetch(prints, row, slots, store)
        fingerprint, first, length = prints[row], start[row], end[row] - start[row]
        slot = _home(slots, fingerprint)
        while slots[slot, _FINGERPRINT] != _FREE and not (
            slots[slot, _FINGERPRINT] == fingerprint
            and (length < 8 or _is_stored(data, first, length, store, slots[slot, _PLACE]))
        ):
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot, _FINGERPRINT] == _FREE:
            slots[slot, _FINGERPRINT] = fingerprint
            slots[slot, _PLACE] = items if length < 8 else stored
            store[stored] = items << 32 | length
            for at in range(0, length, 8):
                store[stored + 1 + at // 8] = short_word_at(data, first + at, length - at)
            items, stored = items + 1, stored + 1 + (length + 7) // 8
        item[row] = slots[slot, _PLACE] if length < 8 else store[slots[slot, _PLACE]] >> 32
    return items, stored


@inline
def _prefetch(prints: Integers, row: int, slots: Integers, store: Integers) -> None:
    """Start loading the slot of a later key, and the stored text of one whose slot has come."""
    if row + 2 * _LOOKAHEAD < len(prints):
        prefetch_row(slots, _home(slots, prints[row + 2 * _LOOKAHEAD]))
        fingerprint = prints[row + _LOOKAHEAD]
        if fingerprint < 0:
            slot = _home(slots, fingerprint)
            if slots[slot, _FINGERPRINT] != fingerprint:
                slot = (slot + 1) & (len(slots) - 1)
            prefetch_row(store, slots[slot, _PLACE])
            prefetch_row(store, slots[slot, _PLACE] + 7)


@inline
def _is_stored(data: Bytes, first: int, length: int, store: Integers, place: int) -> bool:
    if store[place] & 0xFFFFFFFF != length:
        return False
    difference = 0
    for at in range(0, length, 8):
        difference |= store[place + 1 + at // 8] ^ short_word_at(data, first + at, length - at)
    return difference == 0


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
def _locate(store: Integers, start: Integers, end: Integers) -> None:
    place = 0
    for item in range(len(start)):
        length = store[place] & 0xFFFFFFFF
        start[item], end[item] = 8 * (place + 1), 8 * (place + 1) + length
        place += 1 + (length + 7) // 8
