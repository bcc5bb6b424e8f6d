"""The two searches: for the best settings at a capacity, and for the least capacity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from cachebench.analysis.replay import replay
from cachebench.analysis.replay.extent import position_of
from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.knobs import Knobs, bold, turned
from cachebench.servers.memcached import Memcached
from cachebench.servers.redis import Redis
from cachebench.servers.server import Server
from cachebench.trace import Trace

_LEAST_STEP = 0.002  # What a turn of one knob must take off the miss ratio.
_AS_GOOD = 0.001  # Within this of the best, the present value wins, or else the most modest.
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


@dataclass(frozen=True)
class Search:
    """For the best settings at one capacity."""

    bench: Bench
    capacity: int
    knobs: Knobs
    today: Score

    def best_from(self, start: Server) -> Server:
        """Some changes pay only together, so also climb from settings that make them at once."""
        peaks = self._ratios([self._climb(each) for each in (start, bold(start, self.knobs))])
        best = min(peaks, key=peaks.__getitem__, default=start)
        for name, values in self.knobs.items():
            options = (turned(best, name, value) for value in (getattr(start, name), *values))
            ratios = self._ratios([*options, best])
            good_enough = min(ratios.values(), default=1.0) + _AS_GOOD
            best = next((server for server in ratios if ratios[server] <= good_enough), start)
        return best

    def _climb(self, best: Server) -> Server:
        """Turn one knob at a time, the most rewarding first, until none is worth turning."""
        while True:
            turns = ((name, value) for name, values in self.knobs.items() for value in values)
            ratios = self._ratios([best, *(turned(best, *turn) for turn in turns)])
            better = min(ratios, key=ratios.__getitem__, default=best)
            if ratios.get(better, 1.0) > ratios.get(best, 1.0) - _LEAST_STEP:
                return best
            best = better

    def _ratios(self, servers: Sequence[Server]) -> dict[Server, float]:
        """The miss ratios of those that are safe."""
        scored = zip(servers, self.bench.score_all(servers, self.capacity), strict=True)
        return {server: each.miss_ratio for server, each in scored if is_safe(each, self.today)}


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
