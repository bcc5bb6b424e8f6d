"""Replays policies × capacities on a trace, and does all the counting."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cachebench.engine.beliefs import from_model, from_training, open_model
from cachebench.engine.cells import choose_policies, left_out_warnings, resolve_capacities
from cachebench.engine.chains import Prompts, as_chains, chain_start, chain_warnings, parse_blocks
from cachebench.engine.checking import warm_start_warnings
from cachebench.engine.costs import item_costs
from cachebench.engine.extent import Extent, parse_extent
from cachebench.engine.findings import beaten_warnings
from cachebench.engine.misses import check_misses_out, check_misses_source, save_misses
from cachebench.engine.results import Replay
from cachebench.engine.running import run_grid
from cachebench.engine.sampling import margin_warnings
from cachebench.engine.scoring import Score, Scorer
from cachebench.engine.setups import (
    Durations,
    check_setups,
    parse_second_tier,
    parse_setups,
    resolve_second_tier,
    write_warnings,
)
from cachebench.engine.timeline import cut_timeline
from cachebench.policies.policy import Outcome, Run
from cachebench.readers import TraceLike, as_trace
from cachebench.support.capacity import (
    DEFAULT_CAPACITY,
    Capacities,
    parse_capacities,
    unit_warnings,
)
from cachebench.support.errors import OptionError
from cachebench.support.files import PathLike
from cachebench.trace import Trace

if TYPE_CHECKING:
    from cachebench.engine.cells import Policies
    from cachebench.models.scale import ModelLike
    from cachebench.policies.servers.config import Configured

__all__ = ["Replay", "replay"]


def replay(
    trace: TraceLike,
    capacities: Capacities | None = None,
    policies: "Policies | None" = None,
    *,
    config: PathLike | None = None,
    warmup: str | int | None = None,
    holdout: str | int | None = None,
    window: str | int | None = None,
    model: "ModelLike | None" = None,
    family: str | None = None,
    shape: float | None = None,
    ttl: Durations | None = None,
    idle: Durations | None = None,
    writes: str = "store",
    admit: str | None = None,
    second_tier: str | int | None = None,
    misses_out: PathLike | None = None,
    prefix: bool = False,
    block_tokens: int | str | None = None,
    token_bytes: int | str | None = None,
    seed: int = 0,
    jobs: int | None = None,
    timings: bool = False,
    **reading: Any,
) -> Replay:
    """Replay a trace under each policy at each capacity.

    Args:
        trace: A `Trace`, or anything that `read_trace` takes.
        capacities: Items (`1000`), a share of the items (`"10%"`), bytes (`"64MiB"`), a range
            (`"1%..50%"`), `"unlimited"`, or a list of these. By default 10%.
        policies: Names such as `"s3-fifo:small=0.2"`, `"all"`, or subclasses of `CustomPolicy`.
        config: An nginx.conf or a redis.conf. It gives the log's format, and the server and its
            capacity where `policies` and `capacities` do not.
        warmup: The start that is replayed but not scored: `"20%"`, `100_000` or `"30min"`.
        holdout: The end that is scored, in the same units. The model is fitted on what precedes it.
        window: Also count misses in windows of this length, in the same units.
        model: The model for the hazard policies. Without it, one is fitted if a policy needs it.
        family: The family to fit, or that of a `model` that is a table of rates.
        shape: The family's shape, if it is not to be fitted.
        ttl: How long an item lasts after its fetch or write: `"60s"`, seconds, or `"none"`. It
            replaces the log's own. A list gives results for each.
        idle: How long an item lasts after its last use, in the same forms.
        writes: What a write does to its item: `"store"`, `"invalidate"` or `"ignore"`.
        admit: A filter for missed items: `"second-hit"`, `"max-size=1MiB"`, `"probability=0.1"`
            or `"adaptsize"`.
        second_tier: A capacity behind the first, as in `"1TiB:exclusive"` or `"10%:inclusive"`.
        misses_out: A file for the trace of what reaches the origin.
        prefix: Whether a line's keys are a chain, in which a block hits only if all before it do.
        block_tokens: The tokens in a block, for `token_miss_ratio`.
        token_bytes: The memory that a token takes, for capacities in bytes.
        seed: The seed of policies that draw random numbers.
        jobs: How many cores to use; all by default. It never changes a result.
        timings: Add the seconds that each replay took, compiling aside.
        **reading: Options of `read_trace`, such as `key_col`.
    """
    server = None if config is None else _load_server(config)
    if server is not None:
        capacities = server.capacity if capacities is None else capacities
        policies = server.policy if policies is None else policies
    if config is not None and not isinstance(trace, Trace):
        reading["config"] = config
    capacities = DEFAULT_CAPACITY if capacities is None else capacities
    asked, below = parse_capacities(capacities), parse_second_tier(second_tier)
    setups = parse_setups(ttl, idle, writes, admit, prefix)
    blocks = parse_blocks(prefix, block_tokens, token_bytes)
    flags = sorted({flag for setup in setups for flag in setup.flags})
    flags += ["--second-tier"] if below else []
    if policies is None and all(capacity.is_unlimited for capacity in asked):
        policies = "lru"  # Nothing is evicted, so one policy stands for all.
    policies = list(policies) if isinstance(policies, Iterator) else policies
    chosen = choose_policies(policies, any(capacity.in_bytes for capacity in asked), flags)
    if server is not None:
        chosen = {name: server.overridden_by(name, policy) for name, policy in chosen.items()}
    warm, held_out = parse_extent("--warmup", warmup), parse_extent("--holdout", holdout)
    windows = parse_extent("--window", window)
    if model is not None and holdout is not None:
        raise OptionError("--holdout fits a model, and --model gives one. Leave out one of them.")
    if seed < 0 or (jobs is not None and jobs < 1):
        raise OptionError("the seed must be 0 or more, and jobs 1 or more.")
    if misses_out is not None:
        check_misses_out(misses_out, chosen, len(asked) * len(setups), inputs=(model, config))
    given = open_model(model, family, shape)

    trace = as_trace(trace, **reading)
    trace = as_chains(trace, blocks) if prefix else trace
    if misses_out is not None:
        check_misses_source(misses_out, trace)
    resolved = resolve_capacities(asked, trace)
    tier = below and resolve_second_tier(below, resolved, trace)
    setups = [replace(setup, second_tier=tier) for setup in setups]
    check_setups(setups, resolved, trace)
    training, first_scored = _split(trace, warm, held_out)
    first_scored = chain_start(trace, first_scored) if prefix else first_scored
    costs, cost_warnings = item_costs(trace)
    prompts = Prompts(trace, first_scored, blocks.tokens) if blocks.tokens else None
    scorer = Scorer(trace, cut_timeline(trace, first_scored, windows), costs, prompts)
    if given is None:
        known = from_training(training, trace, chosen.values(), family, shape)
    else:
        known = from_model(given, trace)

    cells = [(capacity, setup) for setup in setups for capacity in resolved]
    common = Run(trace, 1, False, first_scored, seed, known.beliefs, setup=setups[0], costs=costs)
    runs = [replace(common, capacity=c.replayed, in_bytes=c.in_bytes, setup=s) for c, s in cells]

    def score(name: str, index: int, outcome: Outcome, seconds: float) -> Score:
        policy, (capacity, setup) = chosen[name], cells[index]
        if misses_out is not None:
            lost = save_misses(trace, outcome.hits, setup, misses_out)
            outcome = replace(outcome, warnings=(*outcome.warnings, *lost))
        knowledge = known.knowledge_of(policy)
        return scorer.score(name, policy, capacity, knowledge, outcome, seconds, setup)

    scores = tuple(run_grid(chosen, runs, score, jobs))
    floor = scorer.floor(common)
    result = Replay(
        trace, known.beliefs.model, known.fit, scores, scorer.timeline, floor, timings, ()
    )
    warnings = (
        *trace.source.warnings,
        *(server.warnings if server else ()),
        *(result.check.warnings if result.check else ()),
        *warm_start_warnings(trace, first_scored, scores),
        *left_out_warnings(policies, flags),
        *unit_warnings(asked, trace.items),
        *chain_warnings(trace, prefix),
        *(prompts.warnings if prompts else ()),
        *write_warnings(writes, trace),
        *cost_warnings,
        *known.warnings,
        *margin_warnings(scores, trace),
        *(warning for score in scores for warning in score.warnings),
        *beaten_warnings(result.findings),
    )
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


def _load_server(config: PathLike) -> "Configured | None":
    from cachebench.policies.servers.config import load_server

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
