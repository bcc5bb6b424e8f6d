"""A replay as one HTML file that needs no network and runs no script."""

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cachebench import __version__
from cachebench.analysis.inspection import inspect_trace
from cachebench.analysis.replay.findings import aim, percent
from cachebench.analysis.replay.results import Replay
from cachebench.report import breakdown, finding, fleets, kinds, wording
from cachebench.report.page import charts, opening, tables
from cachebench.report.plots.replay import standing
from cachebench.report.terminal.fit import MEANINGS
from cachebench.support.text import printable


def environment() -> Environment:
    """The templates, with users' text escaped and its control characters spelled out."""
    templates = Environment(
        loader=PackageLoader(__name__),
        autoescape=True,
        finalize=_visible,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.globals.update(CAUSE_WORDS=breakdown.CAUSE_WORDS)
    return templates


def render_page(result: Replay) -> str:
    templates = environment()
    templates.globals.update(charts=charts, opening=opening, tables=tables, wording=wording)
    templates.globals.update(
        words=finding, breakdown=breakdown, fleets=fleets, kinds=kinds, MEANINGS=MEANINGS
    )
    templates.filters.update(aim=aim, percent=percent, standing=standing)
    return templates.get_template("report.html").render(
        whole=result,
        result=result.under(result.setups[0]) if result.setups[1:] else result,
        inspection=inspect_trace(result.trace),
        version=__version__,
    )


def _visible(value: object) -> object:
    """Escaping leaves control characters, which could hide or reorder the text around them."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value
