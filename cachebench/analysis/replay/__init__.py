"""Replays policies × capacities on a trace, and does all the counting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

from cachebench.analysis.groups import columns_for, group_requests
from cachebench.analysis.options import ReplayOptions
from cachebench.analysis.replay.beliefs import ModelSource, open_model
from cachebench.analysis.replay.cells import choose_policies, left_out_warnings, resolve_capacities
from cachebench.analysis.replay.chains import (
    Prompts,
    as_chains,
    chain_start,
    chain_warnings,
)
from cachebench.analysis.replay.checking import warm_start_warnings
from cachebench.analysis.replay.costs import choose_objective, item_costs, miss_weights
from cachebench.analysis.replay.extent import Extent, parse_extent
from cachebench.analysis.replay.findings import beaten_warnings
from cachebench.analysis.replay.misses import check_misses_out, check_misses_source, save_misses
from cachebench.analysis.replay.probes import Repeat
from cachebench.analysis.replay.results import Replay
from cachebench.analysis.replay.running import run_grid
from cachebench.analysis.replay.sampling import margin_warnings
from cachebench.analysis.replay.scoring import Score, Scorer
from cachebench.analysis.replay.seeds import check_seeds, over_seeds
from cachebench.analysis.replay.setups import parse_cache, setup_warnings
from cachebench.analysis.replay.timeline import cut_timeline
from cachebench.io.options import ReadingOptions
from cachebench.io.readers import TraceLike, as_trace
from cachebench.servers.server import Server
from cachebench.simulator.policy import Outcome, Run
from cachebench.support.capacity import (
    DEFAULT_CAPACITY,
    Capacities,
    parse_capacities,
    unit_warnings,
)
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike
from cachebench.support.options import chosen, takes
from cachebench.trace import Trace
from cachebench.trace.what_ifs import parse_what_ifs

if TYPE_CHECKING:
    from cachebench.analysis.replay.cells import Policies
    from cachebench.servers.config import Configured

__all__ = ["Replay", "replay"]


@takes(ReplayOptions)
def replay(
    trace: TraceLike,
    capacities: Capacities | None = None,
    policies: "Policies | None" = None,
    **options: Unpack[ReplayOptions],
) -> Replay:
    """Replay a trace under each policy at each capacity.

    Args:
        trace: A `Trace`, or anything that `read_trace` takes.
        capacities: Items (`1000`), a share of the items (`"10%"`), bytes (`"64MiB"`), a range
            (`"1%..50%"`), `"unlimited"`, or a list of these. By default 10%.
        policies: Names such as `"s3-fifo:small=0.2"`, `"all"`, or subclasses of `CustomPolicy`.
    """
    config, model, misses_out = (
        options.get("config"),
        options.get("model"),
        options.get("misses_out"),
    )
    family, shape = options.get("family"), options.get("shape")
    seed, jobs, prefix = options.get("seed", 0), options.get("jobs"), options.get("prefix", False)
    server = None if config is None else _load_server(config)
    if server is not None:
        capacities = server.capacity if capacities is None else capacities
        policies = server.policy if policies is None else policies
    if capacities is None and options.get("timers") is not None:
        capacities = "unlimited"  # The timers alone decide what is held.
    asked = parse_capacities(DEFAULT_CAPACITY if capacities is None else capacities)
    cache = parse_cache(options)
    if policies is None and all(capacity.is_unlimited for capacity in asked):
        policies = "lru"  # Nothing is evicted, so one policy stands for all.
    policies = list(policies) if isinstance(policies, Iterator) else policies
    made = choose_policies(policies, any(capacity.in_bytes for capacity in asked), cache.features)
    if server is not None:
        made = {name: server.overridden_by(name, policy) for name, policy in made.items()}
    warm = parse_extent("--warmup", options.get("warmup"))
    held_out = parse_extent("--holdout", options.get("holdout"))
    windows = parse_extent("--window", options.get("window"))
    if model is not None and held_out is not None:
        raise OptionError("--holdout fits a model, and --model gives one. Leave out one of them.")
    if seed < 0 or (jobs is not None and jobs < 1):
        raise OptionError("the seed must be 0 or more, and jobs 1 or more.")
    if misses_out is not None:
        check_misses_out(misses_out, made, len(asked) * len(cache.setups), inputs=(model, config))
    check_seeds(seeds := options.get("seeds", 1), misses_out is not None)
    given = open_model(model, family, shape)

    reading = chosen(ReadingOptions, options)
    if isinstance(trace, Trace):
        reading.pop("config", None)
    servers = [policy for policy in made.values() if isinstance(policy, Server)]
    by, paging = options.get("by"), parse_what_ifs(page_size=reading.pop("page_size", None))
    wanted = [name for each in made.values() for name in each.attributes]
    trace = as_trace(
        trace, (*wanted, *cache.attributes, *paging.attributes, *columns_for(by)), **reading
    )
    trace = paging.apply(servers[0].prepare(trace) if servers else trace)
    if by is None and servers and trace.sample is None:
        by = getattr(servers[0], "groups_by", None)
    trace = as_chains(trace, cache.blocks) if prefix else trace
    if misses_out is not None:
        check_misses_source(misses_out, trace)
    resolved = resolve_capacities(asked, trace)
    replayed = cache.replayed(trace)
    setups, blocks = cache.resolve(resolved, replayed), cache.blocks
    training, first_scored = _split(replayed, warm, held_out)
    first_scored = chain_start(trace, first_scored) if prefix else first_scored
    costs, cost_warnings = item_costs(trace)
    prompts = Prompts(trace, first_scored, blocks.tokens, blocks.rule) if blocks.tokens else None
    objective = choose_objective(options.get("minimise"), trace)
    weights = costs if objective == "cost" else miss_weights(trace, objective)
    timeline = cut_timeline(trace, first_scored, windows)
    scorer = Scorer(trace, timeline, costs, prompts, objective, group_requests(trace, by))
    source = ModelSource(made.values(), given, training, family, shape)

    cells = [(capacity, setup) for setup in setups for capacity in resolved]
    common = Run(replayed, 1, False, first_scored, seed, setup=setups[0], costs=weights)
    common = replace(common, logs_stays=scorer.grouping is not None)
    runs = [replace(common, capacity=c.replayed, in_bytes=c.in_bytes, setup=s) for c, s in cells]

    def score(name: str, index: int, outcome: Outcome, seconds: float) -> Score:
        policy, (capacity, setup) = made[name], cells[index]
        if misses_out is not None:
            lost = save_misses(replayed, outcome.hits, setup, misses_out)
            outcome = replace(outcome, warnings=(*outcome.warnings, *lost))
        knowledge = source.knowledge_of(policy, replayed)
        return scorer.score(name, policy, capacity, knowledge, outcome, seconds, runs[index])

    def grid(seed: int) -> list[Score]:
        seeded = [replace(run, seed=seed) for run in runs]
        return run_grid(made, seeded, score, jobs, lambda: source.foreknowledge(common).beliefs)

    scores, failures = over_seeds(grid, seed, seeds)
    known = source.foreknowledge(common)
    floor = scorer.floor(common)
    result = Replay(
        trace,
        known.beliefs.model,
        known.fit,
        scores,
        scorer.timeline,
        floor,
        options.get("timings", False),
        (),
        by=options.get("by"),
        repeat=Repeat(replayed, seed),
    )
    warnings = (
        *failures,
        *replayed.source.warnings,
        *(server.warnings if server else ()),
        *(result.check.warnings if result.check else ()),
        *warm_start_warnings(trace, first_scored, scores),
        *left_out_warnings(policies, cache.features),
        *unit_warnings(asked, trace.items),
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


def _load_server(config: PathLike) -> "Configured | None":
    from cachebench.servers.config import load_server

    return load_server(config)


def _split(trace: Trace, warmup: Extent | None, holdout: Extent | None) -> tuple[Trace, int]:
    """The requests that may be learnt from in advance, and the first request that is scored."""
    first_scored = 0 if warmup is None else warmup.from_start(trace)
    if warmup is not None and first_scored >= trace.requests:
        raise OptionError(f"{warmup.flag} takes the whole trace. Give a shorter one.")
    if holdout is None:
        return trace, first_scored
    split = holdout.from_end(trace)
    if not 0 < split < trace.requests:
        left = "fit on" if split == 0 else "score"
        raise OptionError(f"{holdout.flag} leaves no request to {left}. Try --holdout 50%.")
    return trace.head(split), max(first_scored, split)
