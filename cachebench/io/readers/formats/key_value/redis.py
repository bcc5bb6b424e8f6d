"""The output of Redis's MONITOR. A request is a read of one key.

    1700000000.123456 [0 127.0.0.1:60866] "mget" "a" "b"

An item's size is the most that one command wrote to it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.lexicon import Lexicon
from cachebench.io.readers.formats.key_value import redis_commands as commands
from cachebench.io.readers.formats.key_value.redis_arguments import (
    EFFECTS,
    Arguments,
    find_keys,
    read_elements,
    read_options,
    read_ttls,
    unescaped_lengths,
)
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
from cachebench.io.readers.scanning.cells import Cells, chosen, join
from cachebench.io.readers.scanning.words import split_words
from cachebench.support.deferred import pl
from cachebench.trace.events import Operation

LINE = r'\d+\.\d+ \[\d+ \S+\] "'
ATTRIBUTES = ("mode", "elements", "sender")
"""What the model of Redis needs besides operations, sizes and times to live. A `sender` is a
client and a command. Only some rows have one, which is enough to count both."""

_SENDERS_IN_A_BLOCK = 2000
_OPERATIONS = (*(operation.name.lower() for operation in Operation), "other")
_EXISTS_ADVICE = "It is a request, as in INFO, so a hit that a GET then fetches counts twice."
_FLUSH_ADVICE = "A replay does not empty the cache there, so it hits more than the server did."


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(rf"{LINE}|\+?OK$") and bool(stream.matches(LINE))


def open_table(stream: ByteStream, options: Options) -> Table:
    # Where the user picks the commands, each of their keys is one request.
    picks_commands = any(keep.column.lower() in ("command", "4") for keep in options.where)
    effects = 1 if picks_commands else 2
    shows_commands = picks_commands or options.wanted or options.keep or options.key_col

    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for rows in read_blocks(stream.blocks(), effects):
            yield (
                rows.having({"command": rows.cells("command").lowered()})
                if shows_commands
                else rows
            )

    return Table(
        "redis",
        ("time", "db", "client", "command", "name", "op", "size", "ttl", "mode", "elements"),
        read,
        derived={
            "key": Derived(("db", "name"), qualify),
            "sender": Derived(("client", "command"), senders),
        },
        key=("key",),
        time=("time",),
        size=("size",),
        fields={"operation": "op", "ttl": "ttl"},
        always_kept=ATTRIBUTES,
        caseless=("command",),
        time_unit="s",
    )


def read_blocks(blocks: Iterable[Block], effects: int = 2, salt: int = 0) -> Iterator[RowBatch]:
    kinds = Lexicon(commands.kind_of, np.int64)
    return (_read_block(block, kinds, effects, salt) for block in blocks)


def _read_block(block: Block, kinds: Lexicon, effects: int, salt: int) -> RowBatch:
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
        Remark(is_flush, "FLUSHALL, FLUSHDB or SWAPDB", Handling.UNREPLAYED, _FLUSH_ADVICE),
        Remark(kind == commands.kind_of("exists"), "EXISTS", Handling.DOUBTFUL, _EXISTS_ADVICE),
    ]
    columns = {"time": time, "db": db, "client": client, "command": command}
    rows = RowBatch(line, columns, remarks, block)

    words = Arguments(arguments)
    options = read_options(words, kind)
    if effects == 2:
        kind[options.has_get & (kind == commands.kind_of("set"))] = commands.kind_of("set+get")
    row, effect, place = find_keys(words, kind, effects)
    if len(row) > len(rows):
        rows = rows.take(row)
    operation, mode, value = (EFFECTS[name][effect] for name in ("operation", "mode", "value"))
    size, ttl = np.zeros(len(row), np.int64), np.full(len(row), np.nan)
    if len(valued := np.flatnonzero(value)):
        size[valued] = unescaped_lengths(words.at(row[valued], place[valued] + value[valued]))

    has_options = EFFECTS["options"][effect] > 0
    mode = np.where(has_options, options.mode[row], mode)
    is_optional = has_options & (options.ttl[row] >= 0)
    source = np.where(is_optional, options.ttl[row], EFFECTS["ttl"][effect])
    if len(timed := np.flatnonzero(source)):
        ttl[timed] = read_ttls(
            words, row[timed], source[timed], options.ttl_place[row[timed]], time
        )
    operation[(operation == Operation.EXPIRE) & np.isnan(ttl)] = commands.NOTHING
    operation[ttl <= 0] = Operation.DELETE
    ttl[ttl <= 0] = np.nan

    texts, text_of = Cells.of_strings([""]), np.zeros(len(row), np.int64)
    if len(at := np.flatnonzero(EFFECTS["elements"][effect])):
        size[at], elements = read_elements(words, row[at], effect[at], place[at], salt)
        texts = Cells.of_text(pl.concat([pl.Series([""]), elements]))
        text_of[at] = np.arange(len(at)) + 1
    made: dict[str, Column] = {
        "op": chosen(_OPERATIONS, operation),
        "size": pl.Series(size),
        "ttl": pl.Series(ttl),
        "mode": chosen(commands.MODES, mode),
        "elements": texts[text_of],
    }
    return rows.having({"name": words.at(row, place), **made})


def senders(client: Cells, command: Cells) -> Cells:
    step = -(-len(client) // _SENDERS_IN_A_BLOCK) | 1  # Odd, since commands often come in pairs.
    some = join([client[::step], command[::step]], " ").lowered()
    start, end = np.zeros((2, len(client)), np.int64)
    start[::step], end[::step] = some.start, some.end
    return Cells(some.data, start, end)


def qualify(db: Cells, name: Cells) -> Cells:
    """`"2"name` for a key outside database 0. Redis escapes quotes, so no name looks like that."""
    is_plain = db.is_in(["0"]) | name.is_empty
    if is_plain.all():
        return name
    quote = Cells.of_strings('"')[np.zeros(len(db), np.int64)].emptied(is_plain)
    return join([quote, db.emptied(is_plain), quote, name])
