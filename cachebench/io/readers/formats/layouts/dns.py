"""The query logs of DNS resolvers. The key is the name, in lower case, and the record's type."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.formats.layouts.messages import MessageLog
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Derived, Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.support.deferred import pl

NO_TIMES_TO_LIVE = (
    "this log has no times to live, so nothing expires in a replay, which then hits more often "
    "than a resolver can. Give the usual one with --ttl, such as --ttl 5min."
)

# What dnsmasq's lines say of an answer. The first that matches counts.
_SOURCES = {
    "none": r"(?:^|\s)(?:query\[|reply |validation )",
    "stale": r"(?:^|\s)cached-stale ",
    "cached": r"(?:^|\s)cached ",
    "forwarded": r"(?:^|\s)forwarded \S+ to ",
    "local": r"\S \S+ is \S",
}
_LINES_AHEAD = 100
_LOCAL_ADVICE = "They count as requests, unless you pass --where 'answer!=local'."


def _name(logged: Cells) -> Cells:
    """Case does not count in a name, and nor does its last dot, unless that is all of it."""
    name = logged.lowered()
    return name.removesuffix(".").or_else(name)


_DERIVED = {"name": Derived(("qname",), _name)}
_UNBOUND_QUERY = (
    r"(?P<client>[0-9a-fA-F.:]+)(?:@\d+)? (?P<qname>\S*\.) (?P<type>[A-Z][A-Z0-9-]*) "
    r"(?P<class>IN|CH|HS|ANY|NONE|CLASS\d+)"
)
_UNBOUND_CUE = r"(?:info|{}): [0-9a-fA-F.:]+(?:@\d+)? \S*\. [A-Z][A-Z0-9-]* [A-Z][A-Z0-9]+"


@dataclass(frozen=True)
class _Resolver(MessageLog):
    key: Names = ("name", "type")
    derived: Mapping[str, Derived] = field(default_factory=_DERIVED.copy)
    warnings: tuple[str, ...] = (NO_TIMES_TO_LIVE,)


class _Dnsmasq(_Resolver):
    """The lines that follow a query tell where its answer came from."""

    def open_table(self, stream: ByteStream, options: Options) -> Table:
        table = super().open_table(stream, options)
        is_chosen = any(keep.column.lower() == "answer" for keep in options.where)

        def read(wanted: Names, key: Names) -> Iterator[RowBatch]:
            for rows, following in pairwise(chain(table.read(wanted, key), [None])):
                assert rows is not None
                answer = self._answers(rows, following)
                is_local = answer.is_in(["local"]) & (not is_chosen)
                reason = "answered from a blocklist or a local name, past the cache"
                remark = Remark(is_local, reason, Handling.DOUBTFUL, _LOCAL_ADVICE)
                yield rows.having({"answer": answer}).remarking(remark)

        return replace(table, names=(*table.names, "answer"), read=read)

    def _answers(self, rows: RowBatch, following: RowBatch | None) -> Cells:
        """The first source that is named after each query, or else the upstream server.

        A cached alias may lead to a name that has to be forwarded. A query that joins another's
        has no line of its own.
        """
        lines = [_lines(rows), *([_lines(following)[:_LINES_AHEAD]] if following else [])]
        line = pl.col("line").str
        logged = (
            pl.concat(lines)
            .to_frame("line")
            .select(
                query=line.contains(self.cue).cum_sum(),
                name=line.extract(r"(?:query\[\S*|forwarded) (\S+) (?:from|to) "),
                source=pl.coalesce(
                    pl.when(line.contains(shape)).then(pl.lit(source))
                    for source, shape in _SOURCES.items()
                ).replace("none", None),
            )
        )
        name, source = pl.col("name"), pl.col("source")
        is_forwarded = (name == name.first()).sum().over("query") > 1
        first = source.backward_fill().over("query")
        answers = logged.select(
            pl.when((source == "stale").any().over("query"))
            .then(pl.lit("stale"))
            .when(first.is_null() | is_forwarded)
            .then(pl.lit("forwarded"))
            .otherwise(first)
        )
        return Cells.of_text(answers.to_series()[: len(rows)])


def _lines(rows: RowBatch) -> pl.Series:
    assert rows.block is not None
    return rows.block.lines()[1].to_polars()


def _dnsmasq_status(answer: Cells) -> Cells:
    return chosen(("hit", "hit", "miss", ""), answer.index_in(("cached", "stale", "forwarded")))


RESOLVERS = (
    # With log-queries, and so also Pi-hole's.
    _Dnsmasq(
        "dnsmasq",
        cue=r"(?:^|\s)query\[",
        patterns=(r"query\[(?P<type>[^\]]+)\] (?P<qname>\S+) from (?P<client>[^\s\"]+)",),
        derived=_DERIVED | {"cache": Derived(("answer",), _dnsmasq_status)},
        fields={"status": "cache"},
    ),
    # With log-replies. If log-queries is on too, its lines are passed over.
    _Resolver(
        "unbound",
        cue=_UNBOUND_CUE.format("reply") + r" [A-Z]",
        patterns=(
            rf"{_UNBOUND_QUERY} (?P<rcode>\S+) (?P<duration>\d+\.\d+) (?P<cached>[01]) "
            r"(?P<size>\d+)",
        ),
        size=("size",),
        fields={"status": "cached", "upstream": "duration"},
    ),
    _Resolver(
        "unbound-queries",
        cue=_UNBOUND_CUE.format("query") + r"\W*$",
        patterns=(_UNBOUND_QUERY,),
    ),
    # The log plugin's common and combined formats.
    _Resolver(
        "coredns",
        cue=r':\d+ - (?:\[[^\]]*\] )?\d+ "+[A-Z][A-Z0-9-]* (?:IN|CH|HS|ANY|NONE|CLASS\d+) ',
        patterns=(
            r'\[?(?P<client>[0-9a-fA-F.:]+)\]?:\d+ - (?:\[[^\]]*\] )?\d+ "+(?P<type>\S+) '
            r'(?P<class>\S+) (?P<qname>\S+) (?P<protocol>\w+) [^"]*"+ (?P<rcode>\S+) '
            r"(?P<flags>\S*) (?P<size>\d+) (?P<duration>[\d.e-]+[mµun]?s)",
        ),
        size=("size",),
        fields={"upstream": "duration"},
    ),
    # The category `queries`, whose lines have gained fields over the versions.
    _Resolver(
        "bind",
        cue=r"client .*#\d+.*: query: ",
        patterns=(
            r"(?P<client>[0-9a-fA-F.:]+)#\d+[^:]*: (?:view (?P<view>[^:]+): )?(?:query: )+"
            r"(?P<qname>\S+) (?P<class>\S+) (?P<type>\S+) (?P<flags>[-+]\S*)",
        ),
    ),
)
