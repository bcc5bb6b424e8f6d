"""What every result can do: print, become a table or JSON, plot, and save."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar

from cachebench.support.files import PathLike

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

SCHEMA = 1


class Result(ABC):
    """A subclass holds the numbers; the presenter holds their look, under the name `view`.

    Declare a subclass with `@dataclass(frozen=True, repr=False)`, to keep the printed form.
    """

    view: ClassVar[str]
    presenter: ClassVar[Callable[[], ModuleType]]
    """Gives what has `draw`, `save` and `as_text`. The package sets it, so no stage names one."""
    warnings: tuple[str, ...]

    @abstractmethod
    def to_polars(self) -> "pl.DataFrame":
        """The main table."""

    def saved_table(self) -> "pl.DataFrame":
        """What is written to CSV and Parquet."""
        return self.to_polars()

    @abstractmethod
    def _json_fields(self) -> dict[str, Any]:
        """What the JSON object holds besides `schema` and `warnings`."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"schema": SCHEMA, **self._json_fields(), "warnings": list(self.warnings)}

    def plot(self) -> "Figure":
        """The main picture, as a matplotlib figure."""
        figure: Figure = Result.presenter().draw(self)
        return figure

    def save(self, path: PathLike) -> None:
        """Write to `path`, in the format that its extension names."""
        Result.presenter().save(self, path)

    def __repr__(self) -> str:
        return str(Result.presenter().as_text(self))
