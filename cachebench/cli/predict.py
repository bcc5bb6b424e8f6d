"""`cachebench predict`."""

from typing import Annotated

from typer import Option

from cachebench.cli import console
from cachebench.cli.options import AsJson, FamilyName, ItemCount, ModelFile, Outputs, Shape, Zipf


def command(
    model: ModelFile = None,
    family: FamilyName = None,
    shape: Shape = None,
    zipf: Zipf = None,
    items: ItemCount = None,
    capacities: Annotated[
        list[str] | None,
        Option(
            "-c",
            "--capacity",
            metavar="LIST",
            help="Items (1000), shares of them (1%,10%), bytes (64MiB) if the model has sizes, "
            "or a range (1%..50%).  [default: 10%]",
        ),
    ] = None,
    target_miss: Annotated[
        str | None,
        Option(
            "--target-miss",
            metavar="SHARE",
            help="Find the capacity that each policy needs for this miss ratio, such as 5%.",
        ),
    ] = None,
    warmup: Annotated[
        str | None,
        Option(
            "--warmup",
            metavar="LENGTH",
            help="With a Markov model, do not score this start of its twin.  [default: 50%]",
        ),
    ] = None,
    outputs: Outputs = None,
    as_json: AsJson = False,
) -> None:
    """Predict miss ratios from a model, with no log.

    Give a model file, or a family and a Zipf exponent. Without --items the catalogue is infinite.

    \b
    Examples:
      cachebench predict --family pareto --shape 2 --zipf 0.8 --items 1M
      cachebench predict --model model.parquet --target-miss 5%
    """
    console.check_outputs("predict", outputs, [model])
    from cachebench.analysis.prediction import predict

    prediction = predict(
        model,
        capacities or None,
        family=family,
        shape=shape,
        zipf=zipf,
        items=items,
        target_miss=target_miss,
        warmup=warmup,
    )
    console.deliver(prediction, as_json, outputs)
