"""HAProxy's `option httplog`. A captured header is the host if it holds domain names.

client [time] frontend backend/server timers status bytes ... {headers} {headers} "request"
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.evidence import is_domain
from cachebench.io.readers.fields.http import REQUEST_PARTS, as_access_log
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Derived, Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.io.readers.scanning.words import PLAIN, split_words

LINE = (
    r".{0,200}? \[\d\d/\w{3}/[\d:.]+\] \S+ \S+/\S+ ([-+]?\d+/){4}[-+]?\d+ -?\d+ \+?\d+ "
    r'[^{"]*(\{(?P<headers>[^}]*)\}[^"]*)?"'
)

_WORDS = ("frontend", "server", "timers", "status", "bytes")
_MOST_HEADERS = 50
_ORIGIN = re.compile(r"https?://([^/ ]+?)(?::443|:80)?/")
_SEVERAL_HOSTS = "several hosts, of which a line with only a path does not show its own"
_CAPTURE = "One item may count as two. Log the host with: capture request header Host len 64."


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE)


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks():
            line, text = block.lines()
            client, rest = text.partition(" [")
            time, rest = rest.partition("] ")
            words, rest = split_words(rest, len(_WORDS), PLAIN)
            before, quoted = rest.partition(' "')
            request = quoted.partition('"')[0]
            headers = before.partition("{")[1].partition("}")[0]
            columns = {"client": client, "time": time, "headers": headers, "request": request}
            cut = Remark(request.end == quoted.end, "not a whole line of this log's format")
            yield RowBatch(line, columns | dict(zip(_WORDS, words, strict=True)), [cut], block)

    sample = stream.matches(LINE)
    derived = {**REQUEST_PARTS, "upstream_time": Derived(("timers",), partial(_part, "/", 3))}
    if (place := _place_of_host(sample)) is not None:
        derived["host"] = Derived(("headers",), partial(_part, "|", place))
    if any("/<CACHE> " in line.string for line in sample):
        derived["cache"] = Derived(
            ("server",), lambda server: chosen(("miss", "hit"), server.ends_with("/<CACHE>"))
        )
    names = ("client", "time", *_WORDS, "headers", "request")
    table = Table("haproxy", names, read, derived)
    return as_access_log(table if "host" in derived else _with_one_host(table, sample))


def _with_one_host(table: Table, sample: list[re.Match[str]]) -> Table:
    """HTTP/2 is logged with its whole URL and HTTP/1 with its path, so a sole host is cut off."""
    targets = [line.string[line.end() :].partition(" ")[2] for line in sample]
    hosts = list({found[1] for target in targets if (found := _ORIGIN.match(target))})
    if len(hosts) > 1:
        has_paths = any(target.startswith("/") for target in targets)
        return replace(table, warnings=(f"the log has {_SEVERAL_HOSTS}. {_CAPTURE}",) * has_paths)

    def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
        for rows in table.read(wanted, key):
            target = rows.cells("request").partition(" ")[1].partition(" HTTP/")[0]
            is_other = target.starts_with("http")
            if is_other.any():
                host = target.partition("://")[1].partition("/")[0]
                bare = host.removesuffix(":443").removesuffix(":80")
                hosts.extend(bare[is_other][: 1 - len(hosts)].texts())
                is_own = is_other & bare.is_in(hosts)
                target = Cells(target.data, np.where(is_own, host.end, target.start), target.end)
                is_other &= ~is_own
            remark = Remark(is_other, _SEVERAL_HOSTS, Handling.DOUBTFUL, _CAPTURE)
            yield rows.having({"target": target}).remarking(remark)

    derived = {name: column for name, column in table.derived.items() if name != "target"}
    return replace(table, names=(*table.names, "target"), read=read, derived=derived)


def _place_of_host(sample: list[re.Match[str]]) -> int | None:
    captured = [(line["headers"] or "").split("|") for line in sample]
    for place in range(_MOST_HEADERS):
        values = [headers[place][:300] for headers in captured if place < len(headers)]
        if 2 * sum(map(is_domain, values)) > len(sample):
            return place
    return None


def _part(mark: str, place: int, cells: Cells) -> Cells:
    for _ in range(place):
        cells = cells.partition(mark)[1]
    return cells.partition(mark)[0]
