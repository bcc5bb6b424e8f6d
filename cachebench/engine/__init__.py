"""Replays policies × capacities on a trace, and does all the counting."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from cachebench.engine.beliefs import from_model, from_training, open_model
from cachebench.engine.cells import choose_policies, resolve_capacities
from cachebench.engine.extent import Extent, parse_extent
from cachebench.engine.findings import beaten_warnings
from cachebench.engine.results import Replay
from cachebench.engine.running import run_grid
from cachebench.engine.sampling import sample_warnings
from cachebench.engine.scoring import Score, Scorer
from cachebench.engine.timeline import cut_timeline
from cachebench.policies.policy import Outcome, Run
from cachebench.readers import TraceLike, as_trace
from cachebench.support.capacity import DEFAULT_CAPACITY, Capacities, parse_capacities
from cachebench.support.errors import OptionError
from cachebench.trace import Trace

if TYPE_CHECKING:
    from cachebench.engine.cells import Policies
    from cachebench.models.scale import ModelLike

__all__ = ["Replay", "replay"]


def replay(
    trace: TraceLike,
    capacities: Capacities = DEFAULT_CAPACITY,
    policies: "Policies | None" = None,
    *,
    warmup: str | int | None = None,
    holdout: str | int | None = None,
    window: str | int | None = None,
    model: "ModelLike | None" = None,
    family: str | None = None,
    shape: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    timings: bool = False,
    **reading: Any,
) -> Replay:
    """Replay a trace under each policy at each capacity.

    Args:
        trace: A `Trace`, or anything that `read_trace` takes.
        capacities: Items (`1000`), a share of the items (`"10%"`), bytes (`"64MiB"`), a range
            (`"1%..50%"`), or a list of these.
        policies: Names such as `"s3-fifo:small=0.2"`, `"all"`, or subclasses of `CustomPolicy`.
        warmup: The start that is replayed but not scored: `"20%"`, `100_000` or `"30min"`.
        holdout: The end that is scored, in the same units. The model is fitted on what precedes it.
        window: Also count misses in windows of this length, in the same units.
        model: The model for the hazard policies. Without it, one is fitted if a policy needs it.
        family: The family to fit, or that of a `model` that is a table of rates.
        shape: The family's shape, if it is not to be fitted.
        seed: The seed of policies that draw random numbers.
        jobs: How many cores to use; all by default. It never changes a result.
        timings: Add the seconds that each replay took, compiling aside.
        **reading: Options of `read_trace`, such as `key_col`.
    """
    asked = parse_capacities(capacities)
    chosen = choose_policies(policies, in_bytes=any(capacity.in_bytes for capacity in asked))
    warm, held_out = parse_extent("--warmup", warmup), parse_extent("--holdout", holdout)
    windows = parse_extent("--window", window)
    if model is not None and holdout is not None:
        raise OptionError("--holdout fits a model, and --model gives one. Leave out one of them.")
    if seed < 0 or (jobs is not None and jobs < 1):
        raise OptionError("the seed must be 0 or more, and jobs 1 or more.")
    given = open_model(model, family, shape)

    trace = as_trace(trace, **reading)
    resolved = resolve_capacities(asked, trace)
    training, first_scored = _split(trace, warm, held_out)
    scorer = Scorer(trace, cut_timeline(trace, first_scored, windows))
    if given is None:
        known = from_training(training, trace, chosen.values(), family, shape)
    else:
        known = from_model(given, trace)

    def score(name: str, index: int, outcome: Outcome, seconds: float) -> Score:
        policy = chosen[name]
        return scorer.score(
            name, policy, resolved[index], known.knowledge_of(policy), outcome, seconds
        )

    runs = [Run(trace, s.replayed, s.in_bytes, first_scored, seed, known.beliefs) for s in resolved]
    scores = tuple(run_grid(chosen, runs, score, jobs))
    result = Replay(
        trace, known.beliefs.model, known.fit, scores, scorer.timeline, scorer.floor, timings, ()
    )
    warnings = (
        *trace.source.warnings,
        *known.warnings,
        *sample_warnings(resolved, trace),
        *(warning for score in scores for warning in score.warnings),
        *beaten_warnings(result.findings),
    )
    return replace(result, warnings=tuple(dict.fromkeys(warnings)))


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
