"""Refuse work that cannot fit in this machine's memory, before it starts."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_ASSUMED_BYTES = 64 * 10**9
_ROOT = Path("/")
_LIMIT_FILES = {"cgroup2": "memory.max", "cgroup": "memory.limit_in_bytes"}
_USUAL_MOUNTS = [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]
_FEWER_COLUMNS = 'Reduce the number of columns first, for example with PCA, or use a diagonal structure such as "VVI".'


class TooLargeError(MemoryError, ValueError):
    """The request needs more memory than the machine has."""


def require_memory(n_floats: int, purpose: str, advice: str = _FEWER_COLUMNS) -> None:
    needed = 8 * n_floats
    if needed <= 10**8:
        return
    installed = _installed_bytes()
    available = min([installed, *_cgroup_limits()])
    if needed > available:
        holder = "this machine has" if available == installed else "this process is limited to"
        raise TooLargeError(
            f"{purpose} needs about {_gigabytes(needed)} of memory, and {holder} {_gigabytes(available)}. {advice}"
        )


def _gigabytes(n_bytes: int) -> str:
    return f"{n_bytes / 1e9:,.0f} GB" if n_bytes >= 10**10 else f"{n_bytes / 1e9:.2g} GB"


def _installed_bytes() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those that enclose it, in versions 1 and 2."""
    own = _own_groups()
    for kind, mounted_group, mount_point in [*_cgroup_mounts(), *_USUAL_MOUNTS]:
        # A container often sees only its own branch of the hierarchy, mounted as if it were the whole.
        group = PurePosixPath(own.get(kind, "/"))
        visible = group.is_relative_to(mounted_group) and ".." not in group.parts
        inside = group.relative_to(mounted_group) if visible else PurePosixPath()
        for level in (inside, *inside.parents):
            limit = _read(PurePosixPath(mount_point, level, _LIMIT_FILES[kind])).strip()
            if limit.isdecimal():
                yield int(limit)


def _own_groups() -> dict[str, str]:
    groups = {}
    for line in _read(PurePosixPath("/proc/self/cgroup")).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            groups["cgroup2"] = group
        elif "memory" in controllers.split(","):
            groups["cgroup"] = group
    return groups


def _cgroup_mounts() -> Iterator[tuple[str, str, str]]:
    """Yield the kind of each hierarchy that can limit memory, the group at its top, and where it is mounted."""
    for line in _read(PurePosixPath("/proc/self/mountinfo")).splitlines():
        place, _, system = (part.split() for part in line.partition(" - "))
        if len(place) < 5 or not system:
            continue
        if system[0] == "cgroup2" or (system[0] == "cgroup" and "memory" in system[-1].split(",")):
            yield system[0], place[3], place[4]


def _read(path: PurePosixPath) -> str:
    try:
        return (_ROOT / str(path).lstrip("/")).read_text(errors="replace")
    except OSError:
        return ""
