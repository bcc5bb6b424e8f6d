"""Refusing a trace that will not fit in memory, before the system kills the process for it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from cachebench.support.errors import InputError
from cachebench.support.units import format_bytes

# What a replay needs, the trace's own arrays included. Key text is held twice for a moment.
_REQUEST_BYTES, _ITEM_BYTES, _TEXT_COPIES = 20, 150, 2
_SMALL_ENOUGH = 1 << 24
_GUESSED_SHARE = 0.1

_OWN_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# By a control group's list of controllers, which is empty in version 2: its folder, the files of
# its limit and its usage, and the statistic of file cache that it would give back.
_CONTROLLERS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def available_bytes() -> int:
    """What this process may still take: of the machine's memory, and within any limit on it."""
    machine = int(psutil.virtual_memory().available)
    return max(0, min([machine, *_container_room(), *_address_room()]))


def check_fit(
    requests: int, items: int, text_bytes: int, *, share: float | None, rate: float, available: int
) -> None:
    """Refuse a trace of which `share`, if known, has been read at the sampling `rate`.

    Requests grow in step with the file. Keys may stop growing or may not, so the refusal counts
    only those seen, and the rate that it suggests allows for the most.
    """
    for_requests, for_items = (
        requests * _REQUEST_BYTES,
        items * _ITEM_BYTES + text_bytes * _TEXT_COPIES,
    )
    least = for_requests / (share or 1) + for_items
    if least <= available or for_requests + for_items < min(_SMALL_ENOUGH, available):
        return
    most = (for_requests + for_items) / (share or _GUESSED_SHARE)
    fitting = _round_down(100 * rate * 0.8 * max(available, 1) / most)
    doubt = "" if share else " if a tenth of the input has come so far"
    raise InputError(
        f"a replay of this trace needs at least {format_bytes(least)} of memory, and "
        f"{format_bytes(available)} is available. --sample {fitting:g}% would fit{doubt}; "
        "or read a part with --limit."
    )


def _round_down(number: float) -> float:
    """The nearest of 1, 2, 5, 10, 20 and so on, from below."""
    decade = 10.0 ** math.floor(math.log10(number))
    return max((step * decade for step in (2, 5) if step * decade <= number), default=decade)


def _address_room() -> Iterator[int]:
    """The room under `ulimit -v`, by which batch systems often limit a job."""
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def _container_room() -> Iterator[int]:
    """The room under each limit on this process's control group and on those above it."""
    try:
        memberships = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in memberships:
        for controller in set(controllers.split(",")) & set(_CONTROLLERS):
            mount, limit, usage, cache = _CONTROLLERS[controller]
            own = Path(group.lstrip("/"))
            for folder in (_GROUP_ROOT / mount / part for part in (own, *own.parents)):
                with suppress(OSError, ValueError):  # No such group here, or a limit of "max".
                    room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                    yield room + _statistic(folder / "memory.stat", cache)


def _statistic(path: Path, name: str) -> int:
    lines = path.read_text().splitlines() if path.exists() else []
    return sum(int(line.split()[1]) for line in lines if line.startswith(f"{name} "))
