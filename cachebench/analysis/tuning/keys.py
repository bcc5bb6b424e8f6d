"""Changes to the key that a log's URLs suggest, and which of them are safe without asking."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from cachebench.analysis.tuning.plans import Plan, Proposal, Setting
from cachebench.support.errors import OptionError
from cachebench.trace import Trace
from cachebench.trace.rekeying import (
    TRACKING_PARAMS,
    is_tracking,
    with_sorted_params,
    without_params,
)

DROP, SORT, SLASHES, CASE, COOKIES = KEY_SETTINGS = ("drop", "sort", "slashes", "case", "cookies")
LAST_SLASHES = (r"^([^?]*/[^?]*[^/?])/+(\?|$)", "${1}${2}")

# Anyone can put a name into a log, and these go into a configuration.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9_.-]{1,40}")
_SIGNATURE = re.compile(r"(?i)(?<![a-z])sig(?:n|ned)?(?![a-z])|signature|hmac|token|x-amz-|x-goog-")
_LEAST_SHARE = 0.002  # Of the requests, for a change to be measured at all.
_MOST_NAMES, _MOST_QUESTIONS, _MOST_SETS, _LARGEST_SET = 30, 4, 8, 8
_SAME_SIZE = 0.9
_PERMANENT, _TEMPORARY = (301, 308), (302, 303, 307)

NameSets = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class KeyChange:
    """What is taken out of the key, in the order of the fields."""

    dropped: tuple[str, ...] = ()
    """Patterns of parameters' names."""
    sorts: NameSets | bool = False
    """True for every query that repeats no name, or else only for queries of just these names."""
    slashes: bool = False
    case: bool = False
    cookies: tuple[str, ...] = ()
    """Patterns of the cookies that no longer keep a request from the cache."""

    @staticmethod
    def of(plan: Plan, zone: str = "") -> "KeyChange":
        own = {at: value for at, value in plan.items() if at.zone == zone}
        values = {at.name: value for at, value in own.items()}
        return KeyChange(
            tuple(sorted(at.group for at in own if at.name == DROP)),
            values.get(SORT, False),
            SLASHES in values,
            CASE in values,
            values.get(COOKIES, ()),
        )

    def __bool__(self) -> bool:
        return self != KeyChange()

    def apply(self, keys: pl.Series) -> pl.Series:
        keys = without_params(keys, self.dropped) if self.dropped else keys
        if self.sorts:
            names = _names(keys).list.sort()
            chosen = names.list.n_unique() == names.list.len()
            if isinstance(self.sorts, tuple):
                chosen = names.list.join("&").is_in(list(map("&".join, self.sorts)))
            keys = with_sorted_params(keys).zip_with(chosen.fill_null(False), keys)
        if self.slashes:
            keys = keys.str.replace(*LAST_SLASHES)
        if self.case:
            keys = keys.str.extract("^([^?]*)").str.to_lowercase() + keys.str.replace("^[^?]*", "")
        return keys


def key_part(plan: Plan) -> Plan:
    return {at: value for at, value in plan.items() if at.name in KEY_SETTINGS}


def in_zone(proposal: Proposal, zone: str) -> Proposal:
    return replace(proposal, plan={at._replace(zone=zone): v for at, v in proposal.plan.items()})


def vouched_params(key: Mapping[str, Any]) -> list[str]:
    given = key.get("drop_params") or ()
    listed = ",".join([given] if isinstance(given, str) else given)
    patterns = [pattern for pattern in map(str.strip, listed.split(",")) if pattern]
    for pattern in patterns:
        if not _PLAIN_NAME.fullmatch(pattern.replace("*", "_")):
            raise OptionError(
                f"--drop-params {pattern}: tune writes this name into a configuration, so it takes "
                "only letters, digits, *, and the marks _ . -"
            )
    return patterns


def regex_of(patterns: Iterable[str], wildcard: str) -> str:
    """For PCRE. The patterns hold no mark but `*` and `.` that it would take as its own."""
    return f"(?:{'|'.join(patterns)})".replace(".", r"\.").replace("*", wildcard)


class _Merger(NamedTuple):
    """What the log says of the URLs that a change would make one."""

    share: float
    """The keys that it saves, over the requests."""
    sizes_differ: bool
    redirects: bool
    """Whether the origin redirects some of them and answers others: a loop could be cached."""


