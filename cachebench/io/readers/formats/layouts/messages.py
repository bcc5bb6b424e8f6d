"""Logs in which some messages are requests, as a regular expression describes them.

A line's time may stand anywhere in it, or only in the wrapper that syslog or a container put on it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Derived, Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.arrays import Integers
from cachebench.support.deferred import pl

_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?"
_STAMP = (
    rf"\d{{4}}[-/]\d\d[-/]\d\d[T ]{_CLOCK}(?:Z| ?[-+]\d\d:?\d\d)?"
    rf"|\d\d?[-/][A-Z][a-z]{{2}}[-/]\d{{4}}[: ]{_CLOCK}(?: [-+]\d{{4}})?"
    rf"|[A-Z][a-z]{{2}} +\d\d? {_CLOCK}(?: [12]\d{{3}}\b)?"
    r'|(?:^|\[|TIMESTAMP" ?: ?")1\d{9}[\d.]*[\]" ]'
).replace(r"\d", "[0-9]")
_TYPESET = {"\xa0": " ", "“": '"', "”": '"', "\u2013": "-"}  # As a word processor leaves them.
_PROBED_LINES, _PROBED_LENGTH = 200, 1000


@dataclass(frozen=True)
class MessageLog:
    format: str
    cue: str
    """What shows that a line is a request. It is damaged if no pattern matches it too."""
    patterns: tuple[str, ...]
    """Their named groups are the columns."""
    key: Names
    least_share: float = 0.02
    """Of the first lines, how many must be requests for the format to be detected."""
    size: Names = ()
    fields: Mapping[str, str] = field(default_factory=dict)
    derived: Mapping[str, Derived] = field(default_factory=dict)
    time_unit: str | None = None
    warnings: tuple[str, ...] = ()

    def recognises(self, stream: ByteStream, options: Options) -> bool:
        if options.numbers_the_key or options.delimiter:
            return False
        lines = (line[:_PROBED_LENGTH].strip() for line in stream.lines.values())
        cued = filter(re.compile(self.cue).search, lines)
        requests = sum(any(re.search(pattern, line) for pattern in self.patterns) for line in cued)
        return requests >= self.least_share * len(stream.lines)

    def open_table(self, stream: ByteStream, options: Options) -> Table:
        groups = dict.fromkeys(name for p in self.patterns for name in re.compile(p).groupindex)
        layer = None if "time" in groups else _layer_with_times(stream.first_block)
        names = (*groups, *["time"] * (layer is not None))

        def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
            return (self._read_block(block, layer) for block in stream.blocks())

        return Table(
            *(self.format, names, read, self.derived),
            key=self.key,
            time=("time",) * ("time" in names),
            size=self.size,
            fields=self.fields,
            time_unit=self.time_unit,
            warnings=self.warnings,
        )

    def _read_block(self, block: Block, layer: int | None) -> RowBatch:
        line, cells = block.lines()
        text = cells.to_polars()
        if not block.text.isascii():
            text = text.str.replace_many(_TYPESET)
        is_cued = text.str.contains(self.cue)
        cued = text.zip_with(is_cued, pl.Series([None], dtype=pl.String))
        columns: dict[str, pl.Series] = {}
        for pattern in self.patterns:
            for group in cued.str.extract_groups(pattern).struct.unnest():
                columns[group.name] = group.fill_null(columns.get(group.name, group))
        is_matched = pl.select(pl.any_horizontal(c.is_not_null() for c in columns.values()))
        if layer is not None:
            stamped = text if layer == 0 else _wrapped_lines(block, line, layer)
            columns["time"] = _stamps(stamped.zip_with(is_cued, cued))
        remarks = [
            Remark(~is_cued.to_numpy(), "no request", Handling.UNWANTED),
            Remark(~is_matched.to_series().to_numpy(), "not a whole line of this log's format"),
        ]
        return RowBatch(line, {n: Cells.of_text(c) for n, c in columns.items()}, remarks, block)


def _layer_with_times(block: Block) -> int | None:
    """How many wrappers out from the lines themselves their times stand, if they do anywhere."""
    line, cells = block.lines()
    line, text = line[:_PROBED_LINES], cells[:_PROBED_LINES].to_polars()
    layer, outer = 0, block.wrapped
    while 2 * _stamps(text).count() < len(line):
        if outer is None:
            return None
        layer, outer = layer + 1, outer.wrapped
        text = _wrapped_lines(block, line, layer)
    return layer


def _wrapped_lines(block: Block, line: Integers, layer: int) -> pl.Series:
    for _ in range(layer):
        block = block.wrapped or block
    return block.every_line()[line - block.first_line].to_polars()


def _stamps(text: pl.Series) -> pl.Series:
    return text.str.extract(_STAMP, 0).str.strip_prefix("TIMESTAMP").str.strip_chars('[]": ')


def _store(store: Cells) -> Cells:
    return chosen(("cas", "ac"), store.is_in(["AC", "ac"]))


def _bazel_operation(call: Cells) -> Cells:
    return chosen(("read", "write"), call.is_in(["PUT", "WRITE"]))


def _bazel_status(result: Cells) -> Cells:
    return chosen(("hit", "miss"), result.is_in(["NOT FOUND", "404"]))


def _object_operation(method: Cells) -> Cells:
    return chosen(("read", "write", "delete", "other"), method.index_in(("GET", "PUT", "DELETE")))


_DIGEST = "(?P<digest>[0-9a-f]{32,})"
MESSAGE_LOGS = (
    # The access log of bazel-remote, over gRPC and HTTP. Calls that failed are no requests.
    MessageLog(
        "bazel-remote",
        cue=r"GRPC (?:AC|CAS) (?:GET|PUT) (?:NODEPSCHECK )?[0-9a-f]*(?: OK| NOT FOUND)?$"
        r"|GRPC BYTESTREAM (?:READ|WRITE) (?:COMPLETED|BLOB NOT FOUND)"
        r"|(?:GET|HEAD|PUT) (?:200|404) +\S+ \S*/(?:ac|cas)/",
        patterns=(
            rf"GRPC (?P<kind>AC|CAS) (?P<call>GET|PUT) (?:\w+ )?{_DIGEST} (?P<result>OK|NOT FOUND)",
            r"BYTESTREAM (?P<call>READ|WRITE) (?:BLOB )?(?P<result>COMPLETED|NOT FOUND):? "
            rf"(?:\S*blobs/(?:\w+/)?)?{_DIGEST}(?:/(?P<size>\d+))?",
            r"(?P<call>GET|HEAD|PUT) (?P<result>200|404) +(?P<client>\S+) "
            rf"\S*/(?P<kind>ac|cas)/{_DIGEST}",
        ),
        key=("store", "digest"),
        fields={"operation": "op", "status": "cache"},
        derived={
            "store": Derived(("kind",), _store),
            "op": Derived(("call",), _bazel_operation),
            "cache": Derived(("result",), _bazel_status),
        },
    ),
    # IBM's object store traces (Eytan et al., HotStorage 2020). A GET adds its first and last byte.
    MessageLog(
        "ibm",
        cue=r"REST\.[A-Z]+\.OBJECT",
        patterns=(
            r"^(?P<time>\d+)[ \t,;]+REST\.(?P<method>[A-Z]+)\.OBJECT[ \t,;]+(?P<object>[^\s,;]+)"
            r"(?:[ \t,;]+(?P<size>\d+)(?:[ \t,;]+(?P<first>\d+)[ \t,;]+(?P<last>\d+))?)?",
        ),
        key=("object",),
        least_share=0.5,
        size=("size",),
        fields={"operation": "op"},
        derived={"op": Derived(("method",), _object_operation)},
        time_unit="ms",
    ),
)
