"""The columns of the log that a custom policy asked for, found for each of its hooks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from cachebench.policies.hooks import Request
from cachebench.simulator.events import stream_of
from cachebench.simulator.loop import Access, has_versions
from cachebench.simulator.policy import Run
from cachebench.support.arrays import Integers, Items
from cachebench.trace.events import Attribute

_Columns = dict[str, tuple[Items, list[str]]]


class RequestAttributes:
    def __init__(self, run: Run, names: Sequence[str]) -> None:
        trace, self._run, self._blank = run.trace, run, dict.fromkeys(names, "")
        self._of_requests = _columns(trace.details.attributes, names)
        self._of_changes = _columns(trace.changes.attributes if trace.changes else {}, names)

    def attached(self, requests: Iterator[Request], first: int) -> Iterator[Request]:
        for number, request in enumerate(requests, first):
            request.attributes = self._row(self._of_requests, number)
            yield request

    def of_access(self, access: Access) -> Mapping[str, str]:
        """Those of its item's latest event, since a fetch may end after other requests."""
        if self._run.setup.prefix:
            return self._row(self._of_requests, access.request)
        by_item, requests_until = self._index
        events = len(by_item)
        place = by_item.searchsorted(int(access.item) * events + int(access.event), "right") - 1
        event = int(by_item[place]) % events
        before = int(requests_until[event - 1]) if event else 0
        if requests_until[event] > before:
            return self._row(self._of_requests, before)
        return self._row(self._of_changes, event - before)

    @cached_property
    def _index(self) -> tuple[Integers, Integers]:
        """Each `item * events + event` in order, and the count of requests up to each event."""
        stream = stream_of(self._run, with_versions=has_versions(self._run))
        items = (stream.versions if len(stream.versions) else stream.items).astype(np.int64)
        is_request = stream.for_events(np.ones(self._run.trace.requests, np.bool_))
        return np.sort(items * len(items) + np.arange(len(items))), is_request.cumsum()

    def _row(self, columns: _Columns, row: int) -> dict[str, str]:
        return self._blank | {name: texts[codes[row]] for name, (codes, texts) in columns.items()}


def _columns(attributes: Mapping[str, Attribute], names: Sequence[str]) -> _Columns:
    present = (name for name in names if name in attributes)
    return {name: (attributes[name].codes, attributes[name].values.to_list()) for name in present}
