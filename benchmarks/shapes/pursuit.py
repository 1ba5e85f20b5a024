"""Basis pursuit denoising: the least 1-norm of x with `|A x - b| <= sigma`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sp
import scipy.sparse.linalg
from numpy.random import Generator

import psc_fast as psc
from benchmarks.problem import Matrix, Vector
from benchmarks.shapes.model import Model


def recovery(rng: Generator, A: Matrix) -> Model:
    """One nonzero for every ten measurements, 2% of noise, and that noise's norm as sigma."""
    m, n = A.shape
    x = np.zeros(n)
    x[rng.choice(n, m // 10, replace=False)] = rng.standard_normal(m // 10)
    clean = A @ x
    noise = rng.normal(0, 0.02 * clean.std(), m)
    ball = psc.Ball(float(np.linalg.norm(noise)), center=clean + noise)
    return Model(A, objective=[psc.L1()], within=ball)


def dense(rng: Generator, size: int = 4096) -> Model:
    return recovery(rng, rng.normal(0, 2 / np.sqrt(size), (size // 4, size)))


def sparse(rng: Generator, size: int = 40_000) -> Model:
    """Twelve Gaussian entries in each column."""
    rows, columns = rng.integers(0, size // 4, 12 * size), np.repeat(np.arange(size), 12)
    values = rng.normal(0, 1 / np.sqrt(12), 12 * size)
    return recovery(rng, sp.csr_array((values, (rows, columns)), shape=(size // 4, size)))


def operator(rng: Generator, size: int = 65_536) -> Model:
    """A random quarter of the cosine transform."""
    kept = np.sort(rng.choice(size, size // 4, replace=False))

    def forward(x: Vector) -> Any:
        return scipy.fft.dct(x.ravel(), norm="ortho")[kept]

    def adjoint(y: Vector) -> Any:
        spectrum = np.zeros(size)
        spectrum[kept] = y.ravel()
        return scipy.fft.idct(spectrum, norm="ortho")

    wrap: Any = scipy.sparse.linalg.LinearOperator
    return recovery(rng, wrap((len(kept), size), forward, adjoint, dtype=np.float64))


PURSUITS: dict[str, Callable[..., Model]] = {
    make.__name__: make for make in (dense, sparse, operator)
}
