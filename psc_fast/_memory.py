"""How much memory this process may take, so that a job that cannot fit is refused or cut up."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from psc_fast import _core

_GENEROUS_GUESS = 2**40  # where the system does not say
_PROCESS = Path("/proc/self")
# ulimit also counts what is reserved and never touched. Reconstructions of 2 to 370 MB took 250 MB
# of address space, and up to 1.8 times their memory on top. Each thread adds its stack.
_RESERVED_ANYWAY, _RESERVED_PER_BYTE, _STACK = 250 * 10**6, 2, 2**23


class Limit(NamedTuple):
    """Bytes of memory. The processes of a machine whose limits have one `pool` share them."""

    size: int
    wording: str
    pool: str
    counts_reserved: bool = False

    @property
    def budget(self) -> int:
        """The bytes that a job may plan to fill. Where room is short, a run reserves less."""
        if not self.counts_reserved:
            return self.size
        overhead = min(_RESERVED_ANYWAY + _STACK * _core.config()["threads"], self.size // 2)
        return int(self.size - overhead) // _RESERVED_PER_BYTE

    def __str__(self) -> str:
        return f"{self.wording} {gigabytes(self.size)}"


def gigabytes(size: float) -> str:
    """Spell a number of bytes."""
    return f"{size / 1e9:,.2f} GB" if size < 1e11 else f"{int(size) // 10**9:,} GB"


def check_memory(needed: int, what: str) -> None:
    """Refuse `what` if it needs more bytes than the process may take."""
    if needed > (limit := tightest_limit()).size:
        raise ValueError(f"{what} needs {gigabytes(needed)}, and {limit}")


def tightest_limit() -> Limit:
    """Return the limit that this process would meet first, if it ran alone."""
    return min(_limits())


def memory_budget() -> int:
    """Return the bytes that a job of this process may plan to fill."""
    return min(limit.budget for limit in _limits())


def memory_share(machine: str, collect: Callable[[list[str]], list[list[str]]]) -> int:
    """As `memory_budget`, with each limit split among those under it. `collect` asks all ranks."""
    sizes = {f"{machine} {limit.pool}": limit.budget for limit in _limits()}
    everyones = [pool for pools in collect(list(sizes)) for pool in pools]
    return min(size // everyones.count(pool) for pool, size in sizes.items())


def _limits() -> list[Limit]:
    return [Limit(_physical_memory(), "this machine has", ""), *_group_limits(), *_own_limits()]


def _physical_memory() -> int:
    with suppress(AttributeError, OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    return _GENEROUS_GUESS


def _group_limits() -> Iterator[Limit]:
    """What a group uses is not taken off: much of that is cached files, which give way."""
    for path in _group_files():
        if (text := _read(path).strip()).isdecimal():
            yield Limit(int(text), "the control group allows", str(path))


def _group_files() -> Iterator[Path]:
    """Of versions 2 and 1. Ancestors bind too, and a container sees its own group as the root."""
    root = Path(os.environ.get("PSC_CGROUP_ROOT", "/sys/fs/cgroup"))
    for line in _read(_PROCESS / "cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield root / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield root / "memory" / folder / "memory.limit_in_bytes"


def _own_limits() -> Iterator[Limit]:
    """Libraries, stacks and mapped files count against these, so only the rest is to be had."""
    if sys.platform != "linux":
        return
    import resource

    kinds = ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d"))
    for kind, counter, flag in kinds:
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left, pool = max(size - _in_use(counter), 0), f"{os.getpid()} {counter}"
            yield Limit(left, f"ulimit {flag} leaves", pool, counts_reserved=True)


def _in_use(counter: str) -> int:
    kilobytes = _read(_PROCESS / "status").partition(f"\n{counter}:")[2].split()
    return 1024 * int(kilobytes[0]) if kilobytes else 0


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
