"""Other families with the suite's kinds of structure. They show whether a gain carries over."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

import psc_fast as psc
from benchmarks.problem import Matrix
from benchmarks.shapes.model import Model
from benchmarks.shapes.suite import (
    NON_NEGATIVE,
    blur,
    least_squares,
    slopes,
    transport,
    with_factors,
)


def isotonic(rng: Generator, size: int = 50_000) -> Model:
    """The nearest rising sequence to a noisy one."""
    data = rng.normal(np.log1p(np.linspace(0, 50, size)), 0.5)
    return Model(slopes(size), lower=0.0, objective=[psc.Distance(data)], hard=True)


def trend_filter(rng: Generator, size: int = 10_000) -> Model:
    """A broken line through noisy data. Its bends, up and down, are variables with a price."""
    data = rng.normal(np.interp(np.linspace(0, 15, size), range(16), rng.normal(0, 3, 16)), 0.5)
    bends = sp.eye_array(size - 2)
    A: Matrix = sp.hstack([slopes(size - 1) @ slopes(size), -bends, bends], format="csr")
    is_line = np.arange(A.shape[1]) < size
    fidelity = psc.Distance(np.pad(data, (0, 2 * size - 4)), 1.0 * is_line)
    domain = psc.Box(np.where(is_line, -np.inf, 0), None)
    return Model(A, 0.0, 0.0, domain, [fidelity, psc.Linear(500.0 * ~is_line)], hard=True)


def denoising(rng: Generator, size: int = 200) -> Model:
    """A noisy image of overlapping discs, under total variation."""
    row, column = np.indices((size, size)) / size
    discs = rng.uniform((0, 0, 0.05, -1), (1, 1, 0.3, 1), (12, 4))
    image = sum(level * (np.hypot(row - y, column - x) < radius) for y, x, radius, level in discs)
    identity = sp.eye_array(size**2, format="csr")
    variation = psc.TotalVariation((size, size), 0.2)
    return least_squares(identity, rng.normal(np.ravel(image), 0.2), None, variation)


def portfolio(rng: Generator, size: int = 5_000) -> Model:
    """Long positions of at most 50 times the mean. The 50 factor exposures are variables too."""
    factors = 50
    loadings = rng.normal(0, 0.1, (factors, size)) + rng.normal(0, 0.1, (factors, 1))
    A = sp.csr_array(np.block([[loadings, -np.eye(factors)], [np.ones(size), np.zeros(factors)]]))
    budget = np.append(np.zeros(factors), 1.0)
    risk = psc.Distance(0, 5 * np.append(rng.uniform(0.02, 0.3, size), np.ones(factors)))
    returns = psc.Linear(np.append(-rng.normal(0.05, 0.03, size), np.zeros(factors)))
    counts = [size, factors]
    domain = psc.Box(np.repeat([0, -np.inf], counts), np.repeat([50 / size, np.inf], counts))
    return Model(A, budget, budget, domain, [risk, returns], hard=True)


def flow(rng: Generator, size: int = 100) -> Model:
    """The cheapest flow on a square grid, with an arc of limited capacity each way."""
    line, identity = slopes(size), sp.eye_array(size)
    edges: Matrix = sp.vstack([sp.kron(line, identity, "csr"), sp.kron(identity, line, "csr")])
    A: Matrix = sp.hstack([edges.T, -edges.T], format="csr")
    capacity = rng.uniform(1, 3, A.shape[1])
    demand = A @ (capacity * rng.uniform(size=A.shape[1]))
    cost = psc.Linear(rng.uniform(1, 10, A.shape[1]))
    return Model(A, demand, demand, psc.Box(0, capacity), [cost], hard=True)


def bounded_lsq(rng: Generator, size: int = 800) -> Model:
    """Dense and correlated, with about half of the variables at one bound or the other."""
    A = with_factors(rng, (4 * size, size), factors=20, loading=1.0)
    return least_squares(A, rng.normal(A @ rng.uniform(-0.5, 1.5, size), 1), psc.Box(0, 1))


def elastic_net(rng: Generator, size: int = 2_000) -> Model:
    A = with_factors(rng, (1000, size), factors=10, loading=0.3)
    b = rng.normal(A[:, : size // 20] @ rng.standard_normal(size // 20), 2)
    weight = np.abs(b @ A).max() / 100
    return least_squares(A, b, None, psc.L1(weight), psc.Distance(0, weight))


def entropic_transport(rng: Generator, size: int = 400) -> Model:
    plain = transport(rng, size)
    return replace(plain, objective=[plain.term(psc.Linear), psc.Entropy(1 / size, 0.005)])


def tall_feasible(rng: Generator, size: int = 25_000) -> Model:
    """Dense half-spaces in 150 correlated variables, which leave little room."""
    A = with_factors(rng, (size, 150), factors=10, loading=1.0)
    return Model(A, upper=A @ rng.standard_normal(150) + rng.uniform(size=size), hard=True)


def wide_feasible(rng: Generator, size: int = 15_000) -> Model:
    """200 dense equations, for a point of the unit box with a tenth of its entries set."""
    A = with_factors(rng, (200, size), factors=10, loading=1.0) / np.sqrt(size)
    b = A @ (rng.uniform(size=size) < 0.1)
    return Model(A, b, b, psc.Box(0, 1), hard=True)


def banded_feasible(rng: Generator, size: int = 20_000) -> Model:
    """A non-negative signal whose blur stays within the noise of the data."""
    A = blur(size, 3)
    signal = A @ (rng.exponential(size=size) * (rng.uniform(size=size) < 0.1))
    data = signal + rng.uniform(-0.002, 0.002, size)
    return Model(A, data - 0.0021, data + 0.0021, NON_NEGATIVE, hard=True)


KINDRED: dict[str, Callable[..., Model]] = {
    make.__name__: make
    for make in (
        *(isotonic, trend_filter, denoising, portfolio, flow, bounded_lsq, elastic_net),
        *(entropic_transport, tall_feasible, wide_feasible, banded_feasible),
    )
}
