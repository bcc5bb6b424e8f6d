"""The output of Redis's MONITOR. A request is a read of one key's value.

    1700000000.123456 [0 127.0.0.1:60866] "mget" "a" "b"

An item's size is that of the largest value that was set for it.
"""

from collections.abc import Iterator

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.fields.numbers import parse_counts, parse_decimals
from cachebench.io.readers.formats.key_value import redis_commands as commands
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import (
    Column,
    Derived,
    Handling,
    Names,
    Remark,
    RowBatch,
    Table,
)
from cachebench.io.readers.scanning.bytewise import BACKSLASH, Bytes, byte_at, find_either
from cachebench.io.readers.scanning.cells import Cells, chosen, join
from cachebench.io.readers.scanning.words import all_words, split_words
from cachebench.support.arrays import Floats, Integers
from cachebench.support.compiled import kernel
from cachebench.support.deferred import pl
from cachebench.trace.events import Operation

LINE = r'\d+\.\d+ \[\d+ \S+\] "'

_OPERATIONS = (*(operation.name.lower() for operation in Operation), "other")
_NO_EFFECT = commands.Effect(commands.NOTHING, span=0)
# Row 2k is the first effect of the commands of kind k, and row 2k + 1 the second.
_EFFECTS = np.array([(*kind, _NO_EFFECT)[:2] for kind in commands.KINDS]).reshape(-1, 6)
_OPERATION, _FIRST, _SPAN, _STEP, _VALUE, _TTL = _EFFECTS.T.copy()
_LETTER_X = ord("x")
_FLUSH_ADVICE = "A replay does not empty the cache there, so it hits more than the server did."


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(rf"{LINE}|\+?OK$") and bool(stream.matches(LINE))


def open_table(stream: ByteStream, options: Options) -> Table:
    # Where the user picks the commands, each of their keys is one request.
    effects = 1 if any(keep.column.lower() in ("command", "4") for keep in options.where) else 2

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        kinds = Lexicon(commands.kind_of, np.int64)
        for block in stream.blocks():
            rows = _read_block(block, kinds, effects)
            is_filtered = "command" in wanted
            yield rows.having({"command": rows.cells("command").lowered()}) if is_filtered else rows

    return Table(
        "redis",
        ("time", "db", "client", "command", "name", "op", "size", "ttl"),
        read,
        derived={"key": Derived(("db", "name"), _qualify)},
        key=("key",),
        time=("time",),
        size=("size",),
        fields={"operation": "op", "ttl": "ttl"},
        caseless=("command",),
        time_unit="s",
    )


def _read_block(block: Block, kinds: Lexicon, effects: int) -> RowBatch:
    line, text = block.lines()
    if (text.length <= len("+OK")).any():
        is_command = ~text.is_in(["OK", "+OK"])
        line, text = line[is_command], text[is_command]
    (time, origin, command), arguments = split_words(text, 3)
    db, client = origin.partition(" ")
    kind = kinds(command)
    is_flush = kind == commands.kind_of("flushall")
    remarks = [
        Remark(~text.ends_with('"') | ~db.is_digits(), "not a whole line of MONITOR"),
        Remark(is_flush, "FLUSHALL or FLUSHDB", Handling.UNREPLAYED, _FLUSH_ADVICE),
    ]
    columns = {"time": time, "db": db, "client": client, "command": command}
    rows = RowBatch(line, columns, remarks, block)

    words = _Arguments(arguments)
    row, effect, place = _find_keys(words, kind, effects)
    if len(row) > len(rows):
        rows = rows.take(row)
    operation, size, ttl = (
        _OPERATION[effect],
        np.zeros(len(row), np.int64),
        np.full(len(row), np.nan),
    )
    if len(valued := np.flatnonzero(_VALUE[effect])):
        size[valued] = _lengths(words.at(row[valued], place[valued] + _VALUE[effect[valued]]))
    if len(timed := np.flatnonzero(_TTL[effect])):
        ttl[timed] = _ttls(words, row[timed], _TTL[effect[timed]], time)
        operation[(operation == Operation.EXPIRE) & np.isnan(ttl)] = commands.NOTHING
        operation[ttl <= 0] = Operation.DELETE
        ttl[ttl <= 0] = np.nan
    made: dict[str, Column] = {
        "op": chosen(_OPERATIONS, operation),
        "size": pl.Series(size),
        "ttl": pl.Series(ttl),
    }
    return rows.having({"name": words.at(row, place), **made})


