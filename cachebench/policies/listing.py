"""What each policy is, what it needs to know, and what can be set."""

from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar

import polars as pl

from cachebench.policies.registry import POLICIES, policy_class
from cachebench.support.result import Result


@dataclass(frozen=True)
class Parameter:
    name: str
    default: object
    meaning: str


@dataclass(frozen=True)
class Description:
    name: str
    summary: str
    basis: str
    """What its decisions rest on: `past`, `calibration`, `model` or `future`."""
    parameters: list[Parameter]


@dataclass(frozen=True, repr=False)
class Listing(Result):
    view: ClassVar[str] = "policies"

    policies: tuple[Description, ...]
    warnings: tuple[str, ...] = ()

    def to_polars(self) -> pl.DataFrame:
        rows = [(policy.name, policy.summary, policy.basis) for policy in self.policies]
        return pl.DataFrame(rows, schema=["name", "summary", "basis"], orient="row")

    def _json_fields(self) -> dict[str, Any]:
        return {"policies": [asdict(policy) for policy in self.policies]}


def list_policies() -> Listing:
    return Listing(tuple(map(_describe, POLICIES)))


def _describe(name: str) -> Description:
    kind = policy_class(name)
    parameters = [
        Parameter(field.name.replace("_", "-"), field.default, field.metadata["meaning"])
        for field in fields(kind)
    ]
    summary = (kind.__doc__ or "").partition("\n")[0]
    return Description(name, summary, kind.basis.name.lower(), parameters)
