"""What people usually call their columns."""

import re

# Usual names, as `plain` spells them. A name in an earlier group wins; two in one group are a tie.
KEYS = (
    "key cachekey objid objectid objectkey itemid itemkey hashids "
    "hashedpathquery hashedhostpathquery",
    "url uri requesturl requesturi object obj item",
    "keyhash hashedkey keydigest",
    "path requestpath urlpath file filename resource page contentid blockid block lba lbn",
    "id",
)
TIMES = (
    "time timestamp ts datetime",
    "requesttimestamp eventtime clocktime optime timelocal timeiso8601 unixtime epoch msec t "
    "relativeunix",
    "starttime arrivaltime arrival createdat date",
)
SIZES = (
    "size objsize objectsize itemsize sizebytes",
    "bytes bodybytessent valuesize contentlength responsesize responsebytes",
    "bytessent length responsebodysize responsebodylen bodybytes httpresponsebodybytes",
)
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "100ns": 1e-7, "ns": 1e-9}
_UNIT_SUFFIX = re.compile(
    r"(?i)(?:[^a-z0-9]+|(?<=time)|(?<=stamp)|(?-i:(?<=[a-z])(?=[MUN])))(?:in[ _])?"
    r"(?:(?P<ns>ns|nanos|nanoseconds)|(?P<us>[uµμ]s|usec|micros|microseconds)"
    r"|(?P<ms>ms|msec|millis|milliseconds)|(?P<s>s|secs?|seconds)|utc)\W*$"
)


def plain(name: str) -> str:
    """A name without its case, its punctuation and its unit."""
    return re.sub(r"[\W_]", "", _UNIT_SUFFIX.sub("", name[:200]).lower())


def unit_in(name: str) -> str | None:
    """The unit that a name such as `time_ms` states."""
    match = _UNIT_SUFFIX.search(name[:200])
    return match.lastgroup if match else None


def is_usual(name: str) -> bool:
    return any(plain(name) in group.split() for group in (*KEYS, *TIMES, *SIZES))


def is_usual_key(name: str) -> bool:
    return any(plain(name) in group.split() for group in KEYS)
