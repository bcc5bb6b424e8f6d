"""memcached: memory in pages, each cut into chunks of one size, and a segmented LRU for each size.

Checked against items.c, slabs.c and slab_automove.c of memcached 1.6.18.
"""

from dataclasses import dataclass

import numpy as np

from cachebench.servers.memcached.serving import serve
from cachebench.servers.memcached.slabs import PAGE, make_slabs
from cachebench.servers.server import Server
from cachebench.servers.sizes import name_lengths, value_sizes
from cachebench.servers.spelling import spell_size
from cachebench.servers.state import (
    outcome_of_state,
)
from cachebench.simulator.events import (
    EventStream,
)
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.setup import Feature
from cachebench.support.arrays import Integers
from cachebench.support.errors import OptionError

_ITEM_HEADER = 48
_ITEM_OVERHEAD = _ITEM_HEADER + 11  # The CAS number, and the ends of the key and of the value.
_LARGEST_CHUNK = PAGE // 2
_MOST_CLASSES = 63
# Whether the page mover falls into swinging pages to and fro hangs on where in the second its clock
# ticks, which no log shows. A long log evens that out. For a short one, take the median of these.
_PHASES = (0.5, 0.1, 0.3, 0.7, 0.9)
_SHORT_LOG = 200_000


@dataclass(frozen=True)
class Memcached(Server):
    """memcached with its slab classes. The capacity is -m."""

    name = "memcached"
    honours = Server.honours | Feature.TTL
    memory_step = PAGE

    growth_factor: float = parameter(1.25, "-f: the ratio of one chunk size to the one before")
    slab_min_size: int = parameter(48, "-n: the room for key and value in the smallest chunk")
    max_item_size: str = parameter("1m", "-I: larger items are refused")
    slab_automove: int = parameter(1, "1 moves pages to the sizes that need them, and 0 does not")

    def __post_init__(self) -> None:
        self._require("growth_factor", self.growth_factor > 1, "a factor above 1")
        self._require_within("slab_min_size", 1, _LARGEST_CHUNK // 2)
        self._require("max_item_size", self._bytes("max_item_size") >= 1024, "1k or more")
        self._require("slab_automove", self.slab_automove in (0, 1), "0 or 1")

    def chunk_sizes(self) -> Integers:
        sizes: list[int] = []
        size = _ITEM_HEADER + self.slab_min_size
        while len(sizes) < _MOST_CLASSES - 1 and size < _LARGEST_CHUNK / self.growth_factor:
            sizes.append(-(-size // 8) * 8)
            size = int(sizes[-1] * self.growth_factor)
        return np.array([*sizes, _LARGEST_CHUNK], np.int64)

    def config(self, capacity: int) -> list[str]:
        flags = [f"-m {max(capacity // PAGE, 1)}", f"-f {self.growth_factor:g}"]
        if self.slab_min_size != Memcached.slab_min_size:
            flags.append(f"-n {self.slab_min_size}")
        if self.max_item_size != Memcached.max_item_size:
            flags.append(f"-I {spell_size(self._bytes('max_item_size'))}")
        if self.slab_automove != Memcached.slab_automove:
            flags.append(f"-o slab_automove={self.slab_automove}")
        return flags

    def serve(self, run: Run, stream: EventStream) -> Outcome:
        if not run.in_bytes:
            raise OptionError(
                "-p memcached shares its memory out by the sizes of items. "
                "Give it a log with sizes, and -c in bytes, as in -c 64MiB."
            )
        sizes = value_sizes(run.trace, stream) + name_lengths(run.trace, stream) + _ITEM_OVERHEAD
        outcomes = []
        for phase in _PHASES:
            slabs = make_slabs(run, stream, sizes, self.chunk_sizes())
            serve(slabs, self._bytes("max_item_size"), bool(self.slab_automove), phase)
            outcomes.append(outcome_of_state(run, slabs.server))
            if not slabs.server.totals[0]["moves"] or run.trace.requests > _SHORT_LOG:
                break
        outcomes.sort(key=lambda outcome: np.count_nonzero(outcome.hits))
        return outcomes[len(outcomes) // 2]
