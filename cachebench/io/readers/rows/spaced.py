"""Logs whose fields are words in a fixed order."""

from collections.abc import Iterator, Sequence

from cachebench.io.readers.bytes.decoding import Block
from cachebench.io.readers.rows.table import Names, RowBatch
from cachebench.io.readers.scanning.words import split_words


def read_words(blocks: Iterator[Block], names: Names, wanted: Sequence[str]) -> Iterator[RowBatch]:
    """Rows of a log whose words are `names`. They have every column up to the last one wanted."""
    count = max(map(names.index, wanted)) + 1
    for block in blocks:
        line, text = block.lines()
        words, _ = split_words(text, count)
        yield RowBatch(line, dict(zip(names, words, strict=False)), block=block)
