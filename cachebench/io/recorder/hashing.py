"""Hides keys, and keeps the patterns that many of them share."""

from __future__ import annotations

import hashlib
import re
import secrets
from collections.abc import Callable

import numpy as np

from cachebench.support.deferred import pl
from cachebench.trace.patterns import find_patterns, match_patterns

_FEWEST_KEYS = 20  # The text of a pattern with fewer may name one user.
_PERSONAL = re.compile(r"[^:/|*]*@[^:/|*]*|\d{3,}")


def hider_of(keys: pl.Series) -> Callable[[pl.DataFrame], pl.DataFrame]:
    """What turns `user:ann:cart` into `user:3f…c1:cart`, for rows with these distinct keys.

    The hash has a random key, which is thrown away, so a guess at a name cannot be checked.
    """
    patterns = [pattern for pattern in find_patterns(keys) if "*" in pattern]
    counts = np.bincount(match_patterns(keys, patterns), minlength=len(patterns) + 1)
    patterns = [each for each, n in zip(patterns, counts, strict=False) if n >= _FEWEST_KEYS]
    parts = [_PERSONAL.sub("*", pattern).partition("*") for pattern in (*patterns, "*")]
    secret = secrets.token_bytes(32)

    def hidden(key: str, pattern: int) -> str:
        start, _, end = parts[pattern]
        digest = hashlib.blake2b(key.encode(), key=secret, digest_size=10).hexdigest()
        return f"{start}0{digest}{end.replace('*', '0')}"

    names = list(map(hidden, keys, match_patterns(keys, patterns)))
    table = pl.DataFrame({"key": keys, "hidden": pl.Series(names, dtype=pl.String)})

    def hide(rows: pl.DataFrame) -> pl.DataFrame:
        joined = rows.join(table, "key", "left", maintain_order="left")
        named = joined.with_columns(key="hidden", length=pl.col("key").str.len_bytes())
        return named.drop("hidden").cast({"length": pl.Int64})

    return hide
