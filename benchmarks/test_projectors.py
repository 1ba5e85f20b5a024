"""A forward and an adjoint product, against ASTRA and RTK."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import pytest

from benchmarks.harness import Bench
from benchmarks.peers.projectors import Floats, Pair, astra_pair, rtk_pair
from benchmarks.timing import Run, Stopwatch
from psc_fast.imaging import ConeBeam, FanBeam, ParallelBeam, shepp_logan

# Pixels a side, and views. Few views favour the peer, which has no conversion to spread over them.
PARALLEL = [(256, 180), (512, 180), (1024, 90), (2048, 60)]
STACK, CONE_SIDE, CONE_VIEWS = 16, 256, 16


def angles(views: int, arc: float) -> Any:
    """Off the diagonals, where either axis of the image is a right one to step along."""
    return (np.arange(views) + 0.3) * arc / views


def divergent(side: int) -> dict[str, Any]:
    return {"source_distance": 2 * side, "detector_distance": side, "cell_size": 1.5}


def difference(ours: Floats, theirs: Floats) -> float:
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


def compare(bench: Bench, geometry: Any, peer: Pair, image: Floats, slices: int = 1) -> None:
    """Both are set up beforehand. The peer does one slice of a stack, and times count a slice."""
    given, found = peer.layout(image), {}
    ours_given = np.stack([image] * slices) if slices > 1 else image

    def ours() -> Run:
        watch = Stopwatch()
        sinogram = geometry.forward(ours_given, threads=bench.threads)
        found["ours"] = sinogram, geometry.adjoint(sinogram, threads=bench.threads)
        return Run(watch.seconds / slices)

    def theirs() -> Run:
        watch = Stopwatch()
        sinogram = peer.forward(given)
        found["peer"] = sinogram, peer.adjoint(sinogram)
        return Run(watch.seconds)

    first = ours().seconds
    figures: dict[str, Any] = bench.race(ours=ours, peer=theirs)
    sinogram, back = found["ours"]
    if slices > 1:
        sinogram, back = sinogram[:, -1], back[-1]
    figures["first"] = first
    figures["forward"] = difference(sinogram, found["peer"][0])
    inside = (slice(1, -1),) * back.ndim  # RTK's rays end at the centres of the outer voxels
    figures["adjoint"] = difference(back[inside], peer.layout(found["peer"][1])[inside])
    figures |= {"shape": ours_given.shape, "views": len(geometry.angles)}
    bench.record(figures, "ours")
    is_fan = isinstance(geometry, FanBeam)
    assert max(figures["forward"], figures["adjoint"]) < (0.05 if is_fan else 5e-3)


@pytest.mark.parametrize("slices", [1, STACK])
@pytest.mark.parametrize(("side", "views"), PARALLEL)
def test_parallel_pair(bench: Bench, side: int, views: int, slices: int) -> None:
    geometry = ParallelBeam(angles(views, np.pi), side)
    compare(bench, geometry, astra_pair(geometry), shepp_logan(side).astype(np.float32), slices)


@pytest.mark.parametrize("slices", [1, STACK])
def test_fan_pair(bench: Bench, slices: int) -> None:
    geometry = FanBeam(angles(120, 2 * np.pi), 512, **divergent(512))
    compare(bench, geometry, astra_pair(geometry), shepp_logan(512).astype(np.float32), slices)


def test_cone_pair(bench: Bench) -> None:
    geometry = ConeBeam(angles(CONE_VIEWS, 2 * np.pi), (CONE_SIDE,) * 2, **divergent(CONE_SIDE))
    warm_up = rtk_pair(dataclasses.replace(geometry, image_shape=(2, 2, 2)), bench.threads)
    warm_up.adjoint(warm_up.forward(np.ones((2, 2, 2), np.float32)))  # ITK loads on first use
    profile = np.sin(np.linspace(0, np.pi, CONE_SIDE))[:, None, None]
    volume = (profile * shepp_logan(CONE_SIDE)).astype(np.float32)
    compare(bench, geometry, rtk_pair(geometry, bench.threads), volume)
