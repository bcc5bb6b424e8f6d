"""`cachebench replay`."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cachebench.cli import options
from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.reading import TraceFiles, reads_traces
from cachebench.support.capacity import REPORT_CAPACITIES
from cachebench.support.errors import OptionError

_WITH_CURVES = (".html", ".png", ".svg")

Window = Annotated[
    str | None,
    Option("--window", metavar="LENGTH", help="Also show the miss ratio by window: 1h, 100k, 5%."),
]
MissesOut = Annotated[
    Path | None,
    Option("--misses-out", metavar="FILE", help="Save what reaches the origin, as a trace."),
]
Timings = Annotated[bool, Option("--timings", help="Add the seconds that each replay took.")]


@reads_traces
def command(
    traces: TraceFiles,
    capacities: options.Capacities = None,
    policies: options.Policies = None,
    warmup: options.Warmup = None,
    holdout: options.Holdout = None,
    window: Window = None,
    model: options.ModelFile = None,
    family: options.FamilyName = None,
    shape: options.Shape = None,
    ttl: options.Ttl = None,
    idle: options.Idle = None,
    writes: options.Writes = "store",
    admit: options.Admit = None,
    second_tier: options.SecondTier = None,
    misses_out: MissesOut = None,
    prefix: options.Prefix = False,
    block_tokens: options.BlockTokens = None,
    token_bytes: options.TokenBytes = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    timings: Timings = False,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Replay a trace under the optimal policy, LRU and others.

    Several files are one trace. -o takes .json, .csv, .parquet, .html, .png or .svg; without -c, a
    page or a picture covers a range of capacities.

    \b
    Examples:
      cachebench replay access.log
      cachebench replay access.log -c 64MiB,1GiB -p lru,s3-fifo,learned
      cachebench replay access.log --holdout 50% -o report.html
      cachebench replay access.log -c unlimited -p lru --ttl 10s,1min,10min,1h
      cachebench replay prompts.jsonl --prefix --block-tokens 512 -c 1%,10%
    """
    check_outputs("replay", outputs, [*traces, model, reading.get("config")])
    if misses_out is not None and misses_out.resolve() in map(Path.resolve, outputs or ()):
        raise OptionError(f"-o and --misses-out both name {misses_out}. Give each a file.")
    from cachebench.engine import replay

    wants_curves = any(output.suffix.lower() in _WITH_CURVES for output in outputs or ())
    has_expiry_curve = any("," in ",".join(each or ()) for each in (ttl, idle))
    wants_curves &= "config" not in reading and not has_expiry_curve
    result = replay(
        traces,
        capacities or (REPORT_CAPACITIES if wants_curves else None),
        policies or None,
        warmup=warmup,
        holdout=holdout,
        window=window,
        model=model,
        family=family,
        shape=shape,
        ttl=ttl or None,
        idle=idle or None,
        writes=writes,
        admit=admit,
        second_tier=second_tier,
        misses_out=misses_out,
        prefix=prefix,
        block_tokens=block_tokens,
        token_bytes=token_bytes,
        seed=seed,
        jobs=jobs,
        timings=timings,
        **reading,
    )
    deliver(replace(result, command=shlex.join(["cachebench", *sys.argv[1:]])), as_json, outputs)
