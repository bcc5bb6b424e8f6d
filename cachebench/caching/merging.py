"""`python -m cachebench.caching.merging ROWS.csv FILE.parquet` moves recorded calls to Parquet."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import polars as pl

from cachebench.caching.recording import HEADER, lock_file
from cachebench.support.errors import OutputError
from cachebench.support.files import written_whole

_TYPES = (pl.Float64, pl.String, pl.String, pl.String, pl.Float64, pl.Int64, pl.Float64, pl.Int64)
_SCHEMA = pl.Schema(zip(HEADER.decode().strip().split(","), _TYPES, strict=True))


def merge(spool: Path, path: Path) -> None:
    with suppress(OSError):
        lock_file(os.open(path.parent, os.O_RDONLY))  # The file itself is about to be replaced.
    parts = [pl.scan_csv(spool, schema=_SCHEMA, glob=False)]
    if path.exists() and path.stat().st_size:
        parts.insert(0, pl.scan_parquet(path, glob=False, hive_partitioning=False))
        if parts[0].collect_schema() != _SCHEMA:
            raise OutputError("it holds something else, and was left as it is.")
    with written_whole(path) as scratch:
        pl.concat(parts).sink_parquet(scratch)
    spool.unlink()


if __name__ == "__main__":
    try:
        merge(*map(Path, sys.argv[1:]))
    except (OSError, OutputError, pl.exceptions.PolarsError) as error:
        sys.exit(str(error))
