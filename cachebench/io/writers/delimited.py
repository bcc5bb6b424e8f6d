"""CSV and TSV: a header, then one request a line, with every digit of its time."""

from __future__ import annotations

import io
from collections.abc import Iterable
from decimal import MAX_PREC, Context, Decimal
from typing import BinaryIO

from cachebench.support.deferred import pl

SEPARATORS = {".csv": ",", ".tsv": "\t"}

# Readers guess the separator, trim spaces, and pass over comments and empty lines.
_NEEDS_QUOTES = r"""[\s",;|]|^[#\x{feff}]|^-?$"""


def write(chunks: Iterable[pl.DataFrame], file: BinaryIO, suffix: str, origin: int = 0) -> None:
    """Write `chunks`, whose times are seconds since `origin`, with the absolute clock."""
    for number, chunk in enumerate(chunks):
        cells = chunk.with_columns(_quoted(column) for column in chunk if column.dtype == pl.String)
        if origin and "time" in chunk.columns:
            cells = cells.with_columns(time=_absolute(chunk["time"], origin))
        cells.columns = _quoted(pl.Series(cells.columns)).to_list()
        text = io.BytesIO()  # Given a compressor, polars would write to the descriptor behind it.
        cells.write_csv(
            text,
            include_header=number == 0,
            separator=SEPARATORS[suffix],
            quote_style="never",
            float_scientific=False,
        )
        file.write(text.getbuffer())


def _quoted(text: pl.Series) -> pl.Series:
    quoted = '"' + text.str.replace_all('"', '""', literal=True) + '"'
    return quoted.zip_with(text.str.contains(_NEEDS_QUOTES), text).alias(text.name)


def _absolute(time: pl.Series, origin: int) -> pl.Series:
    """`origin + time` as decimal text. As a float, an epoch time keeps only about 0.2 µs."""
    plain = time.to_frame().write_csv(include_header=False, float_scientific=False)
    digits = pl.Series([plain[:-1]]).str.split("\n").explode()
    if origin < 0 or (time < 0).any():
        exact = Context(prec=MAX_PREC)
        return pl.Series([f"{exact.add(Decimal(text), origin):f}" for text in digits])
    whole = time.cast(pl.Int64) + origin
    return whole.cast(pl.String) + digits.str.strip_chars_start("-0123456789")
