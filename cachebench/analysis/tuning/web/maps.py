"""A change to the key as nginx's `map` blocks. They leave the URL that the origin sees alone."""

from collections.abc import Iterator

import polars as pl

from cachebench.analysis.tuning.keys import KeyChange, regex_of
from cachebench.trace import Trace

_MOST_PASSES = 3
_NEGLIGIBLE = 0.001  # Of the requests.

Cases = list[tuple[str, str]]
"""A map's expressions, each with its value."""


def map_lines(change: KeyChange, trace: Trace, source: str, name: str) -> list[str]:
    """Maps that set `$name` to the URL in `source`, changed where they match it."""
    steps, lines = list(_steps(change, trace)), []
    for number, cases in enumerate(steps, 1):
        variable = f"${name}" if number == len(steps) else f"${name}_{number}"
        lines += [f"map {source} {variable} {{", f"    default {source};"]
        lines += [*(f'    "~{regex}" {value};' for regex, value in cases), "}"]
        source = variable
    return lines


def _steps(change: KeyChange, trace: Trace) -> Iterator[Cases]:
    if change.dropped:
        param = regex_of(change.dropped, "[^=&]*") + "=[^&]*"
        cases = [
            (rf"^([^?]*)\?(?:{param}(?:&|$))+$", "$1"),
            (rf"^([^?]*\?)(?:{param}&)+(.*)$", "$1$2"),
            (rf"^([^?]*\?.*?)(?:&{param})+(.*)$", "$1$2"),
        ]
        yield from [cases] * _passes(param, trace)
    if isinstance(change.sorts, tuple):
        yield [_sorting(names) for names in change.sorts]
    if change.slashes:
        yield [(r"^([^?]*[^/?])/+(\?.*|)$", "$1$2")]


def _passes(param: str, trace: Trace) -> int:
    """A map takes out one run of neighbouring parameters, and a URL may have several."""
    queries = "&" + trace.keys.str.extract(r"(?s)\?(.*)").fill_null("")
    runs = pl.Series(queries).str.count_matches(f"(?:&{param})+").to_numpy()
    left = (trace.counts[runs > passes].sum() for passes in range(1, _MOST_PASSES))
    return 1 + sum(bool(requests > _NEGLIGIBLE * trace.requests) for requests in left)


def _sorting(names: tuple[str, ...]) -> tuple[str, str]:
    """It matches only a query of exactly these names, so that no parameter can be lost."""
    each = "".join(rf"(?=(?:.*&)?({name.replace('.', '[.]')}=[^&]*))" for name in names)
    values = "&".join(f"${number}" for number in range(2, len(names) + 2))
    return rf"^([^?]*\?){each}[^&]*(?:&[^&]*){{{len(names) - 1}}}$", f"$1{values}"
