"""`learned`, with prefetching of what usually follows the latest request.

followers, addresses   what came after each item before, and what lies after it on a disk
predictor              the candidates after a request, each with its kind of evidence
guesses                how often each kind has been right
steps                  which candidates to fetch, and what to evict for them
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cachebench.policies.learned import Learned
from cachebench.policies.linked.addresses import rank_addresses
from cachebench.policies.linked.predictor import make_predictor
from cachebench.policies.linked.steps import make_steps
from cachebench.simulator.events import stream_of
from cachebench.simulator.loop import Space, Steps, has_versions, replay_steps
from cachebench.simulator.policy import Outcome, Policy, Run, parameter
from cachebench.simulator.prefetching import PREFETCHING_HONOURS
from cachebench.support.arrays import frozen

_CLIENT = "client"


@dataclass(frozen=True)
class Linked(Policy):
    """As learned, and prefetch what usually follows the latest request, or lies next on a disk."""

    prefetches: ClassVar[bool] = True
    is_quick = False
    honours = PREFETCHING_HONOURS
    tracks_validity = True

    price: float = parameter(0.1, "the least chance of a hit for which an item is fetched")
    history: float = parameter(32.0, "absent items that learned remembers, for each item stored")

    def __post_init__(self) -> None:
        self._require_share("price")
        self._require("history", self.history >= 0, "0 or more")

    @property
    def attributes(self) -> tuple[str, ...]:
        return (_CLIENT,)

    def replay(self, run: Run) -> Outcome:
        trace, stream = run.trace, stream_of(run, with_versions=has_versions(run))
        client = trace.details.attributes.get(_CLIENT)
        has_clients = client is not None and client.codes.min() < client.codes.max()
        clients = frozen(client.codes if client and has_clients else [], np.int32)
        ranked = run.shared.get(("addresses", trace), lambda: rank_addresses(trace.keys))

        def start(space: Space) -> Steps:
            predictor = make_predictor(space.items, clients, ranked)
            learned = Learned(self.history).start(space)
            return make_steps(space, learned, predictor, stream, self.price)

        return replay_steps(run, start, with_versions=True, prefetching=True)
