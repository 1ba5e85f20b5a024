"""The processes that make one volume: a single one, or the ranks of a communicator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from psc_fast._ranks import OneProcess, Ranks
from psc_fast.imaging._volume_files import Slab

_T = TypeVar("_T")


class Team:
    """Every method is collective."""

    def __init__(self, comm: Any) -> None:
        ranks = OneProcess() if comm is None else Ranks(comm)
        self.together, self.default_threads = ranks.together, ranks.default_threads
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size

    def collect(self, value: _T) -> list[_T]:
        """The value of every rank."""
        return [value] if self.comm is None else list(self.comm.allgather(value))

    def hand_over(self, first: int, images: Slab, take: Callable[[int, Slab], object]) -> None:
        """Rank 0 takes the slices of all ranks in order, with their numbers, and holds one at a
        time. This rank's `images` start at the number `first`."""
        shares = self.collect(range(first, first + len(images)))
        with self.together():
            inbox = np.empty(images.shape[1:] if self.size > 1 else 0, np.float32)
        for owner in sorted(range(self.size), key=lambda rank: shares[rank].start):
            for k, number in enumerate(shares[owner]):
                if owner != 0:
                    self._send(owner, images[k] if owner == self.rank else inbox[:0], inbox)
                with self.together():
                    if self.rank == 0:
                        take(number, inbox if owner else images[k])

    def _send(self, owner: int, image: Slab, inbox: Slab) -> None:
        """By a collective call, which cannot meet the messages of the communicator's owner."""
        counts = [inbox.size * (rank == owner) for rank in range(self.size)]
        self.comm.Gatherv(np.ascontiguousarray(image), None if self.rank else (inbox, counts))
