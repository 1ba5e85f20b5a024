"""Rows spread over MPI ranks. The core keeps the ranks together inside a call, and this around."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from psc_fast import _core
from psc_fast._inputs import Fields


class OneProcess:
    is_first = True
    _alone = nullcontext()

    def fields(self) -> Fields:
        return {}

    def default_threads(self) -> int | None:
        return None

    def together(self) -> AbstractContextManager[None]:
        return self._alone


class Ranks(OneProcess):
    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Allreduce"):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        from mpi4py import MPI

        if comm == MPI.COMM_NULL or comm.Is_inter():
            raise ValueError("comm must be an intracommunicator that this process belongs to")
        self._mpi, self._comm = MPI, comm
        self.is_first = comm.Get_rank() == 0

    def fields(self) -> Fields:
        # A partial runs no Python code, so Ctrl-C cannot strike in the middle of a reduction.
        reduce = functools.partial(self._comm.Allreduce, self._mpi.IN_PLACE)
        return {"reduce": reduce, "rank": self._comm.Get_rank(), "ranks": self._comm.Get_size()}

    def default_threads(self) -> int | None:
        """Collective. Ranks that may run on the same cores share them, and the quota."""
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        machine = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        sharers = sum(not cores.isdisjoint(theirs) for theirs in machine.allgather(cores))
        machine.Free()
        if os.environ.get("OMP_NUM_THREADS"):
            return None
        return max(1, int(_core.config()["threads"]) // sharers)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Collective. If the block fails on any rank, it fails on all."""
        try:
            yield
        except _core.PeerError as error:
            raise RuntimeError(self._first_failure(None) or str(error)) from None
        except BaseException as error:
            self._first_failure(f"{type(error).__name__}: {error}")
            raise
        if failure := self._first_failure(None):
            raise RuntimeError(failure)

    def _first_failure(self, own: str | None) -> str | None:
        for rank, failure in enumerate(self._comm.allgather(own)):
            if failure is not None:
                return f"rank {rank} failed with {failure}"
        return None
