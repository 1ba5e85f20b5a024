"""Fits as cone programs for Clarabel, and a generator of them. Nothing here calls the solver."""

import math
from dataclasses import dataclass, replace

import clarabel
import numpy as np
import scipy.sparse as sp
from hard_problems import FAMILIES
from reference import WEIGHTS, NonnegativeBall, Problem, project, simplex_parts, weigh
from scipy.special import kl_div

import psc_fast as psc


class Squares:
    """A function as an objective: 1/2 |B x - d|^2."""

    def __init__(self, B, d):
        self.B, self.d = B, d

    def __call__(self, x):
        residual = self.B @ x - self.d
        return residual @ residual / 2, self.B.T @ residual


def differences(variation):
    """For each axis, the matrix of forward differences, which are zero at the far edge."""
    shape = variation.shape

    def along(axis):
        count = shape[axis]
        inner = np.arange(count) < count - 1
        steps = sp.diags_array(1.0 * inner) @ (sp.eye_array(count, k=1) - sp.eye_array(count))
        before, after = (
            sp.eye_array(math.prod(part)) for part in (shape[:axis], shape[axis + 1 :])
        )
        return sp.csr_array(sp.kron(sp.kron(before, steps), after))

    return [along(axis % len(shape)) for axis in variation.axes or range(len(shape))]


def has(terms, kind):
    return any(isinstance(term, kind) for term in terms)


def value_of(term, x):
    if isinstance(term, psc.Distance):
        return np.sum(term.weight * (x - term.point) ** 2) / 2
    if isinstance(term, psc.Linear):
        return np.sum(term.c * x)
    if isinstance(term, psc.L1):
        return np.sum(term.weight * np.abs(x - term.point))
    if isinstance(term, psc.Quadratic):
        return x @ (term.P @ x) / 2
    if isinstance(term, psc.Entropy):
        return np.sum(term.weight * kl_div(x, term.prior))
    if callable(term):
        return term(x)[0]
    t, width = np.linalg.norm([D @ x for D in differences(term)], axis=0), term.smoothing
    return term.weight * np.sum(np.where(t < width, t * t / (2 * width or 1), t - width / 2))


class Model:
    """Minimises 1/2 sum q z^2 + c . z, and the quadratic forms.

    An expression is a row of coefficients, then a constant.
    """

    ROOM = 1000

    def __init__(self):
        self.q, self.c, self.rows, self.cones = [], [], [], []
        self.forms = []  # each a matrix, and the variables that it multiplies
        self.kinks = []  # for each L1, the first of the rows that bound its magnitudes
        self.one = np.eye(1, self.ROOM + 1, self.ROOM)

    def variables(self, count, q=0.0, c=0.0):
        first = len(self.q)
        self.q += list(np.broadcast_to(q, count))
        self.c += list(np.broadcast_to(c, count))
        return np.eye(count, self.ROOM + 1, first)

    def constant(self, values):
        return np.reshape(values, (-1, 1)) * self.one

    def require(self, cone, *expressions):
        rows = np.vstack(expressions)
        if len(rows):
            self.rows.append(rows)
            self.cones.append(cone() if cone is clarabel.ExponentialConeT else cone(len(rows)))

    def between(self, expression, lower, upper):
        lower, upper = (np.broadcast_to(side, len(expression)) for side in (lower, upper))
        equal = lower == upper
        self.require(clarabel.ZeroConeT, expression[equal] - self.constant(lower[equal]))
        for sign, side in (1, lower), (-1, upper):
            kept = np.isfinite(side) & ~equal
            slack = sign * (expression[kept] - self.constant(side[kept]))
            self.require(clarabel.NonnegativeConeT, slack)

    def add_squares(self, expression, q):
        self.between(expression - self.variables(len(expression), q=q), 0, 0)

    def magnitudes(self, expression, c=0.0):
        size = self.variables(len(expression), c=c)
        self.require(clarabel.NonnegativeConeT, size - expression, size + expression)
        return size

    def solve(self):
        """Clarabel's solution, and its gap plus what its residuals are worth."""
        rows, settings = np.vstack([*self.rows, self.one]), clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9
        q, c = np.array(self.q, dtype=float), np.array(self.c, dtype=float)
        G, h = sp.csc_matrix(-rows[:, : len(q)]), rows[:, -1].copy()
        cones = [*self.cones, clarabel.NonnegativeConeT(1)]
        P = np.diag(q) + sum(z[:, : len(q)].T @ (M @ z[:, : len(q)]) for M, z in self.forms)
        found = clarabel.DefaultSolver(sp.csc_matrix(np.triu(P)), c, G, h, cones, settings).solve()
        x, slack, y = np.array(found.x), np.array(found.s), np.array(found.z)
        residuals = np.abs(y) @ np.abs(G @ x + slack - h) + np.abs(x) @ np.abs(P @ x + c + G.T @ y)
        return found, abs(found.obj_val - found.obj_val_dual) + residuals

    def least(self):
        return least_in(self.solve()[0])


