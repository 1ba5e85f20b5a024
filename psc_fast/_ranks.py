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

    def fields(self) -> Fields:
        return {}

    def default_threads(self) -> int | None:
        return None

    def together(self) -> AbstractContextManager[None]:
        return nullcontext()


class Ranks(OneProcess):
    def __init__(self, comm: Any) -> None:
        if not hasattr(comm, "Allreduce"):
            raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
        from mpi4py import MPI

        self._mpi, self._comm = MPI, comm
        self.is_first = comm.Get_rank() == 0

    def fields(self) -> Fields:
        # A partial runs no Python code, so Ctrl-C cannot strike in the middle of a reduction.
        reduce = functools.partial(self._comm.Allreduce, self._mpi.IN_PLACE)
        return {"reduce": reduce, "rank": self._comm.Get_rank(), "ranks": self._comm.Get_size()}

    def default_threads(self) -> int | None:
        """Collective. The ranks of one machine share its cores."""
        machine = self._comm.Split_type(self._mpi.COMM_TYPE_SHARED)
        neighbours = machine.Get_size()
        machine.Free()
        if "OMP_NUM_THREADS" in os.environ:
            return None
        return max(1, min(int(_core.config()["threads"]), (os.cpu_count() or 1) // int(neighbours)))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Collective. If the block fails on any rank, it fails on all."""
        try:
            yield
        except BaseException as error:
            self._comm.allgather(f"{type(error).__name__}: {error}")
            raise
        for rank, failure in enumerate(self._comm.allgather(None)):
            if failure is not None:
                raise RuntimeError(f"rank {rank} failed with {failure}")
