"""The Markov model of a log, with the paper's model of the same log inside it."""

from dataclasses import dataclass, field, fields
from typing import Any

from cachebench.support.errors import InputError
from cachebench.support.units import format_count
from cachebench.traffic.models.families import Family
from cachebench.traffic.models.markov.tables import Markov
from cachebench.traffic.models.scale import Model


@dataclass(frozen=True, eq=False, repr=False)
class MarkovModel(Model):
    """A replay uses `family` alone. The keys' rates serve for timers, which are in seconds."""

    family: Markov  # type: ignore[assignment]
    scale_family: Family = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.log is None:
            raise InputError("a Markov model needs its record of its log. Fit the log again.")

    @classmethod
    def of(cls, tables: Markov, scale: Model) -> "MarkovModel":
        parts: dict[str, Any] = {part.name: getattr(scale, part.name) for part in fields(Model)}
        parts["family"] = tables
        return cls(**parts, scale_family=scale.family)

    @property
    def tables(self) -> Markov:
        return self.family

    @property
    def scale(self) -> Model:
        """The paper's model of the same log: one rate for each key."""
        parts: dict[str, Any] = {part.name: getattr(self, part.name) for part in fields(Model)}
        parts["family"] = self.scale_family
        return Model(**parts)

    def header(self) -> dict[str, Any]:
        return self.scale.header() | {"markov": self.family.parameters()}

    def __repr__(self) -> str:
        return f"<Markov model of {format_count(self.items, 'item')}>"
