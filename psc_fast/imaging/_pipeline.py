"""From the line integrals of a geometry to its image, a slab at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast.imaging import _cleaning, _from_geometry, _grids
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import ConeBeam
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._problem import Choices

STACK = _from_geometry.STACK


@dataclass(frozen=True)
class Fitted:
    """The `slices` that this rank holds, the worst misfit, and how many slices do not fit."""

    image: NDArray[np.float32]
    slices: range
    misfit: float
    unfit: int


def fit_slab(beam: Beam, data: Any, choices: Choices, repairs: _cleaning.Repairs) -> Fitted:
    """Of (views, rows, cells)."""
    repairs.missing += int(np.isnan(data).sum())
    parts = list(_from_geometry.reconstruct(beam, data.astype(float), None, choices, repairs))
    image = np.concatenate([part.image for part in parts]).astype(np.float32)
    image = image[:0] if choices.comm is not None and choices.comm.rank else image
    unfit = sum(len(part.image) for part in parts if not part.fits)
    return Fitted(image, range(len(image)), max(part.misfit for part in parts), unfit)


def memory_needed(beam: Beam, probe: Array, choices: Choices, ranks: int = 1) -> int:
    """The bytes that `fit_slab` takes on each rank."""
    beam = _grids.widened(beam, probe) if choices.clean else beam
    if isinstance(beam, ConeBeam):
        beam = _grids.lengthened(beam, range(beam.detector_shape[0]))
    return _from_geometry.memory_needed(beam, 1)


def repair(beam: Beam, data: Any, repairs: _cleaning.Repairs, clean: bool = True) -> None:
    """In place, and without gaps."""
    repairs.missing += int(np.isnan(data).sum())
    if clean:
        _from_geometry.clean(beam, data, repairs)
    for row in data.swapaxes(0, 1):
        row[:] = _cleaning.patched(row) if clean else _cleaning.filled(row)
