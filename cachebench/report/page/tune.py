"""A tuning as one HTML file: the recommendation, then the groups, then the evidence."""

from dataclasses import replace
from itertools import islice

from cachebench import __version__
from cachebench.analysis.tuning.results import Tuning
from cachebench.report import advice, wording
from cachebench.report.groups import tables_of
from cachebench.report.page import environment
from cachebench.report.page.charts import Chart, chart
from cachebench.report.plots.timeline import draw_misses

_MOST_GROUPS = 12


def render_page(result: Tuning) -> str:
    templates = environment()
    templates.globals.update(advice=advice, wording=wording)
    is_sound = result.by_key is not None and not result.withheld
    return templates.get_template("tune.html").render(
        result=result,
        groups=tables_of(result.by_key, result.trace.has_clock, _MOST_GROUPS)
        if result.by_key and is_sound
        else [],
        over_time=_over_time(result),
        version=__version__,
    )


def _over_time(result: Tuning) -> Chart | None:
    today = result.baseline
    if today is None or len(today.timeline.start) < 2:
        return None
    scores = tuple(
        replace(each.score, policy=name) for name, each in islice(advice.columns(result).items(), 2)
    )
    compared = replace(today, scores=scores)
    return chart("Miss ratio over time", lambda axes: draw_misses(axes, compared, scores))
