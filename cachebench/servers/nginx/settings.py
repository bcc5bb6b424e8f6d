"""The settings of nginx's cache: a zone's, and those in force in a location."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from cachebench.io.readers.configs import Directive
from cachebench.servers.spelling import parse_seconds, parse_size
from cachebench.support.errors import OptionError

UNLIMITED = "unlimited"
BLOCK = 4096
ANY_CODE = 0
DEFAULT_CODES = (200, 301, 302)

_CODE = re.compile(r"[1-5]\d\d|any", re.ASCII)
_STALE_REASON = re.compile(r"off|error|timeout|invalid_header|updating|non_idempotent|http_\d{3}")
_IGNORABLE = re.compile(r"cache-control|expires|set-cookie|vary|x-accel-[a-z-]+")
_FAILURES = {"error": 502, "invalid_header": 502, "timeout": 504}
_LONGEST = 1e11

Scope = Mapping[str, tuple[Directive, ...]]
"""The directives in force in a block, by name."""


@dataclass(frozen=True)
class Zone:
    """What a `proxy_cache_path` sets."""

    name: str = "main"
    max_size: int | None = None
    inactive: str = "10m"
    keys_zone: str = UNLIMITED
    manager_files: int = 100
    manager_sleep: str = "50ms"
    directive: Directive | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        seconds_of(self, "inactive")
        _require(self, "keys_zone", self.most_keys > 0, "12k or more")
        _require(self, "manager_files", 1 <= self.manager_files <= 10**9, "1 to 1,000,000,000")
        _require(self, "manager_sleep", seconds_of(self, "manager_sleep") >= 0.001, "1ms or more")

    @property
    def keys_zone_bytes(self) -> int:
        size = parse_size(self.keys_zone)
        _require(self, "keys_zone", size is not None and size < 2**53, "a size such as 512k or 10m")
        return size or 0

    @property
    def most_keys(self) -> int:
        """A page of the zone costs 24 bytes more and holds 32 keys. nginx takes 33 places."""
        if self.keys_zone == UNLIMITED:
            return 2**53
        return (self.keys_zone_bytes - 704) // (BLOCK + 24) * 32 - 33


@dataclass(frozen=True)
class Rule:
    """How a location uses a zone."""

    zone: str = "main"
    valid: str = ""
    min_uses: int = 1
    use_stale: str = "off"
    ignore_headers: str = ""
    lock: bool = False
    lock_timeout: str = "5s"
    lock_age: str = "5s"
    background_update: bool = False
    revalidate: bool = False
    slice: int = 0
    buffering: bool = True
    module: str = "proxy"
    block: Directive | None = field(default=None, compare=False, repr=False)
    given: Scope = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        self.lifetimes()
        seconds_of(self, "lock_timeout")
        seconds_of(self, "lock_age")
        _require(self, "min_uses", 1 <= self.min_uses <= 1023, "1 to 1,023")
        reasons = self.use_stale.split()
        is_sound = bool(reasons) and all(map(_STALE_REASON.fullmatch, reasons))
        _require(self, "use_stale", is_sound, "off, or reasons such as 'error updating'")
        is_sound = all(map(_IGNORABLE.fullmatch, self.ignore_headers.lower().split()))
        _require(self, "ignore_headers", is_sound, "headers such as 'Cache-Control Expires Vary'")
        _require(self, "slice", self.slice == 0 or 1024 <= self.slice < 2**53, "0, or 1k or more")

    def lifetimes(self) -> dict[int, float]:
        """By status code. As in nginx, the first line of `valid` that covers a code counts."""
        lifetimes: dict[int, float] = {}
        for *codes, time in self.valid_lines():
            seconds = parse_seconds(time)
            sound = seconds is not None and all(map(_CODE.fullmatch, codes))
            _require(self, "valid", sound, "a time such as 10m, after any status codes")
            numbers = [ANY_CODE if code == "any" else int(code) for code in codes]
            for code in () if ANY_CODE in lifetimes else numbers or DEFAULT_CODES:
                lifetimes.setdefault(code, min(seconds or 0.0, _LONGEST))
        return lifetimes

    def valid_lines(self) -> list[list[str]]:
        return [line.split() for line in self.valid.split("+") if line.strip()]

    def obeys(self, header: str) -> bool:
        """`header` is spelled as in a variable, such as `cache_control`."""
        return header.replace("_", "-") not in self.ignore_headers.lower().split()

    @property
    def serves_while_updating(self) -> bool:
        reasons = self.use_stale.split()
        return "updating" in reasons and "off" not in reasons

    @property
    def stale_codes(self) -> set[int]:
        """The statuses of the failures in whose place an expired file is served."""
        reasons = [] if "off" in self.use_stale.split() else self.use_stale.split()
        codes = {int(reason[5:]) for reason in reasons if reason.startswith("http_")}
        return codes | {_FAILURES[reason] for reason in reasons if reason in _FAILURES}

    def lines(self, name: str) -> tuple[Directive, ...]:
        """The directives in force, by their name after the module's, such as `cache_key`."""
        return self.given.get(f"{self.module}_{name}", ())


def seconds_of(settings: Zone | Rule, name: str) -> float:
    seconds = parse_seconds(getattr(settings, name))
    _require(settings, name, seconds is not None, "a time such as 30s, 10m or 1h")
    return min(seconds or 0.0, _LONGEST)


def _require(settings: Zone | Rule, name: str, holds: bool, expected: str) -> None:
    if not holds:
        setting = f"{name.replace('_', '-')}={getattr(settings, name)}"
        raise OptionError(f"{setting} is out of range: give {expected}.")
