"""`cachebench synth`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from cachebench.cli import console
from cachebench.cli.options import AsJson, FamilyName, ItemCount, ModelFile, Seed, Shape, Zipf
from cachebench.support.errors import OptionError
from cachebench.support.files import check_output
from cachebench.support.units import require_count


def command(
    family: FamilyName = None,
    shape: Shape = None,
    zipf: Zipf = None,
    items: ItemCount = None,
    requests: Annotated[
        str, Option("--requests", metavar="N", help="Exactly how many requests to write.")
    ] = "1M",
    seed: Seed = 0,
    model: ModelFile = None,
    anonymous: Annotated[
        bool, Option("--anonymous", help="Replace the model's keys with their ranks.")
    ] = False,
    output: Annotated[
        Path | None,
        Option(
            "-o",
            "--output",
            metavar="FILE",
            help="The trace: .parquet, or .csv or .tsv, which may be compressed.  "
            "[default: CSV on standard output]",
        ),
    ] = None,
    model_out: Annotated[
        Path | None, Option("--model-out", metavar="FILE", help="Also save the true model.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make a synthetic trace, or a twin of a fitted log, of any length.

    Without --model, the defaults are --family pareto --shape 2 --zipf 0.5 --items 1000.

    \b
    Examples:
      cachebench synth --family erlang --shape 4 --requests 100k -o trace.csv
      cachebench synth --model model.parquet --anonymous -o twin.parquet
    """
    count = require_count(requests, "--requests")
    if as_json and output is None:
        raise OptionError("--json and the trace cannot share standard output. Add -o FILE.")
    from cachebench.io.writers import TABLE_SUFFIXES, delimited, write_requests
    from cachebench.report.terminal.synth import render_synthesis, summarise_synthesis
    from cachebench.traffic.models.synthesis import Synthesis, choose_model

    if output is not None:
        check_output(output, TABLE_SUFFIXES, filter(None, [model]))
    if model_out is not None:
        check_output(model_out, [".parquet"], filter(None, [model, output]))
    synthesis = Synthesis(choose_model(model, family, shape, zipf, items, anonymous), count, seed)
    if output is None:
        delimited.write(synthesis.frames(), sys.stdout.buffer, ".csv")
    else:
        write_requests(synthesis.frames(), output)
    if model_out is not None:
        synthesis.model.save(model_out)
    for warning in synthesis.warnings:
        console.complain("warning", warning)
    if as_json:
        print(json.dumps(summarise_synthesis(synthesis), indent=2))
    elif output is not None:
        console.show(render_synthesis(synthesis, output, model_out))
