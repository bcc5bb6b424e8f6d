"""`cachebench sweep`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from cachebench.cli import options
from cachebench.cli.console import check_outputs, complain, deliver
from cachebench.cli.reading import reads_traces
from cachebench.support.capacity import DEFAULT_CAPACITY, REPORT_CAPACITIES
from cachebench.support.errors import OptionError

Traces = Annotated[
    list[str], Argument(metavar="TRACE...", help="Logs or traces. Each file is its own trace.")
]
Scheduler = Annotated[
    str | None,
    Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this Dask cluster, whose workers read the traces.  [default: this machine]",
    ),
]


@reads_traces
def command(
    traces: Traces,
    capacities: options.Capacities = None,
    policies: options.Policies = None,
    warmup: options.Warmup = None,
    holdout: options.Holdout = None,
    model: options.ModelFile = None,
    family: options.FamilyName = None,
    shape: options.Shape = None,
    ttl: options.Ttl = None,
    idle: options.Idle = None,
    writes: options.Writes = "store",
    admit: options.Admit = None,
    second_tier: options.SecondTier = None,
    prefix: options.Prefix = False,
    block_tokens: options.BlockTokens = None,
    token_bytes: options.TokenBytes = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: Scheduler = None,
    outputs: options.Outputs = None,
    as_json: options.AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Replay many traces, here or on a cluster, into one table.

    With -o, each trace is saved as it finishes, and the same command resumes a sweep that was
    stopped. -o takes .parquet, .csv, .json, .png or .svg; without -c, a picture covers a range of
    capacities. The exit status is 1 if some traces failed.

    \b
    Examples:
      cachebench sweep logs/*.gz -c 1%,10% -p lru,sieve,s3-fifo -o results.parquet
      cachebench sweep /data/*.zst -o results.parquet --scheduler tcp://10.0.0.5:8786
    """
    check_outputs("sweep", outputs, [*traces, model, reading.get("config")])
    from cachebench.sweeping import sweep

    exports = [output for output in outputs or () if output.suffix.lower() != ".parquet"]
    tables = [output for output in outputs or () if output not in exports]
    if len(tables) > 1:
        raise OptionError("-o names two .parquet files, and a sweep resumes from one. Drop one.")
    # An export cannot be resumed from, so a results file stands in until it is complete.
    stand_in = Path(f"{exports[0]}.unfinished.parquet") if exports and not tables else None
    wants_curves = any(export.suffix.lower() in (".png", ".svg") for export in exports)
    result = sweep(
        traces,
        capacities or (REPORT_CAPACITIES if wants_curves else DEFAULT_CAPACITY),
        policies or None,
        output=tables[0] if tables else stand_in,
        warmup=warmup,
        holdout=holdout,
        model=model,
        family=family,
        shape=shape,
        ttl=",".join(ttl) if ttl else None,
        idle=",".join(idle) if idle else None,
        writes=writes,
        admit=admit,
        second_tier=second_tier,
        prefix=prefix,
        block_tokens=block_tokens,
        token_bytes=token_bytes,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        **reading,
    )
    deliver(replace(result, output=None) if stand_in else result, as_json, exports)
    for name, error in result.failed.items():
        complain("error", f"{name}: {error}")
    if result.failed:
        raise Exit(1)
    if stand_in:
        stand_in.unlink()
