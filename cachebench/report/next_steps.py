"""The last lines of a finding: what a larger cache, another policy or another key would do."""

from collections.abc import Iterator
from typing import NamedTuple

from cachebench.analysis.parameters import tracked_keys, tracking_cost
from cachebench.analysis.replay.findings import Finding, aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.score import Score
from cachebench.policies.availability import ready_made
from cachebench.report import breakdown, wording
from cachebench.servers.server import Server
from cachebench.trace import Trace

_LESS = {"requests": "fewer misses", "bytes": "fewer missed bytes", "cost": "less cost"}
_LARGER = 1.8
_WORTH_A_NEW_KEY = 0.05  # Of the misses.
# A program's owner may choose a library for these. Any other format is the log of some server.
_PLAIN_FORMATS = (
    *("csv", "tsv", "jsonl", "parquet", "lines"),
    *("oraclegeneral", "lcs", "webcachesim", "arc", "twitter", "meta"),
)


class Line(NamedTuple):
    label: str
    text: str
    hint: str = ""
    """What to type next. The page leaves it out."""


def next_steps(result: Replay) -> list[Line]:
    return [*_size(result), *_new_policy(result), *new_key(result), *_tuning(result)]


def less(score: Score) -> str:
    """What a policy that does better has, by the objective."""
    return _LESS[score.objective]


def is_a_servers(result: Replay) -> bool:
    """Whether the reader runs a server, whose policy no library can replace."""
    trace = result.trace
    is_plain = not trace.source.files or trace.source.format in _PLAIN_FORMATS
    is_server = isinstance(result.headline.subject.rule, Server)
    is_server |= result.setups[0].prefix
    return is_server or _is_web(trace) or trace.source.recording is not None or not is_plain


def has_a_model(trace: Trace) -> bool:
    """Whether the server that logged its hits here may be one that `-p` can name."""
    return _is_web(trace) or trace.source.format in ("redis", "memcached", "recording")


def _is_web(trace: Trace) -> bool:
    column = trace.source.columns.get("key", "").lower()
    return trace.details.response is not None or column.endswith(("url", "uri", "path"))


def price(score: Score, lru: Score | None) -> str:
    """The fetches that a policy that prefetches pays, as the end of a sentence."""
    if score.fetches is None and score.estimated_fetches is None:
        return ", at a price in fetches that is not counted here"
    against = f" (LRU: {wording.count(lru.fetches or lru.misses)})" if lru else ""
    if score.fetches is not None:
        return f", for {wording.count(score.fetches)} fetches{against}"
    return f", for about {wording.rounded(score.estimated_fetches or 0)} fetches{against}"


def _size(result: Replay) -> Iterator[Line]:
    """The nearest capacity that is about twice as large, if one was replayed."""
    score = result.headline.subject
    larger = (
        other
        for other in result.scores
        if (other.policy, other.capacity.unit) == (score.policy, score.capacity.unit)
        and other.capacity.amount >= _LARGER * score.capacity.amount
    )
    if other := min(larger, key=lambda other: other.capacity.amount, default=None):
        by = "" if score.objective == "requests" else f" by {score.objective}"
        text = f"At {other.capacity}, {breakdown.name(score)} misses {percent(aim(other))}{by}."
        yield Line("Size", text)


def new_key(result: Replay) -> Iterator[Line]:
    trace, score = result.trace, result.headline.subject
    if (
        trace.sample
        or not _is_web(trace)
        or 2 * tracked_keys(trace) <= _WORTH_A_NEW_KEY * score.misses
    ):
        return
    cost = tracking_cost(trace, int(result.timeline.edges[0]))
    if cost is None or cost.is_ignored or cost.misses <= _WORTH_A_NEW_KEY * score.misses:
        return
    yield Line(
        "To do",
        f"Leave the tracking parameters out of the key: {percent(cost.misses / score.requests)} "
        f"of the requests are new only for {wording.listed(cost.names)}.",
        f"--drop-params '{','.join(cost.names)}' replays that.",
    )


def _new_policy(result: Replay) -> Iterator[Line]:
    finding = result.headline
    lru, best = finding.lru, finding.cheapest
    if best is None or len(finding.online) < 2 or isinstance(finding.subject.rule, Server):
        return
    is_for_server = is_a_servers(result)
    label = "Policy" if is_for_server else "To do"
    if lru is None:
        yield Line(label, f"Of the online policies, {best.policy} is best: {percent(aim(best))}.")
    elif best is lru or aim(best) == aim(lru):
        yield Line(label, "No other online policy here does better than LRU.")
    elif aim(lru) - aim(best) <= finding.aim_noise:
        yield Line(label, f"{best.policy} misses {percent(aim(best))}: LRU's, within noise.")
    else:
        text = f"{best.policy} misses {percent(aim(best))}: {percent(1 - aim(best) / aim(lru))} "
        text += f"{less(best)} than LRU"
        if finding.saving is not None and best is finding.best and best.objective == "requests":
            text += f", or as few with about {finding.saving:.0%} less capacity"
        if best.fetches not in (None, best.misses) and best.rule.prefetches:
            text += price(best, lru)
        text = " ".join([f"{text}.", *([] if is_for_server else _ready(finding, best))])
        yield Line(label, text)


def _tuning(result: Replay) -> Iterator[Line]:
    if isinstance(rule := result.headline.subject.rule, Server):
        yield Line("To do", "", f"`cachebench tune` ranks the changes that {rule.name} can take.")
    elif result.check is None and _is_web(result.trace) and result.headline.ceilings:
        yield Line("To do", "", "`cachebench tune` ranks changes to the key, lifetimes and size.")


def _ready(finding: Finding, best: Score) -> Iterator[str]:
    """The best policy that a user need not write, if it is worth the change."""
    if best.policy.lower() == "learned":
        yield "It is in cachebench.Cache."
    score = min((s for s in finding.online if ready_made(s.rule)), key=aim, default=None)
    if score is best:
        yield f"It is in {ready_made(best.rule)}."
    elif score and finding.lru and aim(finding.lru) - aim(score) > finding.aim_noise:
        yield f"{score.policy} ({percent(aim(score))}) is in {ready_made(score.rule)}."
