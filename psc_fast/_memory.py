"""Refuses a job that cannot fit, before anything is allocated for it."""

import os


def check_memory(needed: int, what: str) -> None:
    """Refuse `what` if it needs more bytes than the machine has."""
    if needed > (memory := memory_size()):
        raise ValueError(
            f"{what} needs {needed // 10**9} GB, and this machine has {memory // 10**9} GB"
        )


def memory_size() -> int:
    """Return the bytes of physical memory, or a generous guess where the system does not say."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return 2**40
