"""The pieces that all terminal views are made of. Text passed in is never read as markup."""

from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from cachebench.support.text import printable

NOT_COUNTED = "-"


def sentence(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str | Text]], left: Collection[int] = (0,)
) -> Table:
    """A plain table. The columns numbered in `left` align as text, and the rest as numbers."""
    built = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        built.add_column(
            Text(header), justify="left" if index in left else "right", overflow="fold"
        )
    for row in rows:
        built.add_row(*(cell if isinstance(cell, Text) else sentence(cell) for cell in row))
    return built


def bullets(texts: Iterable[str]) -> Table:
    grid = Table.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    for text in texts:
        grid.add_row("-", sentence(text))
    return grid


def labelled(lines: Iterable[tuple[str, str]]) -> Table:
    """An answer, as texts beside their labels."""
    grid = Table.grid(padding=(0, 1))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for label, text in lines:
        grid.add_row(sentence(label and f"{label}:", "bold"), sentence(text))
    return grid


def paragraphs(*parts: RenderableType | None) -> Group:
    """The parts that are present, with a blank line between them."""
    spaced = [piece for part in parts if part is not None for piece in (part, Text())]
    return Group(*spaced[:-1])
