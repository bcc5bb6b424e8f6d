"""Tencent's photo CDN traces (Zhou et al., ICS 2018). An item is a photo in one form."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.spaced import read_words
from cachebench.io.readers.rows.table import Names, Remark, RowBatch, Table

LINE = r"\d{14} [\da-fA-F]+ \d+ [a-z] \d+ [01] [A-Za-z]+ \d+$"

_NAMES = ("time", "photo", "image_format", "category", "size", "hit", "terminal", "response_time")


def recognises(stream: ByteStream, options: Options) -> bool:
    return stream.mostly(LINE) and not any(name.isdigit() for name in options.named_columns)


def open_table(stream: ByteStream, options: Options) -> Table:
    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for rows in read_words(stream.blocks(), _NAMES, _NAMES):
            yield rows.remarking(Remark(rows.cells("response_time").is_empty, "not eight fields"))

    return Table(
        "tencent-photo",
        _NAMES,
        read,
        key=("photo", "image_format", "category"),
        time=("time",),
        size=("size",),
        fields={"status": "hit", "upstream": "response_time"},
    )