def least_in(found):
    """Minus infinity if it is unbounded, and None if Clarabel is not sure."""
    return {"Solved": found.obj_val, "DualInfeasible": -np.inf}.get(str(found.status))


def add_domain(model, x, domain):
    if isinstance(domain, psc.Box):
        model.between(x, domain.lower, domain.upper)
    if isinstance(domain, NonnegativeBall):
        model.between(x, 0, np.inf)
    if isinstance(domain, psc.Simplex):
        G, totals, caps = simplex_parts(domain, len(x))
        model.between(x, 0, caps)
        model.between(G @ x, totals, totals)
    if isinstance(domain, psc.Ball | NonnegativeBall):
        center = getattr(domain, "center", None)
        center = model.constant(0 if center is None else center)
        model.require(clarabel.SecondOrderConeT, domain.radius * model.one, x - center)


def add_entropy(model, x, term):
    """t >= x ln(x / prior) - x + prior is x exp((prior - x - t) / x) <= prior."""
    priors = model.constant(np.broadcast_to(term.prior, len(x)))
    for t, z, prior in zip(model.variables(len(x), c=term.weight), x, priors, strict=True):
        model.require(clarabel.ExponentialConeT, prior - z - t, z, prior)


def add_term(model, x, term):
    if isinstance(term, psc.Distance):
        model.add_squares(x - model.constant(term.point), term.weight)
    elif isinstance(term, psc.Linear):
        model.between(x - model.variables(len(x), c=term.c), 0, 0)
    elif isinstance(term, psc.L1):
        model.kinks.append(sum(map(len, model.rows)))
        model.magnitudes(x - model.constant(term.point), c=term.weight)
    elif isinstance(term, psc.Quadratic):
        model.forms.append((term.P, x))
    elif isinstance(term, psc.Entropy):
        add_entropy(model, x, term)
    elif isinstance(term, Squares):
        model.add_squares(term.B @ x - model.constant(term.d), 1)
    else:
        parts = [D @ x for D in differences(term)]
        if term.smoothing:
            parts = [d - model.variables(len(x), q=term.weight / term.smoothing) for d in parts]
        for cell in zip(model.variables(len(x), c=term.weight), *parts, strict=True):
            model.require(clarabel.SecondOrderConeT, *cell)


def add_penalty(model, weights, rows):
    """The violations of the given rows, with their penalty added."""
    count = rows.sum()

    def of_rows(values):
        return np.broadcast_to(values, len(rows))[rows]

    if isinstance(weights, psc.LogWeights):
        alpha, beta = of_rows(weights.alpha), of_rows(weights.beta)
        violation = model.variables(count)
        inside = model.one + beta[:, None] * model.magnitudes(violation, c=-alpha)
        for entropy, z in zip(model.variables(count, c=alpha / beta), inside, strict=True):
            model.require(clarabel.ExponentialConeT, -entropy, z, model.one)
        return violation
    if isinstance(weights, psc.HuberWeights):
        beyond = model.variables(count)
        model.magnitudes(beyond, c=of_rows(weights.delta))
        return model.variables(count, q=1) + beyond
    return model.variables(count, q=of_rows(1 if weights is None else weights))


