"""The options that change a trace's keys or its unit, and the order in which they apply."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from cachebench.support.errors import OptionError
from cachebench.support.units import parse_bytes, parse_count
from cachebench.trace import Trace, rekeying
from cachebench.trace.pages import PAGE_ATTRIBUTES, cut_into_pages


@dataclass(frozen=True)
class WhatIfs:
    dropped: tuple[str, ...] = ()
    sorts: bool = False
    rewrites: tuple[str, ...] = ()
    page_size: int | None = None

    @property
    def attributes(self) -> tuple[str, ...]:
        """The columns to read for them."""
        return PAGE_ATTRIBUTES if self.page_size else ()

    def apply(self, trace: Trace) -> Trace:
        """Parameters are dropped, then sorted; then keys are rewritten; then pages are cut."""
        if self.dropped:
            changed = rekeying.drop_params(_whole(trace, "--drop-params"), self.dropped)
            trace = _noted(trace, changed, f"--drop-params {','.join(self.dropped)}")
        if self.sorts:
            changed = rekeying.sort_params(_whole(trace, "--sort-params"))
            trace = _noted(trace, changed, "--sort-params")
        for rule in self.rewrites:
            changed = rekeying.rewrite_keys(_whole(trace, "--rewrite"), rule)
            trace = _noted(trace, changed, f"--rewrite {rule}")
        if self.page_size:
            trace = cut_into_pages(_whole(trace, "--page-size"), self.page_size)
        return trace


def parse_what_ifs(
    drop_params: str | Sequence[str] | None = None,
    sort_params: bool = False,
    rewrite: str | Sequence[str] | None = None,
    page_size: str | int | None = None,
) -> WhatIfs:
    names = [name.strip() for text in _texts(drop_params) for name in text.split(",")]
    if any(not name or set(name) & set("=&?") for name in names):
        raise OptionError(
            f"--drop-params {','.join(names)}: give names of parameters, as in 'utm_*,fbclid'."
        )
    for rule in _texts(rewrite):
        rekeying.parse_rewrite(rule)
    page = None
    if page_size is not None:
        page = parse_bytes(str(page_size)) or parse_count(str(page_size))
        if not page or page >= 2**53:
            raise OptionError(f"--page-size {page_size}: give a size such as 4KiB or 1MiB.")
    return WhatIfs(tuple(names), sort_params, _texts(rewrite), page)


def _texts(given: str | Iterable[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given or ())


def _whole(trace: Trace, flag: str) -> Trace:
    """A sample holds only some of the keys that would merge, or of the requests for a page."""
    if trace.sample is not None:
        raise OptionError(
            f"{flag} cannot be combined with --sample, which draws the keys as they were logged. "
            f"Run `cachebench convert` with {flag}, and sample what it writes."
        )
    return trace


def _noted(before: Trace, after: Trace, flag: str) -> Trace:
    source = before.source
    if after is before:
        source = replace(source, warnings=(*source.warnings, f"{flag} changes no key."))
    else:
        source = replace(source, rekeyed=(*source.rekeyed, flag))
    return replace(after, source=source)