@dataclass(frozen=True, eq=False)
class KeyLevers:
    trace: Trace
    """With the URLs as they were logged."""
    vouched: Mapping[str, Any]
    sorts_any_query: bool = True
    configuration: str = ""
    """The server's own text. A parameter that it names is in use."""

    def proposals(self) -> Iterator[Proposal]:
        if self.trace.sample is not None:  # It has only some of the URLs that would merge.
            return
        if self._dropped:
            yield self._dropping()
        if sorting := self._sorting():
            yield sorting
        yield from self._questions()

    @cached_property
    def _requests_by_name(self) -> dict[str, int]:
        """The most requested first."""
        rows = pl.DataFrame({"name": _names(self.trace.keys), "requests": self.trace.counts})
        totals = rows.explode("name").drop_nulls().group_by("name").sum()
        plain = totals.filter(pl.col("name").str.contains(f"^{_PLAIN_NAME.pattern}$"))
        return dict(plain.sort("requests", "name", descending=True).head(1000).iter_rows())

    @cached_property
    def _dropped(self) -> tuple[str, ...]:
        names = list(filter(is_tracking, self._requests_by_name))
        seen = (
            pattern
            for pattern in TRACKING_PARAMS
            if any(re.fullmatch(regex_of([pattern], ".*"), name) for name in names)
            and not re.search(rf"(?<![A-Za-z]){regex_of([pattern], '')}", self.configuration)
        )
        return tuple(sorted({*seen, *vouched_params(self.vouched)}))

    def _dropping(self) -> Proposal:
        plan = {Setting(DROP, "", pattern): True for pattern in self._dropped}
        proposal = Proposal("key", f"leave {', '.join(self._dropped)} out of the key", plan)
        if self.vouched.get("drop_params") or not self._merger(plan, {}).redirects:
            return proposal
        question = (
            "The origin redirects some URLs with tracking parameters. Can none of those lead to "
            f"the same URL without them? If so, add --drop-params '{','.join(self._dropped)}'."
        )
        return replace(proposal, needs="answer", condition=question)

    def _sorting(self) -> Proposal | None:
        sets = self._sets_in_several_orders()
        if not sets:
            return None
        plan: Plan = {Setting(SORT, "", "*"): self.sorts_any_query or sets}
        proposal = Proposal("key", "sort the query's parameters in the key", plan)
        names = self._requests_by_name if self.sorts_any_query else {n for s in sets for n in s}
        doubt = next(
            (f"{name} may be a signature" for name in names if _SIGNATURE.search(name)), ""
        )
        if self._merger(plan, self._base).redirects:
            doubt = "the origin redirects some orders"
        if self.vouched.get("sort_params") or not doubt:
            return proposal
        question = f"Does the order of parameters never matter, though {doubt}?"
        return replace(proposal, needs="answer", condition=f"{question} If so, add --sort-params.")

    def _sets_in_several_orders(self) -> NameSets:
        names = _names(self._cleaned)
        rows = pl.DataFrame(
            {"order": names.list.join("&"), "set": names.list.sort(), "requests": self.trace.counts}
        )
        orders = rows.drop_nulls().group_by("set", "order").sum().group_by("set")
        others = orders.agg(others=pl.sum("requests") - pl.max("requests"))
        common = others.filter(pl.col("others") >= _LEAST_SHARE * self.trace.requests)
        sets = (tuple(each) for each, _ in sorted(common.iter_rows(), key=lambda r: (-r[1], r[0])))
        return tuple(
            each
            for each in sets
            if len(set(each)) == len(each) <= _LARGEST_SET and all(map(_PLAIN_NAME.fullmatch, each))
        )[:_MOST_SETS]

    def _questions(self) -> Iterator[Proposal]:
        """Unequal sizes prove that content differs. Equal ones prove nothing."""
        is_dropped = re.compile(regex_of(self._dropped, ".*")).fullmatch
        names = [name for name in self._requests_by_name if not is_dropped(name)][:_MOST_NAMES]
        worth = {
            name: merger.share
            for name in names
            if self._requests_by_name[name] >= _LEAST_SHARE * self.trace.requests
            and _is_open(merger := self._merger({Setting(DROP, "", name): True}, self._base))
        }
        for name in sorted(worth, key=lambda name: -worth[name])[:_MOST_QUESTIONS]:
            question = (
                f"Is a response the same whatever {name} is? If so, add --drop-params {name}."
            )
            plan = {Setting(DROP, "", name): True}
            yield Proposal("key", f"leave {name} out of the key", plan, "answer", question)
        for name, title, example in (
            (SLASHES, "leave a path's last slash out of the key", "/a/ and /a"),
            (CASE, "put the key's path in lower case", "/A and /a"),
        ):
            plan = {Setting(name, "", "*"): True}
            if _is_open(self._merger(plan, self._base)):
                question = f"Are {example} always the same response, with no redirect?"
                yield Proposal("key", title, plan, "answer", question)

    @property
    def _base(self) -> Plan:
        return {Setting(DROP, "", pattern): True for pattern in self._dropped}

    @cached_property
    def _cleaned(self) -> pl.Series:
        return KeyChange(self._dropped).apply(self.trace.keys)

    @cached_property
    def _items(self) -> pl.DataFrame:
        """For each URL: its size, and whether it was ever answered, or redirected."""
        trace, response = self.trace, self.trace.details.response
        columns = {"size": np.ones(trace.items, np.int64) if trace.size is None else trace.size}
        for name, codes in (("ok", (200,)), ("moved", _PERMANENT), ("found", _TEMPORARY)):
            seen = np.full(trace.items, response is None and name == "ok")
            if response is not None:
                seen[trace.item[np.isin(response, codes)]] = True
            columns[name] = seen
        return pl.DataFrame(columns)

    def _merger(self, plan: Plan, base: Plan) -> _Merger:
        old = self._cleaned if base else self.trace.keys
        rows = self._items.with_columns(old=old, new=KeyChange.of(plan).apply(old))
        urls = rows.group_by("new", "old").max()
        ok, size = pl.col("ok"), pl.col("size").filter("ok")
        merged = (
            urls.group_by("new")
            .agg(
                saved=pl.len() - 1,
                differs=size.min() < _SAME_SIZE * size.max(),
                moved=ok.any() & (pl.col("moved") & ~ok).any(),
                found=ok.any() & (pl.col("found") & ~ok).any(),
            )
            .filter(pl.col("saved") > 0)
        )
        saved, differs, moved, found = (merged[name].sum() for name in merged.columns[1:])
        # A redirect to a login page can befall any URL, so a few temporary ones prove nothing.
        redirects = moved > 0 or found > 0.05 * merged.height
        return _Merger(float(saved) / self.trace.requests, differs > merged.height / 2, redirects)


def _is_open(merger: _Merger) -> bool:
    return merger.share >= _LEAST_SHARE and not (merger.sizes_differ or merger.redirects)


def _names(keys: pl.Series) -> pl.Series:
    """For each key, the list of its parameters' names; null if it has no query."""
    query = keys.str.extract(r"(?s)\?(.+)")
    return query.str.replace_all("=[^&]*", "").str.split("&")
