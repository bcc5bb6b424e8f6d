"""The `.lis` traces of the ARC paper (Megiddo and Modha, FAST 2003). They have no clock.

A line is a first block, a count of blocks, a field that is not used, and the line's number. It is
one request for each block.
"""

from collections.abc import Iterator
from itertools import pairwise

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.numbers import parse_counts, parse_decimals
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.spaced import read_words
from cachebench.io.readers.rows.table import Names, Remark, RowBatch, Table
from cachebench.support.deferred import pl

_LINE = r"(\d+)\s+(\d+)\s+(\d+)\s+(\d+)$"
_WORDS = ("first", "count", "unused", "number")


def recognises(stream: ByteStream, options: Options) -> bool:
    """The last field counts up by one, or it and the third are all 0 under blocks in no order."""
    if options.key_col not in (None, "block") or not stream.mostly(_LINE):
        return False
    first, count, unused, number = zip(
        *(map(int, (word[:18] for word in line.groups())) for line in stream.matches(_LINE)),
        strict=True,
    )
    is_numbered = all(later == earlier + 1 for earlier, later in pairwise(number))
    is_clock = all(earlier <= later for earlier, later in pairwise(first))
    is_padded = not any(unused) and not any(number) and not is_clock
    return min(count) > 0 and len(number) > 1 and (is_numbered or is_padded)


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for rows in read_words(stream.blocks(), _WORDS, _WORDS):
            first = rows.cells("first")
            is_whole = first.is_digits() & (first.length < 19) & ~rows.cells("number").is_empty
            rows = rows.remarking(Remark(~is_whole, "not four whole numbers"))
            count = parse_counts(rows.cells("count"))
            for copies, copy in rows.repeated(count, "the count"):
                block = parse_decimals(copies.cells("first")).digits + copy
                yield copies.having({"block": pl.Series(block)})

    names = (*_WORDS, "block")
    return Table("arc", names, read, key=("block",), time=(), size=(), bookkeeping=_WORDS)
