"""How the field's miss ratios compare with libCacheSim's, in items and in bytes."""

import math
import signal
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from multiprocessing import Pipe, get_context
from pathlib import Path

import numpy as np

from benchmarks.harness import SHARED_TRACES, print_table
from benchmarks.peer import replay_on_peer, write_for_peer
from cachebench import Trace, read_trace, replay
from tests.helpers import REAL_TRACES, make_trace

PEER_CLASSES = {
    "lru": "LRU",
    "fifo": "FIFO",
    "random": "Random",
    "clock": "Clock",
    "lfu": "LFU",
    "slru": "SLRU",
    "2q": "TwoQ",
    "arc": "ARC",
    "lirs": "LIRS",
    "sieve": "Sieve",
    "s3-fifo": "S3FIFO",
    "w-tinylfu": "WTinyLFU",
    "lhd": "LHD",
    "gdsf": "GDSF",
    "lfu-da": "LFUDA",
    "lru-k": "LRUK",
    "clock-pro": "ClockPro",
    "hyperbolic": "Hyperbolic",
    "lecar": "LeCaR",
    "s3-fifo:fill-main=true": "S3FIFO",
    "w-tinylfu:adaptive=true": "WTinyLFU",
    "belady": "Belady",
}
# The least and the most by which our miss ratio should exceed the peer's.
TARGETS = {
    **dict.fromkeys(("fifo", "lru", "clock", "sieve", "belady"), (0, 0)),
    **dict.fromkeys(("lfu", "2q", "arc", "s3-fifo", "s3-fifo:fill-main=true"), (-0.005, 0.005)),
    **dict.fromkeys(("lirs", "w-tinylfu", "lhd", "w-tinylfu:adaptive=true"), (-1, 0.01)),
    **dict.fromkeys(("lfu-da", "lru-k", "clock-pro", "hyperbolic", "lecar"), (-1, 0.01)),
}
# The peer never stores an item that is larger than this share of the cache.
REFUSED_ABOVE = {"2q": 0.25, "s3-fifo": 0.1, "lirs": 0.01, "w-tinylfu": 0.01}


def ask_peer(
    policy: str, path: Path, capacity: int, patience: float, **options: int
) -> tuple[float, float] | None:
    """The peer's miss ratio and seconds, or None if it takes over `patience` seconds of processor.

    Its LFU-DA can run for ever. A new process also starts its random numbers anew.
    """
    receiver, sender = Pipe(duplex=False)

    def answer() -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, patience)
        sender.send(replay_on_peer(PEER_CLASSES[policy], path, capacity, **options))

    child = get_context("fork").Process(target=answer)
    child.start()
    child.join()
    if child.exitcode == -signal.SIGVTALRM:
        return None
    if child.exitcode:
        raise RuntimeError(f"libCacheSim's {policy} failed on {path.name} at {capacity}")
    found: tuple[float, float] = receiver.recv()
    return found


@dataclass(frozen=True)
class Case:
    name: str
    trace: Trace
    capacity: int
    in_bytes: bool
    path: Path
    """The trace, as the peer reads it."""

    def misses(self, policy: str) -> int:
        capacity = f"{self.capacity}B" if self.in_bytes else self.capacity
        return replay(self.trace, capacity, policy, jobs=1).scores[0].misses

    def peer_misses(self, policy: str) -> float:
        """NaN if the peer does not finish."""
        patience = 1 + self.trace.requests * (2e-6 if policy == "lfu-da" else 1e-4)
        found = ask_peer(policy, self.path, self.capacity, patience, hashpower=16)
        return round(found[0] * self.trace.requests) if found else math.nan

    def gap(self, policy: str) -> float:
        """Our miss ratio minus the peer's."""
        return (self.misses(policy) - self.peer_misses(policy)) / self.trace.requests

    def refusing(self, policy: str) -> "Case":
        """The case in which we too never store the items that the peer refuses."""
        share = REFUSED_ABOVE.get(policy.partition(":")[0])
        if not self.in_bytes or share is None:
            return self
        is_refused = self.trace.size > int(share * self.capacity)
        size = np.where(is_refused, self.capacity + 1, self.trace.size)
        return replace(self, trace=replace(self.trace, size=size))


def random_trace(zipf: float, seed: int) -> Trace:
    """50,000 independent requests for 5,000 items with lognormal sizes."""
    random = np.random.default_rng(seed)
    weights = np.arange(1.0, 5001) ** -zipf
    keys = random.choice(len(weights), 50_000, p=weights / weights.sum())
    sizes = np.ceil(random.lognormal(7, 1, len(weights))).astype(int)
    return make_trace(keys.tolist(), sizes=sizes)


def cases_of(name: str, trace: Trace, in_bytes: bool, folder: Path) -> list[Case]:
    """Caches of 1% and 10% of the items, or of their bytes."""
    path = folder / f"{name}-{in_bytes}.oracleGeneral"
    write_for_peer(trace, path, in_bytes)
    whole = int(trace.size.sum()) if in_bytes else trace.items
    return [Case(name, trace, whole // part, in_bytes, path) for part in (100, 10)]


def main() -> None:
    traces = {f"zipf-{zipf}": random_trace(zipf, seed) for seed, zipf in enumerate((0.6, 0.9, 1.2))}
    for name, (file, options) in REAL_TRACES.items():
        if (SHARED_TRACES / file).exists():
            traces[name] = read_trace(SHARED_TRACES / file, **options)
    with tempfile.TemporaryDirectory() as folder:
        for in_bytes in (False, True):
            cases = [
                case
                for name, trace in traces.items()
                if trace.size is not None or not in_bytes
                for case in cases_of(name, trace, in_bytes, Path(folder))
            ]
            print_table(
                f"Our miss ratio minus libCacheSim's, in {'bytes' if in_bytes else 'items'}",
                ("policy", "on target", "least", "most", "off target, when we refuse items too"),
                _rows(cases, in_bytes),
            )


def _rows(cases: list[Case], in_bytes: bool) -> Iterator[tuple[str, ...]]:
    for policy, (least, most) in TARGETS.items():
        if policy == "belady" and in_bytes:
            continue
        # The peer stores nothing at all in these.
        smallest = {"s3-fifo": 20, "w-tinylfu": 100}.get(policy.partition(":")[0], 1)
        tried = [(case, case.gap(policy)) for case in cases if case.capacity >= smallest]
        gaps = [gap for _, gap in tried if not math.isnan(gap)]
        off = [case for case, gap in tried if gap < least or gap > most]
        left = [(case, case.refusing(policy).gap(policy)) for case in off]
        named = [
            f"{c.name} {c.capacity:,}: {gap:+.4f}" for c, gap in left if not least <= gap <= most
        ]
        on_target = f"{len(gaps) - len(off)} of {len(gaps)}"
        yield policy, on_target, f"{min(gaps):+.4f}", f"{max(gaps):+.4f}", "; ".join(named)
