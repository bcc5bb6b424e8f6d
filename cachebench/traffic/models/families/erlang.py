"""Erlang gaps: regular traffic, whose hazard rises with age."""

from dataclasses import dataclass

from cachebench.support.errors import OptionError
from cachebench.traffic.models.families.gamma import Gamma


@dataclass(frozen=True)
class Erlang(Gamma):
    """The sum of k exponential stages, with k the shape: a gamma whose shape is whole."""

    name = "erlang"
    typical_shape = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape != int(self.shape):
            raise OptionError(
                f"--shape {self.shape:g}: erlang needs a whole number of stages. "
                "Use --family gamma for any other shape."
            )
