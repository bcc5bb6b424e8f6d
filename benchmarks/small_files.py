"""A thousand small files, beside the same lines in one."""

import gzip
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.harness import CACHEBENCH, print_table, run_process
from cachebench.io.readers import read_trace

_FILES = 1000
_START = 1_700_000_000
_CLF = (
    '192.0.2.1 - - [{date} +0000] "GET /images/{key}.jpg HTTP/1.1" 200 5120 "-" '
    '"Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"\n'
)
_FORMATS = {
    "csv": ("time,key\n", "{time},k{key}\n"),
    "jsonl": ("", '{{"time": {time}, "key": "k{key}", "size": 5120}}\n'),
    "log": ("", _CLF),
    "log.gz": ("", _CLF),
}


def main(lengths: tuple[int, ...] = (20, 1000), repeats: int = 3) -> None:
    print_table(
        f"{_FILES:,} files, and the same lines in one: to an LRU result, and reading alone",
        ["format", "lines each", "many (s)", "one (s)", "ratio", "reading (s)", "one (s)", "ratio"],
        (_compare(format, lines, repeats) for format in _FORMATS for lines in lengths),
    )


def _compare(format: str, lines: int, repeats: int) -> list[str]:
    def replay(paths: list[Path]) -> None:
        run_process([*CACHEBENCH, "replay", *paths, "-p", "lru", "--json"])

    cells = [format, f"{lines:,}"]
    with TemporaryDirectory() as folder:
        sides = _write(Path(folder), format, lines)
        for work in (replay, read_trace):
            many, one = (median(_seconds(work, paths) for _ in range(repeats)) for paths in sides)
            cells += [f"{many:.2f}", f"{one:.2f}", f"{many / one:.2f}"]
    return cells


def _seconds(work: Callable[[list[Path]], object], paths: list[Path]) -> float:
    start = time.perf_counter()
    work(paths)
    return time.perf_counter() - start


def _write(folder: Path, format: str, lines: int) -> tuple[list[Path], list[Path]]:
    header, line = _FORMATS[format]

    def rows_of(second: int) -> str:
        date = time.strftime("%d/%b/%Y:%H:%M:%S", time.gmtime(_START + second))
        keys = (row * row % 100_003 for row in range(second * lines, (second + 1) * lines))
        return "".join(line.format(time=_START + second, date=date, key=key) for key in keys)

    def save(name: object, rows: str) -> Path:
        path, text = folder / f"{name}.{format}", (header + rows).encode()
        path.write_bytes(gzip.compress(text, 1) if format.endswith(".gz") else text)
        return path

    texts = [rows_of(second) for second in range(_FILES)]
    # In the order of a shell's `*`, which is not that of time.
    return sorted(map(save, range(_FILES), texts)), [save("all", "".join(texts))]
