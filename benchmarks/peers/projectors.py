"""ASTRA's and RTK's CPU projectors, set up for one of our geometries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.requirements import require

Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Pair:
    """Both work on the peer's own layout of an image, which `layout` converts to and from."""

    forward: Callable[[Floats], Floats]
    adjoint: Callable[[Floats], Floats]
    layout: Callable[[Floats], Floats] = np.ascontiguousarray


def astra_pair(geometry: Any) -> Pair:
    """For one slice. A fan has chord lengths only: `line_fanflat`, the faster of its two kinds."""
    require("astra")
    import astra

    detector = geometry.cell_size, geometry.cells, geometry.angles
    if hasattr(geometry, "source_distance"):
        distances = geometry.source_distance, geometry.detector_distance
        kind, scan = "line_fanflat", astra.create_proj_geom("fanflat", *detector, *distances)
    else:
        kind, scan = "linear", astra.create_proj_geom("parallel", *detector)
    volume = astra.create_vol_geom(*geometry.image_shape[-2:])
    operator = astra.OpTomo(astra.create_projector(kind, scan, volume))
    return Pair(operator.FP, operator.BP)


def rtk_pair(geometry: Any, threads: int) -> Pair:
    """RTK turns about its y axis, and its z is our image's row."""
    require("itk")
    import itk

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    orbit = itk.ThreeDCircularProjectionGeometry.New()
    distance = geometry.source_distance + geometry.detector_distance
    for degrees in np.degrees(geometry.angles):
        orbit.AddProjection(geometry.source_distance, distance, float(degrees))
    kind = itk.Image[itk.F, 3]
    voxel, cell = [geometry.pixel_size] * 3, [geometry.cell_size, geometry.row_size, 1.0]
    slices, height, width = geometry.image_shape

    def centered(array: Floats, spacing: list[float]) -> Any:
        image = itk.image_view_from_array(array)
        image.SetSpacing(spacing)
        image.SetOrigin([(1 - n) * s / 2 for n, s in zip(array.shape[::-1], spacing, strict=True)])
        return image

    def run(projector: Any, zeros: Any, given: Any) -> Floats:
        projector.SetInput(0, zeros)
        projector.SetInput(1, given)
        projector.SetGeometry(orbit)
        projector.Update()
        return np.asarray(itk.array_from_image(projector.GetOutput()))

    def forward(volume: Floats) -> Floats:
        zeros = np.zeros(geometry.sinogram_shape, np.float32)
        projector = itk.JosephForwardProjectionImageFilter[kind, kind].New()
        return run(projector, centered(zeros, cell), centered(volume, voxel))

    def adjoint(sinogram: Floats) -> Floats:
        zeros = np.zeros((height, slices, width), np.float32)
        projector = itk.JosephBackProjectionImageFilter[kind, kind].New()
        return run(projector, centered(zeros, voxel), centered(sinogram, cell))

    return Pair(forward, adjoint, lambda volume: np.ascontiguousarray(volume.swapaxes(0, 1)))
