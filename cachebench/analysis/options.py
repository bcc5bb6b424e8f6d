"""The options of `replay` and `sweep`. This module is light, since `--help` imports it."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

from cachebench.io.options import ReadingOptions
from cachebench.support.files import PathLike
from cachebench.support.options import Flag, flags_of, switch

if TYPE_CHECKING:
    from cachebench.traffic.models.scale import ModelLike

Durations = str | float | Iterable[str | float]

MODEL = Flag(
    "FILE", "A model file, or a table of key and rate together with --family and --shape.", Path
)
FAMILY = Flag(
    "NAME",
    "The model: markov; scale, for the best family of gaps; or one of poisson, pareto, erlang, "
    "gamma, weibull, lognormal, hyperexponential and empirical.",
)
SHAPE = Flag("X", "The family's shape.", float)
WARMUP = Flag("LENGTH", "Do not score this start: 20%, 100k or 30min.")
SEED = Flag("N", "Seed of all random choices.", int, default=0, least=0)
BY = Flag(
    "key|COLUMN",
    "Break the figures down by patterns found in the keys, by your own ('key=/api/*,/img/*'), "
    "or by a column.",
)
JOBS = Flag("N", "Cores to use; all by default.", int, short="-j", least=1)


class FleetOptions(TypedDict, total=False):
    """Several caches in place of one."""

    nodes: Annotated[
        int | str | Iterable[int | str] | None,
        Flag("LIST", "Replay a fleet of this many caches, each of the capacity -c.", list[str]),
    ]
    route: Annotated[
        str | Iterable[str] | None,
        Flag(
            "LIST",
            "How requests find a node: hash, round-robin, random, prefix, file or column=NAME.",
            list[str],
        ),
    ]
    shield: Annotated[str | int | None, Flag("SIZE", "One more cache, for all the nodes' misses.")]


class CacheOptions(FleetOptions, total=False):
    """How the cache around a policy behaves."""

    ttl: Annotated[
        Durations | None,
        Flag(
            "LIST",
            "Expire an item this long after its fetch or write: 60s, 1min,1h or none. "
            "By default, as the log says.",
            list[str],
        ),
    ]
    idle: Annotated[
        Durations | None,
        Flag("LIST", "Expire an item this long after its last use: 60min.", list[str]),
    ]
    writes: Annotated[
        str, Flag("HOW", "What a write does: store, invalidate or ignore.", default="store")
    ]
    fills: Annotated[
        str,
        Flag(
            "HOW",
            "Writes that only fill a miss: find them, or none, to replay each as a real write.",
            default="find",
        ),
    ]
    sizes: Annotated[
        str,
        Flag(
            "HOW",
            "An item's size: as logged by its last write or fetch, or its largest.",
            default="logged",
        ),
    ]
    ttl_for: Annotated[
        str | Iterable[str] | Mapping[str, str | float] | None,
        Flag("RULE", "A time to live for some keys: 'session:*=30min'.", list[str]),
    ]
    timers: Annotated[
        PathLike | None,
        Flag("FILE", "Idle times by pattern, as `timers --by key` saves them.", Path),
    ]
    latency: Annotated[str | float | None, Flag("TIME", "How long a fetch takes: 80ms, or logged.")]
    coalesce: Annotated[bool, switch("A request waits for a fetch in flight, and starts none.")]
    stale: Annotated[
        str | float | None,
        Flag("TIME", "Serve an item this long after it expires, and refetch it."),
    ]
    refresh: Annotated[
        str | Iterable[str] | None,
        Flag("LIST", "Refetch an item before it is missed: tail=10% or hazard=0.5.", list[str]),
    ]
    admit: Annotated[
        str | None,
        Flag(
            "FILTER",
            "Filter what is stored: second-hit, max-size=1MiB, probability=0.1 or adaptsize.",
        ),
    ]
    second_tier: Annotated[
        str | int | None,
        Flag(
            "SIZE",
            "A second cache, filled by the first's evictions (1TiB) or misses (1TiB:inclusive).",
        ),
    ]
    prefix: Annotated[bool, switch("A line's keys are a chain: one hits only if all before it do.")]
    block_tokens: Annotated[
        int | str | None, Flag("N", "Tokens in a block, to count misses in tokens.")
    ]
    token_bytes: Annotated[
        int | str | None,
        Flag("SIZE", "Memory for a token, or a model's config.json, to give -c in bytes."),
    ]
    token_rule: Annotated[
        str,
        Flag(
            "NAME", "Count tokens as mooncake does, or vllm: full blocks only.", default="mooncake"
        ),
    ]


class StudyOptions(CacheOptions, total=False):
    """All that decides a trace's results, once it is read."""

    minimise: Annotated[
        str | None,
        Flag("WHAT", "Aim at missed requests, bytes or cost. By default cost, with --cost-col."),
    ]
    warmup: Annotated[str | int | None, WARMUP]
    holdout: Annotated[
        str | int | None,
        Flag(
            "LENGTH",
            "Score only this end (50%, 100k or 30min), and fit the model on what precedes it.",
        ),
    ]
    model: Annotated["ModelLike | None", MODEL]
    family: Annotated[str | None, FAMILY]
    shape: Annotated[float | None, SHAPE]
    seed: Annotated[int, SEED]
    seeds: Annotated[
        int, Flag("N", "Average over N seeds, from --seed on.", int, default=1, least=1)
    ]


