"""`cachebench inspect`."""

from typing import Annotated, Any

from typer import Option

from cachebench.cli.console import check_outputs, deliver
from cachebench.cli.options import AsJson, Outputs, TraceFiles, reads_traces

Top = Annotated[
    str, Option("--top", metavar="N", help="List this many keys: the hottest, and the most missed.")
]


@reads_traces
def command(
    traces: TraceFiles,
    top: Top = "10",
    outputs: Outputs = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Describe a trace, and say how it was read.

    Several files are one trace. -o takes .png or .svg for the popularity, .csv or .parquet for
    every key's count, or .json.

    \b
    Examples:
      cachebench inspect access.log.gz
      cachebench inspect disk.csv --key-col lbn -o popularity.png
    """
    check_outputs("inspect", outputs, traces)
    from cachebench.analysis.inspection import inspect_trace

    deliver(inspect_trace(traces, top=top, **reading), as_json, outputs)
