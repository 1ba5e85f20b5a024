"""Many right-hand sides with one matrix, against a loop over SciPy's `nnls`."""

from __future__ import annotations

import numpy as np
import pytest
from numpy.typing import NDArray
from scipy.optimize import nnls

import psc_fast as psc
from benchmarks.harness import Bench
from benchmarks.timing import Run, Stopwatch

Matrix = NDArray[np.float64]

# Rows, columns, problems, and the width of a peak as a multiple of the peaks' spacing.
CASES = {
    "three_columns": (20, 3, 250_000, 1.0),
    "unmixing": (50, 8, 250_000, 1.0),
    "ill_conditioned": (100, 30, 20_000, 1.8),
    "rank_deficient": (100, 30, 20_000, 1.0),
    "wide": (20, 60, 20_000, 2.0),
    "hundred_columns": (300, 100, 2_000, 0.7),
}
LOOPED_SHARE = 20  # the loop gets one problem in so many


def mixtures(case: str) -> tuple[Matrix, Matrix]:
    """Spectra of overlapping peaks, and noisy mixtures in which about half are absent."""
    rows, columns, count, width = CASES[case]
    rng = np.random.default_rng(0)
    apart = np.linspace(0, columns, rows)[:, None] - (np.arange(columns) + 0.5)
    A = np.exp(-((apart / width) ** 2) / 2)
    if case == "rank_deficient":
        A[:, 2::3] = (A[:, 0::3] + A[:, 1::3]) / 2
    amounts = rng.uniform(-1, 1, (count, columns)).clip(0)
    return A, amounts @ A.T + rng.normal(0, 0.02, (count, rows))


def pixels(seed: int, size: float) -> tuple[Matrix, Matrix]:
    """Eight curves of uptake and washout over 50 frames. Each pixel mixes a few, with noise."""
    rng = np.random.default_rng(seed)
    past_peak = np.outer(np.arange(1, 51) / 50, np.geomspace(20, 1, 8))
    A = (past_peak * np.exp(1 - past_peak)) ** 2
    amounts = rng.gamma(0.3, size=(round(size * 250_000), 8))
    return A, rng.normal(amounts / amounts.sum(axis=1, keepdims=True) @ A.T, 0.02)


@pytest.mark.parametrize("case", [*CASES, "pixels"])
def test_many(bench: Bench, case: str) -> None:
    """Times are for one problem. Ours includes the set-up, and must reach the loop's sums."""
    A, B = pixels(bench.seed, bench.size) if case == "pixels" else mixtures(case)
    sample = B[::LOOPED_SHARE]
    theirs = np.empty((len(sample), A.shape[1]))

    def sums(X: Matrix) -> Matrix:
        return np.asarray(((X @ A.T - sample) ** 2).sum(axis=1))

    def loop() -> Run:
        watch = Stopwatch()
        found = [nnls(A, b, maxiter=100 * A.shape[1])[0] for b in sample]
        seconds = watch.seconds
        theirs[:] = found
        return Run(seconds / len(sample))

    def ours() -> Run:
        watch = Stopwatch()
        result = psc.fit_many(A, lower=B, upper=B, domain=psc.Box(0, None), threads=bench.threads)
        seconds, X = watch.seconds, result.x[::LOOPED_SHARE]
        is_least = (sums(X) <= (1 + 1e-8) * sums(theirs) + 1e-20).all()
        is_right = is_least and X.min() >= 0 and (result.status == "optimal").all()
        same_zeros = float(((X == 0) == (theirs == 0)).all(axis=1).mean())
        miss = "other zeros" if case == "pixels" and same_zeros < 1 else ""
        return Run(
            seconds / len(B), miss if is_right else "not accurate", {"same_zeros": same_zeros}
        )

    facts = {"shape": A.shape, "problems": len(B), "condition": float(np.linalg.cond(A))}
    bench.record(bench.race(nnls=loop, ours=ours) | facts, "ours")
