"""Equivalent statements of a case. Each returns None where it does not apply.

A form carries the least sum, the minimiser and the prices along. `restate` counts its rounding.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from fit_reference import has, value_of
from reference import NonnegativeBall, simplex_parts, weigh

import psc_fast as psc
from restatements.case import gradient_of, like, steepness_of


def weights_of_rows(case, rows, factor=1.0, unit=1.0):
    """Weights under which the chosen rows, times `unit`, have `factor` times their penalties."""
    weights = case.problem.weights

    def chosen(values):
        return np.broadcast_to(values, len(case.hard))[rows]

    if isinstance(weights, psc.LogWeights):
        return psc.LogWeights(chosen(weights.alpha) * factor / unit, chosen(weights.beta) / unit)
    if isinstance(weights, psc.HuberWeights):
        scale = chosen(weights.scale) * factor / unit**2
        return psc.HuberWeights(chosen(weights.delta) * unit, scale)
    return chosen(1.0 if weights is None else weights) * factor / unit**2


def with_rows(case, rows, factor=1.0, unit=1.0):
    """Only the chosen rows, each times its `unit`, and with `factor` times its penalty."""
    p, unit = case.problem, np.broadcast_to(unit, len(rows))
    needs_weights = p.weights is not None or np.any((factor != unit**2) & ~case.hard[rows])
    return case.but(
        A=like(p.A, sp.csr_array(p.A)[rows] * unit[:, None]),
        lower=p.lower[rows] * unit,
        upper=p.upper[rows] * unit,
        weights=weights_of_rows(case, rows, factor, unit) if needs_weights and len(rows) else None,
        hard=case.hard[rows],
        prices=np.broadcast_to(case.prices, len(case.hard))[rows] * factor / unit,
    )


def with_more_rows(case, A, lower, upper, hard, prices=0.0):
    """New soft rows have the weights of the first row."""
    p, m, count = case.problem, len(case.hard), A.shape[0]
    if p.weights is not None:
        case = case.but(weights=weights_of_rows(case, np.r_[np.arange(m), np.zeros(count, int)]))
    return case.but(
        A=like(p.A, sp.vstack([sp.csr_array(p.A), sp.csr_array(A)])),
        lower=np.r_[p.lower, lower],
        upper=np.r_[p.upper, upper],
        hard=np.r_[case.hard, np.broadcast_to(hard, count)],
        prices=np.r_[np.broadcast_to(case.prices, m), np.broadcast_to(prices, count)],
    )


def domain_as_rows(rng, case):
    """A simplex's sums, or a box, become hard rows. Their prices are at most the other slopes."""
    p, n, x = case.problem, case.shape[1], case.minimiser
    prices = np.zeros(n)
    if x is not None:
        prices = np.where(case.hard, case.prices, np.abs(p.w(x))) @ abs(p.A)
        prices = prices + sum(steepness_of(term, x) for term in case.terms)
    if isinstance(p.domain, psc.Simplex):
        G, totals, _ = simplex_parts(p.domain, n)
        in_box = case.but(domain=psc.Box(0, p.domain.upper))
        return with_more_rows(in_box, G, totals, totals, True, prices.max())
    if not isinstance(p.domain, psc.Box) or case.x0 is not None:
        return None
    lower, upper = (np.broadcast_to(side, n) for side in (p.domain.lower, p.domain.upper))
    kept = np.isfinite(lower) | np.isfinite(upper)
    rows = sp.eye_array(n, format="csr")[kept]
    # A row holds a variable at its bound only to a tolerance, also if a kink is there.
    kinks = np.where((case.kinks == lower) | (case.kinks == upper), np.nan, case.kinks)
    free = case.but(domain=None, kinks=kinks)
    return with_more_rows(free, rows, lower[kept], upper[kept], True, prices[kept])


def repeated_rows(rng, case):
    """The copies of a soft row share its weight."""
    if not (m := len(case.hard)):
        return None
    rows = rng.permutation(np.r_[np.arange(m), rng.integers(0, m, rng.integers(1, m + 1))])
    return with_rows(case, rows, factor=1 / np.bincount(rows)[rows])


