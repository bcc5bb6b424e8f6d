"""The common and combined log formats of Apache, nginx and Varnish, with any further fields.

[host] client ident user [time] "request" status bytes "referer" "agent" ...
"""

import re
from collections.abc import Iterator, Sequence
from functools import partial

from cachebench.readers.bytes.streams import ByteStream
from cachebench.readers.fields.http import METHODS, REQUEST_PARTS, as_access_log, lacking_status
from cachebench.readers.formats.web.clf_fields import BACK, FRONT, STAMP, TIME, Field, Naming
from cachebench.readers.options import Options
from cachebench.readers.rows.sniffing import sniff
from cachebench.readers.rows.table import Derived, Handling, Names, Remark, RowBatch, Table
from cachebench.readers.scanning.cells import Cells
from cachebench.readers.scanning.words import LOOSE, split_words

_METHOD = "|".join(METHODS)
_COMMON = (
    r"\S.{0,400}? \[[^\]]{6,20}:\d\d:\d\d[^\]]{0,20}\] +([^\s\"]+ +)?"
    r'"(\\.|[^"\\])*" +"?(\d{3}|-)"? +"?(\d+|-)"?(\s|$)'
)
_REQUEST = rf'(?:^|[\s=])"?({_METHOD})"?\s+"?[^\s"]+"?\s+"?HTTP/\d[.\d]*"?(\s|$)'
_DATED_PATH = rf'(?=.*\d\d:\d\d:\d\d)(?=(.*[\s=])?"?({_METHOD})"?\s).*[\s="](/|https?://)'
LINE = rf"{_COMMON}|.*?{_REQUEST}"

_SERVER_MESSAGE = r"^(\d{4}/\d\d/\d\d \d\d:\d\d:\d\d \[\w+\] |\[\w{3} \w{3} [^\]]+\] \[[\w:]+\] )"
_MOST_WORDS = 80


def recognises(stream: ByteStream, options: Options) -> bool:
    if stream.mostly(_COMMON):
        return True
    is_dated = stream.mostly(r".*(\[\d\d/\w{3}/\d{4}:|\bmethod=)") and stream.mostly(_DATED_PATH)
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
    is_cut = _can_cut_at_time(sample)
    naming = Naming(list(_sample_fields(sample, is_cut)))
    fields = {field.name: field for field in naming.fields}

    def read(wanted: Names, _key: Names) -> Iterator[RowBatch]:
        needed = [fields[name] for name in {*wanted, "status"} if name in fields]
        for block in stream.blocks():
            line, text = block.lines()
            columns = _cut(_sections(text, is_cut), needed)
            remarks = [lacking_status(columns["status"])] if "status" in fields else []
            if remarks and remarks[0].rows.any():
                remarks.insert(0, _server_messages(text, remarks[0]))
            yield RowBatch(line, columns, remarks, block)

    derived = dict(REQUEST_PARTS) if "request" in fields else {}
    for name, field in naming.aliases.items():
        derived[name] = Derived((field.name,), partial(_unlabelled, field))
    derived = {name: column for name, column in derived.items() if name not in fields}
    table = Table("clf", tuple(fields), read, derived, size=(), warnings=tuple(naming.warnings))
    return as_access_log(table, time="msec time,zone time")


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


def _sample_fields(sample: Cells, is_cut: bool) -> Iterator[Field]:
    for section, text in _sections(sample, is_cut).items():
        words = [text] if section == TIME else split_words(text, _MOST_WORDS, LOOSE)[0]
        for place, word in enumerate(words):
            is_quoted = (word.start > text.start) & (word.data[word.start - 1] == ord('"'))
            is_present = ~word.is_empty | (word.end < text.end)
            if is_present.mean() > 0.5 or (section == BACK and is_present.any()):
                yield Field.of(section, place, word.texts(), bool(is_quoted.mean() > 0.5))


def _cut(sections: dict[int, Cells], fields: Sequence[Field]) -> dict[str, Cells]:
    words = {TIME: [sections[TIME]]} if TIME in sections else {}
    for section in {field.section for field in fields} - {TIME}:
        count = 1 + max(field.place for field in fields if field.section == section)
        words[section] = split_words(sections[section], count, LOOSE)[0]
    cells = {field: words[field.section][field.place] for field in fields}
    return {f.name: _unlabelled(f, word) if f.has_role else word for f, word in cells.items()}


def _unlabelled(field: Field, word: Cells) -> Cells:
    if not field.label:
        return word
    return word.removeprefix(field.label).removeprefix('"').removesuffix('"')


def _server_messages(text: Cells, unread: Remark) -> Remark:
    """The lines of an error log that shares the file, as it does in a container."""
    is_message = unread.rows.copy()
    is_message[unread.rows] = text[unread.rows].to_polars().str.contains(_SERVER_MESSAGE)
    return Remark(is_message, "a message of the server's error log", Handling.UNWANTED)
