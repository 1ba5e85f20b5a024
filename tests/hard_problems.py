"""Generators of problems on which a verdict is easy to get wrong."""

import numpy as np
from reference import ALL_DOMAINS, Problem, around, random_matrix


def _shape(rng, size):
    return int(rng.integers(2, 2 * size)), int(rng.integers(1, size))


def _bounds(rng, A, domain, noise):
    sides, width = rng.choice(["both", "upper", "bands"]), rng.choice([0, 0.01, 1])
    domain = ALL_DOMAINS[domain](rng, A.shape[1])
    return around(rng, A, domain, noise=noise, sides=sides, width=width)


def ordinary(rng, domain, noise, size=25):
    return _bounds(rng, random_matrix(rng, *_shape(rng, size)), domain, noise)


def nonnegative(rng, domain, noise, size=25):
    return _bounds(rng, np.abs(random_matrix(rng, *_shape(rng, size))), domain, noise)


def degenerate(rng, domain, noise, size=25):
    """Small integers, with repeated, opposite and empty rows and columns."""
    m, n = _shape(rng, size)
    A = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.3)
    A = A[rng.integers(0, m, m)][:, rng.integers(0, n, n)] * rng.choice([-1.0, 1.0], (m, 1))
    return _bounds(rng, A, domain, noise)


def rank_deficient(rng, domain, noise, size=25):
    """Of low rank exactly, since the factors are integers."""
    m, n = _shape(rng, size)
    rank = rng.integers(1, max(min(m, n), 2))
    A = rng.integers(-3, 4, (m, rank)) @ rng.integers(-3, 4, (rank, n)) / 8
    return _bounds(rng, A, domain, noise)


def ill_conditioned(rng, domain, noise, size=25):
    u, s, vt = np.linalg.svd(rng.standard_normal(_shape(rng, size)), full_matrices=False)
    return _bounds(rng, u * np.logspace(0, -4, len(s)) @ vt, domain, noise)


def rescaled(rng, problem, decades):
    """The same constraints, with a unit of its own for each row and, in a box, each variable."""
    m, n = problem.A.shape
    rows, columns = (2.0 ** np.round(3.32 * decades * rng.uniform(-1, 1, k)) for k in (m, n))
    domain = problem.domain
    if hasattr(domain, "lower"):
        domain = type(domain)(domain.lower / columns, domain.upper / columns)
    elif domain is not None:
        columns = 1
    A = rows[:, None] * problem.A * columns
    return Problem(A, rows * problem.lower, rows * problem.upper, domain)


def with_gap(rng, gap, m=12, n=8):
    """A x <= upper, where a positive combination of the rows reads 0 <= -gap times its weight.

    So each x violates some row by `gap`. If that is negative, the rows leave that much room.
    """
    A, y = rng.integers(-4, 5, (m, n)).astype(float), rng.integers(1, 4, m)
    A = np.r_[A, [-y @ A]]
    return Problem(A, np.full(m + 1, -np.inf), A @ rng.standard_normal(n) - gap)


FAMILIES = [ordinary, nonnegative, degenerate, rank_deficient, ill_conditioned]
