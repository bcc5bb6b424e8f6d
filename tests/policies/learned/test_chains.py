from dataclasses import replace

import numpy as np
import pytest

from benchmarks.learned import prefix_cells
from cachebench.policies.registry import make_policy
from cachebench.simulator.policy import Cause, Run
from cachebench.simulator.setup import Setup
from cachebench.trace.events import Details
from tests.helpers import make_trace, shared


def replay_chains(name, chains, capacity, sizes=None):
    trace = make_trace([block for chain in chains for block in chain], sizes=sizes)
    depths = [depth for chain in chains for depth in range(len(chain))]
    trace = replace(trace, details=Details(depth=depths))
    run = Run(trace, capacity, in_bytes=sizes is not None, setup=Setup(prefix=True))
    return make_policy(name).replay(run)


def conversations(seed, turns):
    """Half of all turns start a conversation. Only those with a long opening are taken up again."""
    random, chains, going = np.random.default_rng(seed), [], []
    for turn in range(turns):
        if len(going) > 20 and random.random() < 0.5:
            chain = going.pop(random.integers(len(going)))
            chain = chain[:-1] + [(turn, block) for block in range(3)]
        else:
            chain = ["system"] + [(turn, block) for block in range(random.choice([3, 3, 3, 8]))]
        chains.append(chain)
        if 8 < len(chain) < 14:
            going.append(chain)
    return chains


@pytest.mark.parametrize("capacity", [1, 5, 60, 300])
@pytest.mark.parametrize("in_bytes", [False, True])
def test_no_block_is_stranded(capacity, in_bytes):
    chains = conversations(capacity, 1000)
    sizes = {block: 1 + n % 3 for chain in chains for n, block in enumerate(chain)}
    outcome = replay_chains("learned", chains, capacity, sizes if in_bytes else None)
    causes = set(outcome.causes[~outcome.hits])
    assert causes == {Cause.FIRST, Cause.EVICTED}
    assert outcome.peak_occupancy == capacity


def test_it_learns_which_conversations_return():
    chains = conversations(0, 3000)
    ours, lru = (replay_chains(name, chains, 150).hits.sum() for name in ("learned", "lru"))
    assert ours > 1.3 * lru


def test_what_follows_a_chain_changes_no_outcome_up_to_it():
    chains = conversations(0, 600)
    head, whole = (replay_chains("learned", part, 80).hits for part in (chains[:300], chains))
    assert head.tolist() == whole[: len(head)].tolist()


@pytest.mark.parametrize("history", [0, 32])
def test_blocks_that_repeat_or_change_their_parents_do_not_clog_the_cache(history):
    random = np.random.default_rng(0)
    tangled = [random.integers(0, 12, random.integers(1, 9)).tolist() for _ in range(300)]
    outcome = replay_chains(f"learned:history={history}", tangled + [list("abcdef")] * 300, 6)
    assert outcome.peak_occupancy == 6
    assert outcome.hits[-6:].all()


def test_it_has_more_usable_hits_than_lru_on_the_public_traces():
    shared("traces/prefix_hits.csv")
    gains = [cell.hits("learned") / cell.lru_hits for cell in prefix_cells()]
    assert len(gains) == 4
    assert min(gains) >= 1
    assert np.mean(gains) >= 1.05
