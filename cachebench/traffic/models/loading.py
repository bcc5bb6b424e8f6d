"""Opens a model file of any format, or makes a model of a table of rates."""

from __future__ import annotations

import json
import os
from dataclasses import replace

from cachebench.support.deferred import pl
from cachebench.support.errors import InputError, OptionError
from cachebench.traffic.models.families import FAMILIES, Family, make_family, refuse_lone_shape
from cachebench.traffic.models.fitted_log import FittedLog
from cachebench.traffic.models.markov import Markov, MarkovModel
from cachebench.traffic.models.rate_tables import read_rates
from cachebench.traffic.models.scale import FORMAT_VERSION, METADATA_KEY, Model, ModelLike

_SCALE = "scale"
_DAMAGE = KeyError, TypeError, ValueError, OverflowError, OptionError


def load_model(source: ModelLike, family: str | None = None, shape: float | None = None) -> Model:
    """Open a model file, or make a model of a table of rates.

    Args:
        source: A model file; or a CSV, TSV or Parquet file, a frame or a mapping of columns, with
            the columns `key` and `rate` (requests a second).
        family: The family of gaps. A table needs one, and it replaces that of a model. `scale`
            takes the paper's model out of a Markov one.
        shape: The family's shape.
    """
    refuse_lone_shape(family, shape)
    is_kind = isinstance(family, str) and family.strip().lower() in (Markov.name, _SCALE)
    if is_kind and shape is not None:
        raise OptionError(f"--family {family} has no shape. Leave out --shape.")
    gaps = None if family is None or is_kind else make_family(family, shape)
    if isinstance(source, Model):
        return source if family is None else _as_family(source, gaps or family.strip().lower())
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the table of rates"
    try:
        table, header = read_rates(source, METADATA_KEY)
        if header is not None:
            return load_model(_from_header(header, table), family, shape)
        if gaps is None:
            raise InputError(
                "it has rates but no family of gaps. Name one, as in --family pareto --shape 2."
            )
        rate = table["rate"].to_numpy()
        return Model(gaps, table["key"], rate, float(rate.min()))
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


def _as_family(model: Model, family: Family | str) -> Model:
    """`family` is one of the paper's, or names one of the two models that a Markov fit holds."""
    if family == Markov.name:
        if model.tables is None:
            raise OptionError(
                "--family markov: this model has no Markov tables. Make one with "
                "`cachebench fit LOG --family markov -o model.parquet`."
            )
        return model
    scale = model.scale
    if not isinstance(family, Family) or family == scale.family:
        return scale
    return replace(scale, family=family, gap_scale=None)


def _from_header(text: str, table: pl.DataFrame) -> Model:
    try:
        header = json.loads(text)
        if header["version"] > FORMAT_VERSION:
            raise InputError(
                f"a newer cachebench wrote this model, in format {header['version']}; this one "
                f"reads up to format {FORMAT_VERSION}. Upgrade cachebench, or fit the log again."
            )
        has_log = header["version"] == 2 or "log" in header
        scale = Model(
            FAMILIES[header["family"]](**header["parameters"]),
            table["key"],
            table["rate"].to_numpy(),
            float(header["default_rate"]),
            header.get("window"),
            log=FittedLog.from_file(header["log"], table) if has_log else None,
            gap_scale=table["gap_scale"].to_numpy() if header["version"] > 2 else None,
        )
        return MarkovModel.of(Markov(**header["markov"]), scale) if "markov" in header else scale
    except (*_DAMAGE, pl.exceptions.PolarsError) as error:
        raise InputError(
            "the model's description is damaged. Make it again with `cachebench fit`."
        ) from error
