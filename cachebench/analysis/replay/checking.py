"""Which of a replay's results is held against the log, and what the user is told of it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from cachebench.analysis.replay.fleets.options import logged_column
from cachebench.analysis.replay.logged_hits import HitRatios, find_warm_start
from cachebench.analysis.replay.score import Score
from cachebench.io.readers.building.joins import AS_ONE_CACHE
from cachebench.policies.registry import is_policy
from cachebench.servers.server import Server
from cachebench.simulator.policy import Policy
from cachebench.simulator.setup import Setup
from cachebench.support.errors import OptionError
from cachebench.support.spilling import count_where
from cachebench.trace import Trace

if TYPE_CHECKING:
    from cachebench.servers.config import Configured

_MANY_UNSIZED = 0.05


@dataclass(frozen=True)
class LogCheck:
    score: Score
    comparison: HitRatios
    is_one_of_several: bool

    def sentences(self) -> Iterator[str]:
        score, comparison = self.score, self.comparison
        is_server = isinstance(score.rule, Server)
        name = score.rule.name if isinstance(score.rule, Server) else score.policy
        name = score.policy if self.is_one_of_several else name
        place = f" at {score.capacity}" * (is_server or self.is_one_of_several)
        if (fleet := score.setup.fleet) and fleet.nodes > 1:
            place += " a node" * bool(place and not score.capacity.is_unlimited)
            place += f" on {fleet}".removesuffix(" and a shield")
        flags = " and ".join(comparison.what_ifs)
        # A bare policy differs from the server in more than these flags.
        how = f"a what-if of {comparison.change} for" if is_server else "with"
        yield (
            f"Hit ratio: {comparison.logged:.1%} in the log, {comparison.predicted:.1%} "
            f"{'predicted ' * is_server}for {name}{place}"
            f"{' (the nearest)' * self.is_one_of_several}"
            f"{f', {how} {flags}' * bool(flags)}."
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
            "what_ifs": list(comparison.what_ifs),
            "seeded": comparison.seeded,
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
    compared = [pair for pair in compared if _is_routed_as_logged(pair[0])] or compared
    nearest = min(compared, key=lambda pair: (bool(pair[1].what_ifs), pair[1].gap))
    rivals = [pair for pair in compared if bool(pair[1].what_ifs) == bool(nearest[1].what_ifs)]
    score, comparison = nearest
    if rekeyed:
        comparison = replace(comparison, likely_cause=None, what_ifs=rekeyed + comparison.what_ifs)
    return LogCheck(score, comparison, len(rivals) > 1)


def _is_routed_as_logged(score: Score) -> bool:
    return score.setup.fleet is not None and logged_column(score.setup.fleet.route) is not None


def several_caches(score: Score, trace: Trace) -> list[str]:
    """The reader's warnings that the log is a fleet's, if `score` took it for one cache's."""
    found = [text for text in trace.source.warnings if AS_ONE_CACHE in text]
    return [] if score.setup.fleet else found


def check_warm_start(policies: Iterable[Policy], setups: Sequence[Setup], trace: Trace) -> None:
    """Refuse a what-if that would silently cost a recorded server the keys that it starts with."""
    recording = trace.source.recording
    is_split = any(setup.fleet and setup.fleet.nodes > 1 for setup in setups)
    if recording is None or not recording.is_surveyed or not (is_split or trace.source.rekeyed):
        return
    for policy in policies:
        if isinstance(policy, Server) and getattr(policy, "start", None) == "logged":
            flag = "a fleet" if is_split else trace.source.rekeyed[0]
            summed = "Shards by hash hit about as often as one server of their summed memory: give "
            raise OptionError(
                f"{flag} cannot be combined with a recording's survey, which is of one server "
                f"with the logged keys. {f'{summed}that in -c. ' * is_split}To replay from an "
                f"empty start, which misses more, give -p {policy.name}:start=cold."
            )


def explained(score: Score, trace: Trace, configured: "Configured | None") -> Score:
    """`score`, with what is known to set it apart from the log: other settings, or a gap."""
    comparison, rule = score.logged_hits, score.rule
    if comparison is None:
        return score
    flags = ["--ttl-for"] * bool(score.setup.ttl_for)
    if configured is not None and isinstance(rule, Server):
        # A VCL file has no parameters, so there -p and -c say how the server runs today.
        flags += ["-p"] * (rule != configured.server and configured.server.name != "varnish")
        flags += ["-c"] * (configured.max_bytes not in (None, score.capacity.amount))
    # One file is most likely one server's, so that a fleet that it contradicts never wrote it.
    is_new_fleet = score.setup.fleet and score.setup.fleet.nodes > 1 and comparison.is_far
    if is_new_fleet and len(trace.source.files) == 1 and not _is_routed_as_logged(score):
        flags += ["--nodes"]
    cause = None if flags else comparison.likely_cause
    if comparison.is_far and not flags and isinstance(rule, Server):
        gaps = rule.gaps(trace)
        cause = next((gap.text.rstrip(".") for gap in gaps if gap.blocks == "advice"), cause)
        if several_caches(score, trace):
            cause = f"the log is of several caches, which were {AS_ONE_CACHE}"
        possible = (gap.text for gap in gaps if not gap.is_certain and not trace.source.rekeyed)
        score = replace(score, warnings=(*score.warnings, *possible))
    return replace(
        score, logged_hits=replace(comparison, likely_cause=cause, what_ifs=tuple(flags))
    )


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
