"""Fits of any size, built around a chosen point that meets the KKT conditions.

    gradient of the terms + A^T y + z = 0

y and z, the multipliers of the rows and of the box, are chosen with the point. The data are short
dyadic numbers, so the equation holds exactly, also along the null space of a singular problem.
"""

import numpy as np
import scipy.sparse as sp
from fit_reference import Squares, differences, grid_for
from reference import Problem, groups, random_labels, sparse_matrix

import psc_fast as psc
from restatements.case import Case, clear_kinks, gradient_of, like
from restatements.models import dyadic, marginals


def scattered(rng, n):
    A = sparse_matrix(rng, max(int(n * rng.choice([0.3, 0.7, 2])), 2), n, 5)
    A.data = dyadic(A.data)
    return A


def blur(rng, n):
    taps = dyadic(np.exp(-((np.arange(-3, 4) / rng.uniform(0.7, 2)) ** 2)), 6)
    return sp.diags_array(list(taps), offsets=range(-3, 4), shape=(n, n), format="csr")


def transport(rng, n):
    side = round(n**0.5)
    return marginals(side, n // side)


def network(rng, n):
    """A row for each node and a column for each arc. The rows add up to zero."""
    nodes = max(n // 4, 3)
    tails = rng.integers(0, nodes, n)
    ends = np.r_[tails, (tails + rng.integers(1, nodes, n)) % nodes]
    return sp.csr_array((np.repeat([1.0, -1.0], n), (ends, np.tile(np.arange(n), 2))), (nodes, n))


MATRICES = [scattered, scattered, blur, transport, network]


def sizes(rng, count):
    return dyadic(rng.uniform(0.25, 2, count))


def sides_around(rng, values, shares, degenerate):
    """Bounds and their multipliers. The shares are of: slack, at lower, at upper, equal."""
    count = len(values)
    state = rng.choice(4, count, p=shares)
    room = np.where(rng.random((2, count)) < 0.5, np.inf, [sizes(rng, count), sizes(rng, count)])
    lower = values - np.where((state == 1) | (state == 3), 0, room[0])
    upper = values + np.where(state >= 2, 0, room[1])
    signs = np.choose(state, [0, -1, 1, rng.choice([-1, 1], count)])
    return lower, upper, signs * sizes(rng, count) * (rng.random(count) >= degenerate)


def plant(rng, A, x, hard_share, bound_share):
    """A fit without terms, its y, and the gradient at x that its terms must have."""
    degenerate = rng.choice([0, 0, 0.3])  # the share of active bounds with a zero multiplier
    shares = [[0, 0, 0, 1], [0.3, 0.2, 0.2, 0.3], [0.5, 0.25, 0.25, 0]][rng.integers(3)]
    lower, upper, y = sides_around(rng, A @ x, shares, degenerate)
    hard = rng.random(len(y)) < hard_share
    violation = y * ~hard
    domain, z = None, 0
    if bound_share:
        shares = [1 - bound_share, 0.8 * bound_share, 0.2 * bound_share, 0]
        *sides, z = sides_around(rng, x, shares, degenerate)
        domain = psc.Box(*sides)
    problem = Problem(A, lower - violation, upper - violation, domain)
    return Case(problem, hard, prices=np.abs(y)), -(y @ A + z)


def start(rng, n, hard_shares, bound_shares):
    A = MATRICES[rng.integers(len(MATRICES))](rng, n)
    x = dyadic(rng.standard_normal(A.shape[1]))
    return x, *plant(rng, A, x, rng.choice(hard_shares), rng.choice(bound_shares))


def linear_program(rng, n):
    x, case, gradient = start(rng, n, [1], [0.4, 0.7, 0.9])
    return case.but(terms=(psc.Linear(gradient),)).solved_by(x)


def singular_quadratic(rng, n):
    """The quadratic is a function, and its rank is a third of the number of variables."""
    x, case, gradient = start(rng, n, [1, 1, 0.5], [0, 0.4, 0.7])
    B = sparse_matrix(rng, len(x) // 3, len(x), 3)
    B.data = dyadic(B.data)
    squares = Squares(B, B @ x + dyadic(rng.standard_normal(B.shape[0])))
    return case.but(terms=(squares, psc.Linear(gradient - squares(x)[1]))).solved_by(x)


def projection(rng, n):
    x, case, gradient = start(rng, n, [1, 1, 0.5], [0, 0.4])
    weight = 2.0 ** rng.integers(-2, 3, len(x))
    return case.but(terms=(psc.Distance(x - gradient / weight, weight),)).solved_by(x)


def with_balancing_row(case, x, gradient):
    """One more soft equation, whose pull at x is the gradient."""
    p = case.problem
    y = 2.0 ** np.round(np.log2(np.linalg.norm(gradient) / 4 + 1))
    row = gradient / y
    A, bound = like(p.A, sp.vstack([sp.csr_array(p.A), row[None]])), row @ x - y
    sides = {"lower": np.r_[p.lower, bound], "upper": np.r_[p.upper, bound]}
    return case.but(A=A, **sides, hard=np.r_[case.hard, False], prices=np.r_[case.prices, 0])


def least_squares(rng, n):
    x, case, gradient = start(rng, n, [0, 0, 0.2], [0, 0.4])
    return with_balancing_row(case, x, gradient).solved_by(x)


def in_ball(rng, n):
    """The ball binds: its multiplier takes up the gradient."""
    x, case, gradient = start(rng, n, [0, 0, 0.2], [0])
    outwards = gradient * 2.0 ** rng.integers(-3, 4) + (not gradient.any())
    ball = psc.Ball(np.linalg.norm(outwards), x - outwards)
    return case.but(domain=ball).solved_by(x)


def twin_columns(rng, n):
    """A few columns all but repeat others, and much of the sum lies along their differences."""
    A, twins = sparse_matrix(rng, 2 * n, n, 5), rng.integers(1, 4)
    A.data = dyadic(A.data)
    gap = 2.0 ** -rng.integers(8, 19)
    apart = sp.csr_array(dyadic(rng.standard_normal((2 * n, twins))))
    A = sp.hstack([A, A[:, :twins] + gap * apart], format="csr")
    x = np.r_[dyadic(rng.standard_normal(n)), np.full(twins, 0.25 / gap)]
    x[:twins] -= 0.25 / gap
    # Each row is measured twice, with opposite errors, so A^T y = 0.
    A, y = sp.vstack([A, A], format="csr"), np.outer([1, -1], sizes(rng, 2 * n)).ravel()
    return Case(Problem(A, A @ x - y, A @ x - y), np.zeros(4 * n, bool)).solved_by(x)


def denoising(rng, n):
    """Total variation on a line or a grid. x is constant in blocks, and the data follow from it."""
    shape = (n,) if rng.random() < 0.5 else grid_for(round(n**0.5) ** 2)
    term = psc.TotalVariation(shape, 2.0 ** rng.integers(-3, 2))
    levels = dyadic(rng.standard_normal(shape))
    x = levels[tuple(np.indices(shape) // rng.integers(2, 9))].ravel()
    operators = differences(term)
    steps = np.array([D @ x for D in operators])
    lengths = np.linalg.norm(steps, axis=0)
    dual = np.where(
        lengths > 0, steps / (lengths + (lengths == 0)), rng.uniform(-0.7, 0.7, steps.shape)
    )
    b = x + term.weight * sum(part @ D for part, D in zip(dual, operators, strict=True))
    problem = Problem(sp.eye_array(len(x), format="csr"), b, b)
    return Case(problem, np.zeros(len(x), bool), (term,)).solved_by(x)


def with_slope(terms, x, gradient):
    """The terms, and the Linear that gives their sum that gradient at x."""
    return (*terms, psc.Linear(gradient - sum(gradient_of(term, x) for term in terms)))


def sparse_form(rng, n):
    """Banded or scattered, and singular or not. A small one may be stored densely."""
    rank = n // rng.choice([1, 3])
    B = blur(rng, n)[:rank] if rng.random() < 0.5 else sparse_matrix(rng, rank, n, 3)
    B.data = dyadic(B.data)
    P = sp.csr_array(B.T @ B + rng.choice([0, 0, 0.125]) * sp.eye_array(n))
    return psc.Quadratic(P.toarray() if n < 100 and rng.random() < 0.3 else P)


def quadratic_program(rng, n):
    x, case, gradient = start(rng, n, [1, 1, 0.5], [0, 0.4, 0.7])
    return case.but(terms=with_slope([sparse_form(rng, len(x))], x, gradient)).solved_by(x)


def weighted_l1(rng, n):
    """Most variables are at their kinks. The others have the weights that their slopes ask for."""
    x, case, gradient = start(rng, n, [0, 0.5, 1], [0, 0, 0.4])
    at_kink = rng.random(len(x)) < 0.7
    weight = np.abs(gradient) + at_kink * sizes(rng, len(x)) * rng.choice([0.25, 4], len(x))
    term = psc.L1(weight, x - ~at_kink * np.sign(gradient) * sizes(rng, len(x)))
    return case.but(terms=(term,)).solved_by(x, kinks=clear_kinks(term, gradient))


def simplices_around(rng, labels):
    """A point, simplices that hold it, and a normal of theirs there. Half have caps."""
    n, firsts = len(labels), np.unique(labels, return_index=True)[1]
    x = sizes(rng, n) * ((rng.random(n) < 0.3) | np.isin(np.arange(n), firsts))
    is_full = (x > 0) & (rng.random(n) < rng.choice([0, 0.4]))
    caps = x + ~is_full * sizes(rng, n) if is_full.any() else None
    levels = dyadic(rng.standard_normal(len(firsts)))
    normal = levels[labels] + sizes(rng, n) * (1.0 * is_full - (x == 0))
    return x, psc.Simplex(np.bincount(labels, x), labels, caps), normal


def assignment(rng, n):
    """Each group shares out its total. The rows limit what each place gets, or are scattered."""
    places = max(round(n**0.5 / 2), 2)
    if rng.random() < 0.6:
        labels, A = np.arange(n) // places, groups(np.arange(n) % places)
    else:
        labels, A = random_labels(rng, n), scattered(rng, n)
    x, domain, normal = simplices_around(rng, labels)
    case, gradient = plant(rng, A, x, rng.choice([1, 1, 0.5, 0]), 0)
    curved = [[], [psc.Distance(0, 0.25)], [sparse_form(rng, n)]][rng.integers(3)]
    return case.but(domain=domain, terms=with_slope(curved, x, gradient - normal)).solved_by(x)
