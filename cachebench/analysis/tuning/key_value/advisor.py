"""What the advisors of key-value servers share."""

from dataclasses import dataclass, replace

from cachebench.analysis.tuning.advisor import ServerAdvisor
from cachebench.servers.memcached import Memcached
from cachebench.servers.redis import Redis
from cachebench.simulator.policy import Policy
from cachebench.support.errors import OptionError


@dataclass(frozen=True, eq=False)
class KeyValueAdvisor(ServerAdvisor):
    def __post_init__(self) -> None:
        if self.asked.max_age is not None:
            raise OptionError(
                f"--max-age: in {self.name} the application sets each TTL. "
                "To see what another would give, use replay --ttl."
            )

    def emptied(self, policy: Policy | str) -> Policy | str:
        return replace(policy, start="cold") if isinstance(policy, Redis | Memcached) else policy
