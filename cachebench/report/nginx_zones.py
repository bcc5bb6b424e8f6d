"""Rules of idle times as nginx configuration: a zone for each time, and a map that chooses one."""

import math
import re

from cachebench.analysis.timers.by_pattern import TimerRules
from cachebench.support.errors import OutputError
from cachebench.trace import Trace

_KEYS_A_MEGABYTE = 4000  # Half of what nginx fits in a zone, to leave room for growth.
_KEYS_SAMPLED = 1000
_VARIABLES = {
    r"^/": "$request_uri",
    r"^https?://": "$scheme://$host$request_uri",
    r"^[\w.-]+\.[A-Za-z0-9]+/": "$host$request_uri",
}
_OPENING = """\
# For the http block. In the location that caches, put: proxy_cache $idle_zone;
# Add max_size to each zone: inactive bounds its size only on average.
# proxy_cache_valid and the origin's headers still say how long a response is fresh, but with
# proxy_cache_use_stale, a longer inactive lets older responses be served.
"""


def key_variable(trace: Trace) -> str | None:
    """The nginx variables that spell the trace's keys, if they are URLs."""
    keys = trace.keys.gather(trace.item[:: trace.requests // _KEYS_SAMPLED + 1])
    spellings = (
        name
        for start, name in _VARIABLES.items()
        if keys.str.contains(start).sum() > 0.9 * len(keys)
    )
    return next(spellings, None)


def as_nginx(result: TimerRules) -> str:
    if (variable := key_variable(result.trace)) is None:
        raise OutputError("a .conf file is for nginx, and these keys are not URLs. Use .csv.")
    keys: dict[str, int] = {}
    choices = []
    for pattern, idle, count in result.table.select("pattern", "idle", "keys").iter_rows():
        zone = "off"
        if idle:
            # `always` is known to pay only for as long as the log lasts.
            inactive = _time(idle if idle < math.inf else _whole_hours(result.trace.duration))
            keys[inactive], zone = keys.get(inactive, 0) + count, f"idle_{inactive}"
        choices.append(f"    {'default' if pattern == '*' else _regex(pattern)} {zone};\n")
    zones = [
        f"proxy_cache_path /var/cache/nginx/idle_{inactive} levels=1:2 "
        f"keys_zone=idle_{inactive}:{count // _KEYS_A_MEGABYTE + 1}m inactive={inactive};\n"
        for inactive, count in keys.items()
    ]
    return "".join([_OPENING, *zones, f"map {variable} $idle_zone {{\n", *choices, "}\n"])


def _whole_hours(seconds: float) -> int:
    return 3600 * math.ceil(seconds / 3600)


def _time(seconds: float) -> str:
    whole = math.ceil(seconds)
    units = (("d", 86400), ("h", 3600), ("m", 60), ("s", 1))
    return next(f"{whole // length}{unit}" for unit, length in units if whole % length == 0)


def _regex(pattern: str) -> str:
    """nginx tries regular expressions in order, as the rules need. A key's text stays text."""

    def escape(match: re.Match[str]) -> str:
        if match[0] in "*.?+":
            return ".*" if match[0] == "*" else "\\" + match[0]
        return "".join(f"\\x{byte:02x}" for byte in match[0].encode())

    return '"~^' + re.sub(r"[^A-Za-z0-9/_=&%:,-]", escape, pattern) + '$"'
