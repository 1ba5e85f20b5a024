"""The record of repairs, and gaps in a sinogram, where a ray is NaN. src_c/ct does the work."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psc_fast import _core
from psc_fast._inputs import Fields
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import Geometry, ParallelBeam, floats
from psc_fast.imaging._noise import lines_of

_LISTED = 6


@dataclass
class Repairs:
    """What was done to one sinogram, or to several together."""

    missing: int = 0
    outliers: int = 0
    dead_cells: set[int] = field(default_factory=set)
    bad_views: set[int] = field(default_factory=set)
    gains: float = 0.0
    offset: float = 0.0
    drift: float = 0.0
    widened: bool = False
    switched_off_by: str | None = None  # a keyword

    def add(self, other: Repairs) -> None:
        self.missing += other.missing
        self.outliers += other.outliers
        self.dead_cells |= other.dead_cells
        self.bad_views |= other.bad_views
        self.gains, self.drift = max(self.gains, other.gains), max(self.drift, other.drift)
        self.offset = max(self.offset, other.offset, key=abs)
        self.widened |= other.widened

    def notes(self) -> list[str]:
        lines = (
            (self.missing, f"left out NaN or infinite rays: {self.missing:,}"),
            (self.outliers, f"left out outliers: {self.outliers:,}"),
            (self.dead_cells, f"left out dead or faulty cells: {_listed(self.dead_cells)}"),
            (self.bad_views, f"left out blank or faulty views: {_listed(self.bad_views)}"),
            (self.gains, f"evened out the cells' gains (rings), which varied by {self.gains:.2g}"),
            (self.offset, f"subtracted an offset of {self.offset:.2g} in air"),
            (self.drift, f"evened out the air of the views, which varied by {self.drift:.2g}"),
            (self.widened, "the object is wider than the field of view, so a wider one was fitted"),
            (self.switched_off_by, f"made no repairs, since {self.switched_off_by} was given"),
        )
        return [line for is_done, line in lines if is_done]


def _listed(numbers: set[int]) -> str:
    more = f" and {len(numbers) - _LISTED} more" if len(numbers) > _LISTED else ""
    return ", ".join(map(str, sorted(numbers)[:_LISTED])) + more


def call(step: str, geometry: Geometry, fields: Fields, repairs: Repairs) -> dict[str, Any]:
    """Run a step of the core that repairs, and add what it did to `repairs`."""
    cells, views = np.zeros(geometry.cells, np.uint8), np.zeros(len(geometry.angles), np.uint8)
    flags = {"faulty_cells": cells, "faulty_views": views}
    done = _core.ct_call(step, geometry._fields(), fields | flags)
    if "bytes" not in done:
        dead, bad = (set(np.flatnonzero(each).tolist()) for each in (cells, views))
        sizes = (done[name] for name in ("gains", "offset", "drift", "is_widened"))
        repairs.add(Repairs(done["missing_rays"], done["outliers"], dead, bad, *sizes))
    return done


def as_rows(data: Any, angles: Array | None = None, center: float | None = None) -> ParallelBeam:
    """A geometry for steps that need only the rows of (views, ..., cells), and their order."""
    angles = np.zeros(len(data)) if angles is None else angles
    shape = (math.prod(data.shape[1:-1]), 1, 1)
    return ParallelBeam(angles, data.shape[-1], image_shape=shape, center=center)


def is_large_enough(data: Array) -> bool:
    least_views, least_cells = (_core.CT_TUNING[name] for name in ("least_views", "least_cells"))
    return data.ndim == 2 and len(data) >= least_views and data.shape[1] >= least_cells


def filled(data: Array) -> Array:
    """Gaps are bridged along the detector, and views with nothing left come from their sides."""
    whole, cells = np.array(data, np.float64, order="C"), data.shape[-1]
    views = len(data) if data.ndim > 1 else 1
    _core.bridge_gaps(whole, views, data.size // max(views * cells, 1), cells)
    return whole


def patched(data: Array) -> Array:
    """Without gaps and tall spikes, for whatever cannot pass over a ray."""
    whole = np.array(data, np.float64, order="C")
    lines_of(whole).patch()
    return whole


def summary(data: Any) -> Array:
    """One patched sinogram from up to nine rows, since a sum of sinograms is a sinogram."""
    values = floats("sinogram", data)
    mean = np.empty((len(data), data.shape[-1]), values.dtype)
    _core.ct_call("summarise", as_rows(data)._fields(), {"sinogram": values, "repaired": mean})
    return mean.astype(np.float64, copy=False)


def air_level(whole: Array) -> float | None:
    """The value beside the object; None if the ends of the detector show no flat, low stretch."""
    level = lines_of(whole).air_level()
    return None if math.isnan(level) else level
