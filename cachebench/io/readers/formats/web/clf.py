"""The common and combined log formats of Apache, nginx and Varnish, with any further fields.

[host] client ident user [time] "request" status bytes "referer" "agent" ...
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.fields.http import METHODS, REQUEST_PARTS, as_access_log, lacking_status
from cachebench.io.readers.formats.web.clf_fields import (
    BACK,
    FRONT,
    SCHEME,
    STAMP,
    TIME,
    Field,
    Naming,
)
from cachebench.io.readers.formats.web.squid import denied
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.sniffing import sniff
from cachebench.io.readers.rows.table import Derived, Handling, Names, Remark, RowBatch, Table
from cachebench.io.readers.scanning.cells import Cells
from cachebench.io.readers.scanning.words import LOOSE, split_words

_METHOD = "|".join(METHODS)
_COMMON = (
    r"\S.{0,400}? \[[^\]]{6,20}:\d\d:\d\d[^\]]{0,20}\] +([^\s\"]+ +)?"
    r'"(\\.|[^"\\])*" +"?(\d{3}|-)"? +"?(\d+|-)"?(\s|$)'
)
_REQUEST = rf'(?:^|[\s=|:])"?({_METHOD})"?\s+"?[^\s"]+"?\s+"?HTTP/\d[.\d]*"?([\s|]|$)'
_DATED_PATH = (
    r"(?=.*(\d\d:\d\d:\d\d|\b1\d{9}))"
    rf'(?=(.*[\s=|:])?"?({_METHOD})"?[\s|]).*[\s="|:](/|https?://)'
)
LINE = rf"{_COMMON}|.*?{_REQUEST}"

_SERVER_MESSAGE = r"^(\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[\w+\] |\[\w{3} \w{3} [^\]]+\] \[[\w:]+\] )"
# A request in quotes beside a blank is found among the words, like any other.
_MARKED_LINES = {
    "|": rf'(?=([^|]*\|){{3}})(.*\|)?("| |\w+:)?({_METHOD})\b',
    "\t": rf"(?=([^\t]*\t){{3}})(.*\t)?(\w+:)?({_METHOD})\b",
}
_MOST_WORDS = 80


def recognises(stream: ByteStream, options: Options) -> bool:
    if stream.mostly(_COMMON):
        return True
    is_dated = stream.mostly(_DATED_PATH) and not stream.mostly(r"[^ ]*[,;]")
    if not (is_dated or stream.mostly(LINE)):
        return False
    layout = sniff(stream, options)
    header = stream.lines.get(layout.header_line or 0) if layout else None
    has_header = header is not None and not re.search(r"\d\d:\d\d|HTTP/", header)
    numbers_columns = any(name.isdigit() for name in options.named_columns)
    return not (has_header or numbers_columns or options.delimiter)


def open_table(stream: ByteStream, options: Options) -> Table:
    matches = stream.matches(LINE) or stream.matches(".")
    sample = Cells.of_strings(match.string for match in matches)
    mark = next((mark for mark, line in _MARKED_LINES.items() if stream.mostly(line)), None)
    is_cut = mark is None and _can_cut_at_time(sample)
    naming = Naming(list(_sample_fields(_sections(sample, is_cut), mark)))
    fields = {field.name: field for field in naming.fields}
    squid_codes = [f.name for f in naming.fields if f.holds(re.compile("TCP_[A-Z]").match, 0.5)]

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        needed = [fields[name] for name in {*wanted, "status", *squid_codes} if name in fields]
        for block in stream.blocks():
            line, text = block.lines()
            columns = _cut(_sections(text, is_cut), mark, needed)
            remarks = [lacking_status(columns["status"])] if "status" in fields else []
            if remarks and remarks[0].rows.any():
                remarks.insert(0, _server_messages(text, remarks[0]))
            remarks += [denied(columns[name]) for name in squid_codes]
            yield RowBatch(line, columns, remarks, block)

    derived = dict(REQUEST_PARTS) if "request" in fields else {}
    for name, field in naming.aliases.items():
        derived[name] = Derived((field.name,), partial(_unlabelled, field))
    derived = {name: column for name, column in derived.items() if name not in fields}
    table = Table("clf", tuple(fields), read, derived, size=(), warnings=tuple(naming.warnings))
    return as_access_log(table, time=f"msec {naming.clock}")


def _can_cut_at_time(sample: Cells) -> bool:
    """Whether the first bracket is surely the time's. Quoted text before it may hold another."""
    sections = _sections(sample, is_cut=True)
    stamps = sum(bool(STAMP.fullmatch(stamp[:60])) for stamp in sections[TIME].texts())
    return 2 * stamps > len(sample) > 2 * sum('"' in front for front in sections[FRONT].texts())


def _sections(text: Cells, is_cut: bool) -> dict[int, Cells]:
    """A user's name may hold spaces, so where it can be, the time is found by its bracket."""
    if not is_cut:
        return {BACK: text}
    front, rest = text.partition(" [")
    time, back = rest.partition("]")
    return {FRONT: front, TIME: time, BACK: back}


def _words(text: Cells, count: int, mark: str | None) -> list[Cells]:
    """The first `count` fields, which are set apart by `mark` or else by blanks."""
    if mark is None:
        return split_words(text, count, LOOSE)[0]
    words = []
    for _ in range(count):
        word, text = text.partition(mark)
        for before, after in ("  ", '""', "[]"):
            word = word.removeprefix(before).removesuffix(after)
        words.append(word)
    return words


def _sample_fields(sections: dict[int, Cells], mark: str | None) -> Iterator[Field]:
    for section, text in sections.items():
        words = [text] if section == TIME else _words(text, _MOST_WORDS, mark)
        for place, word in enumerate(words):
            is_quoted = (word.start > text.start) & (word.data[word.start - 1] == ord('"'))
            is_present = ~word.is_empty | (word.end < text.end)
            if is_present.mean() > 0.5 or (section == BACK and is_present.any()):
                yield Field.of(section, place, word.texts(), bool(is_quoted.mean() > 0.5))


def _cut(sections: dict[int, Cells], mark: str | None, fields: Sequence[Field]) -> dict[str, Cells]:
    words = {TIME: [sections[TIME]]} if TIME in sections else {}
    for section in {field.section for field in fields} - {TIME}:
        count = 1 + max(field.place for field in fields if field.section == section)
        words[section] = _words(sections[section], count, mark)
    cells = {field: words[field.section][field.place] for field in fields}
    return {f.name: _unlabelled(f, word) if f.has_role else word for f, word in cells.items()}


def _unlabelled(field: Field, word: Cells) -> Cells:
    if not field.label:
        return word
    if field.label == SCHEME:
        return word.partition(SCHEME)[1]
    return word.removeprefix(field.label).removeprefix('"').removesuffix('"')


def _server_messages(text: Cells, unread: Remark) -> Remark:
    """The lines of an error log that shares the file, as it does in a container."""
    is_message = unread.rows.copy()
    is_message[unread.rows] = text[unread.rows].to_polars().str.contains(_SERVER_MESSAGE)
    return Remark(is_message, "a message of the server's error log", Handling.UNWANTED)
