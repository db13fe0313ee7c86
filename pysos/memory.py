"""The memory that a solve needs, and that the machine has."""

from pathlib import Path

import psutil

from pysos.errors import TooLargeError

_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Return the bytes that a solve may use, within a container's limit if there is one."""
    room = float(psutil.virtual_memory().available)
    for name in _LIMIT_FILES:
        try:
            room = min(room, float(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return room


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
