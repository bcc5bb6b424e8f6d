"""Families of gap distributions. A new family is one file here, and one entry in `FAMILIES`."""

from dataclasses import fields

from cachebench.support.errors import OptionError, unknown_name
from cachebench.traffic.models.families.empirical import Empirical
from cachebench.traffic.models.families.erlang import Erlang
from cachebench.traffic.models.families.family import Family
from cachebench.traffic.models.families.gamma import Gamma
from cachebench.traffic.models.families.hyperexponential import Hyperexponential
from cachebench.traffic.models.families.lognormal import Lognormal
from cachebench.traffic.models.families.pareto import Pareto
from cachebench.traffic.models.families.poisson import Poisson
from cachebench.traffic.models.families.weibull import Weibull

__all__ = ["FAMILIES", "Family", "family_named", "make_family", "parse_family", "refuse_lone_shape"]

# Simplest first: when two fit equally well, the earlier one is chosen.
FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Poisson, Erlang, Pareto, Gamma, Weibull, Lognormal, Hyperexponential, Empirical)
}


def family_named(name: str) -> type[Family]:
    if name.lower() not in FAMILIES:
        raise unknown_name("family", name, FAMILIES)
    return FAMILIES[name.lower()]


def parse_family(text: str, shape: float | None = None) -> tuple[type[Family], dict[str, float]]:
    """The family of `NAME[:PARAMETER=VALUE...]`, and the parameters that it and `shape` set."""
    name, *settings = text.strip().split(":")
    family = family_named(name)
    known = [field.name for field in fields(family) if field.type is float]
    if shape is not None and "shape" not in known:
        raise OptionError(f"--family {name} has no shape. Leave out --shape.")
    parameters = {} if shape is None else {"shape": float(shape)}
    for setting in settings:
        parameter, _, value = setting.partition("=")
        if parameter not in known:
            raise unknown_name(f"{family.name} parameter", parameter, known)
        if parameter in parameters:
            raise OptionError(f"--family {text}: the {parameter} is given twice. Give it once.")
        try:
            parameters[parameter] = float(value)
        except ValueError:
            raise OptionError(f"--family {text}: write {parameter}=NUMBER.") from None
    return family, parameters


def refuse_lone_shape(family: str | None, shape: float | None) -> None:
    if family is None and shape is not None:
        raise OptionError("--shape belongs to a family. Name one with --family.")


def make_family(name: str | Family, shape: float | None = None) -> Family:
    """The family that `--family` and `--shape` describe."""
    if isinstance(name, Family):
        return name
    family, parameters = parse_family(name, shape)
    if family is Empirical:
        raise OptionError(
            "--family empirical takes its hazard from a log. Save one with "
            "`cachebench fit LOG --family empirical -o model.parquet`, and pass it as --model."
        )
    if family.typical_shape is not None and "shape" not in parameters:
        raise OptionError(
            f"--family {name} needs a shape. Give one, such as --shape {family.typical_shape:g}."
        )
    return family(**parameters)
