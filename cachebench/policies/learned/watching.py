"""What the learner does with each request, or with each chain of them."""

from cachebench.policies.learned.ages import octaves, position
from cachebench.policies.learned.features import (
    CHAIN_ECHO,
    FEATURES,
    NO_ECHO,
    SURROUNDINGS,
    count_feature,
    describe_neighbours,
    gap_feature,
)
from cachebench.policies.learned.learner import Learner, forget, note_request
from cachebench.policies.learned.residents import Residents, residents_of, touch
from cachebench.policies.learned.training_samples import open_sample, study
from cachebench.simulator.buffers import as_index, size_of
from cachebench.support.arrays import Items, Records
from cachebench.support.compiled import inline

# A chain goes on from its deepest known block: the end of its last turn, or of a shared opening.
_DEPTH, _TO_END, _IS_LAST, _TURN, _KNOWN, _ADDED, _TURN_GAP, _TURN_COUNT = range(
    SURROUNDINGS, FEATURES
)
# The blocks of a chain share one fate, so that a long chain teaches little more than a short one.
_SAMPLES_A_CHAIN = 16


@inline
def watch_request(residents: Residents, learner: Learner, item: int, size: int) -> None:
    held = residents_of(residents)
    forget(learner, held)
    note_request(learner, item, size, held)
    describe_neighbours(learner.profiles[item], learner.neighbours[0])
    open_sample(learner.training_samples, learner.profiles, item, 1.0, held)
    study(learner.training_samples, learner.network, learner.clock[0])
    touch(residents, learner, item)


@inline
def watch_chain(residents: Residents, learner: Learner, links: Records, blocks: Items) -> None:
    held, length, known = residents_of(residents), len(blocks), 0
    forget(learner, held)
    while known < length and learner.profiles[blocks[known]]["count"]:
        known += 1
    turn, gap, count = 1, 0.0, 0.0
    if known:
        end = learner.profiles[blocks[known - 1]]
        turn, count = links[blocks[known - 1]]["turn"] + 1, float(end["count"])
        gap = learner.clock[0] + known - end["last_request"] - 0.5
    weight = min(_SAMPLES_A_CHAIN / length, 1.0)
    for depth in range(length):
        item = as_index(blocks[depth])
        if learner.profiles[item]["count"] == 0:
            links[item]["turn"] = turn
        note_request(learner, item, size_of(residents.sizes, item), held)
        inputs = learner.profiles[item]["inputs"]
        inputs[_DEPTH], inputs[_TO_END] = (
            _length_feature(depth),
            _length_feature(length - depth - 1),
        )
        inputs[_KNOWN], inputs[_ADDED] = _length_feature(known), _length_feature(length - known)
        inputs[_IS_LAST], inputs[_TURN] = depth == length - 1, count_feature(float(turn))
        inputs[_TURN_GAP] = gap_feature(gap) if known else 0.0
        inputs[_TURN_COUNT] = count_feature(count + 1)
        inputs[CHAIN_ECHO] = position(learner.network.bins, gap) if known else NO_ECHO
        open_sample(learner.training_samples, learner.profiles, item, weight, held)
        touch(residents, learner, item)
    study(learner.training_samples, learner.network, learner.clock[0])


@inline
def _length_feature(blocks: int) -> float:
    return octaves(blocks + 1.0) / 4 - 1
