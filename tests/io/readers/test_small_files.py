"""Many small files are joined before they are read. That must change nothing but the time."""

import gzip
import json

import numpy as np
import pytest

from cachebench.io.readers import as_trace, files, read_trace
from cachebench.support.errors import InputError

START = 1_760_000_000
_CLF = '192.0.2.1 - - [09/Oct/2025:10:{1:02}:{2:02} +0000] "GET /{3} HTTP/1.1" 200 {4}'
_W3C = "#Version: 1.0\n#Fields: date time cs-method cs-uri-stem sc-bytes"
# A header, and a line with the time, its minute and second, the key and the size.
LAYOUTS = {
    "csv": ("time,key,size\n", "{0},{3},{4}"),
    "reordered": ("time,size,key\n", "{0},{4},{3}"),
    "milliseconds": ("time,key,size\n", "{0}000,{3},{4}"),
    "json": ("", '{{"time": {0}, "key": "{3}", "size": {4}}}'),
    "other json": ("", '{{"time": {0}, "key": "{3}", "bytes": {4}}}'),
    "clf": ("", _CLF),
    "vhost": ("", f"shop.example:443 {_CLF}"),
    "w3c": (f"{_W3C}\n", "2025-10-09 10:{1:02}:{2:02} GET /{3} {4}"),
    "w3c host": (f"{_W3C} cs-host\n", "2025-10-09 10:{1:02}:{2:02} GET /{3} {4} a.example"),
}


def write(save, layouts, seed=0):
    random, paths = np.random.default_rng(seed), []
    for minute in random.permutation(20).tolist():
        header, line = LAYOUTS[layouts[len(paths) * len(layouts) // 20]]
        keys = random.integers(100, 130, random.integers(12))
        text = header + "\n".join(
            line.format(START + 60 * minute + second, minute, second, key, key * minute + 7)
            for second, key in enumerate(keys)
        )
        paths.append(save(gzip.compress(text.encode()) if minute % 3 else text, f"log.{minute}"))
    return paths


def described(trace):
    frame = trace.to_polars().with_columns(time=trace.time + trace.origin)
    return frame.rows(), trace.summary(), sorted(map(repr, trace.source.skipped))


@pytest.mark.parametrize(
    "layouts",
    [
        ["csv", "reordered", "milliseconds"],
        ["json", "other json"],
        ["clf", "vhost"],
        ["w3c", "w3c host"],
    ],
)
def test_joined_files_give_the_trace_of_files_read_apart(layouts, save, monkeypatch):
    paths = write(save, layouts)
    joined = as_trace(paths, ["file"])
    monkeypatch.setattr(files, "MANY_FILES", 1000)
    assert described(joined) == described(as_trace(paths, ["file"]))


def test_files_of_one_layout_are_detected_once(save, monkeypatch):
    opened = []
    open_table = files.open_table
    monkeypatch.setattr(files, "open_table", lambda *given: opened.append(1) or open_table(*given))
    sample = read_trace(write(save, ["csv"]), sample="50%").sample
    assert len(opened) == 1
    assert (np.diff(sample.position, append=sample.requests) > 0).all()


def test_a_bad_line_is_placed_in_its_own_file(save):
    paths = write(save, ["json"])
    line = json.dumps({"time": START + 9000, "key": "a", "size": 1}) + "\n"
    paths.append(save(line * 2 + "{oops\n", "last"))
    [warning] = read_trace(paths).source.warnings
    assert "last: skipped 1 row, first at line 3" in warning
    with pytest.raises(InputError, match="last: line 3"):
        read_trace(paths, strict=True)