@dataclass(frozen=True)
class Fit:
    problem: Problem
    hard: np.ndarray
    terms: tuple

    def fit(self, A=None, **options):
        p = self.problem
        given = {"weights": p.weights, "normalize": p.normalize, "hard": self.hard}
        objective = list(self.terms) or None
        A = p.A if A is None else A
        return psc.fit(A, **p.constraints, **given, objective=objective, **options)

    def sum_at(self, x):
        p = self.problem
        penalties = weigh(p.weights, p.row_scales * np.abs(p.violation(x)))[1]
        return penalties[~self.hard].sum() + sum(value_of(term, x) for term in self.terms)

    def _model(self):
        """Without the hard rows, whose products are returned."""
        p, model, soft = self.problem, Model(), ~self.hard
        x = model.variables(p.A.shape[1])
        add_domain(model, x, p.domain)
        for term in self.terms:
            add_term(model, x, term)
        scales = np.broadcast_to(p.row_scales, len(soft))[soft, None]
        violation = add_penalty(model, p.weights, soft) / scales
        model.between(p.A[soft] @ x - violation, p.lower[soft], p.upper[soft])
        return model, p.A[self.hard] @ x

    def model(self):
        """Its first variables are x."""
        model, products = self._model()
        model.between(products, self.problem.lower[self.hard], self.problem.upper[self.hard])
        return model

    def least(self):
        return self.model().least()

    def dual_value(self, multipliers):
        """The augmented Lagrangian's least value: the least sum, only at the right multipliers."""
        model, products = self._model()
        give = model.variables(self.hard.sum(), q=1, c=multipliers[self.hard])
        model.between(products - give, self.problem.lower[self.hard], self.problem.upper[self.hard])
        return model.least()


