"""Works out the layout of a table from its first lines: the delimiter, the header, the columns."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from cachebench.io.readers.bytes.streams import ByteStream
from cachebench.io.readers.options import Options
from cachebench.io.readers.rows.names import is_usual, is_usual_key
from cachebench.io.readers.rows.table import MAX_COLUMNS, Names, refuse_too_many_columns

# In order of trust: a comma may be a decimal mark, and a space may be anything.
_DELIMITERS = "\t;|, "
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
_DATE = re.compile(
    r"\[?([A-Za-z]{3,9},? )?"
    r"(\d{1,4}[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ]\d{1,4}(?!\.?\d)"
    r"|[A-Za-z]{3,9}\.? +\d\d?,? \d|\d{8}T)"
)
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AP]M|Z|[-+][\d:]+)?")
_MOST_TITLE_ROWS, _ENOUGH_NUMBERS = 3, 20
_OTHER_COMMENT = re.compile(r"^(%+|//|--) +(?=[A-Za-z])")
_NO_KEYS = ("time", "timestamp")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: Names
    """From the header; a column with no name is called by its number."""
    header_line: int | None
    first_line: int
    sample: Sequence[Sequence[str]]
    """The first rows of data that have a cell in every column."""

    def column(self, name: str) -> list[str]:
        position = self.names.index(name)
        return [row[position] for row in self.sample]

    def has_cells(self, patterns: Sequence[str]) -> bool:
        """Whether the columns are just these, by what most of their cells match."""
        if len(self.names) < len(patterns) or any(any(r[len(patterns) :]) for r in self.sample[:1]):
            return False
        return self.fits(dict(zip(self.names, patterns, strict=False)))

    def fits(self, patterns: Mapping[str, str]) -> bool:
        """Whether most cells of each of these columns match its pattern."""
        return all(is_mostly(re.compile(p), self.column(name)) for name, p in patterns.items())


def sniff(stream: ByteStream, options: Options) -> Layout | None:
    """The layout of the table in `stream`; None if it does not hold one."""
    return _sniff(tuple(stream.lines.items()), options)


@lru_cache(maxsize=1)  # Several formats ask in turn.
def _sniff(numbered: tuple[tuple[int, str], ...], options: Options) -> Layout | None:
    lines = dict(numbered)
    given = options.delimiter or {"tsv": "\t"}.get(options.format or "")
    if declared := re.fullmatch(r'"?sep=(.)"?', next(iter(lines.values()))):
        given, lines = given or declared[1], dict(list(lines.items())[1:])
    top = min(lines, default=0)
    lines = {n: _OTHER_COMMENT.sub("# ", line) if n == top else line for n, line in lines.items()}
    named = {name.lower() for name in options.named_columns if not name.isdigit()}
    candidates = [_try(lines, delimiter, named) for delimiter in given or _DELIMITERS]
    score, layout = max(candidates, key=lambda candidate: candidate[0])
    if score > (0, 0):
        return layout
    _, single = _try(lines, given or ",", named, width=1)
    return single if given or options.format or single.header_line else None


def is_mostly(pattern: re.Pattern[str], cells: Sequence[str]) -> bool:
    return sum(bool(pattern.fullmatch(cell[:64])) for cell in cells) > len(cells) / 2


def split_date_and_time(layout: Layout) -> Names | None:
    """The columns of a date and a time of day, if the table holds them apart."""
    if len(layout.names) > 200:
        return None
    dates = [name for name in layout.names if are_dates(layout.column(name))]
    times = [name for name in layout.names if is_mostly(TIME_OF_DAY, layout.column(name))]
    if len(dates) == len(times) == 1 and ":" not in layout.column(dates[0])[0]:
        return dates[0], times[0]
    return None


def guess_time(layout: Layout) -> Names | None:
    """In a table with no header: the one column of dates, or of numbers that rise."""
    names = layout.names[:200]
    dates = [name for name in names if are_dates(layout.column(name))]
    found = dates or [name for name in names if rises(layout.column(name))]
    epochs = [name for name in found if not dates and _as_number(layout.column(name)[-1]) > 1e8]
    found = epochs or found
    return (found[0],) if len(found) == 1 or found[:1] == ["1"] else None


def guess_key_and_size(layout: Layout, free: Names) -> tuple[Names, Names] | None:
    """In a table with no header: the one column left, or a key that is followed by its size."""
    if len(free) == 1:
        return free, ()
    if len(free) == 2:
        keys, sizes = map(layout.column, free)
        are_sizes = sum(size.isdigit() or size in ("", "-") for size in sizes) > 0.9 * len(sizes)
        follows_key = len(set(zip(keys, sizes, strict=True))) == len(set(keys)) < len(keys)
        is_text = not is_mostly(_NUMBER, keys) and (len(set(keys)) > 9 or "/" in "".join(keys))
        if are_sizes and (follows_key or is_text):
            return free[:1], free[1:]
    return None


def _try(
    lines: Mapping[int, str], delimiter: str, named: set[str], width: int | None = None
) -> tuple[tuple[int, int], Layout]:
    """The layout under one delimiter, and its score: the names it finds, and how even it is."""
    rows = {number: _split(line, delimiter) for number, line in lines.items()}
    rows = {number: row for number, row in rows.items() if any(row)}
    body = {n: row for n, row in rows.items() if not lines[n].startswith("#")} or rows
    widths = Counter(len(row) for row in reversed(body.values()))
    usual_width, even_rows = widths.most_common(1)[0] if body else (1, 0)
    known, header_line = _find_header(rows, body, usual_width, named, is_single=width == 1)
    if header_line:
        names = _name_columns(rows[header_line], usual_width if delimiter != " " else 0)
        first_line = header_line + 1
    else:
        names = tuple(map(str, range(1, (width or usual_width) + 1)))
        first_line = _first_data_line(body, usual_width)
    refuse_too_many_columns(len(names), f"line {header_line or first_line:,}")
    sample = [row for n, row in body.items() if n >= first_line and len(row) >= len(names)]
    is_split = sum(len(row) > 1 for row in body.values()) > len(body) / 2
    evenness = is_split * (1 + (usual_width > 1 and even_rows >= 0.8 * len(body)))
    layout = Layout(delimiter, names, header_line, first_line, sample)
    return (known if is_split or not sample or known > 1 else 0, evenness), layout


def _find_header(
    rows: Mapping[int, list[str]],
    body: Mapping[int, list[str]],
    width: int,
    named: set[str],
    is_single: bool,
) -> tuple[int, int | None]:
    """How many names in the header are known, and its line."""
    best: tuple[int, int | None] = (0, None)
    rows_above = 0
    for number, row in rows.items():
        cells = _header_cells(row[:MAX_COLUMNS])
        if is_single:
            if len(row) == 1 and (
                is_usual_key(cells[0]) or cells[0].lower() in {*named, *_NO_KEYS}
            ):
                return 1, number
        elif len(row) > 1 and not any(map(is_value, cells)):
            known = sum(is_usual(cell) or cell.lower() in named for cell in cells)
            fits = number in body or len(list(filter(None, cells))) == width
            if known > best[0] and fits and (not rows_above or known > 1):
                best = known, number
        rows_above += number in body and len(row) >= width and all(row[:width])
        if rows_above > (0 if is_single else _MOST_TITLE_ROWS):
            break
    if best[1]:
        return best
    return 0, _word_above_numbers(body) if is_single else _unknown_header(body, width)


def _word_above_numbers(body: Mapping[int, list[str]]) -> int | None:
    if len(body) <= _ENOUGH_NUMBERS:
        return None
    (line, first), *others = body.items()
    are_numbers = all(len(row) == 1 and _NUMBER.fullmatch(row[0]) for _, row in others)
    return line if are_numbers and len(first) == 1 and first[0][0].isalpha() else None


def _unknown_header(body: Mapping[int, list[str]], width: int) -> int | None:
    """The first full row, if it is all words and stands above numbers or dates."""
    full = [(n, row) for n, row in body.items() if len(row) >= width and any(row[1:])]
    if len(full) < 2 or any(map(is_value, full[0][1])):
        return None
    below = sum(any(map(is_value, row)) for _, row in full[1:])
    return full[0][0] if below > (len(full) - 1) / 2 else None


def _first_data_line(body: Mapping[int, list[str]], width: int) -> int:
    """Where a table with no header starts: below any title."""
    is_data = (n for n, row in body.items() if len(row) >= width or any(map(is_value, row[:1])))
    return next(is_data, 1)


def _header_cells(row: list[str]) -> list[str]:
    """Without the `#` of a comment, or a label such as `# columns:`."""
    if row[0] == "#" and len(row) > 2 and row[1].endswith(":"):
        row = ["#", *row[2:]]
    return [re.sub(r"^#[# ]*([A-Za-z ]{1,20}:\s*)?", "", row[0]), *row[1:]]


def _name_columns(header: list[str], least: int) -> Names:
    """Distinct names. A second `key` in column 5 is called `key#5`."""
    cells = _header_cells(header)
    if not least and not cells[0]:
        del cells[0]
    names: dict[str, None] = {}
    for number, cell in enumerate(cells, 1):
        names[f"{cell}#{number}" if cell in names else cell or str(number)] = None
    return tuple(names)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    cells: Iterable[str]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(delimiter, MAX_COLUMNS)
    return [cell.strip() for cell in cells]


def is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell[:64]) or _DATE.match(cell))


def are_dates(cells: Sequence[str]) -> bool:
    return sum(bool(_DATE.match(cell)) for cell in cells) > len(cells) / 2


def _as_number(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else 0


def rises(cells: Sequence[str]) -> bool:
    """Whether these could be the times of a log, which may be a little out of order."""
    if not is_mostly(_NUMBER, cells):
        return False
    numbers = [_as_number(cell) for cell in cells if _NUMBER.fullmatch(cell)]
    falls = sum(later < earlier for earlier, later in pairwise(numbers))
    low, high = min(numbers, default=0), max(numbers, default=0)
    is_epoch = any(
        0.8e9 < low / unit <= high / unit < min(4e9, low / unit + 1e7)
        for unit in (1, 1e3, 1e6, 1e9)
    )
    return is_epoch or (falls <= len(numbers) // 20 and low < high)
