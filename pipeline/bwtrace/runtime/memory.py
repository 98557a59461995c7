"""Asks for room before a large step. Past its limit a process is killed, or aborts, with no word of why."""

import re
import sys
from contextlib import suppress
from pathlib import Path

_CGROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss"),
)


def _number(file: str, name: str = "") -> int:
    found = re.search(rf"^{name}\b[:\s]*(\d+)( kB)?" if name else r"^(\d+)()", Path(file).read_text(), re.MULTILINE)
    if not found:
        raise ValueError(name)
    return int(found[1]) * (1024 if found[2] else 1)


def free_bytes() -> int | None:
    """What the machine, a container and `ulimit` all leave; None where the system does not say."""
    if sys.platform != "linux":
        return None
    import resource

    room = []
    with suppress(OSError, ValueError):
        room.append(_number("/proc/meminfo", "MemAvailable") + _number("/proc/meminfo", "SwapFree"))
    for limit_file, use_file, name in _CGROUPS:
        with suppress(OSError, ValueError):
            room.append(_number(limit_file) - _number(use_file, name))
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        with suppress(OSError, ValueError):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - _number("/proc/self/status", name))
    return min(room, default=None)


def require(size_bytes: float, what: str) -> None:
    if (free := free_bytes()) is not None and size_bytes > free:
        raise MemoryError(
            f"{what} would take about {size_bytes / 1e9:.1f} GB, and {max(free, 0) / 1e9:.1f} GB are free"
        )