def grid_for(n):
    side = max(k for k in range(1, n + 1) if n % k == 0 and k * k <= n)
    return (side, n // side)


OBJECTIVES = {
    "none": lambda rng, n: [],
    "distance": lambda rng, n: [psc.Distance(rng.standard_normal(n))],
    "partial distance": lambda rng, n: [
        psc.Distance(rng.standard_normal(n), rng.choice([0, 0.01, 3], n))
    ],
    "linear": lambda rng, n: [psc.Linear(rng.standard_normal(n) * (rng.random(n) < 0.8))],
    "variation": lambda rng, n: [psc.TotalVariation(grid_for(n), 0.3)],
    "variation on a line": lambda rng, n: [psc.TotalVariation((n,), 0.3)],
    "smoothed variation": lambda rng, n: [psc.TotalVariation(grid_for(n), 0.3, smoothing=0.1)],
    "function": lambda rng, n: [Squares(rng.standard_normal((n, n)), rng.standard_normal(n))],
    "quadratic sum": lambda rng, n: [
        term
        for name in ("distance", "partial distance", "linear")
        for term in OBJECTIVES[name](rng, n)
    ],
    "mixed sum": lambda rng, n: [
        term for name in ("linear", "variation", "function") for term in OBJECTIVES[name](rng, n)
    ],
}
HARD_SHARES = {"soft": 0, "mixed": 0.4, "hard": 1}


def random_quadratic(rng, n, rank, density=1.0):
    """Its factor has small integers, so its rank is at most the given one, exactly."""
    B = rng.integers(-4, 5, (rank, n)) * (rng.random((rank, n)) < density) / 4
    return psc.Quadratic(B.T @ B if density == 1 else sp.csr_array(B.T @ B))


def sum_of(*names):
    return lambda rng, n: [term for name in names for term in ALL_OBJECTIVES[name](rng, n)]


# Those with an L1, a Quadratic or an Entropy.
TERMS = {
    "l1": lambda rng, n: [psc.L1(rng.choice([0.05, 0.5, 3]))],
    "partial l1": lambda rng, n: [
        psc.L1(rng.choice([0, 0.1, 2], n), rng.standard_normal(n) * (rng.random(n) < 0.7))
    ],
    "quadratic": lambda rng, n: [random_quadratic(rng, n, n + 2)],
    "singular quadratic": lambda rng, n: [random_quadratic(rng, n, n // 2)],
    "sparse quadratic": lambda rng, n: [random_quadratic(rng, n, n, 0.25)],
    "entropy": lambda rng, n: [psc.Entropy(1, rng.choice([0.1, 1]))],
    "weighted entropy": lambda rng, n: [
        psc.Entropy(rng.lognormal(-1, 1, n), rng.uniform(0.1, 3, n))
    ],
    "two l1": sum_of("l1", "partial l1"),
    "l1 and linear": sum_of("l1", "linear"),
    "elastic net": sum_of("l1", "partial distance"),
    "fused lasso": sum_of("l1", "variation on a line"),
    "l1 and function": sum_of("partial l1", "function"),
    "quadratic program": sum_of("quadratic", "linear"),
    "singular program": sum_of("singular quadratic", "linear"),
    "sparse program": sum_of("sparse quadratic", "linear"),
    "two quadratics": sum_of("sparse quadratic", "singular quadratic", "partial distance"),
    "quadratic and l1": sum_of("singular program", "partial l1"),
    "quadratic and variation": sum_of("sparse program", "variation"),
    "entropy and linear": sum_of("entropy", "linear"),
    "two entropies": sum_of("entropy", "weighted entropy", "distance"),
    "entropy and l1": sum_of("weighted entropy", "partial l1"),
    "entropy and quadratic": sum_of("entropy", "singular program"),
    "every term": sum_of("entropy and l1", "sparse quadratic", "partial distance", "mixed sum"),
}
ALL_OBJECTIVES = OBJECTIVES | TERMS


def met_by_a_positive_point(rng, problem):
    """With the bounds moved to a point at which an entropy has a finite slope."""
    domain, n = problem.domain, problem.A.shape[1]
    if isinstance(domain, psc.Ball):
        domain = psc.Ball(domain.radius, np.abs(domain.center))
    x = (project(domain, np.abs(rng.standard_normal(n))) + project(domain, np.full(n, 0.2))) / 2
    rise = problem.A @ (x - problem.solution)
    sides = {"lower": problem.lower + rise, "upper": problem.upper + rise}
    return problem.but(**sides, domain=domain, solution=x)


def make_fit(seed, objective, domain, rows, weights="plain", family=None, size=12):
    """The hard rows can be met. The soft ones are moved, so that they conflict."""
    rng = np.random.default_rng(seed)
    problem = (family or FAMILIES[seed % len(FAMILIES)])(rng, domain, 0.0, size)
    m, n = problem.A.shape
    hard = rng.random(m) < HARD_SHARES[rows]
    noise = rng.standard_normal(m) * ~hard
    problem = problem.but(
        lower=problem.lower + noise, upper=problem.upper + noise, weights=WEIGHTS[weights](rng, m)
    )
    terms = tuple(ALL_OBJECTIVES[objective](rng, n))
    if has(terms, psc.Entropy):
        problem = met_by_a_positive_point(rng, problem)
    return Fit(problem, hard, terms)


def in_other_units(rng, fit, decades):
    """The same fit, and the units of its rows and columns. For a box, and weights by row."""
    p = fit.problem
    m, n = p.A.shape
    rows, columns = (2.0 ** np.round(3.32 * decades * rng.uniform(-1, 1, k)) for k in (m, n))

    def converted(term):
        if isinstance(term, psc.Distance):
            return psc.Distance(term.point / columns, term.weight * columns**2)
        if isinstance(term, psc.Linear):
            return psc.Linear(term.c * columns)
        return Squares(term.B * columns, term.d)

    domain = p.domain and psc.Box(p.domain.lower / columns, p.domain.upper / columns)
    weights = (1 if p.weights is None else p.weights) / rows**2
    problem = Problem(
        rows[:, None] * p.A * columns, rows * p.lower, rows * p.upper, domain, weights
    )
    return replace(fit, problem=problem, terms=tuple(map(converted, fit.terms))), rows, columns


def find_fault(fit, x, multipliers, status, rtol=1e-4):
    """What is wrong with an answer, or None. "undecided" is the only fault that is no falsehood."""
    p, least = fit.problem, fit.least()
    if status not in ("optimal", "unbounded", "infeasible"):
        return "undecided"
    if least is None:
        return None
    if status != ("optimal" if np.isfinite(least) else "unbounded"):
        return f"{status}, but the least sum is {least}"
    if status == "unbounded":
        return None if np.isfinite(x).all() else "x is not finite"
    of_hard = Problem(p.A[fit.hard], p.lower[fit.hard], p.upper[fit.hard], p.domain)
    if not of_hard.is_met_by(x, atol=2e-5):
        return "a hard row is not met, or x is outside the domain"
    if fit.sum_at(x) - least > 2 * rtol * abs(least) + 1e-7:
        return f"the sum is {fit.sum_at(x)}, but the least is {least}"
    soft = ~fit.hard & (p.row_norms > 0)
    if not np.allclose(multipliers[soft], p.w(x)[soft], rtol=1e-6, atol=1e-7):
        return "the multipliers of the soft rows are not their weights"
    if np.isinf(np.where(multipliers > 0, p.upper, p.lower)[multipliers != 0]).any():
        return "a multiplier points to no bound"
    dual = fit.dual_value(multipliers) if fit.hard.any() else None
    if dual is not None and least - dual > 30 * rtol * abs(least) + 1e-5:
        return f"the multipliers show {dual}, but the least sum is {least}"
    return None
