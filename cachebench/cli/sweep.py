"""`cachebench sweep`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit

from cachebench.analysis.options import SweepOptions
from cachebench.cli.console import check_outputs, complain, deliver
from cachebench.cli.options import AsJson, Capacities, Outputs, Policies, with_flags
from cachebench.report.formats import PICTURES
from cachebench.support.capacity import DEFAULT_CAPACITY, REPORT_CAPACITIES
from cachebench.support.errors import OptionError

Traces = Annotated[
    list[str], Argument(metavar="TRACE...", help="Logs or traces. Each file is its own trace.")
]


@with_flags(SweepOptions)
def command(
    traces: Traces,
    capacities: Capacities = None,
    policies: Policies = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **options: Any,
) -> None:
    """Replay many traces, here or on a cluster, into one table.

    With -o, each trace is saved as it finishes, and a later run replays only the rows that the
    file lacks. -o takes .parquet, .csv, .json or a picture, which without -c covers a range of
    capacities. The exit status is 1 if some traces failed.

    \b
    Examples:
      cachebench sweep logs/*.gz -c 1%,10% -p lru,sieve,s3-fifo -o results.parquet
      cachebench sweep /data/*.zst -o results.parquet --scheduler tcp://10.0.0.5:8786
    """
    check_outputs("sweep", outputs, [*traces, options.get("model"), options.get("config")])
    from cachebench.analysis.sweep import sweep

    exports = [output for output in outputs or () if output.suffix.lower() != ".parquet"]
    tables = [output for output in outputs or () if output not in exports]
    if len(tables) > 1:
        raise OptionError("-o names two .parquet files, and a sweep resumes from one. Drop one.")
    # An export cannot be resumed from, so a results file stands in until it is complete.
    stand_in = Path(f"{exports[0]}.unfinished.parquet") if exports and not tables else None
    wants_curves = any(export.suffix.lower() in PICTURES for export in exports)
    result = sweep(
        traces,
        capacities or (REPORT_CAPACITIES if wants_curves else DEFAULT_CAPACITY),
        policies or None,
        output=tables[0] if tables else stand_in,
        **options,
    )
    deliver(replace(result, output=None) if stand_in else result, as_json, exports)
    for name, error in result.failed.items():
        complain("error", f"{name}: {error}")
    if result.failed:
        raise Exit(1)
    if stand_in:
        stand_in.unlink()