class _Arguments:
    def __init__(self, lines: Cells) -> None:
        words, row = all_words(lines)
        self._words = Cells(words.data, np.append(words.start, 0), np.append(words.end, 0))
        self.count = np.bincount(row, minlength=len(lines))
        self._first = np.cumsum(self.count) - self.count

    def at(self, row: Integers, place: Integers | int) -> Cells:
        """An argument of each of these lines, or nothing where it has too few."""
        return self._words[np.where(place < self.count[row], self._first[row] + place, -1)]


def _find_keys(
    words: _Arguments, kind: Integers, effects: int
) -> tuple[Integers, Integers, Integers]:
    """For each key that an effect touches: its line, the effect, and its place in the line."""
    row, effect = np.arange(len(kind)), 2 * kind
    if effects == 2 and (has_second := _SPAN[effect + 1] != 0).any():
        row = np.repeat(row, 1 + has_second)
        effect = effect[row] + (np.diff(row, prepend=-1) == 0)
    first, span = _FIRST[effect], _SPAN[effect]
    if (span == 1).all():
        return row, effect, first
    room = words.count[row] - first
    if len(counted := np.flatnonzero(span == commands.COUNTED)):
        stated = parse_decimals(words.at(row[counted], first[counted] - 1)).to_floats()
        span[counted] = np.nan_to_num(stated).clip(0, commands.ALL)
    span = np.where(span < 0, room + span, np.minimum(span, room))
    keys = np.maximum(-(-span // _STEP[effect]), 1)
    number = np.arange(keys.sum()) - np.repeat(np.cumsum(keys) - keys, keys)
    row, effect = np.repeat(row, keys), np.repeat(effect, keys)
    return row, effect, _FIRST[effect] + number * _STEP[effect]


def _ttls(words: _Arguments, row: Integers, source: Integers, time: Cells) -> Floats:
    """Seconds from the command on: infinite if it clears the limit, and NaN if it keeps it."""
    is_set, is_getex = source == commands.OPTION_OR_CLEARED, source == commands.OPTION_OR_KEPT
    source = np.where(is_set, commands.CLEARED, np.where(is_getex, commands.KEPT, source))
    place = np.ones(len(row), np.int64)
    options = Lexicon(lambda word: commands.OPTIONS.get(word.lower(), -1), np.int64)
    for at in range(1, 5):  # NX and GET may come before it.
        asked = np.flatnonzero((is_getex | (is_set & (at > 1))) & (words.count[row] > at))
        if len(asked):
            option = options(words.at(row[asked], at))
            source[asked[option >= 0]], place[asked[option >= 0]] = option[option >= 0], at + 1
            is_set[asked[option >= 0]] = is_getex[asked[option >= 0]] = False
    ttl = parse_counts(words.at(row, place))
    ttl[(source == commands.PX) | (source == commands.PXAT)] /= 1000
    if (is_absolute := source >= commands.EXAT).any():
        ttl[is_absolute] -= parse_decimals(time[row[is_absolute]]).to_floats()
    ttl[source == commands.KEPT], ttl[source == commands.CLEARED] = np.nan, np.inf
    return ttl


def _lengths(values: Cells) -> Integers:
    length = np.empty(len(values), np.int64)
    _unescaped_lengths(values.data, values.start, values.end, length)
    return length


@kernel
def _unescaped_lengths(data: Bytes, start: Integers, end: Integers, length: Integers) -> None:
    for row in range(len(start)):
        length[row] = end[row] - start[row]
        at = find_either(data, start[row], end[row], BACKSLASH, BACKSLASH)
        while at < end[row]:
            width = min(4 if byte_at(data, at + 1) == _LETTER_X else 2, end[row] - at)
            length[row] -= width - 1
            at = find_either(data, at + width, end[row], BACKSLASH, BACKSLASH)


def _qualify(db: Cells, name: Cells) -> Cells:
    """`"2"name` for a key outside database 0. Redis escapes quotes, so no name looks like that."""
    is_plain = db.is_in(["0"]) | name.is_empty
    if is_plain.all():
        return name
    quote = Cells.of_strings('"')[np.zeros(len(db), np.int64)].emptied(is_plain)
    return join([quote, db.emptied(is_plain), quote, name])
