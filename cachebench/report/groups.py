"""A result's groups, or a fleet's nodes, as rows for the terminal and the page."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

from cachebench.analysis.groups import KEY, OTHERS, Group
from cachebench.analysis.replay.findings import percent
from cachebench.analysis.replay.score import Score
from cachebench.report import wording
from cachebench.report.breakdown import CAUSE_WORDS
from cachebench.report.terminal.layout import NOT_COUNTED
from cachebench.support.units import format_duration

NODE = "node"


@dataclass(frozen=True, eq=False)
class GroupTable:
    """Groups with the most misses first, or nodes in their order."""

    score: Score
    by: str
    groups: Sequence[Group]
    """Those that are shown. The last may be the sum of all that are not."""
    host: str
    """What all the names begin with, which is then left out of each."""
    has_clock: bool

    @property
    def names(self) -> list[str]:
        every = [group.name for group in self.score.groups or ()]
        names = (wording.group_name(group.name, self.by, every) for group in self.groups)
        return [name.removeprefix(self.host) for name in names]

    @property
    def causes(self) -> list[str]:
        return [c for c in CAUSE_WORDS if any(group.misses_by_cause[c] for group in self.groups)]

    @property
    def unlisted(self) -> str | None:
        """What a server holds beyond the groups, if that is much."""
        whole, parts = self.score.mean_occupancy, [group.mean_occupancy for group in self.groups]
        if not whole or None in parts or (rest := whole - sum(filter(None, parts))) < whole / 20:
            return None
        amount = wording.held(rest, self.score.capacity)
        return f"The other {amount} held is overhead, and keys that the log does not name."

    def traffic(self) -> dict[str, list[str]]:
        logged = [group.logged_hit_ratio for group in self.groups]
        return _filled(
            {
                "requests": [wording.count(group.requests) for group in self.groups],
                "miss\nratio": [_percent(group.miss_ratio) for group in self.groups],
                "in the\nlog": [_percent(None if hits is None else 1 - hits) for hits in logged],
            }
        )

    def misses(self) -> dict[str, list[str]]:
        return {
            cause.replace("_", "\n"): [wording.count(g.misses_by_cause[cause]) for g in self.groups]
            for cause in self.causes
        }

    def stays(self) -> dict[str, list[str]]:
        held = [wording.held(group.mean_occupancy, self.score.capacity) for group in self.groups]
        ages = [self._age(group.eviction_age) for group in self.groups]
        return _filled({"mean\nheld": held, "evicted\nafter": ages})

    def _age(self, age: float | None) -> str:
        if age is None:
            return NOT_COUNTED
        return format_duration(age) if self.has_clock else f"{wording.count(age)} req."


def tables_of(score: Score, has_clock: bool, most: int = 26) -> list[GroupTable]:
    """Its groups and its nodes, each if there are several."""
    tables = []
    groups = sorted(
        (group for group in score.groups or () if group.requests or group.mean_occupancy),
        key=lambda group: (-group.misses, -group.requests),
    )
    if score.grouped_by is not None and len(groups) > 1:
        host = _host(groups) if score.grouped_by == KEY else ""
        tables.append(GroupTable(score, score.grouped_by, _folded(groups, most), host, has_clock))
    if len(nodes := score.nodes or ()) > 1:
        tables.append(GroupTable(score, NODE, _folded(nodes, most), _folder(nodes), has_clock))
    return tables


def _host(groups: Sequence[Group]) -> str:
    starts = {group.name.partition("/")[:2] for group in groups if group.name != OTHERS}
    host, slash = starts.pop()
    return host if not starts and slash and "." in host and "*" not in host else ""


def _folder(nodes: Sequence[Group]) -> str:
    """The one that all the nodes' files are in."""
    folders = {"".join(node.name.rpartition(os.sep)[:2]) for node in nodes}
    return folders.pop() if len(folders) == 1 else ""


def _folded(groups: Sequence[Group], most: int) -> list[Group]:
    if len(groups) <= most:
        return list(groups)
    rest = groups[most - 1 :]
    held = [group.mean_occupancy for group in rest if group.mean_occupancy is not None]
    others = Group(
        f"({len(rest):,} others)",
        sum(group.requests for group in rest),
        sum(group.misses for group in rest),
        {cause: sum(group.misses_by_cause[cause] for group in rest) for cause in CAUSE_WORDS},
        sum(held) if held else None,
    )
    return [*groups[: most - 1], others]


def _percent(ratio: float | None) -> str:
    return NOT_COUNTED if ratio is None else percent(ratio).replace("over ", ">")


def _filled(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    return {header: cells for header, cells in columns.items() if set(cells) != {NOT_COUNTED}}
