"""What a replay of a web cache does not know, and how to log it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

Blocks = Literal["advice", "memory", ""]


@dataclass(frozen=True)
class Gap:
    """A line of the configuration that is not modelled, or a variable that is not logged."""

    text: str
    zones: tuple[str, ...] = ()
    """Those that it bears on; none stands for all."""
    blocks: Blocks = ""
    """What it makes unsafe: any advice, or advice of less memory."""
    is_certain: bool = True
    """If not, it is told only where a replay is far from the log."""


@dataclass(frozen=True)
class Lack:
    """A variable that a replay needs and the log lacks."""

    variable: str
    """By nginx's name."""
    reason: str
    """What needs it and what follows, to be read after its name."""
    zone: str = ""
    blocks: Blocks = ""


def lack_for_vary(variable: str) -> Lack:
    return Lack(variable, "which Vary names, so its variants share an entry", blocks="advice")


def lacking(
    lacks: Sequence[Lack], line: Callable[[Sequence[str]], str], spell: Callable[[str], str]
) -> Iterator[Gap]:
    """One gap for the variables of each reason. `line` makes the log format that has them all."""
    weight = {"advice": 0, "memory": 1, "": 2}
    first: dict[str, Lack] = {}
    for lack in sorted(lacks, key=lambda lack: weight[lack.blocks]):
        first.setdefault(lack.variable, lack)
    reasons: dict[tuple[str, Blocks], list[str]] = {}
    for name, lack in first.items():
        reasons.setdefault((lack.reason, lack.blocks), []).append(name)
    for (reason, blocks), names in reasons.items():
        zones = dict.fromkeys(lack.zone for lack in lacks if lack.variable in names)
        text = f"the log lacks {listed(map(spell, names), 20)}, {reason}."
        yield Gap(text, () if "" in zones else tuple(zones), blocks)
    if first:
        yield Gap(f"to log what is lacking: {line(list(first))}")


def possible_cause(
    names: Sequence[str],
    lacks: Sequence[Lack],
    line: Callable[[Sequence[str]], str],
    spell: Callable[[str], str],
) -> Gap:
    """For variables that matter on some sites only. Its log format also has the `lacks`."""
    every = list(dict.fromkeys([*(lack.variable for lack in lacks), *names]))
    return Gap(
        f"the log lacks {listed(map(spell, names), 20)}, which may set a replay apart from the "
        f"server. To log {'them' if names[1:] else 'it'}: {line(every)}",
        is_certain=False,
    )


def told(gaps: Iterable[Gap]) -> tuple[str, ...]:
    return tuple(gap.text for gap in gaps if gap.is_certain)


def listed(names: Iterable[str], most: int = 6) -> str:
    *others, last = names = list(dict.fromkeys(names))
    if len(names) > most:
        others, last = names[: most - 1], f"{len(names) - most + 1} more"
    return f"{', '.join(others)} and {last}" if others else last
