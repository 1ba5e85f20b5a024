"""The classical reconstruction methods, against ASTRA and SupPy."""

from __future__ import annotations

from typing import Any

import numpy as np

import psc_fast as psc
from benchmarks import generators
from benchmarks.harness import Bench
from benchmarks.peers import suppy
from benchmarks.problem import Matrix, Vector
from benchmarks.timing import Run, Stopwatch

SIZE, VIEWS, ITERATIONS = 256, 180, 40
SWEEPS = 3


def difference(image: Vector, reference: Vector) -> float:
    return float(np.abs(image - reference).max() / np.abs(reference).max())


def astra_sirt(projector: Any, sinogram: Vector) -> Vector:
    import astra

    rays = sinogram.reshape(VIEWS, -1)
    stored, image = astra.create_reconstruction("SIRT", projector, rays, ITERATIONS)
    astra.data2d.delete(stored)
    return np.ravel(image)


def test_sirt(bench: Bench) -> None:
    projector = generators.parallel_projector(SIZE, VIEWS)
    A = generators.projector_matrix(projector)
    sinogram = A @ generators.phantom(SIZE)
    images = {}

    def with_astra() -> Run:
        watch = Stopwatch()
        images["astra"] = astra_sirt(projector, sinogram)
        return Run(watch.seconds)

    def with_ours(given: Matrix | None) -> Run:
        watch = Stopwatch()
        result = psc.solve(
            generators.projector_matrix(projector) if given is None else given,
            lower=sinogram,
            upper=sinogram,
            method="sirt",
            max_iter=ITERATIONS,
            threads=bench.threads,
        )
        images["ours"] = result.x
        return Run(watch.seconds)

    figures = bench.race(
        given=lambda: with_ours(A), astra=with_astra, built=lambda: with_ours(None)
    )
    bench.record({**figures, "difference": difference(images["ours"], images["astra"])}, "given")


def test_kaczmarz(bench: Bench) -> None:
    """Both are prepared beforehand and have no box, so they make the same iterates."""
    problem = bench.problem("ct_phantom")
    sequential = suppy.prepare(suppy.algorithms().SequentialAMSHyperslab, problem)
    solver = psc.Solver(
        problem.A,
        lower=problem.lower,
        upper=problem.upper,
        method="kaczmarz",
        threads=bench.threads,
    )
    images = {}

    def with_suppy() -> Run:
        watch = Stopwatch()
        x = np.zeros(problem.A.shape[1])
        for _ in range(SWEEPS):
            x = sequential.project(x)
        images["suppy"] = x
        return Run(watch.seconds / SWEEPS)

    def with_ours() -> Run:
        watch = Stopwatch()
        images["ours"] = solver.solve(max_iter=SWEEPS).x
        return Run(watch.seconds / SWEEPS)

    figures = bench.race(ours=with_ours, suppy=with_suppy)
    bench.record({**figures, "difference": difference(images["ours"], images["suppy"])}, "ours")
