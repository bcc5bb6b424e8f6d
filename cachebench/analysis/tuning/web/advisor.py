"""What the advice for nginx and for Varnish shares: it is measured on the edited text itself."""

import math
import re
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self, cast

import numpy as np

from cachebench.analysis.replay.score import Score
from cachebench.analysis.tuning.advisor import ServerAdvisor
from cachebench.analysis.tuning.keys import KeyChange, key_part
from cachebench.analysis.tuning.lifetimes import expiring_groups
from cachebench.analysis.tuning.patches import Edit, Patch, edited, make_patch
from cachebench.analysis.tuning.plans import Asked, Plan
from cachebench.policies.registry import make_policy
from cachebench.servers.config import Configured, load_server
from cachebench.servers.http.gaps import Gap
from cachebench.servers.http.log import Log
from cachebench.servers.http.responses import expires_in, max_age
from cachebench.servers.http.server import WebServer
from cachebench.servers.server import Server
from cachebench.simulator.policy import Policy
from cachebench.support.arrays import Flags
from cachebench.support.memo import Memo
from cachebench.trace import Trace
from cachebench.trace.events import Status
from cachebench.trace.rekeying import rename_keys

_START_OF_PATH = re.compile(r"(?:\w+://)?[^/]*(/[\w./-]+)", re.ASCII)
_HARDLY_MORE = 1.02
_REQUESTS_KEPT = 10_000_000  # In all the traces with other keys that stay in memory.
_FEWEST_TO_HALVE = 1000


class Promises(NamedTuple):
    """The most seconds that the origin's headers allow, in the log."""

    lifetime: float
    stale: float
    """After the lifetime."""


@dataclass(frozen=True, eq=False)
class WebAdvisor(ServerAdvisor):
    """Its `trace` is the log as today's cache sees it."""

    logged: Trace
    _servers: Memo = field(default_factory=Memo, init=False)

    @classmethod
    def of(cls, trace: Trace, asked: Asked, today: Configured) -> Self:
        return cls(today.server.prepare(trace), asked, today, trace)

    @abstractmethod
    def edits(self, plan: Plan) -> list[Edit] | None:
        """To the user's files. None if `plan` cannot be written into them."""

    def rekeying(self, plan: Plan) -> Plan:
        """The part of `plan` that changes what the server makes of the log."""
        return key_part(plan)

    def unwritten(self, plan: Plan) -> KeyChange:
        """What is measured on the logged URLs, since no edited file says it."""
        return KeyChange() if self.today.config else KeyChange.of(plan)

    def patch(self, plan: Plan) -> Patch | None:
        config, edits = self.today.config, self.edits(plan)
        if config is None or edits is None or self.unwritten(plan):
            return None
        return make_patch(next(iter(config.texts)), config.texts, edited(config.texts, edits))

    def rekeyed_server(self, plan: Plan) -> Server:
        """As the user's files give it, with the `rekeying` of `plan` written into them."""
        part = self.rekeying(plan)
        return self._servers.get(frozenset(part.items()), lambda: self._reloaded(part))

    def trace_under(self, plan: Plan) -> Trace:
        part = self.rekeying(plan)
        return (
            self._prepared(self.rekeyed_server(part), self.unwritten(part)) if part else self.trace
        )

    @cached_property
    def _prepared(self) -> Callable[[Server, KeyChange], Trace]:
        def prepare(server: Server, key: KeyChange) -> Trace:
            return server.prepare(rename_keys(self.logged, key.apply) if key else self.logged)

        return lru_cache(max(_REQUESTS_KEPT // self.logged.requests, 3))(prepare)

    @abstractmethod
    def lifetime(self) -> float:
        """The longest that today's own settings give."""

    def warmup(self) -> str | None:
        """A running server's cache is full, and one with other keys takes a lifetime to fill."""
        trace, usual = self.trace, super().warmup()
        if not _began_warm(trace) or trace.requests < _FEWEST_TO_HALVE or not trace.duration:
            return usual
        life = max(self.lifetime(), promises_in(trace).lifetime, self.asked.max_age or 0)
        share = min(5 * math.ceil(20 * life / trace.duration), 50)
        return f"{max(share, int((usual or '0').rstrip('%')))}%"

    def _reloaded(self, plan: Plan) -> Server:
        config, edits = self.today.config, self.edits(plan)
        if config is None or not edits:
            return self.today.server
        texts = {**config.texts, **edited(config.texts, edits)}
        changed, typed = cast(Configured, load_server(next(iter(texts)), texts)), self.asked.policy
        if typed is None:
            return changed.server
        return cast(Server, changed.overridden_by(typed, make_policy(typed)))

    def emptied(self, policy: Policy | str) -> Policy | str:
        return replace(cast(WebServer, policy), start="cold")

    def is_safe(self, score: Score, today: Score) -> bool:
        """Stale answers can raise the hit ratio and the origin's load together."""
        return (score.fetches or 0) <= _HARDLY_MORE * (today.fetches or 0) + 1

    def objections(self, current: Score) -> list[str]:
        """Without a status in the log, nothing else would show what these gaps cost."""
        unchecked = current.logged_hits is None
        return [gap.text for gap in self._gaps if gap.blocks == "advice" and unchecked]

    def objections_to_less_memory(self, current: Score) -> list[str]:
        return [gap.text for gap in self._gaps if gap.blocks]

    def missing(self, current: Score, zone: str) -> list[str]:
        gaps = [gap.text for gap in self._gaps if not gap.zones or zone in gap.zones]
        return gaps or super().missing(current, zone)

    @cached_property
    def _gaps(self) -> list[Gap]:
        return cast(WebServer, self.today.server).gaps(self.logged)


def _began_warm(trace: Trace) -> bool:
    """Whether the first requests of the first hundred keys found some of them in the cache."""
    if trace.details.status is None:
        return False
    early = trace.item[:100_000]
    first = trace.details.status[np.unique(early, return_index=True)[1][:100]]
    return int(np.isin(first, (Status.HIT, Status.EXPIRED)).sum()) >= 5


def promises_in(trace: Trace, requests: Flags | slice = slice(None)) -> Promises:
    log, stale = Log(trace), [np.zeros(trace.requests)]
    lifetimes = [expires_in(log, trace.time), trace.details.ttl]
    if (header := log.response_header("cache_control")) is not None:
        lifetimes.append(header.numbers(max_age)[: trace.requests])
        stale.append(header.numbers(_stale_for)[: trace.requests])

    def longest(columns: Iterable[Any]) -> float:
        known = (np.nan_to_num(each[requests], posinf=0) for each in columns if each is not None)
        return max(float(each.max(initial=0)) for each in known)

    return Promises(longest(lifetimes), longest(stale))


def _stale_for(cache_control: str) -> float:
    return max(map(float, re.findall(r"(?i)stale-[a-z-]+=([0-9]{1,11})", cache_control)), default=0)


def expiring_paths(by_key: Score) -> Iterator[str]:
    """The starts of the paths that lose the most to expiry."""
    starts = (_START_OF_PATH.match(group.name) for group in expiring_groups(by_key))
    return iter(dict.fromkeys(found[1] for found in starts if found))
