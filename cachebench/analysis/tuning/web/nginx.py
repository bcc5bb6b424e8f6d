"""Advice for an nginx that is described by `-p` and `-c`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

from cachebench.analysis.replay.scoring import Score
from cachebench.analysis.tuning.advisor import ServerAdvisor
from cachebench.analysis.tuning.plans import Knobs, Plan, Proposal, plan_of
from cachebench.servers.nginx import UNLIMITED, Nginx
from cachebench.servers.spelling import parse_seconds, spell_seconds, spell_size
from cachebench.support.errors import OptionError
from cachebench.trace import Trace, kept_share

_ROUND_TIMES = (5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 4 * 3600, 12 * 3600, 86400, 7 * 86400)
_BYTES_A_KEY, _USUAL_ZONE = 160, 10 * 2**20  # With room to spare above nginx's 129 bytes.


@dataclass(frozen=True, eq=False)
class NginxAdvisor(ServerAdvisor):
    store = "disk"
    outgrows_limit = True

    def __post_init__(self) -> None:
        if not self.nginx.valid and self.trace.details.ttl is None:
            raise OptionError(
                "tune needs to know how long nginx keeps a response. Give that lifetime as in "
                "-p nginx:valid=10m, or log $upstream_http_cache_control."
            )

    @property
    def nginx(self) -> Nginx:
        return cast(Nginx, self.today.server)

    def knobs(self, zone: str) -> Knobs:
        server, trace = self.nginx, self.trace
        longest = next((time for time in _ROUND_TIMES if time >= trace.duration), math.inf)
        if server.use_stale != "off":
            longest = min(longest, parse_seconds(server.inactive) or 0)
        zones = (spell_size(_ample_zone(trace) >> halvings) for halvings in range(3, -1, -1))
        sized = (replace(server, keys_zone=zone) for zone in zones if zone != "8k")
        return {
            "min_uses": [1, 2, 3, 4],
            "inactive": [spell_seconds(time) for time in _ROUND_TIMES if time <= longest],
            "keys_zone": [each.keys_zone for each in sized if each.most_keys > server.most_keys],
        }

    def bold(self, zone: str) -> dict[str, Any]:
        knobs = self.knobs(zone)
        return {"min_uses": 2} | {n: knobs[n][-1] for n in ("inactive", "keys_zone") if knobs[n]}

    def proposals(self, current: Score, groups: Score) -> Iterator[Proposal]:
        if self.asked.max_age is not None:
            valid = self.nginx.with_lifetime(int(self.asked.max_age)).valid
            yield Proposal("lifetime", f"valid={valid}", plan_of({"valid": valid}))

    def lines(self, plan: Plan) -> list[str]:
        server = cast(Nginx, self.server_under(plan))
        if server.keys_zone == UNLIMITED:
            server = replace(
                server, keys_zone=spell_size(max(_ample_zone(self.trace), _USUAL_ZONE))
            )
        return self.today.lines(server, self.limit_under(plan))


def _ample_zone(trace: Trace) -> int:
    return 1 << math.ceil(math.log2(max(_BYTES_A_KEY * trace.items / kept_share(trace), 2**16)))
