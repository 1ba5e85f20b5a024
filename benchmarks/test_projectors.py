"""A forward and an adjoint product, against ASTRA and RTK."""

from __future__ import annotations

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
import pytest

from benchmarks.harness import Bench
from benchmarks.peers.projectors import Floats, Pair, astra_pair, rtk_pair
from benchmarks.timing import Run, Stopwatch, race
from psc_fast.imaging import ConeBeam, FanBeam, ParallelBeam, shepp_logan

# Pixels a side, and views. Few views favour the peer, which has no conversion to spread over them.
PARALLEL = [(256, 180), (512, 180), (1024, 60), (2048, 30)]
STACK, CONE_SIDE, CONE_VIEWS = 16, 256, 16


def angles(views: int, arc: float) -> Any:
    """Off the diagonals, where either axis of the image is a right one to step along."""
    return (np.arange(views) + 0.3) * arc / views


def divergent(side: int) -> dict[str, Any]:
    return {"source_distance": 2 * side, "detector_distance": side, "cell_size": 1.5}


def differences(ours: tuple[Floats, Floats], theirs: tuple[Floats, Floats]) -> list[float]:
    """Of the forward and of the adjoint product."""
    inside = (slice(1, -1),) * ours[1].ndim  # RTK's rays end at the centres of the outer voxels
    pairs = (ours[0], theirs[0]), (ours[1][inside], theirs[1][inside])
    return [float(np.linalg.norm(one - other) / np.linalg.norm(other)) for one, other in pairs]


def compare(
    bench: Bench, geometry: Any, peer: Pair, image: Floats, depths: list[int], patience: float
) -> None:
    """One race, so that all rows of a geometry share one time of the peer. Times count a slice."""
    given = peer.layout(image)
    stacks = {depth: np.stack([image] * depth) if depth > 1 else image for depth in depths}
    beams = {depth: dataclasses.replace(geometry) for depth in depths}  # each has its own scratch
    found: dict[int | str, tuple[Floats, Floats]] = {}

    def ours(depth: int, threads: int) -> Run:
        watch = Stopwatch()
        sinogram = beams[depth].forward(stacks[depth], threads=threads)
        back = beams[depth].adjoint(sinogram, threads=threads)
        run = Run(watch.seconds / depth)
        found[depth] = (sinogram[:, -1], back[-1]) if depth > 1 else (sinogram, back)
        return run

    def theirs() -> Run:
        watch = Stopwatch()
        sinogram = peer.forward(given)
        back = peer.adjoint(sinogram)
        run = Run(watch.seconds)
        found["peer"] = sinogram, peer.layout(back)
        return run

    first = {depth: ours(depth, bench.threads).seconds for depth in depths}
    calls = {f"{d} on {t}": partial(ours, d, t) for d in depths for t in (bench.threads, 1)}
    times = race({**calls, "peer": theirs}, bench.rounds, patience)
    rows = [
        {
            "shape": stacks[depth].shape,
            "first": first[depth],
            "ours": times[f"{depth} on {bench.threads}"],
            "one_thread": times[f"{depth} on 1"],
            "differences": differences(found[depth], found["peer"]),
        }
        for depth in depths
    ]
    bench.record({"rows": rows, "peer": times["peer"], "views": len(geometry.angles)}, "peer")
    worst = max(max(differences(found[depth], found["peer"])) for depth in depths)
    assert worst < (0.05 if isinstance(geometry, FanBeam) else 5e-3)


def compare_with_astra(bench: Bench, geometry: ParallelBeam | FanBeam) -> None:
    """Every round is run: on a shared host, one sample of ASTRA can be half as long again."""
    image = shepp_logan(geometry.cells).astype(np.float32)
    compare(bench, geometry, astra_pair(geometry), image, [1, STACK], patience=math.inf)


@pytest.mark.parametrize(("side", "views"), PARALLEL)
def test_parallel_pair(bench: Bench, side: int, views: int) -> None:
    compare_with_astra(bench, ParallelBeam(angles(views, np.pi), side))


def test_fan_pair(bench: Bench) -> None:
    compare_with_astra(bench, FanBeam(angles(120, 2 * np.pi), 512, **divergent(512)))


def test_cone_pair(bench: Bench) -> None:
    geometry = ConeBeam(angles(CONE_VIEWS, 2 * np.pi), (CONE_SIDE,) * 2, **divergent(CONE_SIDE))
    warm_up = rtk_pair(dataclasses.replace(geometry, image_shape=(2, 2, 2)), bench.threads)
    warm_up.adjoint(warm_up.forward(np.ones((2, 2, 2), np.float32)))  # ITK loads on first use
    profile = np.sin(np.linspace(0, np.pi, CONE_SIDE))[:, None, None]
    volume = (profile * shepp_logan(CONE_SIDE)).astype(np.float32)
    compare(bench, geometry, rtk_pair(geometry, bench.threads), volume, [1], bench.patience)
