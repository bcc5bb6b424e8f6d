"""`cachebench fit`."""

from typing import Annotated, Any

from typer import Option

from cachebench.cli import console
from cachebench.cli.options import AsJson, FamilyName, Outputs, Shape, TraceFiles, reads_traces
from cachebench.support.capacity import DEFAULT_CAPACITY
from cachebench.support.errors import OptionError


@reads_traces
def command(
    traces: TraceFiles,
    family: FamilyName = None,
    shape: Shape = None,
    key: Annotated[
        str | None,
        Option("--key", metavar="KEY", help="Show this key's requests and intensity over time."),
    ] = None,
    capacity: Annotated[
        str | None,
        Option(
            "-c",
            "--capacity",
            metavar="SIZE",
            help="With --key, the cache whose threshold is shown.  [default: 10%]",
        ),
    ] = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Fit a model to a trace: what kind of traffic is it?

    It names the family of the gaps and its shape, says whether that describes the log, and shows
    the hottest keys and the hazard. -o saves the model as .parquet, each rate with its interval as
    .csv, or a picture as .png or .svg.

    \b
    Examples:
      cachebench fit access.log -o model.parquet -o fit.png
      cachebench fit access.log --key /index.html -c 1% -o key.png
    """
    console.check_outputs("fit" if key is None else "fit_key", outputs, traces)
    if key is not None:
        from cachebench.analysis.key_intensity import fit_key

        cache = DEFAULT_CAPACITY if capacity is None else capacity
        followed = fit_key(traces, key, cache, family=family, shape=shape, **reading)
        console.deliver(followed, as_json, outputs)
        return
    if capacity is not None:
        raise OptionError("-c sets the threshold that --key shows. Name a key, or leave out -c.")
    from cachebench.traffic.fitting import fit

    console.deliver(fit(traces, family=family, shape=shape, **reading), as_json, outputs)
