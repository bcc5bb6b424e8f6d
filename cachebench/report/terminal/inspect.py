"""An inspection: the trace's figures, its working set, its hottest keys, and what was read."""

from rich.console import Group, RenderableType

from cachebench.analysis.inspection import Inspection
from cachebench.analysis.parameters import ParameterCost
from cachebench.report import wording
from cachebench.report.terminal.layout import NOT_COUNTED, paragraphs, sentence, table
from cachebench.report.terminal.source import facts, render_source
from cachebench.support.text import printable
from cachebench.support.units import format_bytes, format_count, format_duration
from cachebench.trace import Trace
from cachebench.trace.events import COUNTED_OPERATIONS, Operation

_KEY_WIDTH, _LINE_WIDTH = 46, 78
_MOST_GROUPS, _MOST_PARAMETERS = 26, 8
_LEAST_COST = 0.001  # Of the requests.


def render(result: Inspection) -> RenderableType:
    trace = result.trace
    about = "~" if trace.sample else ""
    span = f" over {format_duration(trace.duration)}" if trace.has_clock else ""
    requests, items = format_count(result.requests, "request"), format_count(result.items, "item")
    return paragraphs(
        sentence(f"{requests} for {about}{items}{span}.", "bold"),
        _sampling(trace),
        _figures(result, about),
        _groups(result),
        _parameters(result),
        _working_sets(result, about),
        _hottest(result),
        _most_missed(result),
        render_source(trace),
    )


def _sampling(trace: Trace) -> RenderableType | None:
    if trace.sample is None:
        return None
    return sentence(
        f"Figures marked ~ are estimated from a sample of {trace.sample.rate * 100:.3g}% of the "
        f"keys, which holds {format_count(trace.items, 'item')}. It lacks most of the hottest keys."
    )


def _figures(result: Inspection, about: str) -> RenderableType:
    once, floor = result.items_seen_once, f"{about}{result.miss_floor:.2%}"
    in_bytes = "" if result.byte_miss_floor is None else f" ({result.byte_miss_floor:.2%} of bytes)"
    logged = result.trace.logged_hit_ratio
    return facts(
        {
            "Rate": _rate(result.rate),
            "Operations": _operations(result.trace, about),
            "Logged hits": "" if logged is None else f"{about}{logged:.2%} of requests",
            "A step": wording.step_sentence(result.step, result.trace) if result.step else "",
            "Seen once": f"{about}{format_count(once, 'item')}, {once / result.items:.1%} of all",
            "Miss floor": f"{floor} of requests{in_bytes} are an item's first",
            "Zipf exponent": _zipf(result, about),
        }
    )


def _operations(trace: Trace, about: str) -> str:
    if trace.count(Operation.WRITE) is None:
        return ""
    counts = (
        format_count(trace.count(kind) or 0, kind.name.lower()) for kind in COUNTED_OPERATIONS
    )
    return ", ".join(counts) + (" in the sample" if about else "")


def _rate(rate: float | None) -> str:
    return "" if rate is None else f"{wording.rate(rate)} requests a second"


def _zipf(result: Inspection, about: str) -> str:
    if result.zipf is None:
        return "unknown: items repeat too little"
    caveat = f", but a poor fit: counts stray by a factor of {result.zipf.error:.1f}"
    return f"{about}{result.zipf.exponent:.2f}{'' if result.follows_zipf else caveat}"


