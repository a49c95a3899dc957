"""Refuse work that cannot fit in this machine's memory, before it starts."""

import os
from pathlib import Path

_ASSUMED_BYTES = 64 * 10**9
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


class TooLargeError(MemoryError, ValueError):
    """The request needs more memory than the machine has."""


def _installed_bytes() -> int:
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES
    try:
        return min(installed, int(_CONTAINER_LIMIT.read_text()))
    except (OSError, ValueError):
        return installed


def require_memory(n_floats: int, purpose: str) -> None:
    needed = 8 * n_floats
    if needed > 10**8 and needed > (installed := _installed_bytes()):
        raise TooLargeError(
            f"{purpose} needs about {needed / 1e9:,.0f} GB of memory, and this machine has "
            f"{installed / 1e9:,.0f} GB. Reduce the number of columns first, for example with PCA."
        )
