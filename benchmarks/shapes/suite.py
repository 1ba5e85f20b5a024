"""The twelve shapes that people bring. All data are made up.

A generator takes a random source and one size, whose default is the size that is published.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.random import Generator

import psc_fast as psc
from benchmarks.problem import Matrix, Vector
from benchmarks.shapes.model import Model

NON_NEGATIVE = psc.Box(0, None)
INCOME_BRACKETS = 1000 * np.array([10, 20, 30, 50, 75, 100, 200, 500, 1000])


def least_squares(A: Matrix, b: Vector, domain: Any, *terms: Any) -> Model:
    return Model(A, b, b, domain, terms or None)


def sums_by(label: Any, weight: Any = 1.0) -> Matrix:
    """One row for each label in use: the weighted sum of the variables that carry it."""
    count = len(label)
    entries = (np.full(count, weight), label, np.arange(count + 1))
    rows: Matrix = sp.csc_array(entries, shape=(label.max() + 1, count)).tocsr()
    return rows[np.diff(rows.indptr) > 0]


def slopes(count: int) -> Matrix:
    """The differences of neighbours."""
    return sp.csr_array(sp.eye_array(count - 1, count, k=1) - sp.eye_array(count - 1, count))


def blur(count: int, width: int) -> Matrix:
    """A Gaussian filter of this deviation, cut off at four of them."""
    lags = range(-4 * width, 4 * width + 1)
    kernel = np.exp(-np.square(lags) / (2 * width**2))
    diagonals: Any = (kernel / kernel.sum()).tolist()
    return sp.diags_array(diagonals, offsets=list(lags), shape=(count, count)).tocsr()


def with_factors(rng: Generator, shape: tuple[int, int], factors: int, loading: float) -> Matrix:
    """Gaussian columns that share a few Gaussian factors."""
    A = rng.standard_normal(shape)
    A += rng.standard_normal((shape[0], factors)) @ rng.normal(0, loading, (factors, shape[1]))
    return A


def tall_nnls(rng: Generator, size: int = 100_000) -> Model:
    """200 correlated features with a mean, in units far apart. A fifth of the slopes is cut off."""
    A = with_factors(rng, (size, 200), factors=10, loading=1.0) + 2
    b = rng.normal(A @ rng.uniform(-0.2, 0.8, 200), 3)
    A *= np.exp(rng.normal(0, 2, 200))
    return least_squares(A, b, NON_NEGATIVE)


def tall_simplex(rng: Generator, size: int = 120_000) -> Model:
    """The shares of 256 positive columns that lie near a space of 16 dimensions."""
    A = rng.uniform(0, 0.3, (size, 256))
    A += rng.uniform(size=(size, 16)) @ rng.uniform(size=(16, 256))
    shares = rng.gamma(0.1, size=256)
    return least_squares(A, rng.normal(A @ shares / shares.sum(), 0.05), psc.Simplex())


def relaxation(rng: Generator, samples: int, rates: int) -> Model:
    """Exponentials over three decades of rates, four peaks among those, and 1% of noise."""
    A = np.exp(-np.outer(np.linspace(0.001, 1.001, samples), np.logspace(0, 3, rates)))
    from_peaks = np.subtract.outer(np.linspace(0, 1, rates), rng.uniform(0.1, 0.9, 4))
    signal = A @ (np.exp(-(from_peaks**2) / (2 * 0.02**2)) @ rng.uniform(size=4))
    return least_squares(A, rng.normal(signal, signal.max() / 100), NON_NEGATIVE)


def decays(rng: Generator, size: int = 500) -> Model:
    return relaxation(rng, 2 * size, size)


def lasso(rng: Generator, size: int = 10_000) -> Model:
    """500 samples and 20 true features, at 2% of the weight that leaves none."""
    A = with_factors(rng, (500, size), factors=8, loading=0.3)
    b = rng.normal(A[:, :20] @ rng.standard_normal(20), 1)
    return least_squares(A, b, None, psc.L1(np.abs(b @ A).max() / 50))


def spikes(rng: Generator, size: int = 10_000) -> Model:
    """Deconvolution of a train in which 3% of the samples fire, with a price on each."""
    A = blur(size, 5)
    signal = A @ np.where(rng.uniform(size=size) < 0.03, np.exp(rng.standard_normal(size)), 0)
    b = rng.normal(signal, signal.std() / 100)
    return least_squares(A, b, NON_NEGATIVE, psc.Linear(np.full(size, (b @ A).max() / 1000)))


def plasma(rng: Generator, size: int = 100) -> Model:
    """A glowing ring and a hot spot seen along 100 chords. Rows of a Laplacian keep it smooth."""
    height = size + size // 2
    across, up = ((np.arange(count) - (count - 1) / 2) / size for count in (size, height))
    u, v = np.tile(across, height), np.repeat(up, size)
    ring = np.exp(-400 * (np.sqrt(u**2 + (v / 1.5) ** 2) - 0.3) ** 2)
    spot = 3 * np.exp(-200 * (u**2 + (v + 0.5) ** 2))
    normals = rng.uniform(0, np.pi, 100)
    along_normals = np.outer(np.cos(normals), u) + np.outer(np.sin(normals), v)
    pixels_away = size * np.abs(along_normals - rng.uniform(-0.45, 0.45, (100, 1)))
    chords = sp.csr_array((1 - pixels_away).clip(0))
    gradient: Matrix = sp.vstack(
        [sp.kron(sp.eye_array(height), slopes(size)), sp.kron(slopes(height), sp.eye_array(size))]
    )
    A: Matrix = sp.vstack([chords, gradient.T @ gradient], format="csr")
    A.eliminate_zeros()
    A.sort_indices()
    b = np.zeros(A.shape[0])
    b[:100] = (chords @ (ring + spot)) * rng.normal(1, 0.02, 100)
    return least_squares(A, b, NON_NEGATIVE)


def hierarchy(rng: Generator, size: int = 3049) -> Model:
    """Forecasts at twelve levels, to be reconciled: four of products times three of places."""
    departments = 7 * np.arange(size) // size
    products = [np.zeros(size, int), departments // 3, departments, np.arange(size)]
    places = [np.zeros(10, int), 3 * np.arange(10) // 10, np.arange(10)]
    levels = [sp.kron(sums_by(p), sums_by(q), format="csr") for p in products for q in places]
    A: Matrix = sp.vstack(levels, format="csr")
    sales = A @ np.exp(rng.normal(-1, 1.5, A.shape[1]))
    forecasts = rng.normal(sales, np.sqrt((0.05 * sales) ** 2 + sales / 4))
    return least_squares(A, forecasts.clip(0), NON_NEGATIVE)


def calibration(rng: Generator, size: int, term: Callable[[Vector], Any]) -> Model:
    """32 totals: households by region and by bracket, income by bracket, and 8 rarer incomes."""
    income, design = np.exp(rng.normal(10.5, 1.1, size)), np.exp(rng.normal(6, 0.6, size))
    bracket = np.searchsorted(INCOME_BRACKETS, income)
    rarer = np.where(rng.uniform(size=(8, size)) < 0.25, np.exp(rng.normal(-2, 1, (8, size))), 0)
    counts = [sums_by(rng.integers(0, 4, size)), sums_by(bracket)]
    money = [sums_by(bracket, income), sp.csr_array(rarer * income)]
    A: Matrix = sp.vstack(counts + money, format="csr")
    totals = A @ (design * rng.normal(0.97 + bracket / 50, 0.1).clip(0.75, 1.25))
    return Model(A, totals, totals, NON_NEGATIVE, [term(design)], hard=True, x0=design)


def survey(rng: Generator, size: int = 250_000) -> Model:
    return calibration(rng, size, lambda design: psc.Distance(design, 1 / design))


def raking(rng: Generator, size: int = 250_000) -> Model:
    return calibration(rng, size, psc.Entropy)


def margins(rows: int, columns: int) -> Matrix:
    """The row sums of a table, and then its column sums."""
    labels = np.indices((rows, columns)).reshape(2, -1)
    return sp.vstack([sums_by(label) for label in labels], format="csr")


def assignment(rng: Generator, size: int = 10_000) -> Model:
    """Jobs shared among 40 sites, which have 5% of spare room and can buy more."""
    sites = 40
    bought = -sp.eye_array(size + sites, sites, k=-size)
    A = sp.hstack([margins(size, sites), bought], format="csr")
    prices = rng.uniform(size=(size, sites)) + rng.uniform(size=sites)
    lower = np.repeat([1, -np.inf], [size, sites])
    upper = np.repeat([1, 1.05 * size / sites], [size, sites])
    cost = psc.Linear(np.append(prices, [0.5] * sites))
    return Model(A, lower, upper, NON_NEGATIVE, [cost], hard=True)


def transport(rng: Generator, size: int = 400) -> Model:
    """Uneven masses move between two sets of points in a square, at the squared distance."""
    sources, sinks = rng.uniform(size=(2, size)) + 1j * rng.uniform(size=(2, size))
    cost = psc.Linear(np.abs(np.subtract.outer(sources, sinks)).ravel() ** 2)
    masses = rng.gamma(5, size=(2, size))
    masses = (masses / masses.mean(axis=1, keepdims=True)).ravel()
    return Model(margins(size, size), masses, masses, NON_NEGATIVE, [cost], hard=True)


def steps(rng: Generator, size: int = 10_000) -> Model:
    """A noisy signal of 20 plateaus, under a heavy total variation."""
    plateau = np.linspace(0, 20, size, endpoint=False).astype(int)
    signal = rng.normal(rng.standard_normal(20)[plateau], 0.3)
    identity = sp.eye_array(size, format="csr")
    return least_squares(identity, signal, None, psc.TotalVariation((size,), 300))


SUITE: dict[str, Callable[..., Model]] = {
    make.__name__: make
    for make in (
        *(tall_nnls, tall_simplex, decays, lasso, survey, raking),
        *(assignment, transport, spikes, steps, hierarchy, plasma),
    )
}
