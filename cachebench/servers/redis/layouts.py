"""The bytes that each version of Redis and Valkey allocates for a key, on 64 bits with jemalloc.

Measured on Redis 7.0.15 and 8.8.0 and on Valkey 9.1.0. The versions between follow their sources.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from cachebench.io.readers.formats.key_value.redis_commands import HASH, LIST, SET, STRING, ZSET
from cachebench.support.arrays import Integers

BUCKET = 8
HISTOGRAM = 24_700
"""What each command takes on its first use, from Redis 7.0 on."""

_OBJECT = 16
_PACKED_BYTES, _PACKED_ELEMENTS = 64, {HASH: 512, SET: 128, ZSET: 128}  # The default limits.
_INTSET_ELEMENTS, _LIST_NODE = 512, 8192


@dataclass(frozen=True)
class Layout:
    quantum: int
    """The step between jemalloc's small sizes."""
    entry: int
    """What a key takes in a hash table besides its bucket, on average."""
    startup: int
    """`used_memory` without clients or keys."""
    client: int
    """The buffers of one that is busy."""
    holds_name: bool = False
    """Whether the value's object holds the key's name and its time to live."""
    embedded: int = 64
    """The largest object that also holds a string."""
    embedded_header: int = _OBJECT
    packs_all: bool = True
    """Whether small sets and lists are listpacks, as small hashes are."""

    @property
    def ttl(self) -> int:
        return self.entry + 8 * self.holds_name

    def allocated(self, sizes: Integers) -> Integers:
        """Steps of the quantum, and then four steps for each doubling."""
        step = np.maximum(np.int64(1) << np.maximum(np.frexp(sizes - 1)[1] - 3, 0), self.quantum)
        return np.where(sizes <= 8, 8, -(-sizes // step) * step)

    def string_key(self, names: Integers, values: Integers) -> Integers:
        """Without a time to live, like the next."""
        apart = self._key(names) + self.allocated(_string(values))
        if self.holds_name:
            whole = self.embedded_header + names + 3 + values + 4
            return np.where(whole <= self.embedded, self.entry + self.allocated(whole), apart)
        whole = _OBJECT + values + 4
        embedded = self._key(names) - _OBJECT + self.allocated(whole)
        return np.where(whole <= self.embedded, embedded, apart)

    def collection_key(
        self, names: Integers, kind: Integers, count: Integers, size: Integers, longest: Integers
    ) -> Integers:
        """Of `count` elements with `size` bytes in all. `longest` is 0 for a set of integers."""
        strings = count * np.where(np.isin(kind, (HASH, ZSET)), 2, 1)
        packed = 7 + size + strings * np.where(size > 125 * strings, 4, 2)
        packed -= count * (kind == ZSET)  # Most scores are stored as integers.
        nodes = -(-packed // _LIST_NODE)
        is_bare = self.packs_all & (nodes == 1)
        listed = nodes * self.allocated(-(-packed // nodes)) + ~is_bare * 48 * (1 + nodes)

        texts = np.where(kind == ZSET, count, strings)
        mean = (size - longest - 2 * count * (kind == ZSET)).clip(0) // (texts - 1).clip(1)
        tabled = 64 + BUCKET * 2 ** np.frexp((count - 1).clip(3))[1].astype(np.int64)
        tabled += self.allocated(_short_string(longest))
        tabled += (texts - 1) * self.allocated(_short_string(mean))
        tabled += count * (self.entry + (kind == ZSET) * (40 if self.holds_name else 56))

        most = np.select(
            [kind == each for each in _PACKED_ELEMENTS], list(_PACKED_ELEMENTS.values())
        )
        is_packed = (count <= most) & (longest <= _PACKED_BYTES) & (self.packs_all | (kind != SET))
        value = np.select(
            [
                kind == STRING,
                (kind == SET) & (longest == 0) & (count <= _INTSET_ELEMENTS),
                is_packed,
                np.isin(kind, list(_PACKED_ELEMENTS)),
                kind == LIST,
            ],
            [*map(self.allocated, (_string(size), 8 + 4 * count, packed)), tabled, listed],
            listed + 10 * count + 600,
        )
        return np.asarray(self._key(names) + value)

    def unreported(self) -> int:
        """What MEMORY USAGE leaves out of a key, besides its bucket and its time to live."""
        return self.entry if self.holds_name else self.entry - 24

    def _key(self, names: Integers) -> Integers:
        """Its entry, its name and its value's object."""
        if self.holds_name:
            return self.entry + self.allocated(_OBJECT + names + 3)
        return self.entry + _OBJECT + self.allocated(_short_string(names))


# Debian builds Redis 7.0 with the system's jemalloc, whose steps are wider than its own copy's.
_REDIS_7_0 = Layout(quantum=16, entry=32, startup=876_000, client=22_000, packs_all=False)
_REDIS_7_2 = Layout(quantum=8, entry=24, startup=950_000, client=22_000)
_REDIS_8_2 = Layout(quantum=8, entry=5, startup=720_000, client=6_000, holds_name=True)
_VALKEY_8_1 = replace(_REDIS_8_2, entry=3, startup=937_000, client=4_000)
_SINCE = {
    "redis": {(0, 0): _REDIS_7_0, (7, 2): _REDIS_7_2, (8, 2): _REDIS_8_2},
    "valkey": {
        (0, 0): _REDIS_7_2,
        (8, 1): _VALKEY_8_1,
        (9, 1): replace(_VALKEY_8_1, embedded=128, embedded_header=8),
    },
}


def layout_of(server: str, version: str) -> Layout | None:
    """None if `version` is none. A major version alone stands for its latest release."""
    if not (found := re.fullmatch(r"(\d{1,4})(?:\.(\d{1,4}))?(?:[.-][\w.-]*)?", version)):
        return None
    number = int(found[1]), int(found[2] or 9999)
    return _SINCE[server][max(since for since in _SINCE[server] if since <= number)]


def _string(lengths: Integers) -> Integers:
    headers: Integers = np.select([lengths < 2**8, lengths < 2**16], [4, 6], 10)
    return lengths + headers


def _short_string(lengths: Integers) -> Integers:
    return np.where(lengths < 32, lengths + 2, _string(lengths))
