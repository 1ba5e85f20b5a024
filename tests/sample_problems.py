"""Seeded problems, and plain NumPy figures, for the tests of the Python interface."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import psc_fast as psc

METHODS = ["auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]


def matrix(rows, columns, per_row, seed=0):
    rng = np.random.default_rng(seed)
    places = np.arange(rows).repeat(per_row), rng.integers(columns, size=rows * per_row)
    return sp.csr_array((rng.normal(size=rows * per_row), places), shape=(rows, columns))


def bands(A, *, feasible, seed=0):
    """Bands around A x for an x in the unit box; noise far wider than them makes them conflict."""
    rng = np.random.default_rng(seed + 1000)
    middle = A @ rng.uniform(0.1, 0.9, A.shape[1])
    if not feasible:
        middle = middle + rng.normal(size=A.shape[0])
    return {"lower": middle - 0.1, "upper": middle + 0.1}


def problem(rows=60, columns=12, per_row=5, *, feasible=False, seed=0):
    A = matrix(rows, columns, per_row, seed)
    return A, bands(A, feasible=feasible, seed=seed) | {"domain": psc.Box(0, 1)}


def endless(rows=300, columns=40, per_row=8):
    """Options under which the steps are so short that only a limit or a stop ends the solve."""
    A, options = problem(rows, columns, per_row, feasible=True)
    return A, options | {"method": "cq", "relaxation": 1e-9, "max_iter": 10**12}


def violation(A, x, options):
    product = A @ x
    return product - np.clip(product, options["lower"], options["upper"])


def assert_describes_x(result, A, options):
    expected = violation(A, result.x, options)
    np.testing.assert_allclose(result.violation, expected, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(result.max_violation, abs(expected).max(), rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(result.penalty, expected @ expected / 2, rtol=1e-9, atol=1e-15)


def environment(**changes):
    """For a child process that imports this file and the same psc_fast."""
    path = os.pathsep.join([str(Path(psc.__file__).parents[1]), str(Path(__file__).parent)])
    return {**os.environ, "PYTHONPATH": path, **changes}


def run_python(code, **variables):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, env=environment(**variables), capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
