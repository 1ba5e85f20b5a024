"""What ct.py needs from the ASTRA Toolbox: a reference image, and its CPU methods as peers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import astra
import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

Array = NDArray[np.float64]

FILTERS = ("ram-lak", "shepp-logan", "cosine", "hamming", "hann")
SART_RELAXATIONS = (1.0, 0.5, 0.25)
PATIENCE = 20  # iterations past the best one, at least


@dataclass(frozen=True)
class Geometry:
    """Lengths are in pixels. `fan` holds the distances from the axis to source and detector."""

    size: int
    angles: Array
    cells: int
    pitch: float = 1.0
    fan: tuple[float, float] | None = None

    def projector(self, kernel: str = "line") -> int:
        beam, kind = ("fanflat", f"{kernel}_fanflat") if self.fan else ("parallel", kernel)
        rays = astra.create_proj_geom(beam, self.pitch, self.cells, self.angles, *self.fan or ())
        return int(astra.create_projector(kind, rays, astra.create_vol_geom(self.size, self.size)))


def rebin(geometry: Geometry, sinogram: Array) -> tuple[Geometry, Array]:
    """Interpolate a full turn of fan views onto parallel rays, which ASTRA's CPU FBP needs."""
    if geometry.fan is None:
        return geometry, sinogram
    source, span = geometry.fan[0], sum(geometry.fan)
    pitch = geometry.pitch * source / span
    cells = int(1.42 * geometry.size / pitch)  # the diagonal, with air beyond the detector
    tilt = np.arcsin((np.arange(cells) - (cells - 1) / 2) * pitch / source)
    cell = span * np.tan(tilt) / geometry.pitch + (geometry.cells - 1) / 2
    views = len(sinogram)
    view = (np.arange(views)[:, None] + tilt * views / (2 * np.pi)) % views
    closed = np.vstack([sinogram, sinogram[:1]])
    parallel = scipy.ndimage.map_coordinates(closed, np.broadcast_arrays(view, cell), order=1)
    return replace(geometry, cells=cells, pitch=pitch, fan=None), parallel


def iterates(
    name: str, projector: int, sinogram: Array, stride: int = 1, **options: Any
) -> Iterator[Array]:
    """The image after each `stride` iterations of one of ASTRA's algorithms."""
    data = astra.data2d.create("-sino", astra.projector.projection_geometry(projector), sinogram)
    image = astra.data2d.create("-vol", astra.projector.volume_geometry(projector), 0)
    ids = {"ProjectorId": projector, "ProjectionDataId": data, "ReconstructionDataId": image}
    algorithm = astra.algorithm.create({"type": name, **ids, "option": options})
    try:
        while True:
            astra.algorithm.run(algorithm, stride)
            yield astra.data2d.get(image).astype(np.float64)
    finally:
        astra.algorithm.delete(algorithm)
        astra.data2d.delete([data, image])


def fbp(geometry: Geometry, sinogram: Array, window: str = "ram-lak") -> Array:
    geometry, sinogram = rebin(geometry, sinogram)
    return next(iterates("FBP", geometry.projector("linear"), sinogram, FilterType=window))


def best_iterate(images: Iterator[Array], error: Callable[[Array], float]) -> tuple[int, Array]:
    """Runs on to one and a half times the best iteration, so no limit cuts a method short."""
    best, best_image = 1, next(images).clip(0)
    for count, image in enumerate(images, 2):
        if error(image.clip(0)) < (1 - 1e-5) * error(best_image):
            best, best_image = count, image.clip(0)
        if count > max(1.5 * best, best + PATIENCE):
            break
    return best, best_image


def best_images(
    geometry: Geometry, sinogram: Array, error: Callable[[Array], float]
) -> dict[str, Array]:
    """Each method at the setting and iteration with the least error, which only an oracle knows.

    SIRT and SART get their non-negativity constraint; FBP and CGLS have none, and are clipped.
    """
    projector, views = geometry.projector(), len(sinogram)
    order = np.random.default_rng(0).permutation(views).astype(float)
    shuffled = {"ProjectionOrder": "custom", "ProjectionOrderList": order, "MinConstraint": 0}

    def run(name: str, unit: str, stride: int = 1, **options: Any) -> tuple[str, Array]:
        count, image = best_iterate(iterates(name, projector, sinogram, stride, **options), error)
        return f"{name}, {count} {unit}", image

    candidates = [
        [(f"FBP, {window} filter", fbp(geometry, sinogram, window).clip(0)) for window in FILTERS],
        [run("CGLS", "iterations")],
        [run("SIRT", "iterations", MinConstraint=0)],
        [
            run("SART", f"sweeps at relaxation {factor}", views, Relaxation=factor, **shuffled)
            for factor in SART_RELAXATIONS
        ],
    ]
    return dict(min(method, key=lambda pair: error(pair[1])) for method in candidates)
