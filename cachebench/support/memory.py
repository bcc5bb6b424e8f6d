"""How much memory this process may still take, before it is refused or killed."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_COUNTED = {"RLIMIT_AS": "vms", "RLIMIT_DATA": "data"}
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
    limits = (room for name in _COUNTED for room in room_under(name))
    return max(0, min([machine, *_container_room(), *limits]))


def room_under(limit_name: str) -> Iterator[int]:
    """The room under `RLIMIT_AS` or `RLIMIT_DATA`, if set: batch systems often limit a job so."""
    if hasattr(psutil, limit_name):
        process = psutil.Process()
        limit, _ = process.rlimit(getattr(psutil, limit_name))
        if limit != psutil.RLIM_INFINITY:
            yield limit - getattr(process.memory_info(), _COUNTED[limit_name])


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
