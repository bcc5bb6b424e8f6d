"""What the words in a log mean: operations, cache statuses, response codes, Cache-Control."""

import math
import re
from functools import lru_cache
from operator import mul

from cachebench.support.units import parse_duration
from cachebench.trace.events import Operation, Status

# An operation's code is an `Operation` in its low bits, with these flags above.
KIND = 0x0F
KEEPS_TTL = 0x40
"""A write that alters a value, and leaves its time to live alone."""
IS_CHANGE = 0x80
"""It is no request."""
NO_OPERATION, UNKNOWN_OPERATION = IS_CHANGE | 0x0E, IS_CHANGE | 0x0F

UNSTORED = -1.0
"""In place of a time to live, for a response that a shared cache may not keep."""
UNKNOWN_WORD = 0xFF

_SCSI_READS, _SCSI_WRITES = "08 28 88 a8", "0a 2a 8a aa"
_OPERATIONS = {
    word: code
    for code, words in {
        Operation.READ: "read r get gets get_lease gat gats mget hget lookup fetch load head hit "
        f"miss select {_SCSI_READS}",
        Operation.WRITE: f"block_write {_SCSI_WRITES}",
        Operation.DELETE: "block_delete",
        Operation.WRITE | IS_CHANGE: "write w set set_lease add replace cas put store insert "
        "update upsert setex psetex setnx mset post patch",
        Operation.WRITE | IS_CHANGE | KEEPS_TTL: "append prepend incr decr incrby decrby hset",
        Operation.DELETE | IS_CHANGE: "delete d del remove unlink invalidate purge erase",
        Operation.EXPIRE | IS_CHANGE: "expire touch",
        NO_OPERATION: "other nop noop ping stats info exists options",
    }.items()
    for word in words.split()
}
# Each is tried in turn, on the word in lower case and with only its letters and digits.
_STATUSES = {
    "(hit(for)?)?pass(cluster|wait)*|.*bypass|pipe|dynamic|uncacheable": Status.UNCACHEABLE,
    "privatenostore|cachenoconfig|confignocache|ignored|deferred": Status.UNCACHEABLE,
    "hit(for)?miss|partialhit|.*clientrefresh.*|false|0|no": Status.MISS,
    "expired|revalidated|.*refresh.*|.*fwdstale.*": Status.EXPIRED,
    "(tcp.*|udp|cache)?miss(from.*|cluster|wait|aborted|timedout)*": Status.MISS,
    "notfound|flushed|.*fwd.*miss.*": Status.MISS,
    "(tcp.*|udp|cache|remote)?hit(from.*|cluster|wait|stale|synth|aborted|timedout)*": Status.HIT,
    "stale|updating|streamhit|originshieldhit.*|found|true|1|yes": Status.HIT,
    "|na|none|null|unknown|synth.*|error.*|redirect.*|tcp.*|tag.*|limitexceeded": Status.UNKNOWN,
}
_FORBIDS_STORING = re.compile(r"\b(no-store|no-cache|private)\b(?!\s*=)")
_NUMBER = re.compile(r"\d+\.?\d*")
_CLOCK = re.compile(r"(?:(\d+)(?:\.| days?,? ))?(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_CURRENCY = re.compile(r"^(?:[$€£¥₹]|USD|EUR|GBP)\s*|\s*(?:[$€£¥₹]|USD|EUR|GBP)$")
_DECIMAL_COMMA = re.compile(r"[\d.]+,\d\d?|0,\d+")


def operation_of(word: str) -> int:
    return _OPERATIONS.get(word.strip().lower().removeprefix("0x"), UNKNOWN_OPERATION)


@lru_cache(1024)
def status_of(word: str) -> int:
    """A `Status`, or `UNKNOWN_WORD`. Of several, as in `MISS, HIT`, the last is the edge's."""
    word = word.rpartition(",")[2].lower()
    if re.search(r";\s*hit\b", word):  # RFC 9211: the cache's name comes first.
        return Status.HIT
    word = re.sub(r"^(tcp_\w+)[:/].*", r"\1", word)  # Squid appends the route or the HTTP status.
    word = re.sub("[^a-z0-9]", "", word)[:60]
    return next((s for shape, s in _STATUSES.items() if re.fullmatch(shape, word)), UNKNOWN_WORD)


def response_of(word: str) -> int:
    """An HTTP status code, or 0."""
    return int(word[:3]) if re.fullmatch(r"[1-5][0-9][0-9](\.0)?", word) else 0


def lifetime_of(cache_control: str) -> float:
    """The seconds for which a shared cache may keep a response (RFC 9111); or NaN, or UNSTORED."""
    text = cache_control.lower()
    if _FORBIDS_STORING.search(text):
        return UNSTORED
    age = re.search(r"s-maxage=\W{0,2}([0-9]{1,12})", text) or re.search(
        r"max-age=\W{0,2}([0-9]{1,12})", text
    )
    return float(age[1]) if age else math.nan


def amount_of(text: str, unit: float = 1, has_decimal_comma: bool = False) -> float:
    """What is no plain number, or NaN. Bare numbers within it count `unit`s.

    That is `inf`, `60s`, `00:01:00`, `max-age=60`, `$1.20`, or nginx's `0.1, 0.2` for several
    upstreams.
    """
    text = text.strip()
    if text.lower() in ("inf", "infinity", "never"):
        return math.inf
    if (seconds := parse_duration(text.replace("µ", "u"))) is not None:
        return seconds
    if clock := _CLOCK.fullmatch(text):
        return math.fsum(map(mul, (86400, 3600, 60, 1), map(float, clock.groups("0"))))
    if not math.isnan(lifetime := lifetime_of(text)):
        return max(lifetime, 0)
    if (price := _CURRENCY.sub("", text)) != text:
        if has_decimal_comma or _DECIMAL_COMMA.fullmatch(price):
            price = price.replace(".", "").replace(",", ".")
        text = price.replace(",", "")
    parts = [part for part in re.split(", | : ", text) if part != "-"]
    are_numbers = parts and all(map(_NUMBER.fullmatch, parts))
    return unit * sum(map(float, parts)) if are_numbers else math.nan