class SweepOptions(ReadingOptions, StudyOptions, total=False):
    jobs: Annotated[int | None, JOBS]
    scheduler: Annotated[
        str | None,
        Flag("ADDRESS", "Run on this Dask cluster, whose workers read the traces."),
    ]


class ReplayOptions(ReadingOptions, StudyOptions, total=False):
    by: Annotated[str | None, BY]
    window: Annotated[
        str | int | None, Flag("LENGTH", "Also show the miss ratio by window: 1h, 100k, 5%.")
    ]
    misses_out: Annotated[
        PathLike | None, Flag("FILE", "Save what reaches the origin, as a trace.", Path)
    ]
    jobs: Annotated[int | None, JOBS]
    timings: Annotated[bool, switch("Add the seconds that each replay took, compiling aside.")]


class ClusterOptions(ReplayOptions, total=False):
    scheduler: Annotated[
        str | None,
        Flag("ADDRESS", "With --route file, let this Dask cluster's workers replay the nodes."),
    ]


class TunedCacheOptions(TypedDict, total=False):
    """What `tune` passes on to `replay`, to describe the cache as it is today."""

    nodes: Annotated[
        int | str | None, Flag("N", "Today's number of caches, each of the capacity -c.")
    ]
    route: Annotated[
        str | None,
        Flag("NAME", "How a request finds its node today: hash, round-robin, file and so on."),
    ]
    shield: Annotated[str | int | None, flags_of(CacheOptions)["shield"]]
    latency: Annotated[str | float | None, flags_of(CacheOptions)["latency"]]
    prefix: Annotated[bool, flags_of(CacheOptions)["prefix"]]
    block_tokens: Annotated[int | str | None, flags_of(CacheOptions)["block_tokens"]]
    token_bytes: Annotated[int | str | None, flags_of(CacheOptions)["token_bytes"]]
    token_rule: Annotated[str, flags_of(CacheOptions)["token_rule"]]
    ttl: Annotated[
        str | float | None, Flag("TIME", "Today's lifetime of an item, where no server is named.")
    ]
    idle: Annotated[
        str | float | None,
        Flag("TIME", "How long an item may go unused, where no server is named."),
    ]


class TuneOptions(ReadingOptions, TunedCacheOptions, total=False):
    target_miss: Annotated[
        str | float | None,
        Flag(
            "SHARE", "Find the least memory for this miss ratio, such as 20%. By default, today's."
        ),
    ]
    max_age: Annotated[
        str | float | None,
        Flag("TIME", "Allow responses up to this old. Without it, none gets older than today."),
    ]
    unchecked: Annotated[bool, switch("Advise even if the model does not reproduce the log.")]
    price: Annotated[
        str | None,
        Flag("LIST", "What the origin costs: 0.09/GB for bytes, 0.40/1M for requests, or both."),
    ]
    warmup: Annotated[str | int | None, WARMUP]
    seed: Annotated[int, SEED]
    jobs: Annotated[int | None, JOBS]