def combinations(rng, A, rows):
    """Sparse multiples of three of the rows each, exact or not. Those that cancel are left out."""
    count = rng.integers(1, max(len(rows) // 2, 1) + 1)
    values = rng.choice([-2.0, -1.0, 1.0, 1.0, 3.0], 3 * count)
    values *= rng.uniform(0.5, 1.5, 3 * count) if rng.random() < 0.5 else 1
    places = np.repeat(np.arange(count), 3), rng.choice(rows, 3 * count)
    C, A = sp.csr_array((values, places), (count, A.shape[0])), sp.csr_array(A)
    C.eliminate_zeros()
    return C[abs(C @ A).sum(axis=1) > 1e-3 * (abs(C) @ abs(A)).sum(axis=1)]


def dependent_hard_rows(rng, case):
    """Rows that the hard rows imply. Most are hard too; a soft one has no penalty."""
    p = case.problem
    equal = case.hard & (p.lower == p.upper)
    rows = np.flatnonzero(equal if equal.any() and rng.random() < 0.7 else case.hard)
    if not len(rows) or not (C := combinations(rng, p.A, rows)).shape[0]:
        return None
    plus, minus = C.maximum(0), C.minimum(0)
    lower, upper = plus @ p.lower + minus @ p.upper, plus @ p.upper + minus @ p.lower
    hard = rng.random(len(lower)) < rng.choice([1, 1, 0.5])
    return with_more_rows(case, C @ sp.csr_array(p.A), lower, upper, hard)


def dependent_soft_rows(rng, case):
    """For two residuals, a^2 + b^2 = (a^2 + b^2 + (a + b)^2 + (a - b)^2) / 3."""
    p, m = case.problem, len(case.hard)
    equal = rng.permutation(np.flatnonzero(~case.hard & (p.lower == p.upper)))
    if len(equal) < 2 or isinstance(p.weights, psc.LogWeights | psc.HuberWeights):
        return None
    a, b = equal[: rng.integers(1, len(equal) // 2 + 1) * 2].reshape(2, -1)
    weights = np.ones(m) * (1 if p.weights is None else p.weights)
    roots = sp.diags_array(np.sqrt(weights), format="csr")
    C = sp.vstack([roots[a] + roots[b], roots[a] - roots[b]], format="csr")
    weights[np.r_[a, b]] /= 3
    more = with_more_rows(case, C @ sp.csr_array(p.A), C @ p.lower, C @ p.lower, False)
    return more.but(weights=np.r_[weights, np.full(2 * len(a), 1 / 3)])


def factors(rng, count):
    """Powers of two, over up to eight decades in all."""
    return 2.0 ** np.round(np.log2(10) * rng.choice([1, 2, 4]) * rng.uniform(-1, 1, count))


def rescaled_rows(rng, case):
    if not (m := len(case.hard)):
        return None
    return with_rows(case, np.arange(m), unit=factors(rng, m))


def unit_rows(rng, case):
    """Rows that were dependent are so only to rounding afterwards."""
    if not (m := len(case.hard)):
        return None
    norms = case.problem.row_norms
    return with_rows(case, np.arange(m), unit=1 / np.where(norms > 0, norms, 1))


class Substituted:
    """A function of `unit * (x - shift)`."""

    def __init__(self, function, unit, shift):
        self.function, self.unit, self.shift = function, unit, shift

    def __call__(self, x):
        value, gradient = self.function(self.unit * (x - self.shift))
        with np.errstate(over="ignore"):
            return value, self.unit * gradient


def substituted(case, unit, shift):
    """In the variables x / unit + shift."""
    p, n = case.problem, case.shape[1]

    def moved(x):
        return None if x is None else x / unit + shift

    def term_for(term):
        if isinstance(term, psc.Distance):
            return psc.Distance(moved(term.point), term.weight * unit**2)
        if isinstance(term, psc.Linear):
            return psc.Linear(term.c * unit)
        if isinstance(term, psc.L1):
            return psc.L1(term.weight * unit, moved(term.point))
        if isinstance(term, psc.Quadratic):
            scales = sp.diags_array(unit * np.ones(n))
            return psc.Quadratic(scales @ term.P @ scales)
        if isinstance(term, psc.Entropy):
            return psc.Entropy(term.prior / unit, term.weight * unit)
        if isinstance(term, psc.TotalVariation):
            return replace(term, weight=term.weight * unit, smoothing=term.smoothing / unit)
        return Substituted(term, unit, shift)

    def domain_for(domain):
        if isinstance(domain, psc.Box):
            return psc.Box(moved(domain.lower), moved(domain.upper))
        if isinstance(domain, psc.Ball):
            center = np.zeros(n) if domain.center is None else domain.center
            return psc.Ball(domain.radius / unit, moved(center))
        if isinstance(domain, psc.Simplex):
            return psc.Simplex(domain.total / unit, domain.groups, moved(domain.upper))
        return domain and NonnegativeBall(domain.radius / unit)

    A, terms = like(p.A, sp.csr_array(p.A) * unit), tuple(map(term_for, case.terms))
    rise = A @ (shift * np.ones(n))
    constant = math.fsum(cost_of(terms, n) * shift)
    case = case.but(A=A, lower=p.lower + rise, upper=p.upper + rise, domain=domain_for(p.domain))
    known = {"least": case.least + constant, "minimiser": moved(case.minimiser)}
    known["kinks"] = moved(case.kinks)
    return case.but(terms=terms, x0=moved(case.x0), units=case.units / unit, **known)


def cost_of(terms, n):
    return sum((term.c for term in terms if isinstance(term, psc.Linear)), np.zeros(n))


def has_variation(case):
    return has(case.terms, psc.TotalVariation)


def rescaled_columns(rng, case):
    """All by one factor, where the domain or a total variation needs that."""
    if isinstance(case.problem.domain, psc.Box | None) and not has_variation(case):
        return substituted(case, factors(rng, case.shape[1]), 0.0)
    return substituted(case, factors(rng, 1)[0], 0.0)


def shifted(rng, case):
    """By up to a million units. The rows' tolerances are relative to bounds, so rtol shrinks."""
    p, n = case.problem, case.shape[1]
    if not isinstance(p.domain, psc.Box | psc.Ball | None):
        return None
    if has(case.terms, psc.Quadratic | psc.Entropy):  # they have no point to move
        return None
    direction, cost = rng.uniform(-1, 1, n), cost_of(case.terms, n) * case.units
    if has_variation(case):
        direction = np.ones(n)
    elif n > 1 and cost.any() and rng.random() < 0.8:
        # Otherwise the sum gains a large constant, and objective_rtol asks for little.
        direction -= cost * (cost @ direction) / (cost @ cost)
    shift = 10 ** rng.uniform(1, 6) * direction * case.units
    sizes = abs(p.A) @ (np.ones(n) * case.units)
    growth = np.log1p(np.abs(p.A @ shift)[sizes > 0] / sizes[sizes > 0])
    rtol = case.rtol / np.exp(growth.mean()) if len(growth) else case.rtol
    return substituted(case, 1.0, shift).but(rtol=rtol)


def loose_ball(rng, case):
    if case.problem.domain is not None or case.minimiser is None:
        return None
    reach = max(np.linalg.norm(x) for x in (case.minimiser, case.x0, case.units) if x is not None)
    return case.but(domain=psc.Ball(reach * rng.choice([1.1, 3, 100, 1e4])))


class Sum:
    def __init__(self, terms):
        self.terms = terms

    def __call__(self, x):
        parts = [t(x) if callable(t) else (value_of(t, x), gradient_of(t, x)) for t in self.terms]
        return sum(part[0] for part in parts), sum(part[1] for part in parts)


def objective_as_function(rng, case):
    if not has(case.terms, psc.Distance | psc.Linear | psc.Quadratic):
        return None
    not_smooth = psc.TotalVariation | psc.L1 | psc.Entropy
    kept = [term for term in case.terms if isinstance(term, not_smooth)]
    smooth = [term for term in case.terms if not isinstance(term, not_smooth)]
    return case.but(terms=(Sum(smooth), *kept))


class Penalty:
    def __init__(self, problem):
        self.problem, self.transposed = problem, problem.A.T

    def __call__(self, x):
        violation = self.problem.violation(x)
        pulls, penalties, _ = weigh(self.problem.weights, np.abs(violation))
        return penalties.sum(), self.transposed @ (np.sign(violation) * pulls)


def soft_rows_as_function(rng, case):
    if case.hard.all():
        return None
    soft, hard = (with_rows(case, np.flatnonzero(rows)) for rows in (~case.hard, case.hard))
    return hard.but(terms=(*case.terms, Penalty(soft.problem)))


def operator(rng, case):
    return case.but(access="operator") if len(case.hard) else None


def low_memory(rng, case):
    if not len(case.hard) or case.access != "matrix":
        return None
    return case.but(A=sp.csr_array(case.problem.A), access="low_memory")


# In the order of their use, each with its chance in a small case and in a large one.
FORMS = {
    domain_as_rows: (0.15, 0.05),
    dependent_hard_rows: (0.3, 0.2),
    dependent_soft_rows: (0.25, 0.15),
    repeated_rows: (0.15, 0.1),
    unit_rows: (0.15, 0.15),
    rescaled_rows: (0.25, 0.2),
    rescaled_columns: (0.35, 0.3),
    shifted: (0.25, 0.2),
    loose_ball: (0.4, 0.3),
    objective_as_function: (0.2, 0.15),
    soft_rows_as_function: (0.15, 0.1),
    operator: (0.25, 0.35),
    low_memory: (0.05, 0.4),
}


def restate(seed, case, forms):
    """The case in those of the forms that apply, and their names."""
    names = []
    for index, form in enumerate(FORMS):
        rng = np.random.default_rng([seed, 2, index])  # so that leaving one out changes no other
        if form in forms and (restated := form(rng, case)) is not None:
            case = restated.rounded()
            names.append(form.__name__)
    return case, names
