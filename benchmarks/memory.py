"""Resident memory of this process, on Linux."""

import ctypes
import gc
import re
import sys
from pathlib import Path

from benchmarks.requirements import UnavailableError


def require_linux() -> None:
    if sys.platform != "linux":
        raise UnavailableError("peak memory is measured on Linux only")


def _status_bytes(key: str) -> int:
    return 1024 * int(re.findall(rf"{key}:\s*(\d+) kB", Path("/proc/self/status").read_text())[0])


def reset_peak() -> int:
    """Forget the peak so far, and return the bytes in use."""
    gc.collect()
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):  # freed pages that stay resident would hide new allocations
        libc.malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return _status_bytes("VmRSS")


def peak() -> int:
    return _status_bytes("VmHWM")
