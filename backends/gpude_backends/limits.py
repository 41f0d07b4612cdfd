"""How much memory and how many processors this process may use, in a container or a batch job too."""

from __future__ import annotations

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

PROC = Path("/proc/self")


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of each above it, in either version. Any may set a limit."""
    try:
        groups = [line.split(":", 2) for line in (PROC / "cgroup").read_text().splitlines()]
        mounts = [line.split() for line in (PROC / "mountinfo").read_text().splitlines()]
    except (OSError, ValueError):
        return
    for _, controllers, path in groups:
        for mount in mounts:
            (root, point), (kind, _, options) = map(Path, mount[3:5]), mount[-3:]
            first_version = kind == "cgroup" and controller in {*controllers.split(",")} & {*options.split(",")}
            if first_version or (kind == "cgroup2" and not controllers):
                inner = Path(path).relative_to(root) if Path(path).is_relative_to(root) else Path()
                yield from (point / part for part in (inner, *inner.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty where a file is absent or says that there is no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def _physical_memory() -> int | None:
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its size and the load, then ullTotalPhys
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else None
    with suppress(ValueError, OSError):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return None


@cache
def _fixed_memory_limits() -> tuple[int | None, ...]:
    files = [folder / name for folder in _cgroups("memory") for name in ("memory.max", "memory.limit_in_bytes")]
    return _physical_memory(), *(limit for file in files for limit in _numbers(file))


def _address_space_left() -> Iterator[int]:
    """Under `ulimit -v` and `ulimit -d`, which count what the process has already mapped."""
    if sys.platform != "linux":
        return
    import resource

    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError):
                limit -= int((PROC / "statm").read_text().split()[field]) * resource.getpagesize()
            yield max(limit, 1)


def host_memory() -> int | None:
    """The most bytes that arrays could take. None if unknown."""
    return min(filter(None, (*_fixed_memory_limits(), *_address_space_left())), default=None)


@cache
def _cpu_quotas() -> tuple[int, ...]:
    pairs = (
        _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        for folder in _cgroups("cpu")
    )
    return tuple(math.ceil(pair[0] / pair[1]) for pair in pairs if len(pair) == 2)


def host_processors() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min((cores, *_cpu_quotas()))
