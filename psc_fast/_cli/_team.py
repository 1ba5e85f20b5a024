"""The processes that run one command: a single one, or the ranks of an MPI launcher."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from psc_fast._cli._exit import Exit, Failure
from psc_fast._extras import require

_T = TypeVar("_T")
# The rank and the size, as set by Open MPI; MPICH, Intel MPI and MS-MPI; MVAPICH; and PMIx (srun).
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMIX_RANK", "SLURM_STEP_NUM_TASKS"),
)


def launcher_rank() -> int | None:
    """Return this process's rank if a launcher may have started several, without loading MPI."""
    rank, size = _launch()
    return rank if size != 1 else None


def _launch() -> tuple[int, int | None]:
    for names in _LAUNCHERS:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), max(int(size), 1)
    # Under `mpiexec -pmi-port` a process gets a number, and only MPI can ask for the size.
    if "PMI_PORT" in os.environ and (rank := os.environ.get("PMI_ID", "")).isdecimal():
        return int(rank), None
    return 0, 1


def join() -> Team:
    """Start MPI and return the team of all ranks."""
    require("mpi4py", "running under an MPI launcher without --no-mpi")
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        return Team(MPI.COMM_WORLD)
    if _launch() == (0, None):
        return Team()
    raise ImportError(
        "the launcher started several ranks, but MPI sees one: use the mpiexec of the "
        "library that mpi4py loads, or --no-mpi for separate solves"
    )


class Team:
    """All ranks make the same calls. Without a communicator, each is its trivial case."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.signalled = False
        self._defer_signal = False

    @contextmanager
    def handling_signals(self) -> Iterator[None]:
        """Treat SIGTERM, which job schedulers send, like Ctrl-C."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        numbers = [
            n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN
        ]
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _on_signal(self, *_: object) -> None:
        # Among ranks it is only recorded: an exception could skip a call that the others wait in.
        self.signalled = True
        # A raised signal defers the next, since `timeout` and `make` deliver theirs twice.
        deferred, self._defer_signal = self._defer_signal, not self._defer_signal
        if self.comm is None and not deferred:
            raise KeyboardInterrupt

    def defer_one_signal(self) -> None:
        """Let the next signal pass, so that it does not cost a result that is being saved."""
        self._defer_signal = True

    def collect(self, value: _T) -> list[_T]:
        """Return the value of every rank."""
        return [value] if self.comm is None else list(self.comm.allgather(value))

    def all_equal(self, value: object) -> bool:
        """Tell whether all ranks have the same value."""
        return all(other == value for other in self.collect(value))

    def concatenate(self, part: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return all ranks' parts in order on rank 0, and an empty array elsewhere."""
        if self.comm is None:
            return part
        counts = self.collect(part.size)
        with self.together():
            whole = np.empty(0 if self.rank else sum(counts))
        self.comm.Gatherv(np.ascontiguousarray(part), None if self.rank else (whole, counts))
        return whole

    @contextmanager
    def together(self, where: str = "") -> Iterator[None]:
        """If the block fails on any rank, raise the same Failure on all of them.

        `where` is added to a message that not all ranks share.
        """
        if self.comm is None:
            yield
            return
        failure = None
        try:
            yield
        except (Exception, KeyboardInterrupt) as error:
            failure = Failure.of(error)
        outcomes = self.collect((failure, where))
        failures = [(each, place) for each, place in outcomes if each is not None]
        if not failures:
            return
        # The solver tells sound ranks with a RuntimeError that another failed; report the cause.
        cause, place = min(failures, key=lambda pair: pair[0].code == Exit.FAILED)
        shared = [each.args for each, _ in failures] == [cause.args] * self.size
        raise Failure(cause.code, cause.message + ("" if shared else place))
