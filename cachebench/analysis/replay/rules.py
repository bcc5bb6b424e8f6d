"""Lifetimes and idle times by pattern of keys: `--ttl-for` and the file of `--timers`."""

import csv
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from cachebench.simulator.setup import Rules
from cachebench.support.errors import InputError, OptionError
from cachebench.support.files import PathLike
from cachebench.support.units import parse_duration

_TIMERS_FORM = "It needs the columns pattern and idle, as `cachebench timers --by key` writes them."
_MOST_RULES = 1000
_FORMULA_MARKS = "=+-@'"


def parse_seconds(text: str) -> float | None:
    """A duration or a number of seconds; infinite for `none`."""
    if text.lower() in ("none", "inf", "always"):
        return math.inf
    return (
        0.0
        if text.lower() == "never"
        else parse_duration(text if text[-1:].isalpha() else f"{text}s")
    )


def parse_ttl_for(given: str | Iterable[str] | Mapping[str, str | float] | None) -> Rules:
    """Each rule is `PATTERN=TIME`. A comma after a time separates two."""
    if isinstance(given, Mapping):
        given = [f"{pattern}={time}" for pattern, time in given.items()]
    rules = []
    for listed in [given] if isinstance(given, str) else given or ():
        rule = ""
        for part in listed.split(","):
            pattern, _, time = (rule := rule + part).rpartition("=")
            if pattern and (seconds := parse_seconds(time.strip())) is not None:
                rules.append((pattern.strip(), seconds))
                rule = ""
            else:
                rule += ","
        if rule:
            raise OptionError(
                f"--ttl-for {rule[:-1]!r} is not understood. Give a pattern of keys and a "
                "duration, as in 'session:*=30min'."
            )
    return tuple(rules)


def read_timers(path: PathLike | None) -> Rules:
    if path is None:
        return ()
    try:
        data = Path(path).expanduser().read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        lines = text.splitlines(keepends=True)
        header = next((line for line in lines if line.strip()), "")
        delimiter = max(",;\t", key=header.count)
        rows = [
            (n, row)
            for n, row in enumerate(csv.reader(lines, delimiter=delimiter), 1)
            if any(map(str.strip, row))
        ]
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path given to --timers.") from None
    except (UnicodeError, csv.Error):
        raise InputError(f"{path}: not a CSV file in UTF-8. {_TIMERS_FORM}") from None
    names = [name.strip().lower() for name in rows[0][1]] if rows else []
    if not {"pattern", "idle"} <= set(names) or len(rows) < 2:
        raise InputError(f"{path}: no rules. {_TIMERS_FORM}")
    if len(rows) > _MOST_RULES + 1:
        raise InputError(f"{path}: over {_MOST_RULES:,} rules. Pool the keys into fewer patterns.")
    rules = []
    for line, row in rows[1:]:
        cells = dict(zip(names, row, strict=False))
        pattern, idle = cells.get("pattern", ""), cells.get("idle", "").strip()
        seconds = parse_seconds(idle if delimiter == "," else idle.replace(",", "."))
        if seconds is None or any(row[len(names) :]):
            raise InputError(f"{path}, line {line}: give a pattern, and seconds or inf for idle.")
        # A spreadsheet would run a pattern that starts with such a mark, so it is written quoted.
        is_quoted = len(pattern) > 1 and pattern[0] == "'" and pattern[1] in _FORMULA_MARKS
        rules.append((pattern[is_quoted:], seconds))
    return tuple(rules)
