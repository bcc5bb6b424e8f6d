"""Helpers that tests share."""

import contextlib
import csv
import io
import json
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl
import pytest

from cachebench.cli import main
from cachebench.trace import Trace

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

# Each public trace by its name in peer_misses.csv: the file, and the options that it needs.
REAL_TRACES = {
    "apache": ("apache.log.gz", {}),
    "cloudphysics": ("cloudphysics.csv", {"key_col": "lbn"}),
    "mooncake": ("mooncake.jsonl.zst", {}),
    "multi2": ("multi2.txt.gz", {}),
    "nasa": ("nasa.tsv.gz", {}),
    "orm-night": ("orm-night.txt.xz", {}),
    "web07": ("web07.txt.xz", {}),
    "zeek-dns": ("zeek-dns.log.gz", {}),
}


def shared(name):
    """A file of the public data beside the checkout. Without it, the test is skipped."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, public data that is not part of the project")
    return path


@cache
def real_trace(name):
    from cachebench.io.readers import read_trace

    file, options = REAL_TRACES[name]
    return read_trace(shared(f"traces/{file}"), **options)


def peer_misses(trace, policy):
    """libCacheSim's recorded misses, by capacity."""
    with shared("traces/peer_misses.csv").open() as file:
        rows = [r for r in csv.DictReader(file) if (r["trace"], r["policy"]) == (trace, policy)]
    return {int(row["capacity"]): int(row["misses"]) for row in rows}


def make_trace(keys, times=None, sizes=None):
    """A trace of `keys` in the order given. `sizes[key]` is a key's size."""
    numbers = {}
    item = [numbers.setdefault(key, len(numbers)) for key in keys]
    return Trace(
        time=np.arange(len(item)) if times is None else times,
        item=item,
        keys=pl.Series("key", [str(key) for key in numbers], pl.String),
        size=None if sizes is None else [sizes[key] for key in numbers],
        has_clock=times is not None,
    )


@dataclass
class Finished:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def cli(*arguments):
    """Run the command line in this process. A traceback fails the test."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["cachebench", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    # Which test is the first to need a kernel is a matter of chance.
    return Finished(status, out.getvalue(), re.sub("note: Compiling.*\n", "", err.getvalue()))
