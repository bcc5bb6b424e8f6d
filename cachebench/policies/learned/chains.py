"""The held blocks of chains, as trees. Only a leaf may be evicted, so none is ever stranded."""

import numpy as np

from cachebench.policies.learned.learner import Learner
from cachebench.policies.learned.residents import Residents, expose, holds, shelter, stage
from cachebench.simulator.buffers import as_index
from cachebench.simulator.loop import Space
from cachebench.simulator.steps import NO_PARENT
from cachebench.support.arrays import Records
from cachebench.support.compiled import inline

# `children` counts the held ones. `turn` is that of the conversation when the block was added.
_LINK = np.dtype([("parent", "i4"), ("children", "i4"), ("turn", "i4")])


def make_links(space: Space) -> Records:
    """A row for each item, or none without chains."""
    links = np.zeros(space.items if space.has_chains else 0, _LINK)
    links["parent"] = NO_PARENT
    return links


@inline
def link(links: Records, residents: Residents, learner: Learner, item: int, parent: int) -> None:
    """Make `item` a held child of `parent`, and of no other. The parent need not be held yet."""
    former = links[item]["parent"]
    if former == parent:
        return
    links[item]["parent"] = parent
    if parent != NO_PARENT:
        links[parent]["children"] += 1
        shelter(residents, as_index(parent))
    if former != NO_PARENT:
        links[former]["children"] -= 1
        if links[former]["children"] == 0 and holds(residents, as_index(former)):
            # A block is worth little more than its child, so it is the likeliest to go next.
            residents.state[0]["runner_up"] = stage(residents, learner, as_index(former))
            expose(residents, learner, as_index(former))
