"""The learned policy that loads an item only when it misses."""

from dataclasses import dataclass
from typing import NamedTuple

from cachebench.policies.learned.ages import make_bins
from cachebench.policies.learned.chains import link, make_links
from cachebench.policies.learned.learner import (
    Learner,
    is_remembered,
    make_learner,
    prefetch_profile,
)
from cachebench.policies.learned.network import make_network
from cachebench.policies.learned.residents import (
    Appraisal,
    Residents,
    drop,
    expose,
    holds,
    least_worth,
    make_residents,
    shelter,
    stage,
)
from cachebench.policies.learned.watching import watch_chain, watch_request
from cachebench.simulator.loop import Access, Space, SteppedPolicy, Steps, steps
from cachebench.simulator.policy import parameter
from cachebench.simulator.steps import NO_PARENT
from cachebench.support.arrays import Items, Records
from cachebench.support.compiled import prefetch_row

# Estimates are noisy and an eviction cannot be undone, so a newcomer must win by a margin.
_FOR_ITEMS = Appraisal(looks_ahead=True, newcomer_share=0.6, shelf_life=0.5)
_HOPE = 0.45
_FOR_CHAINS = _FOR_ITEMS._replace(newcomer_share=1.0)
_STEP_FOR_CHAINS = 0.0015  # Chains give few independent samples, which a long step would overfit.


@dataclass(frozen=True)
class Learned(SteppedPolicy):
    """Learn each item's hazard from past requests, and evict the least promising."""

    is_quick = False

    history: float = parameter(32.0, "absent items remembered, for each item stored")

    def __post_init__(self) -> None:
        self._require("history", self.history >= 0, "0 or more")

    @property
    def ghosts(self) -> float:
        return self.history

    def start(self, space: Space) -> Steps:
        network = make_network(make_bins(per_octave=1, unit=2), space.seed)
        appraisal, hope = _FOR_ITEMS, _HOPE
        if space.has_chains:
            network, appraisal, hope = network._replace(step=_STEP_FOR_CHAINS), _FOR_CHAINS, 0.0
        learner = make_learner(space, self.history, hope, network)
        return _Learned(
            make_residents(space, appraisal), learner, make_links(space), space.capacity
        )


@steps
class _Learned(NamedTuple):
    residents: Residents
    learner: Learner
    links: Records
    capacity: int

    def look_ahead(self, item: int) -> None:
        prefetch_profile(self.learner, item)
        prefetch_row(self.learner.absent.nodes, item)
        prefetch_row(self.residents.places, item)

    def holds(self, item: int) -> bool:
        return holds(self.residents, item)

    def remembers(self, item: int) -> bool:
        return is_remembered(self.learner, item)

    def on_chain(self, blocks: Items) -> None:
        watch_chain(self.residents, self.learner, self.links, blocks)

    def observe(self, access: Access) -> None:
        if not len(self.links) and access.size <= self.capacity:
            watch_request(self.residents, self.learner, access.item, access.size)

    def on_hit(self, access: Access) -> None:
        if len(self.links):
            link(self.links, self.residents, self.learner, access.item, access.parent)

    def on_miss(self, access: Access) -> None:
        stage(self.residents, self.learner, access.item)
        expose(self.residents, self.learner, access.item)
        if len(self.links):
            if self.links[access.item]["children"]:
                shelter(self.residents, access.item)
            link(self.links, self.residents, self.learner, access.item, access.parent)

    def evict(self, access: Access) -> int:
        return self.evict_beside(access.item, access.now)

    def evict_beside(self, newcomer: int, now: int) -> int:
        """`newcomer` competes with a handicap, if it is held."""
        victim = least_worth(self.residents, self.learner, newcomer)
        self.on_remove(victim, now)
        return victim

    def least_worth_kept(self) -> float:
        """At the last eviction: the cost saved for each request and unit of room."""
        worth = self.residents.state[0]["runner_up_worth"]
        return float(worth * self.learner.network.bins.per_request[0])

    def on_insert(self, access: Access) -> None:
        """`on_miss` has placed the item, so that it could compete with the others."""

    def on_remove(self, item: int, now: int) -> None:
        drop(self.residents, self.learner, item)
        if len(self.links):
            link(self.links, self.residents, self.learner, item, NO_PARENT)
