"""`cachebench fit`."""

from typing import Any

from cachebench.cli import console
from cachebench.cli.options import AsJson, FamilyName, Outputs, Shape, TraceFiles, reads_traces


@reads_traces
def command(
    traces: TraceFiles,
    family: FamilyName = None,
    shape: Shape = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Fit a model to a trace: what kind of traffic is it?

    Without --family, the trace decides between the Markov model and the paper's, which has a rate
    for each key. -o saves the model as .parquet, each rate with its interval as
    .csv, or a picture as .png or .svg.

    \b
    Example:
      cachebench fit access.log -o model.parquet -o fit.png
    """
    console.check_outputs("fit", outputs, traces)
    from cachebench.traffic.fitting import fit

    console.deliver(fit(traces, family=family, shape=shape, **reading), as_json, outputs)
