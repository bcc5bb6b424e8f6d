"""Carries out a plan on its trace."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from cachebench.analysis.groups import group_requests
from cachebench.analysis.replay.beliefs import ModelSource
from cachebench.analysis.replay.cells import ResolvedCapacity, resolve_capacities
from cachebench.analysis.replay.chains import Prompts, chain_start, chain_warnings
from cachebench.analysis.replay.checking import (
    check_warm_start,
    explained,
    unsized_warnings,
    warm_start_warnings,
)
from cachebench.analysis.replay.costs import choose_objective, item_costs, miss_weights
from cachebench.analysis.replay.findings import beaten_warnings
from cachebench.analysis.replay.grouped import asking_for_stays
from cachebench.analysis.replay.misses import save_misses
from cachebench.analysis.replay.plan import ReplayPlan
from cachebench.analysis.replay.probes import Repeater
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.running import run_grid
from cachebench.analysis.replay.sampling import margin_warnings
from cachebench.analysis.replay.score import Score
from cachebench.analysis.replay.scoring import Scorer
from cachebench.analysis.replay.seeds import over_seeds
from cachebench.analysis.replay.setups import setup_warnings
from cachebench.analysis.replay.timeline import cut_timeline
from cachebench.policies.registry import is_policy
from cachebench.simulator.policy import Outcome, Policy, Run
from cachebench.simulator.setup import Setup
from cachebench.support.capacity import unit_warnings
from cachebench.trace import Trace

Cell = tuple[ResolvedCapacity, Setup]
Watch = Callable[[Score, Run, Outcome], None]


def carry_out(plan: ReplayPlan, trace: Trace, watch: Watch | None = None) -> Replay:
    """`trace` is what the plan has read. `watch` is shown each outcome as it is scored."""
    options, cache, seed = plan.options, plan.cache, plan.options.get("seed", 0)
    prefix, by = options.get("prefix", False), options.get("by")
    if by is None and trace.sample is None:
        by = getattr(plan.server, "groups_by", None)
    capacities, replayed = resolve_capacities(plan.capacities, trace), cache.replayed(trace)
    setups, blocks = cache.resolve(capacities, replayed), cache.blocks
    check_warm_start(plan.policies.values(), setups, trace)
    training, first_scored = plan.split(replayed)
    first_scored = chain_start(trace, first_scored) if prefix else first_scored
    costs, cost_warnings = item_costs(trace)
    prompts = Prompts(trace, first_scored, blocks.tokens, blocks.rule) if blocks.tokens else None
    objective = choose_objective(options.get("minimise"), trace)
    weights = costs if objective == "cost" else miss_weights(trace, objective)
    timeline = cut_timeline(trace, first_scored, plan.window)
    scorer = Scorer(trace, timeline, costs, prompts, objective, group_requests(trace, by))
    family, shape = options.get("family"), options.get("shape")
    source = ModelSource(list(plan.policies.values()), plan.model, training, family, shape)
    common = Run(replayed, 1, False, first_scored, seed, setup=setups[0], costs=weights)
    common = asking_for_stays(common, scorer.grouping)

    def grid(policies: dict[str, Policy], cells: Sequence[Cell], seed: int) -> list[Score]:
        runs = [
            replace(common, capacity=size.replayed, in_bytes=size.in_bytes, setup=setup, seed=seed)
            for size, setup in cells
        ]

        def score(name: str, index: int, outcome: Outcome, seconds: float) -> Score:
            policy, (capacity, _) = policies[name], cells[index]
            if (misses_out := options.get("misses_out")) is not None:
                lost = save_misses(runs[index], outcome, misses_out)
                outcome = replace(outcome, warnings=(*outcome.warnings, *lost))
            knowledge = source.knowledge_of(policy, replayed)
            found = scorer.score(name, policy, capacity, knowledge, outcome, seconds, runs[index])
            if watch is not None:
                watch(found, runs[index], outcome)
            return explained(found, trace, plan.configured)

        return run_grid(policies, runs, score, options.get("jobs"), source)

    cells = [(capacity, setup) for setup in setups for capacity in capacities]
    seeds = options.get("seeds", 1)
    scores, failures = over_seeds(lambda seed: grid(plan.policies, cells, seed), seed, seeds)
    known = source.foreknowledge(common)
    result = Replay(
        trace,
        known.beliefs.model,
        known.fit,
        scores,
        timeline,
        _floor(scorer.floor(common), trace, scores),
        options.get("timings", False),
        (),
        by=options.get("by"),
        repeat=None if cache.fleets else Repeater(trace, replayed, scorer.timeline, seed),
    )
    if cache.fleets and (ceilings := _ceilings(plan.policies)):
        subject = result.headline.subject
        pooled = list(
            dict.fromkeys((size.pooled(on), replace(on, fleet=None)) for size, on in cells)
        )
        result = replace(
            result, pooled=tuple(grid({subject.policy: subject.rule} | ceilings, pooled, seed))
        )
    warnings = (
        *failures,
        *replayed.source.warnings,
        *plan.warnings,
        *(result.check.warnings if result.check else ()),
        *warm_start_warnings(trace, first_scored, scores),
        *unsized_warnings(trace, scores),
        *unit_warnings(plan.capacities, trace.items),
        *chain_warnings(trace, prefix),
        *(prompts.warnings if prompts else ()),
        *setup_warnings(setups[0], trace),
        *cost_warnings,
        *known.warnings,
        *margin_warnings(scores, trace),
        *(warning for score in scores for warning in score.warnings),
        *beaten_warnings(result.findings),
    )
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


def _floor(of_empty_cache: float, trace: Trace, scores: Sequence[Score]) -> float:
    """A recorded server starts with its keys, so that fewer first requests must miss."""
    shares = [score.misses_by_cause["first"] / score.requests for score in scores]
    return min([of_empty_cache, *shares]) if trace.is_surveyed else of_empty_cache


def _ceilings(policies: dict[str, Policy]) -> dict[str, Policy]:
    return {name: policy for name, policy in policies.items() if is_policy(policy, "optimal")}
