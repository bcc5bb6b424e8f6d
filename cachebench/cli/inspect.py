"""`cachebench inspect`."""

from typing import Annotated, Any

from typer import Option

from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.options import AsJson, By, Outputs, TraceFiles, reads_traces

Top = Annotated[
    str, Option("--top", metavar="N", help="List this many keys: the hottest, and the most missed.")
]


@reads_traces
def command(
    traces: TraceFiles,
    top: Top = "10",
    by: By = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Describe a trace, and say how it was read.

    Several files are one trace. -o takes .png, .svg or .pdf for popularity, reuse and the logged
    hit ratio; .csv or .parquet for every key's count, or with --by every group's; or .json.

    \b
    Examples:
      cachebench inspect access.log.gz
      cachebench inspect access.log.gz --by key
      cachebench inspect disk.csv --key-col lbn -o popularity.png
    """
    check_outputs("inspect", outputs, traces)
    from cachebench.analysis.inspection import inspect_trace

    deliver(inspect_trace(traces, top=top, by=by, **reading), as_json, outputs)
