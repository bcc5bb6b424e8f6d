"""Searches a server's settings on its own log."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

from cachebench.analysis.replay.extent import parse_extent
from cachebench.analysis.replay.logged_hits import find_warm_start
from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.knobs import Knobs, completed, knobs_of
from cachebench.analysis.tuning.results import Choice, Goal, Tuning
from cachebench.analysis.tuning.search import Bench, Search, is_safe, least_capacity, round_up
from cachebench.io.readers import TraceLike, as_trace
from cachebench.policies.registry import make_policy
from cachebench.servers import SERVERS
from cachebench.servers.config import Configured, load_server
from cachebench.servers.redis import Redis
from cachebench.servers.server import Server
from cachebench.servers.spelling import parse_seconds
from cachebench.support.capacity import parse_capacities
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike
from cachebench.support.units import format_bytes, require_share
from cachebench.trace import Trace

__all__ = ["Tuning", "tune"]

_SEARCHED_SHARE = 2 / 3
_FEWEST_REQUESTS = 300
_LEAST_GAIN = 0.005  # In the miss ratio. Less is within the models' own error.
_CLEARLY_LESS = 0.9
_NO_LIMIT = 2**53


def tune(
    trace: TraceLike,
    policy: str | None = None,
    capacity: str | None = None,
    *,
    config: PathLike | None = None,
    target_miss: str | float | None = None,
    max_age: str | float | None = None,
    warmup: str | int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **reading: Any,
) -> Tuning:
    """Find a server's best settings in its present memory, and the least memory that would do.

    Args:
        trace: The server's log: a `Trace`, or anything that `read_trace` takes.
        policy: The server and its present settings, such as `"nginx:valid=10m:inactive=1h"`.
        capacity: Its present memory, such as `"512MiB"`.
        config: An nginx.conf or a redis.conf, for whichever of these two is not given.
        target_miss: The miss ratio to find the least memory for. By default, the present one.
        max_age: Let nginx or Varnish serve a response until it is this old, such as `"10min"`.
        warmup: The start that is not scored. By default, as much as a warm start calls for.
        seed: The seed of servers that draw random numbers.
        jobs: How many cores to use; all by default. It never changes a result.
        **reading: Options of `read_trace`, such as `log_format`.
    """
    today = _as_configured(policy, capacity, config)
    target = None if target_miss is None else float(require_share(target_miss, "--target-miss"))
    oldest = None if max_age is None else parse_seconds(str(max_age))
    if max_age is not None and (oldest or 0) < 1:
        raise OptionError(f"--max-age {max_age}: give a second or more, such as 90s or 10min.")
    if config is not None and not isinstance(trace, Trace):
        reading["config"] = config
    trace = as_trace(trace, **reading)
    if trace.size is None:
        raise OptionError(
            "tune needs item sizes, and this log has none. Name them with --size-col."
        )
    if warmup is None and (warm := find_warm_start(trace)) is not None:
        warmup = f"{warm.warmup}%"

    tuner = _Tuner.of(trace, today, knobs_of(today.server, trace, oldest), warmup, seed, jobs)
    current = tuner.choice("current", today.server, tuner.capacity)
    best = tuner.better_than(today.server, tuner.capacity)
    same_memory = tuner.choice("same_memory", best, tuner.capacity)
    least = tuner.least_memory(best, target)
    lowest = tuner.whole.score(best, _NO_LIMIT).miss_ratio
    warmed = None if warmup is None else str(warmup)
    result = Tuning(trace, current, same_memory, least, target, lowest, warmed, ())
    return replace(result, warnings=tuple(dict.fromkeys(_warnings(result, today))))


def _as_configured(policy: str | None, capacity: str | None, config: PathLike | None) -> Configured:
    today = None if config is None else load_server(config)
    if policy is not None:
        server = make_policy(policy) if "," not in policy else None
        if not isinstance(server, Server):
            raise OptionError(f"-p {policy}: tune takes one of {', '.join(SERVERS)}.")
        if today is not None and today.server.name != server.name:
            raise OptionError(f"-p {policy}: --config {config} is for {today.server.name}.")
        if today is not None:
            today = replace(today, server=cast(Server, today.overridden_by(policy, server)))
        elif capacity is not None:
            today = Configured(server, None)
    if today is None:
        raise OptionError(
            "tune needs the server as it is today. Give --config a redis.conf or the nginx.conf "
            "with its proxy_cache_path, or give -p and -c, as in -p varnish -c 256MiB."
        )
    if capacity is None:
        return today
    asked, *others = parse_capacities(capacity)
    if others or not (asked.in_bytes or asked.is_unlimited):
        raise OptionError(f"-c {capacity}: give the server's memory in bytes, such as 512MiB.")
    return replace(today, max_bytes=int(asked.amount) if asked.in_bytes else None)


@dataclass(frozen=True)
class _Tuner:
    today: Configured
    capacity: int
    knobs: Knobs
    whole: Bench
    searched: Bench
    holdout: Bench

    @staticmethod
    def of(
        trace: Trace,
        today: Configured,
        knobs: Knobs,
        warmup: str | int | None,
        seed: int,
        jobs: int | None,
    ) -> "_Tuner":
        warm = parse_extent("--warmup", warmup)
        first = 0 if warm is None else warm.from_start(trace)
        if trace.requests - first < _FEWEST_REQUESTS:
            raise InputError(
                f"{trace.requests - first} requests to score are too few to tune on. "
                "Give a longer log, or a shorter --warmup."
            )
        split = first + round(_SEARCHED_SHARE * (trace.requests - first))
        whole = Bench(trace, first, seed, jobs)
        capacity = today.max_bytes or _all_it_takes(whole, today.server)
        searched, holdout = (
            Bench(trace.head(split), first, seed, jobs),
            Bench(trace, split, seed, jobs),
        )
        return _Tuner(today, capacity, knobs, whole, searched, holdout)

    def choice(self, goal: Goal, server: Server, capacity: int) -> Choice:
        score, holdout = (bench.score(server, capacity) for bench in (self.whole, self.holdout))
        lines = self.today.lines(completed(server, self.whole.trace), capacity)
        return Choice(goal, score, holdout, "\n".join(lines))

    def better_than(self, start: Server, capacity: int) -> Server:
        """The search's best, if it clearly wins on the requests that the search did not see."""
        today = self._today_on(self.searched)
        found = Search(self.searched, capacity, self.knobs, today).best_from(start)
        before, after = self.holdout.score_all([start, found], capacity)
        gain = before.misses - after.misses
        # A count of misses varies by about its square root from luck alone.
        is_clear = gain >= max(_LEAST_GAIN * after.requests, math.sqrt(after.misses))
        return found if is_clear and is_safe(after, self._today_on(self.holdout)) else start

    def least_memory(self, best: Server, target: float | None) -> Choice | None:
        """Other settings may be best in less memory, so search again in what `best` needs."""
        least = self._least_for(best, target)
        if least is None:
            return None
        chosen = self.choice("least_memory", best, least)
        for server in dict.fromkeys([self.today.server, self.better_than(best, least)]):
            if (capacity := self._least_for(server, target)) is not None:
                rival = self.choice("least_memory", server, capacity)
                chosen = rival if rival.footprint < _CLEARLY_LESS * chosen.footprint else chosen
        return chosen

    def _least_for(self, server: Server, target: float | None) -> int | None:
        enough = self.capacity
        if not self._suffices(server, enough, target):
            enough = 2 * _all_it_takes(self.whole, server)
            if not self._suffices(server, enough, target):
                return None
        return least_capacity(server, enough, lambda size: self._suffices(server, size, target))

    def _suffices(self, server: Server, capacity: int, target: float | None) -> bool:
        """Today's miss ratio must be kept on the end of the log too, when the cache is full."""
        score, today = self.whole.score(server, capacity), self._today_on(self.whole)
        if target is not None:
            return is_safe(score, today) and score.miss_ratio <= target
        if not is_safe(score, today) or score.misses > today.misses:
            return False
        allowed = self._today_on(self.holdout).miss_ratio + _LEAST_GAIN
        return self.holdout.score(server, capacity).miss_ratio <= allowed

    def _today_on(self, bench: Bench) -> Score:
        return bench.score(self.today.server, self.capacity)


def _all_it_takes(bench: Bench, server: Server) -> int:
    """A round capacity above the most that `server` ever holds."""
    return round_up(server, (bench.score(server, _NO_LIMIT).peak_occupancy or 0) + 1)


def _warnings(result: Tuning, today: Configured) -> Iterator[str]:
    current = result.current.score
    yield from (*result.trace.source.warnings, *today.warnings, *current.warnings)
    if current.logged_hits is not None and current.logged_hits.disagreement:
        yield f"{current.logged_hits.disagreement} Settle that before you follow this advice."
    if today.max_bytes is None:
        yield (
            "the server has no limit on its memory, so the most that it holds on this log, "
            f"{format_bytes(current.capacity.amount)}, stands for its memory today."
        )
    if any(_evicts_any_key(choice.score) > _evicts_any_key(current) for choice in result.results):
        yield (
            "an allkeys policy also evicts keys without a TTL. Choose one only if the application "
            "can rebuild every key in this Redis."
        )


def _evicts_any_key(score: Score) -> bool:
    return isinstance(score.rule, Redis) and score.rule.maxmemory_policy.startswith("allkeys")
