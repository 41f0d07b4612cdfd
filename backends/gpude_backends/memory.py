"""How much memory this process may use."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def host_memory() -> int | None:
    """Bytes of physical memory, or the container's limit if that is lower. None if unknown."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits, default=None)