def _groups(result: Inspection) -> RenderableType | None:
    if (groups := result.groups) is None:
        return None
    groups = groups.filter(groups["requests"] > 0)
    shown = groups.sort("requests", descending=True, maintain_order=True).head(_MOST_GROUPS)
    columns = {
        "requests": [f"{count:,}" for count in shown["requests"]],
        "items": [f"{count:,}" for count in shown["items"]],
        "miss\nfloor": [f"{share:.1%}" for share in shown["first_requests"] / shown["requests"]],
    }
    if result.trace.size is not None:
        columns["size"] = list(map(format_bytes, shown["bytes"]))
    if shown["logged_hit_ratio"].is_not_null().any():
        ratios = shown["logged_hit_ratio"]
        columns["logged\nhits"] = [NOT_COUNTED if r is None else f"{r:.1%}" for r in ratios]
    rows = zip(
        (wording.group_name(name, result.grouped_by, groups["group"]) for name in shown["group"]),
        *columns.values(),
        strict=True,
    )
    figures = table([f"by {printable(result.grouped_by or '')}", *columns], rows)
    if more := len(groups) - len(shown):
        return Group(figures, sentence(f"--json and -o groups.csv have {more:,} more."))
    return figures


def _parameters(result: Inspection) -> RenderableType | None:
    notable = [cost for cost in result.parameters if cost.misses >= _LEAST_COST * result.requests]
    costs = [cost for cost in notable if not cost.is_ignored]
    ignored = [_parameter_name(cost) for cost in notable if cost.is_ignored and len(cost.names) < 2]
    note = f"By the log's hits, the cache already ignores: {', '.join(ignored)}." * bool(ignored)
    if not costs:
        return sentence(note) if note else None
    has_sizes = result.trace.size is not None
    rows = (
        [
            _parameter_name(cost),
            f"{cost.requests:,}",
            f"{cost.misses:,}",
            f"{cost.misses / result.requests:.1%}",
            *[f"{(cost.other_sizes or 0) / cost.misses:.0%}"] * has_sizes,
        ]
        for cost in costs[:_MOST_PARAMETERS]
    )
    headers = ["query parameter", "requests", "misses\nit adds", "of all\nrequests"]
    return Group(
        table([*headers, *["sizes\ndiffer"] * has_sizes], rows),
        sentence(
            "Each adds a miss for every URL that would otherwise equal an earlier one. Drop only "
            "those that leave the response as it is: equal sizes do not prove that. "
            f"--drop-params and --sort-params replay the change. {note}"
        ),
    )


def _parameter_name(cost: ParameterCost) -> str:
    if not cost.names:
        return "(their order)"
    return printable(",".join(cost.names), 28) + " (tracking)" * cost.is_tracking


def _working_sets(result: Inspection, about: str) -> RenderableType:
    headers = ["working set for", "items", "of all"] + ["bytes"] * (result.trace.size is not None)
    rows = (
        [
            f"{working.share:.0%} of requests",
            f"{about}{working.items:,}",
            f"{about}{working.items / result.items:.1%}",
            *([] if working.bytes is None else [about + format_bytes(working.bytes)]),
        ]
        for working in result.working_sets
    )
    return table(headers, rows)


def _hottest(result: Inspection) -> RenderableType:
    title = "hottest keys in the sample" if result.trace.sample else "hottest keys"
    headers = [title, "requests", "share"] + ["size"] * (result.trace.size is not None)
    rows = (
        [
            printable(row["key"], _KEY_WIDTH),
            f"{row['requests']:,}",
            f"{row['share']:.2%}",
            *([] if row["size"] is None else [_size(row["size"], result)]),
        ]
        for row in result.hottest.iter_rows(named=True)
    )
    return table(headers, rows)


def _most_missed(result: Inspection) -> RenderableType | None:
    missed = result.most_missed
    if missed is None or missed.is_empty():
        return None
    counts = [name for name in missed.columns[1:] if missed[name].sum()]
    digits = len(f"{missed['requests'].to_numpy().max():,}")
    width = _LINE_WIDTH - sum(max(len(name), digits) + 2 for name in counts)
    rows = (
        [printable(row["key"], width), *(f"{row[name]:,}" for name in counts)]
        for row in missed.iter_rows(named=True)
    )
    return table(["missed most, by the log", *counts], rows)


def _size(size: int, result: Inspection) -> str:
    """A key-value log shows no size for a key that it never writes, which then counts 1 byte."""
    return NOT_COUNTED if size == 1 and result.trace.changes is not None else format_bytes(size)
