"""The memory that a solve needs, and that the machine has."""

import math
import re
from pathlib import Path

import psutil

from pysos.errors import TooLargeError

#: For cgroups v2 and v1: the mount, the files of the limit and of the use, and the prefix in memory.stat.
_V2 = "sys/fs/cgroup", "memory.max", "memory.current", ""
_V1 = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""


def _group_room(folder: Path, limit_file: str, use_file: str, prefix: str) -> float:
    """Return what one cgroup has left. Cached files do not count as used: the kernel gives them up."""
    if not (limit := _text(folder / limit_file)).isdecimal():
        return math.inf
    used = _text(folder / use_file)
    cached = re.findall(rf"^{prefix}(?:in)?active_file (\d+)$", _text(folder / "memory.stat"), re.MULTILINE)
    return int(limit) - max((int(used) if used.isdecimal() else 0) - sum(map(int, cached)), 0)


def cgroup_room(root: Path = Path("/")) -> float:
    """Return the least bytes left in our cgroup and those above it, from the files under `root`."""
    entries, room = _text(root / "proc/self/cgroup"), math.inf
    for controllers, (mount, *files) in (("", _V2), ("(?:[^:]*,)?memory(?:,[^:]*)?", _V1)):
        found = re.search(rf"^\d+:{controllers}:/(.*)$", entries, re.MULTILINE)
        # A container may have its own group at the mount, and none of the folders that the path names.
        group = Path(found[1] if found else "")
        room = min(room, *(_group_room(root / mount / part, *files) for part in (group, *group.parents)))
    return room


def _process_room() -> float:
    """Return the bytes that ``ulimit -v`` and ``ulimit -d`` leave, beyond what the process has mapped."""
    if not hasattr(psutil, "RLIMIT_AS"):
        return math.inf
    process = psutil.Process()
    used = process.memory_info()
    limits = (
        (process.rlimit(psutil.RLIMIT_AS)[0], used.vms),
        (process.rlimit(psutil.RLIMIT_DATA)[0], used.data),
    )
    return min((limit - taken for limit, taken in limits if limit != psutil.RLIM_INFINITY), default=math.inf)


def available_memory() -> float:
    """Return the bytes that a solve may use, within the limits of machine, cgroups and process."""
    return float(max(min(psutil.virtual_memory().available, cgroup_room(), _process_room()), 0))


def require_memory(
    needed: float, task: str, advice: str = "Lower the degree, or use fewer variables"
) -> None:
    """Refuse a task that cannot fit."""
    if needed > 1e8 and needed > (room := available_memory()):
        raise TooLargeError(
            f"{task} needs about {needed / 1e9:.3g} GB, and {room / 1e9:.3g} GB are available. {advice}"
        )


def memory_for(schur_entries: float, block_entries: float) -> float:
    """Return the bytes for a Schur complement and the working copies of the blocks."""
    return 9.0 * schur_entries + 500.0 * block_entries
