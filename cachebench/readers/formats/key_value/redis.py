"""The output of Redis's MONITOR. A request is a read of one key's value.

    1700000000.123456 [0 127.0.0.1:60866] "mget" "a" "b"

Writes are left out: the SET that fills the cache after a miss would pass for a hit.
"""

from collections.abc import Iterator

import numpy as np

from cachebench.readers.bytes.decoding import Block
from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.options import Filter, Options
from cachebench.readers.rows.table import Derived, Names, Remark, RowBatch, Table
from cachebench.readers.scanning.cells import Cells, join
from cachebench.readers.scanning.words import all_words, split_words

_LINE = r'\d+\.\d+ \[\d+ \S+\] "|\+?OK$'
_READS = """
    get getex getdel getrange substr strlen mget getbit bitcount bitpos bitfield_ro
    hget hgetex hmget hgetall hkeys hvals hlen hexists hstrlen hrandfield hscan
    lindex lrange llen lpos sort_ro
    smembers sismember smismember scard srandmember sscan sinter sunion sdiff
    zrange zrevrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex zscore zmscore
    zrank zrevrank zcard zcount zlexcount zrandmember zscan
    pfcount geopos geodist geohash geosearch xrange xrevrange xlen json.get
"""
_ALL_ARE_KEYS = ("mget", "sinter", "sunion", "sdiff", "pfcount", "exists", "touch", "del", "unlink")
_HALF_ARE_KEYS = ("mset", "msetnx")


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(_LINE) and any("[" in line for line in stream.lines.values())


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        return map(_read_block, stream.blocks())

    return Table(
        "redis",
        ("time", "db", "client", "command", "name"),
        read,
        derived={"key": Derived(("db", "name"), _qualify)},
        key=("key",),
        time=("time",),
        size=(),
        keep=Filter("command", tuple(_READS.split()), reason="not a read of a key's value"),
        caseless=("command",),
        time_unit="s",
    )


def _read_block(block: Block) -> RowBatch:
    line, text = block.lines()
    is_command = ~text.is_in(["OK", "+OK"])
    line, text = line[is_command], text[is_command]
    (time, origin, command), arguments = split_words(text, 3)
    db, client = origin.partition(" ")
    command = command.lowered()
    is_broken = ~text.ends_with('"') | ~db.is_digits()
    columns = {"time": time, "db": db, "client": client, "command": command}
    rows = RowBatch(line, columns, [Remark(is_broken, "not a whole line of MONITOR")], block)

    words, row = all_words(arguments)
    place = np.arange(len(row)) - np.searchsorted(row, row)
    is_key = command.is_in(_ALL_ARE_KEYS)[row] | (place == 0)
    is_key |= command.is_in(_HALF_ARE_KEYS)[row] & (place % 2 == 0)
    return rows.spread("name", words[is_key], row[is_key])


def _qualify(db: Cells, name: Cells) -> Cells:
    """`"2"name` for a key outside database 0. Redis escapes quotes, so no name looks like that."""
    is_plain = db.is_in(["0"]) | name.is_empty
    if is_plain.all():
        return name
    quote = Cells.of_strings('"')[np.zeros(len(db), np.int64)].emptied(is_plain)
    return join([quote, db.emptied(is_plain), quote, name])
