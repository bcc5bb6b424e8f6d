"""memcached: memory in pages, each cut into chunks of one size, and a segmented LRU for each size.

Checked against items.c, slabs.c and slab_automove.c of memcached 1.6.18.
"""

from dataclasses import dataclass, replace

import numpy as np

from cachebench.servers.contents import KeyTable, changes_lifetimes, contents_of
from cachebench.servers.fills import with_fill_times
from cachebench.servers.history import make_history, survey_warnings, within_log
from cachebench.servers.memcached.serving import serve
from cachebench.servers.memcached.slabs import PAGE, give_pages, make_slabs
from cachebench.servers.server import Server
from cachebench.servers.sizes import name_lengths, value_sizes
from cachebench.servers.spelling import spell_size
from cachebench.servers.state import outcome_of_state
from cachebench.simulator.events import READ, EventStream, all_keys
from cachebench.simulator.policy import Outcome, Run, parameter
from cachebench.simulator.setup import Feature
from cachebench.support.arrays import Floats, Integers, frozen
from cachebench.support.errors import OptionError
from cachebench.trace import kept_share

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
    honours = Server.honours | Feature.TTL | Feature.LATENCY
    memory_step = PAGE

    growth_factor: float = parameter(1.25, "-f: the ratio of one chunk size to the one before")
    slab_min_size: int = parameter(48, "-n: the room for key and value in the smallest chunk")
    max_item_size: str = parameter("1m", "-I: larger items are refused")
    slab_automove: int = parameter(1, "1 moves pages to the sizes that need them, and 0 does not")
    start: str = parameter("logged", "logged, with the keys that a recording found, or cold")

    def __post_init__(self) -> None:
        self._require("start", self.start in ("logged", "cold"), "logged or cold")
        self._require("growth_factor", self.growth_factor > 1, "a factor above 1")
        self._require_within("slab_min_size", 1, _LARGEST_CHUNK // 2)
        self._require("max_item_size", self._bytes("max_item_size") >= 1024, "1k or more")
        self._require("slab_automove", self.slab_automove in (0, 1), "0 or 1")

    @property
    def least_memory(self) -> int:
        """It does not start with less than twice `-I`."""
        return -(-2 * self._bytes("max_item_size") // PAGE) * PAGE

    def chunk_sizes(self) -> Integers:
        sizes: list[int] = []
        size = _ITEM_HEADER + self.slab_min_size
        while len(sizes) < _MOST_CLASSES - 1 and size < _LARGEST_CHUNK / self.growth_factor:
            sizes.append(-(-size // 8) * 8)
            size = int(sizes[-1] * self.growth_factor)
        return np.array([*sizes, _LARGEST_CHUNK], np.int64)

    def config(self, capacity: int) -> list[str]:
        flags = [f"-m {max(capacity, self.least_memory) // PAGE}", f"-f {self.growth_factor:g}"]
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
        trace, logged = run.trace, with_fill_times(run, stream)
        makes_up_traffic = self._needs_earlier_traffic(run)
        if self.start == "logged" and trace.is_surveyed:
            name = "memcached keys", run.setup, makes_up_traffic
            stream, sizes, last_visits = trace.derived.get(
                name, lambda: _warmed(run, logged, makes_up_traffic)
            )
        else:
            stream, last_visits = logged, None
            sizes = value_sizes(trace, stream) + name_lengths(trace, stream) + _ITEM_OVERHEAD
        # Loading the surveyed keys alone is no traffic for the page mover to judge by.
        moves_from = -np.inf if makes_up_traffic else float(logged.times[0])
        moves_from = moves_from if self.slab_automove else np.inf
        outcomes = []
        for phase in _PHASES:
            slabs = make_slabs(run, stream, sizes, self.chunk_sizes())
            if (
                self.start == "logged"
                and trace.is_surveyed
                and trace.recording
                and not makes_up_traffic
            ):
                stated = trace.recording.statistics
                pages = [stated.get(f"pages_of_{size}", 0) for size in self.chunk_sizes()]
                give_pages(slabs, np.array(pages, np.int64))
            serve(slabs, self._bytes("max_item_size"), moves_from, phase)
            outcomes.append(outcome_of_state(run, slabs.server))
            if not slabs.server.totals[0]["moves"] or len(stream.items) > _SHORT_LOG:
                break
        outcomes.sort(key=lambda outcome: np.count_nonzero(outcome.hits))
        outcome = within_log(outcomes[len(outcomes) // 2], run, logged, last_visits)
        return replace(outcome, warnings=tuple(survey_warnings(run, outcome, makes_up_traffic)))

    def _needs_earlier_traffic(self, run: Run) -> bool:
        """Whether these settings would hold keys by now that the recorded server did not."""
        if (
            not (self.start == "logged" and run.trace.is_surveyed)
            or (recording := run.trace.recording) is None
        ):
            return False
        stated = (float(recording.settings.get(n, 0)) for n in ("maxbytes", "growth_factor"))
        is_same = np.allclose(
            [run.capacity / kept_share(run.trace), self.growth_factor], [*stated], 1e-3
        )
        return not is_same or changes_lifetimes(run.setup)


def _warmed(
    run: Run, stream: EventStream, makes_up_traffic: bool
) -> tuple[EventStream, Integers, Floats]:
    """The stream after its history, each item's largest size, and the made-up last visits."""
    trace, recording = run.trace, run.trace.recording
    table = KeyTable.of(all_keys(trace), recording)
    values = np.ones(table.named, np.int64)
    np.maximum.at(values, stream.owners_of(np.arange(len(stream.bytes))), stream.bytes)
    logged = table.padded(values, 1)
    sizes = np.where(
        logged > 1, logged + table.name_length + _ITEM_OVERHEAD, table.surveyed("size")
    )
    sizes = np.nan_to_num(sizes[table.donors(~np.isnan(sizes))], nan=2 * _ITEM_OVERHEAD)
    unversioned = frozen([], np.int32)
    stream = stream._replace(versions=unversioned, owners=unversioned, bytes=values)
    stream = table.with_lifetimes(stream) if run.setup.ttl is None else stream
    contents = contents_of(trace, run.setup, table, sizes, may_merge=False)
    evicts = recording is not None and recording.evictions > 0
    may_evict = np.full(len(table), evicts or changes_lifetimes(run.setup))
    residence = evicts * (contents.longest_idle(contents.copies > 0) or 0.0)
    made_up = make_history(stream, table, contents, may_evict, residence)
    # The survey does not show which keys are warm, so even the held ones need their earlier uses.
    held_only = np.zeros(len(table), np.bool_)
    history = made_up if makes_up_traffic else make_history(stream, table, contents, held_only)
    sizes = sizes[history.like].astype(np.int64)
    return history.before(stream, READ), sizes, made_up.last_visits(table.named)
