"""Patterns of keys, such as `user:*:cart` or `/img/*.jpg`, where `*` is any run of characters.

To find them, a sample of the keys is cut into parts and laid out as a tree. A part is kept where
many keys share it, and becomes `*` where it is a number, a hash, or one of many names.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cachebench.support.arrays import Flags, Floats, Items
from cachebench.support.deferred import pl

MOST_PATTERNS = 25

_SAMPLE = 5000  # Draws of a key.
_LEAST_SHARE = 0.001  # Of the traffic, for a pattern at the top of the tree.
_DEEPER = 8  # How many times that share a pattern needs to stand apart from a wider one.
_MANY_NAMES = 12  # More names than this in one place are the values of a variable.
_FEW_KEYS = 3
_MOST_PARTS = 8
_LONGEST_KEY = 300  # Characters that are looked at.

_VARIABLE = re.compile(
    r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}"  # A UUID.
    r"|(?<![^\W_])(?=[a-fA-F]*\d)[0-9a-fA-F]{6,}(?![^\W_])"  # A hash.
    r"|(?=[A-Za-z]*\d+[A-Za-z]+\d)[0-9A-Za-z]{8,}"  # A random token.
    r"|(?<!%)(?<!%\d)\d+"
)
# A resolver's key is a name and a type of record.
_DOMAIN = re.compile(r"([\w*-]+(?:\.[\w-]+)*\.[A-Za-z][A-Za-z-]*\.?)(?:([| ])[A-Z][A-Z0-9]*)?")
_EXTENSION = re.compile(r"\.[A-Za-z][A-Za-z0-9]{0,4}$")
_PARTS = re.compile(r".*?(?:[/:|?]+|%3A|$)", re.DOTALL)
_WORDS = re.compile(r".*?(?:[-_.#= ]+|$)", re.DOTALL)
_SEPARATOR = re.compile(r"(?:[-/:|?_.#= ]+|%3A)$")
_ADJACENT_STARS = re.compile(r"\*(?:(?:[-/:|?_.]|%3A)*\*)+")


def match_patterns(keys: pl.Series, patterns: Sequence[str]) -> Items:
    """For each key, the index of the first pattern that it matches, or `len(patterns)`."""
    first = np.full(len(keys), len(patterns), np.int32)
    for index in reversed(range(len(patterns))):
        first[_matches(keys, patterns[index])] = index
    return first


def _matches(keys: pl.Series, pattern: str) -> Flags:
    start, *rest = pattern.split("*")
    if not rest:
        return np.asarray((keys == pattern).fill_null(False).to_numpy(), np.bool_)
    fits = keys.str.starts_with(start) if start else keys.str.ends_with(rest[-1])
    found = np.array(fits.fill_null(False).to_numpy(), np.bool_)
    if (len(rest) > 1 or (start and rest[-1])) and found.any():
        whole = ".*".join(map(pl.escape_regex, (start, *rest)))
        found[np.flatnonzero(found)] = keys.filter(fits).str.contains(f"(?s)^{whole}$").to_numpy()
    return found


def find_patterns(keys: pl.Series, counts: ArrayLike | None = None) -> list[str]:
    """At most 25 patterns that sort distinct `keys` into kinds, the narrower before the wider.

    `counts` are each key's requests. Keys that are like no others match none of the patterns.
    """
    if keys.is_empty():
        return []
    sample = _sample(keys, counts)
    texts = pl.Series([key.text for key in sample], dtype=pl.String)
    least = _LEAST_SHARE
    while True:
        found = set()
        for is_domain in (False, True):
            some = [key for key in sample if key.is_domain == is_domain]
            found |= _Tree(least, is_domain).patterns(some, (), is_top=True)[0]
        ordered = sorted(found - {"*"}, key=_narrowest_first)
        used = [ordered[i] for i in np.unique(match_patterns(texts, ordered)) if i < len(ordered)]
        if len(used) <= MOST_PATTERNS:
            return used
        least *= 1.4


def _narrowest_first(pattern: str) -> tuple[int, int, int, str]:
    """A pattern that covers another has no longer a start, and less fixed text or more stars.

    The start counts first, so that `/*.html` does not take the pages of `/docs/*`.
    """
    start = pattern.partition("*")[0]
    return -len(start), -len(pattern.replace("*", "")), pattern.count("*"), pattern


class _Key(NamedTuple):
    text: str
    parts: tuple[str, ...]
    """Each with its separator. A domain name's are in reverse, so that the widest is first."""
    shapes: tuple[str, ...]
    """The parts, with `*` for numbers and hashes."""
    is_domain: bool
    share: float
    """The share of the traffic that it stands for, with requests and keys counting alike."""
    keys: float
    """The share of the keys that it stands for."""


def _sample(keys: pl.Series, counts: ArrayLike | None) -> list[_Key]:
    share = np.full(len(keys), 1 / len(keys))
    if counts is not None and (total := np.sum(counts)) > 0:
        share = (share + np.asarray(counts) / total) / 2
    places, stands_for = np.arange(len(keys)), share
    if len(keys) > _SAMPLE:
        cumulative = np.cumsum(share)
        draws = (np.arange(_SAMPLE) + np.random.default_rng(0).random(_SAMPLE)) / _SAMPLE
        drawn = np.searchsorted(cumulative, draws * cumulative[-1])
        places, times = np.unique(drawn, return_counts=True)
        stands_for = times / _SAMPLE
    of_keys = stands_for / share[places] / len(keys)
    texts = keys.gather(places).fill_null("")
    return list(map(partial(_parse, cache(_shape)), texts, stands_for.tolist(), of_keys.tolist()))


