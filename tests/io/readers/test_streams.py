"""Compression, pipes and several files."""

import bz2
import gzip
import io
import lzma
import sys

import pytest
import zstandard

from cachebench.io.readers import check_options, read_trace
from cachebench.support.errors import InputError, OptionError
from tests.io.readers.writing import FORMS, keys_of, some_requests, warnings_of

REQUESTS = some_requests(300)
KEYS = [request.path for request in REQUESTS]
LOG = FORMS["combined"].write(REQUESTS)

every_codec = pytest.mark.parametrize(
    "compress",
    [gzip.compress, bz2.compress, lzma.compress, zstandard.compress],
    ids=["gzip", "bzip2", "xz", "zstd"],
)


@every_codec
def test_every_member_of_an_archive_is_read(read, small_chunks, compress):
    assert keys_of(read(compress(LOG[:5000]) + compress(b"") + compress(LOG[5000:]))) == KEYS


@every_codec
def test_an_archive_that_is_cut_off_is_never_a_shorter_trace(read, compress):
    first, second = compress(LOG[:5000]), compress(LOG[5000:])
    for end in (1, 3, 10, len(second) // 2, len(second) - 4, len(second) - 1):
        with pytest.raises(InputError, match=r"cut off|damaged"):
            read(first + second[:end])


@every_codec
def test_a_damaged_later_member_is_an_error(read, compress):
    with pytest.raises(InputError, match=r"cut off|damaged"):
        read(compress(LOG) + b"?" + compress(LOG)[1:])


@pytest.mark.parametrize("name", ["combined", "parquet"])
def test_standard_input_is_read_like_a_file(monkeypatch, name):
    piped = io.BytesIO(gzip.compress(FORMS[name].write(REQUESTS)))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    assert keys_of(read_trace("-")) == KEYS


def test_rotated_logs_are_one_trace_in_any_order(save):
    parts = [FORMS["combined"].write(REQUESTS[first : first + 100]) for first in (0, 100, 200)]
    paths = [
        save(gzip.compress(parts[0]), "2.gz"),
        save(parts[1], "1"),
        save(parts[2]),
        save("", "new"),
    ]
    assert keys_of(read_trace(paths)) == keys_of(read_trace(paths[::-1])) == KEYS
    assert keys_of(read_trace(paths[::-1], limit=150)) == KEYS[:150]


def test_files_with_no_clock_are_read_as_named(save):
    assert keys_of(read_trace([save("b\n", "2"), save("a\n", "1")])) == ["b", "a"]


def test_files_of_different_formats_are_warned_of(save):
    paths = [save(LOG, "1"), save(FORMS["csv"].write(REQUESTS), "2")]
    assert "differ in format" in warnings_of(read_trace(paths))


def test_files_that_cannot_be_one_trace_are_refused(save, tmp_path):
    log = save(LOG)
    for paths, message in [
        ([log, log], "named twice"),
        ([log, save("a\n", "keys")], "only one of .* has a clock"),
        ([log, tmp_path / "absent"], "absent: there is no such file"),
        ([tmp_path], "this is a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            read_trace(paths)


@pytest.mark.parametrize(
    "option",
    [
        {"format": "cvs"},
        {"pattern": "("},
        {"delimiter": "ab"},
        {"encoding": "klingon"},
        {"time_unit": "week"},
        {"time_format": "iso"},
        {"where": "status"},
        {"limit": 0},
        {"sample": "200%"},
        {"strict": True, "lenient": True},
    ],
)
def test_a_bad_option_is_named_before_any_file_is_read(option):
    with pytest.raises(OptionError, match="--" + next(iter(option)).replace("_", "-")):
        check_options(**option)
