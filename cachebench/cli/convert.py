"""`cachebench convert`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from cachebench.cli.console import complain, show
from cachebench.cli.options import AsJson, TraceFiles, reads_traces
from cachebench.support.files import check_output

Output = Annotated[
    Path,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="The file to write: .parquet, .csv or .tsv (also with .gz, .zst, .xz or .bz2), or "
        "libCacheSim's .oracleGeneral (also with .zst).",
    ),
]


@reads_traces
def command(
    traces: TraceFiles,
    output: Output,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Write a trace in another format.

    Several files are one trace. Parquet keeps every column, unless --keep names some or none.
    What another format cannot keep is reported.

    \b
    Examples:
      cachebench convert access.log.1.gz access.log -o access.parquet
      cachebench convert access.log --where status=200 -o access.oracleGeneral.zst
    """
    from cachebench.analysis.inspection import describe_source
    from cachebench.io.readers import read_trace
    from cachebench.io.writers import TRACE_SUFFIXES, write_trace
    from cachebench.report.terminal.convert import render_conversion
    from cachebench.support.result import SCHEMA

    check_output(output, TRACE_SUFFIXES, traces)
    if output.suffix.lower() == ".parquet":
        reading.setdefault("keep", "all")
    trace = read_trace(traces, **reading)
    warnings = [*trace.source.warnings, *write_trace(trace, output)]
    size = output.stat().st_size
    if as_json:
        fields = {
            "schema": SCHEMA,
            "trace": trace.summary(),
            "source": describe_source(trace),
            "output": {"file": str(output), "bytes": size},
            "warnings": warnings,
        }
        print(json.dumps(fields, indent=2, allow_nan=False), flush=True)
    else:
        show(render_conversion(trace, output, size))
    for warning in warnings:
        complain("warning", warning)
