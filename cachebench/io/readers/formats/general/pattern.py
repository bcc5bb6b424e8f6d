"""Any other log: the named groups of `--pattern` are its columns."""

from collections.abc import Iterator

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.table import Names, Remark, RowBatch, Table
from cachebench.support.deferred import pl
from cachebench.support.errors import OptionError

_EXAMPLE = r"'(?P<time>\S+) GET (?P<key>\S+)'"
_REMEDY = "Make --pattern match such lines too."


def open_table(stream: ByteStream, options: Options) -> Table:
    pattern = options.pattern or ""
    names = group_names(pattern)

    def read(_wanted: Names, _key: Names) -> Iterator[RowBatch]:
        for block in stream.blocks():
            line, text = block.lines()
            groups = text.to_polars().str.extract_groups(pattern).struct.unnest()
            is_unmatched = groups.select(pl.all_horizontal(pl.all().is_null())).to_series()
            remark = Remark(is_unmatched.to_numpy(), "no match for --pattern", remedy=_REMEDY)
            yield RowBatch(line, groups.to_dict(), [remark], block)

    head = pl.Series([line.strip() for line in stream.lines.values()])
    first = head.str.extract_groups(pattern).struct.unnest()
    return Table("pattern", names, read, peek=lambda name: first[name].drop_nulls().to_list())


def group_names(pattern: str) -> Names:
    """Polars matches in linear time, for which it does without look-around and back-references."""
    try:
        groups = pl.Series([""]).str.extract_groups(pattern).struct.fields
    except (pl.exceptions.PolarsError, UnicodeError) as error:
        lines = str(error).splitlines()
        cause = next((line[7:] for line in lines if line.startswith("error: ")), lines[0])
        raise OptionError(f"--pattern: {cause}. Write one such as {_EXAMPLE}.") from error
    if names := tuple(name for name in groups if not name.isdigit()):
        return names
    raise OptionError(f"--pattern has no named group. Name the key's, as in {_EXAMPLE}.")
