"""Any held item can be removed at any time. The steps run uncompiled, so indices are checked."""

import math

import numpy as np
import pytest

from cachebench.policies.registry import make_policy
from cachebench.simulator.buffers import as_index, size_of
from cachebench.simulator.loop import Access, Space
from cachebench.simulator.policy import UNIT_COSTS, UNIT_SIZES
from cachebench.simulator.steps import store
from cachebench.simulator.structures.queues import Queues, end, newer_than, oldest, queue_of
from cachebench.support.arrays import frozen
from cachebench.support.compiled import kernel
from tests.simulator.histories import STEPPED

ITEMS = 24


def assert_queues_are_sound(queues):
    for queue in range(1, len(queues.filled)):
        members, item = [end(queues, queue)], oldest(queues, queue)
        while item != members[0]:
            assert queues.nodes[item]["older"] == members[-1]
            members.append(item)
            item = newer_than(queues, item)
        items = range(len(queues.nodes) - len(queues.filled) + 1)
        assert sorted(members[1:]) == [item for item in items if queue_of(queues, item) == queue]
        assert queues.filled[queue] == sum(size_of(queues.sizes, item) for item in members[1:])


@pytest.mark.parametrize("name", STEPPED)
@pytest.mark.parametrize(("capacity", "in_bytes"), [(1, False), (7, False), (20, True)])
@np.errstate(over="ignore")
def test_removals_leave_a_policy_sound(name, capacity, in_bytes):
    random = np.random.default_rng(capacity)
    sizes = random.integers(1, 9, ITEMS) if in_bytes else UNIT_SIZES
    accesses = 120 if name.startswith("learned") else 400
    state = make_policy(name).start(Space(capacity, ITEMS, sizes, accesses, UNIT_COSTS))
    held, free, victims, evictions = set(), capacity, np.zeros(ITEMS, np.int32), 0
    for now in range(accesses):
        # Spells of many removals alternate with spells of few, and now and then all items go.
        chance = 1 if now % 97 == 96 else (0.02, 0.4)[now // 30 % 2]
        for item in [item for item in sorted(held) if random.random() < chance]:
            state.on_remove(item, now)
            held.remove(item)
            free += size_of(sizes, item)
        item = int(ITEMS * random.random() ** 2)
        access = Access(item, int(size_of(sizes, item)), now, now, False, 0, -1, math.inf, now)
        state.observe(access)
        if item in held:
            state.on_hit(access)
        else:
            free, evicted = store(state, access, sizes, free, victims)
            for victim in victims[:evicted]:
                assert victim in held | {item}
            held = (held | {item}) - set(victims[:evicted].tolist())
            evictions += evicted
        assert {item for item in range(ITEMS) if state.holds(item)} == held
        assert 0 <= free == capacity - sum(size_of(sizes, item) for item in held)
        for part in state:
            if isinstance(part, Queues) and now % 5 == 0:
                assert_queues_are_sound(part)
    assert evictions > 0


def drop(state, blocks, now):
    """The steps that the plain loop never calls."""
    for item in blocks:
        if state.holds(as_index(item)):
            state.on_remove(as_index(item), now)
    state.on_chain(blocks)


def arrays_of(state):
    for part in state:
        if isinstance(part, tuple):
            yield from arrays_of(part)
        elif isinstance(part, np.ndarray):
            yield from (part[name] for name in part.dtype.names) if part.dtype.names else [part]


@pytest.mark.parametrize("name", STEPPED)
@np.errstate(over="ignore")
def test_compiled_removals_equal_those_in_python(name):
    space, results = Space(7, ITEMS, UNIT_SIZES, 100, UNIT_COSTS, has_chains=True), []
    for remove in (drop, kernel(drop)):
        state, free = make_policy(name).start(space), space.capacity
        for now, item in enumerate(np.random.default_rng(0).integers(12, size=40).tolist()):
            access = Access(item, 1, now, now, False, 0, -1, math.inf, now)
            state.observe(access)
            if state.holds(item):
                state.on_hit(access)
            else:
                free, _ = store(state, access, UNIT_SIZES, free, None)
        assert any(map(state.holds, range(8)))
        remove(state, frozen(range(8), np.int32), 40)
        assert not any(map(state.holds, range(8)))
        results.append(list(arrays_of(state)))
    for plain, compiled in zip(*results, strict=True):
        if plain.dtype.kind == "f":  # Sums in another order round otherwise.
            np.testing.assert_allclose(compiled, plain, rtol=1e-3, atol=1e-5)
        else:
            np.testing.assert_array_equal(compiled, plain)


def test_gdsf_ranks_rightly_among_the_entries_that_removals_leave():
    random, sizes = np.random.default_rng(0), np.arange(1, ITEMS + 1)
    costs = random.lognormal(0, 1.5, ITEMS)
    state = make_policy("gdsf").start(Space(60, ITEMS, sizes, 3000, costs))
    counts, ranks, inflation = {}, {}, 0.0
    for now in range(3000):
        item = int(random.integers(ITEMS))
        access = Access(item, item + 1, now, now, False, 0, -1, math.inf, now)
        if item in ranks and random.random() < (0.3, 1.0)[now // 500 % 2]:
            state.on_remove(item, now)
            del ranks[item], counts[item]
            continue
        while item not in ranks and sizes[[*ranks, item]].sum() > 60:
            victim = min(ranks, key=ranks.get)
            assert state.evict(access) == victim
            inflation, _ = ranks.pop(victim)
            del counts[victim]
        (state.on_hit if item in ranks else state.on_insert)(access)
        counts[item] = counts.get(item, 0) + 1
        ranks[item] = inflation + counts[item] * costs[item] / sizes[item], now