def _parse(shape: Callable[[str], str], text: str, share: float, keys: float) -> _Key:
    domain = _DOMAIN.fullmatch(text) if len(text) <= _LONGEST_KEY else None
    if domain:
        parts = re.findall(r"\.?[^.]+(?:\.$)?", domain[1])[::-1]
        parts[0] += f"{domain[2]}*" if domain[2] else ""
    else:
        path, mark, _ = text[:_LONGEST_KEY].partition("?")
        splitter = _PARTS if re.search(r"[/:|]|%3A", path) else _WORDS
        if splitter is _WORDS:
            path = re.sub(r"[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}", "*", path)
        parts = [part for part in splitter.findall(path) if part]
        parts += ["?*"] if mark else ["*"] if len(text) > _LONGEST_KEY else []
    if len(parts) > _MOST_PARTS:
        parts[_MOST_PARTS - 2 : -1] = ["*"]
    return _Key(text, tuple(parts), tuple(map(shape, parts)), bool(domain), share, keys)


def _shape(part: str) -> str:
    ending = _EXTENSION.search(part)
    stem = ending.start() if ending and ending.start() else len(part)
    return _ADJACENT_STARS.sub("*", _VARIABLE.sub("*", part[:stem])) + part[stem:]


def _share(keys: Iterable[_Key]) -> float:
    return sum(key.share for key in keys)


@dataclass(frozen=True)
class _Tree:
    least: float
    is_domain: bool

    def patterns(
        self, keys: list[_Key], path: tuple[str, ...], is_top: bool
    ) -> tuple[set[str], list[_Key]]:
        """Patterns for `keys`, which all begin with `path`, and the keys that are left over."""
        least = self.least * (1 if is_top else _DEEPER)
        found: set[str] = set()
        left: list[_Key] = []
        for part, branch in self._branches(keys, len(path), is_top).items():
            share = _share(branch)
            if share < least and len(branch) < len(keys):
                left += branch
            elif not part:
                found.add(self._text(path))
            else:
                # What nearly all keys begin with, such as a host or a version, tells none apart.
                stays_top = is_top and (share > 0.9 or self._is_root(part, len(path)))
                deeper, rest = self.patterns(branch, (*path, part), stays_top)
                found |= deeper
                if rest and (not deeper or _share(rest) >= self.least):
                    found.add(self._text((*path, part, "*")))
                else:
                    left += rest
        return found, left

    def _is_root(self, part: str, depth: int) -> bool:
        return depth == 0 and (self.is_domain or part == "/" or part.endswith("://"))

    def _branches(self, keys: list[_Key], depth: int, is_top: bool) -> dict[str, list[_Key]]:
        """`keys` by their part at `depth`, or by `*` in its place. Those that end are under ""."""
        by_shape = defaultdict(list)
        for key in keys:
            by_shape[key.shapes[depth] if depth < len(key.shapes) else ""].append(key)
        names = {
            shape
            for shape, some in by_shape.items()
            if self._is_name(some, keys, depth, len(by_shape), is_top)
        }
        if len(names) > _MANY_NAMES and not is_top:
            names = set()
        branches: dict[str, list[_Key]] = defaultdict(list)
        for shape, some in by_shape.items():
            if shape in ("", "?*"):
                branches[shape] += some
            elif shape in names:
                spellings = {key.parts[depth] for key in some}
                branches[spellings.pop() if len(spellings) == 1 else shape] += some
            else:
                branches[self._starred(shape)] += some
        return branches

    def _is_name(
        self, some: list[_Key], keys: list[_Key], depth: int, siblings: int, is_top: bool
    ) -> bool:
        """Whether the part that `some` of `keys` share names a kind, and is not just a value."""
        if len(some) == len(keys):
            return True
        share = _share(some)
        if share < self.least * (1 if is_top else _DEEPER):
            return False
        first = some[0].parts[: max(depth, 1)]
        at_root = depth == 0 or (depth == 1 and self._is_root(first[0], 0))
        if len(some) < _FEW_KEYS:  # A lone key stands apart only at the root, if it is busy.
            return at_root and share >= self.least * _DEEPER
        of_keys = sum(key.keys for key in some) / sum(key.keys for key in keys)
        return at_root or siblings <= _MANY_NAMES or of_keys >= 0.03

    def _starred(self, shape: str) -> str:
        if self.is_domain:
            return ".*" if shape.startswith(".") else "*"
        ending = _SEPARATOR.search(shape) or _EXTENSION.search(shape)
        return "*" + (ending[0] if ending else "")

    def _text(self, path: tuple[str, ...]) -> str:
        return _ADJACENT_STARS.sub("*", "".join(path[::-1] if self.is_domain else path))


def values_by_pattern(
    keys: pl.Series, rules: Sequence[tuple[str, float]], otherwise: float
) -> Floats:
    """For each key, the value of the first rule whose pattern it matches."""
    values = np.array([*(value for _, value in rules), otherwise], np.float64)
    return values[match_patterns(keys, [pattern for pattern, _ in rules])]
