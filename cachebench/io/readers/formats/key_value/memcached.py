"""What memcached's `watch fetchers mutations deletions` prints.

    ts=1700000000.4500 gid=7 type=item_get key=user%3A1 status=found clsid=7 cfd=23 size=280

The microseconds have no leading zeros. A store or a delete first looks its key up, and that is
logged as an `item_get` too, though no client asked for it.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.numbers import parse_decimals
from cachebench.io.readers.formats.key_value.memcached_deletes import with_deletes
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Column, Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.bytewise import SPACE, Bytes, byte_at
from cachebench.io.readers.scanning.cells import Cells, chosen
from cachebench.io.readers.scanning.json_strings import HEX
from cachebench.support.arrays import Flags, Integers, Items
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl

LINE = r"ts=\d+\.\d+ gid=\d+ "

_LABELS = ("type", "key", "status", "cmd", "ttl", "cfd", "size")
_TYPES = ("item_get", "item_store", "deleted")
_GET, _STORE, _DELETE = range(3)
_OPERATIONS = ("read", "write", "delete", "append", "other")
_HELD_LINES = 256
_PERCENT, _LAST_PRINTABLE = b"%~"
_LOSS_ADVICE = "The watcher read too slowly, so requests are missing."


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(rf"{LINE}|OK$") and bool(stream.matches(LINE))


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        return read_blocks(stream.blocks())

    return Table(
        "memcached",
        ("time", *_LABELS, "op"),
        read,
        key=("key",),
        time=("time",),
        size=("size",),
        fields={"operation": "op", "ttl": "ttl", "status": "status"},
        time_unit="us",
        complete=with_deletes,
    )


def read_blocks(blocks: Iterable[Block]) -> Iterator[RowBatch]:
    """A block's last lines wait for the next, which may show that a get was a store's own."""
    held = None
    for block in blocks:
        if held:
            block = Block(held.text + block.text, held.first_line)
        rows = _read_block(block)
        held = block.from_line(block.first_line + block.line_count - _HELD_LINES)
        held = Block(held.text, held.first_line)
        yield rows.take(np.flatnonzero(rows.line < held.first_line))
    if held:
        yield _read_block(held)


def unquoted(keys: Cells) -> Cells:
    _unquote(keys.data, keys.start, keys.end)
    return keys


def _read_block(block: Block) -> RowBatch:
    line, text = block.lines()
    is_event = ~text.is_in(["OK"])
    line, text = line[is_event], text[is_event]
    fields = {name: text.partition(f" {name}=")[1].partition(" ")[0] for name in _LABELS}
    kind = fields["type"].index_in(_TYPES)
    stamp = text.removeprefix("ts=").partition(" ")[0].partition(".")
    seconds, microseconds = (parse_decimals(part).to_floats() for part in stamp)
    is_cut = fields["type"].is_empty | ((kind >= 0) & text.partition(" clsid=")[1].is_empty)
    is_cut |= ~text.starts_with("ts=")
    is_refused = (kind == _STORE) & ~fields["status"].is_in(["stored"])
    is_loss = text.removeprefix("[").starts_with("skipped")
    remarks = [
        Remark(is_loss, "memcached dropped lines", Handling.UNREPLAYED, _LOSS_ADVICE),
        Remark(is_cut, "not a whole line of memcached's watch"),
        Remark(_is_own_get(kind, fields), "the lookup of a store or delete", Handling.UNWANTED),
        Remark(is_refused, "a store that failed", Handling.UNWANTED),
    ]
    is_append = fields["cmd"].is_in(["append", "prepend"])
    fields["key"] = unquoted(fields["key"])
    columns: dict[str, Column] = {
        **fields,
        "time": pl.Series(seconds * 1e6 + microseconds).cast(pl.Int64, strict=False),
        "op": chosen(_OPERATIONS, np.where(is_append, _OPERATIONS.index("append"), kind)),
        "status": fields["status"].emptied(kind != _GET),
    }
    return RowBatch(line, columns, remarks, block)


def _is_own_get(kind: Items, fields: dict[str, Cells]) -> Flags:
    """The gets that come just before a change of their key, on the same connection."""
    connection = np.nan_to_num(parse_decimals(fields["cfd"]).to_floats())
    order = np.argsort(connection, kind="stable")
    is_pair = (kind[order[1:]] == _STORE) & (np.diff(connection[order]) == 0)
    deletes = np.flatnonzero(kind[1:] == _DELETE)  # These do not name their connection.
    before = np.append(order[:-1][is_pair], deletes)
    after = np.append(order[1:][is_pair], deletes + 1)
    is_same = (fields["key"][before].to_polars() == fields["key"][after].to_polars()).to_numpy()
    is_own = np.zeros(len(kind), np.bool_)
    is_own[before[is_same & (kind[before] == _GET)]] = True
    return is_own


@kernel
def _unquote(data: Bytes, start: Integers, end: Integers) -> None:
    """Undo URL-encoding in place. The sign itself and what is not printable ASCII stay encoded."""
    for row in range(len(start)):
        at = to = start[row]
        while at < end[row]:
            byte = byte_at(data, at)
            if byte == _PERCENT and at + 2 < end[row]:
                code = 16 * HEX[byte_at(data, at + 1)] + HEX[byte_at(data, at + 2)]
                if SPACE < code <= _LAST_PRINTABLE and code != _PERCENT:
                    byte, at = code, at + 2
            data[to] = byte
            at, to = at + 1, to + 1
        end[row] = to
