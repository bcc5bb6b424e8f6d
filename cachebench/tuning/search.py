"""The two searches: for the best settings at a capacity, and for the least capacity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cachebench.engine import replay
from cachebench.engine.extent import position_of
from cachebench.engine.scoring import Score
from cachebench.policies.servers.memcached import Memcached
from cachebench.policies.servers.redis import Redis
from cachebench.policies.servers.server import Server
from cachebench.trace import Trace
from cachebench.tuning.knobs import Knobs, turned

_LEAST_STEP = 0.002  # What one setting must take off the miss ratio, or it stays as it is.
_AS_GOOD = 0.0005
_ROUNDS = 4
_SIZES_IN_A_DOUBLING = 32


@dataclass(frozen=True, eq=False)
class Bench:
    """Scores settings on the requests of `trace` from `first_scored` on, each only once."""

    trace: Trace
    first_scored: int
    seed: int
    jobs: int | None
    _scores: dict[tuple[Server, int], Score] = field(default_factory=dict)

    def score(self, server: Server, capacity: int) -> Score:
        return self.score_all([server], capacity)[0]

    def score_all(self, servers: Sequence[Server], capacity: int) -> list[Score]:
        new = {each.typed(): each for each in servers if (each, capacity) not in self._scores}
        if new:
            warmup = int(position_of(self.trace, np.array(self.first_scored)))
            scores = replay(
                self.trace, f"{capacity}B", new, warmup=warmup, seed=self.seed, jobs=self.jobs
            ).scores
            self._scores.update({(new[score.policy], capacity): score for score in scores})
        return [self._scores[server, capacity] for server in servers]


def is_safe(score: Score, today: Score) -> bool:
    """Whether it does without what a hit ratio hides: refused writes, or pages beyond the limit."""
    if isinstance(score.rule, Redis):
        return _refused(score) <= _refused(today)
    if isinstance(score.rule, Memcached):
        return _excess(score) <= max(_excess(today), 0)
    return True


def _refused(score: Score) -> int:
    return score.misses_by_cause["not_admitted"]


def _excess(score: Score) -> int:
    return (score.peak_occupancy or 0) - score.capacity.amount


def best_settings(bench: Bench, start: Server, capacity: int, knobs: Knobs, today: Score) -> Server:
    """Turn one knob at a time, the most rewarding first, until none is worth turning."""
    best = start
    for _ in range(_ROUNDS * len(knobs)):
        options = [turned(best, name, value) for name, values in knobs.items() for value in values]
        scored = zip(options, bench.score_all(options, capacity), strict=True)
        ratios = {server: score.miss_ratio for server, score in scored if is_safe(score, today)}
        lowest = min(ratios.values(), default=1.0)
        if lowest > bench.score(best, capacity).miss_ratio - _LEAST_STEP:
            break
        best = next(server for server, ratio in ratios.items() if ratio <= lowest + _AS_GOOD)
    return best


def least_capacity(server: Server, enough: int, suffices: Callable[[int], bool]) -> int:
    """The least round capacity that `suffices`, found by halving. `enough` is known to."""
    too_little = server.memory_step // 2
    while True:
        middle = round_up(server, int((too_little * enough) ** 0.5))
        if not too_little < middle < enough:
            return enough
        too_little, enough = (too_little, middle) if suffices(middle) else (middle, enough)


def round_up(server: Server, capacity: int) -> int:
    """To a size that reads well in a configuration, at most about 3% more."""
    step = max(2 ** (capacity // _SIZES_IN_A_DOUBLING).bit_length() // 2, server.memory_step)
    return max(-(-capacity // step), 1) * step
