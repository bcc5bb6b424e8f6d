"""libCacheSim's own policies, as `libcachesim:NAME`. Each replay has a process of its own."""

import inspect
import math
import os
import pickle
import re
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from cachebench.simulator.buffers import STOP, StoppedError
from cachebench.simulator.policy import Basis, Outcome, Policy, Run
from cachebench.simulator.setup import Feature
from cachebench.support.arrays import Flags, Floats, Integers, Items
from cachebench.support.errors import OptionError, unknown_name
from cachebench.support.workers import Failed
from cachebench.support.workers.process import Worker

PEER = "libcachesim"

_ALIASES = {"3lcache": "ThreeLCache", "2q": "TwoQ"}
_SEE_THE_FUTURE = ("Belady", "BeladySize")
_NOT_SETTABLE = ("cache_size", "default_ttl", "admissioner", "reader")
_LOGGED_ERROR = re.compile(r"\[ERROR\].*\(tid=\d+\): *([^\x1b\n]*)")
_NEVER = 2**63 - 1
_NO_EXPIRY = 2**30  # By default the peer expires an item after 300 days.
_BATCH = 2**10
_STALLED_SECONDS = 60  # Of processor time for one batch. Its LFU-DA can run for ever.
_POLL_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Peer(Policy):
    """Replays one of libCacheSim's classes on the requests."""

    takes_seed = False
    # The peer stores an item at its miss, and would evict it while it is still on its way.
    honours = Policy.honours & ~(Feature.LATENCY | Feature.COALESCE)

    kind: str
    settings: dict[str, Any]

    def replay(self, run: Run) -> Outcome:
        trace = run.trace
        requests = _Requests(trace.item, trace.time, run.sizes, self.basis is Basis.FUTURE)
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log")
            job = partial(_drive, self, run.capacity, requests, log)
            found = _in_own_process(pickle.dumps(job), run.progress)
            if isinstance(found, Failed):
                return Outcome(np.zeros(trace.requests, np.bool_), failure=_cause(found, log))
        hits, used = found
        if not used.any() and (not len(run.sizes) or run.sizes.min() <= run.capacity):
            return Outcome(hits, failure="libCacheSim stored nothing. Give a larger capacity.")
        used, spans = used[run.first_scored :], np.diff(trace.time[run.first_scored :])
        mean = float(np.average(used[:-1], weights=spans)) if spans.any() else None
        return Outcome(hits, mean_occupancy=mean, peak_occupancy=int(used.max()))


@dataclass(frozen=True, eq=False)
class _PeerBound(Peer):
    basis = Basis.FUTURE


def peer_class(name: str) -> str:
    """The peer's spelling of a policy's name. Case and hyphens do not matter."""
    peer = _import_peer()
    kinds = {
        found.lower(): found
        for found, kind in vars(peer).items()
        if kind in peer.CacheBase.__subclasses__() and found != "PluginCache"
    }
    if not name:
        raise OptionError(
            f"name one of its policies, as in {PEER}:LRB: {', '.join(kinds.values())}."
        )
    if found := (kinds | _ALIASES).get(re.sub("[-_]", "", name).lower()):
        return found
    raise unknown_name("policy", name, kinds.values())


def peer_parameters(kind: str) -> dict[str, object]:
    """The arguments of the peer's class, with their defaults."""
    arguments = inspect.signature(getattr(_import_peer(), kind)).parameters.values()
    return {each.name: each.default for each in arguments if each.name not in _NOT_SETTABLE}


def make_peer(kind: str, settings: dict[str, Any]) -> Peer:
    if "objective" in peer_parameters(kind):  # The peer's default is to save bytes.
        settings = {"objective": "object-miss-ratio"} | settings
    return (_PeerBound if kind in _SEE_THE_FUTURE else Peer)(kind, settings)


def _import_peer() -> ModuleType:
    try:
        import libcachesim
    except ImportError:
        raise OptionError(
            "this needs libCacheSim. Install the extra `peer` from cachebench's source folder or "
            "git URL, as in: pip install './path/to/source[peer]'"
        ) from None
    peer: ModuleType = libcachesim
    return peer


def _in_own_process(job: bytes, progress: Integers) -> "tuple[Flags, Integers] | Failed":
    with closing(Worker(Path.cwd(), 1)) as worker, ThreadPoolExecutor(1) as thread:
        running = thread.submit(worker.run, job)
        while not wait([running], _POLL_SECONDS).done:
            if progress[STOP]:
                worker.kill()
    if progress[STOP]:
        raise StoppedError
    found: tuple[Flags, Integers] | Failed = running.result()
    return found


def _cause(failed: Failed, log: Path) -> str:
    if not failed.crashed:
        return f"libCacheSim raised {failed.error.partition('. Replay it')[0]}."
    errors = _LOGGED_ERROR.findall(log.read_text(errors="replace") if log.exists() else "")
    return f"libCacheSim stopped: {errors[-1]}" if errors else "libCacheSim crashed or stalled."


@dataclass(frozen=True, eq=False)
class _Requests:
    items: Items
    times: Floats
    sizes: Integers
    shows_future: bool

    def columns(self) -> list[Any]:
        """Each request's key, whole second, size, and the number of its key's next request."""
        sizes = self.sizes[self.items] if len(self.sizes) else np.ones(len(self.items), np.int8)
        following = np.full(len(self.items), _NEVER if self.shows_future else -2)
        if self.shows_future:
            order = np.argsort(self.items, kind="stable")
            repeats = self.items[order[1:]] == self.items[order[:-1]]
            following[order[:-1][repeats]] = order[1:][repeats] + 1
        return [self.items, (self.times - self.times[0]).astype(np.int64), sizes, following]


def _drive(
    policy: Peer, capacity: int, requests: _Requests, log: Path, cores: int
) -> tuple[Flags, Integers]:
    """In the worker: whether each request hit, and the capacity in use after it."""
    with log.open("wb") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    peer, columns, count = _import_peer(), requests.columns(), len(requests.items)
    cache = getattr(peer, policy.kind)(capacity, default_ttl=_NO_EXPIRY, **policy.settings)
    request, get, occupied = peer.Request(), cache.get, cache.get_occupied_byte
    hits, used = np.zeros(count, np.bool_), np.zeros(count, np.int64)
    for number in range(math.ceil(count / _BATCH)):
        if hasattr(signal, "setitimer"):
            signal.setitimer(signal.ITIMER_VIRTUAL, _STALLED_SECONDS)
        batch, served = slice(number * _BATCH, (number + 1) * _BATCH), []
        for row in zip(*(column[batch].tolist() for column in columns), strict=True):
            request.obj_id, request.clock_time, request.obj_size, request.next_access_vtime = row
            served.append((get(request), occupied()))
        hits[batch], used[batch] = zip(*served, strict=True)
    return hits, used
