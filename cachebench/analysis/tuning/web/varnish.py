"""Advice for a Varnish that is described by `-p` and `-c`."""

from collections.abc import Iterator
from typing import cast

from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.advisor import ServerAdvisor
from cachebench.analysis.tuning.plans import Knobs, Proposal, plan_of
from cachebench.servers.spelling import parse_seconds
from cachebench.servers.varnish import Varnish


class VarnishAdvisor(ServerAdvisor):
    def knobs(self, zone: str) -> Knobs:
        return {"default_keep": ["0s"], "nuke_limit": [500], "lru_interval": ["1s"]}

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        server, max_age = cast(Varnish, self.today.server), self.asked.max_age
        ttl, grace = (parse_seconds(t) or 0 for t in (server.default_ttl, server.default_grace))
        if max_age is not None and max_age - grace > ttl:
            plan = plan_of({"default_ttl": f"{max_age - grace:.15g}s"})
            yield Proposal("lifetime", self.describe(plan), plan)
