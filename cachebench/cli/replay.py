"""`cachebench replay`."""

import shlex
import sys
from dataclasses import replace
from typing import Annotated, Any

from typer import Option

from cachebench.cli import options
from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.reading import TraceFiles, reads_traces
from cachebench.support.capacity import DEFAULT_CAPACITY, REPORT_CAPACITIES

_WITH_CURVES = (".html", ".png", ".svg")

Window = Annotated[
    str | None,
    Option("--window", metavar="LENGTH", help="Also show the miss ratio by window: 1h, 100k, 5%."),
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
    """
    check_outputs("replay", outputs, [*traces, model])
    from cachebench.engine import replay

    wants_curves = any(output.suffix.lower() in _WITH_CURVES for output in outputs or ())
    result = replay(
        traces,
        capacities or (REPORT_CAPACITIES if wants_curves else DEFAULT_CAPACITY),
        policies or None,
        warmup=warmup,
        holdout=holdout,
        window=window,
        model=model,
        family=family,
        shape=shape,
        seed=seed,
        jobs=jobs,
        timings=timings,
        **reading,
    )
    deliver(replace(result, command=shlex.join(["cachebench", *sys.argv[1:]])), as_json, outputs)
