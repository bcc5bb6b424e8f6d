"""Results, shown: as terminal text, as pictures, as a page, or as a table in a file.

A result's `view` names its file in `terminal/`, which has `render`, and in `plots/`, which has
`draw`. They load on demand, since matplotlib is slow to import.
"""

import io
import json
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from cachebench.report.formats import FORMATS
from cachebench.support.errors import OutputError
from cachebench.support.files import PathLike, check_output, written_whole
from cachebench.support.result import Result
from cachebench.support.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType


def render(result: Result, page: PathLike | None = None) -> "RenderableType":
    """If the result was saved as a `page`, a view that has `render_brief` keeps to one screen."""
    view = import_module(f"{__name__}.terminal.{result.view}")
    is_brief = page is not None and hasattr(view, "render_brief")
    shown: RenderableType = (
        view.render_brief(result, str(page)) if is_brief else view.render(result)
    )
    return shown


def draw(result: Result) -> "Figure":
    if ".png" not in FORMATS.get(result.view, ()):
        raise OutputError(f"{result.view} has no picture. Use to_polars() for its table.")
    figure: Figure = import_module(f"{__name__}.plots.{result.view}").draw(result)
    return figure


def as_text(result: Result) -> str:
    """What the command line prints, warnings included, without colour."""
    from rich.console import Console

    text = io.StringIO()
    console = Console(file=text, width=80, markup=False, emoji=False, force_jupyter=False)
    console.print(render(result), crop=False)
    for warning in result.warnings:
        console.print(f"warning: {printable(warning)}")
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_json(result: Result) -> str:
    return json.dumps(result.to_dict(), indent=2, allow_nan=False)


def save(result: Result, path: PathLike) -> None:
    check_output(path, FORMATS[result.view])
    with written_whole(path) as scratch:
        match Path(path).suffix.lower():
            case ".json":
                scratch.write_text(as_json(result) + "\n", encoding="utf-8")
            case ".csv":
                from cachebench.report.spreadsheet import as_text_cells

                as_text_cells(result.saved_table()).write_csv(scratch)
            case ".parquet":
                result.saved_table().write_parquet(scratch)
            case ".html":
                module = "page" if result.view == "replay" else f"page.{result.view}"
                page = import_module(f"{__name__}.{module}").render_page(result)
                scratch.write_bytes(page.encode())
            case ".diff" | ".patch":
                terminal = import_module(f"{__name__}.terminal.{result.view}")
                scratch.write_bytes(terminal.as_patch(result))
            case ".conf":
                text = import_module(f"{__name__}.nginx_zones").as_nginx(result)
                scratch.write_text(text, encoding="utf-8")
            case picture:
                from cachebench.report.plots.style import encode

                scratch.write_bytes(encode(draw(result), picture[1:]))
