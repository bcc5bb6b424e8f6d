"""Which of a replay's results is held against the log, and what the user is told of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cachebench.analysis.replay.logged_hits import HitRatios, find_warm_start
from cachebench.analysis.replay.scoring import Score
from cachebench.policies.registry import is_policy
from cachebench.servers.server import Server
from cachebench.support.spilling import count_where
from cachebench.trace import Trace

_MANY_UNSIZED = 0.05


@dataclass(frozen=True)
class LogCheck:
    score: Score
    comparison: HitRatios
    is_one_of_several: bool
    rekeyed: tuple[str, ...] = ()
    """The what-ifs on the key, with which the prediction is expected to differ from the log."""

    def sentences(self) -> Iterator[str]:
        score, comparison = self.score, self.comparison
        is_server = isinstance(score.rule, Server)
        name = score.rule.name if isinstance(score.rule, Server) else score.policy
        name = score.policy if self.is_one_of_several else name
        place = f" at {score.capacity}" * (is_server or self.is_one_of_several)
        yield (
            f"Hit ratio: {comparison.logged:.1%} in the log, {comparison.predicted:.1%} "
            f"{'predicted ' * is_server}for {name}{place}"
            f"{' with the changed key' * bool(self.rekeyed)}"
            f"{' (the nearest)' * self.is_one_of_several}."
        )
        if not is_server:
            yield "To model the server, name it in -p."
        elif comparison.disagreement:
            yield comparison.disagreement
        if comparison.warm_start is not None:
            yield comparison.warm_start.advice

    @property
    def warnings(self) -> list[str]:
        """For readers of the JSON: a prediction that the log contradicts."""
        comparison = self.comparison
        if not isinstance(self.score.rule, Server):
            return []
        warm = comparison.warm_start
        texts = comparison.disagreement, None if warm is None else warm.advice
        return [text for text in texts if text]

    def summary(self) -> dict[str, Any]:
        score, comparison = self.score, self.comparison
        warm = comparison.warm_start
        return {
            "policy": score.policy,
            "capacity": score.capacity.amount,
            "logged_hit_ratio": comparison.logged,
            "predicted_hit_ratio": comparison.predicted,
            "likely_cause": comparison.likely_cause,
            "suggested_warmup": warm and f"{warm.warmup}%",
        }


def check_against_log(scores: Sequence[Score], rekeyed: tuple[str, ...] = ()) -> LogCheck | None:
    """The nearest of the servers' results, or else of LRU's. None without a logged status."""
    servers = [score for score in scores if isinstance(score.rule, Server)]
    lru = [score for score in scores if is_policy(score.rule, "lru")]
    compared = [
        (s, s.logged_hits) for s in servers or lru or scores[:1] if s.logged_hits is not None
    ]
    if not compared:
        return None
    score, comparison = min(compared, key=lambda pair: pair[1].gap)
    comparison = replace(comparison, likely_cause=None) if rekeyed else comparison
    return LogCheck(score, comparison, len(compared) > 1, rekeyed)


def warm_start_warnings(trace: Trace, first_scored: int, scores: Sequence[Score]) -> list[str]:
    """For a server's log without a status, which has no check to say it in."""
    if trace.details.status is not None or not any(isinstance(s.rule, Server) for s in scores):
        return []
    warm = find_warm_start(trace, first_scored)
    return [] if warm is None else [warm.advice]


def unsized_warnings(trace: Trace, scores: Sequence[Score]) -> list[str]:
    """A key-value log shows a size only where a key is written. Only a server guesses others."""
    weighs = any(s.capacity.in_bytes and not isinstance(s.rule, Server) for s in scores)
    if not weighs or trace.changes is None or trace.size is None:
        return []
    share = count_where(trace.item, (trace.size == 1).take) / trace.requests
    return [
        f"{share:.0%} of the requests are for items whose size the log never shows. Each counts "
        "1 byte, so a capacity in bytes holds too many: give one in items, or a server in -p."
    ] * (share >= _MANY_UNSIZED)
