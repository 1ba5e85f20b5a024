"""The paper's formulas in plain NumPy, and answers from SciPy. Nothing here calls the solver."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc


class NonnegativeBall:
    """A custom domain: the part of a ball around the origin that lies in the first orthant."""

    def __init__(self, radius):
        self.radius = radius

    def project(self, x):
        x = np.maximum(x, 0)
        return x * min(1, self.radius / (np.linalg.norm(x) or 1))


def groups(labels):
    """A row for each label, which sums the variables that have it."""
    rows = np.unique(labels, return_inverse=True)[1]
    return sp.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))))


def simplex_parts(simplex, n):
    """The rows that sum its groups, their totals, and the cap of each variable."""
    G = groups(np.zeros(n) if simplex.groups is None else simplex.groups)
    caps = np.inf if simplex.upper is None else simplex.upper
    return G, np.broadcast_to(simplex.total, G.shape[0]), np.broadcast_to(caps, n)


def project_by_bisection(simplex, x):
    """The nearest point is clip(x - level, 0, cap), with one level for each group."""
    G, totals, caps = simplex_parts(simplex, len(x))
    low, high = x.min() - totals, np.full(len(totals), x.max())
    for _ in range(100):
        level = (low + high) / 2
        exceeds = G @ np.clip(x - G.T @ level, 0, caps) > totals
        low, high = np.where(exceeds, level, low), np.where(exceeds, high, level)
    return np.clip(x - G.T @ high, 0, caps)


def project(domain, x):
    if domain is None:
        return x
    if isinstance(domain, psc.Box):
        return np.clip(x, domain.lower, domain.upper)
    if isinstance(domain, psc.Ball):
        center = 0 if domain.center is None else domain.center
        return center + (x - center) * min(1, domain.radius / (np.linalg.norm(x - center) or 1))
    if isinstance(domain, psc.Simplex):
        if domain.groups is not None or domain.upper is not None:
            return project_by_bisection(domain, x)
        levels = (np.cumsum(np.sort(x)[::-1]) - domain.total) / np.arange(1, len(x) + 1)
        return np.maximum(x - levels.max(), 0)
    return domain.project(x)


def weigh(weights, t):
    """Each row's weight f(t), its penalty, and the modulus of f."""
    if isinstance(weights, psc.LogWeights):
        alpha, beta = weights.alpha, weights.beta
        logarithm = np.log1p(beta * t)
        return alpha * logarithm, alpha * ((t + 1 / beta) * logarithm - t), alpha * beta
    if isinstance(weights, psc.HuberWeights):
        delta, scale = weights.delta, weights.scale
        penalty = np.where(t < delta, t * t / 2, delta * (t - delta / 2))
        return scale * np.minimum(t, delta), scale * penalty, scale
    if isinstance(weights, psc.UniformWeights):
        return 1.0 * (t > 0), t * t / 2, None
    if isinstance(weights, psc.CustomWeights):
        return weights.function(t), t * t / 2, weights.modulus
    v = 1.0 if weights is None else weights
    return v * t, v * t * t / 2, v


def _scipy_constraints(domain, n):
    """The bounds and the other constraints of a domain, as scipy.optimize.minimize takes them."""
    if domain is None:
        return None, []
    if isinstance(domain, psc.Box):
        return np.c_[np.broadcast_to(domain.lower, n), np.broadcast_to(domain.upper, n)], []
    if isinstance(domain, psc.Simplex):
        G, totals, caps = simplex_parts(domain, n)
        sums = scipy.optimize.LinearConstraint(G.toarray(), totals, totals)
        return np.c_[np.zeros(n), caps], [sums]
    center = getattr(domain, "center", None)
    center = 0 if center is None else center
    inside = {
        "type": "ineq",
        "fun": lambda x: domain.radius**2 - (x - center) @ (x - center),
        "jac": lambda x: 2 * (center - x),
    }
    return [(0, None)] * n if isinstance(domain, NonnegativeBall) else None, [inside]


@dataclass(frozen=True)
class Problem:
    A: object
    lower: np.ndarray
    upper: np.ndarray
    domain: object = None
    weights: object = None
    normalize: bool = False
    solution: np.ndarray = field(default=None, repr=False)  # a feasible point, if one is known

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def constraints(self):
        return {"lower": self.lower, "upper": self.upper, "domain": self.domain}

    def solve(self, **options):
        penalty = {"weights": self.weights, "normalize": self.normalize}
        return psc.solve(self.A, **self.constraints, **penalty, **options)

    def iterates(self, **options):
        """The start and each point after it, with tolerances that end no run early."""
        points = [project(self.domain, options.get("x0", np.zeros(self.A.shape[1])))]

        def keep(progress):
            if progress.iteration > 0:
                points.append(progress.x.copy())

        self.solve(callback=keep, atol=0, rtol=0, **options)
        return points

    def is_proved_by(self, result):
        return psc.check_certificate(self.A, result, **self.constraints)

    @property
    def row_norms(self):
        return np.sqrt((self.A * self.A).sum(axis=1))

    @property
    def row_scales(self):
        if not self.normalize:
            return 1.0
        return 1 / np.where(self.row_norms > 0, self.row_norms, 1)

    def violation(self, x):
        product = self.A @ x
        return product - np.clip(product, self.lower, self.upper)

    def w(self, x):
        """The weights of (3), signed by the side that is violated, for the rows as given."""
        violation, scales = self.violation(x), self.row_scales
        return np.sign(violation) * scales * weigh(self.weights, scales * np.abs(violation))[0]

    def gradient(self, x):
        return self.A.T @ self.w(x)

    def penalty(self, x):
        return weigh(self.weights, self.row_scales * np.abs(self.violation(x)))[1].sum()

    def lipschitz(self):
        """The largest eigenvalue of A^T K A, with the rows' moduli in K."""
        moduli = weigh(self.weights, np.zeros(self.A.shape[0]))[2]
        return np.linalg.norm(np.sqrt(moduli) * self.row_scales * self.A.T, 2) ** 2

    def long_step(self, x):
        """Equation (6)."""
        g = self.gradient(x)
        return self.violation(x) @ self.w(x) / (g @ g) if g.any() else 0.0

    def step(self, x, gamma, relaxation=1.0):
        """Equation (3)."""
        return project(self.domain, x - relaxation * gamma * self.gradient(x))

    def contains(self, x):
        size = max(np.linalg.norm(x), getattr(self.domain, "radius", 0))
        return np.linalg.norm(project(self.domain, x) - x) <= 1e-12 * size

    def is_met_by(self, x, atol, rtol=1e-6):
        product = self.A @ x
        nearest = np.clip(product, self.lower, self.upper)
        rounding = 1e-15 * (abs(self.A) @ np.abs(x))
        allowed = atol + rtol * np.abs(nearest) + rounding
        return self.contains(x) and bool((np.abs(product - nearest) <= allowed).all())

    def minimiser(self, start=None):
        """SciPy's point of least penalty, in the domain."""
        n = self.A.shape[1]
        bounds, constraints = _scipy_constraints(self.domain, n)
        start = project(self.domain, np.zeros(n)) if start is None else start
        unit = self.penalty(start) or 1.0
        found = scipy.optimize.minimize(
            lambda x: (self.penalty(x) / unit, self.gradient(x) / unit),
            start,
            jac=True,
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=bounds,
            constraints=constraints,
            options={"ftol": 1e-15, "maxiter": 3000} | ({} if constraints else {"gtol": 0}),
        )
        return project(self.domain, found.x)

    def least_penalty(self):
        return self.penalty(self.minimiser())

    def highs_verdict(self):
        """For a box or no domain: "feasible", "infeasible" or None."""
        box = self.domain or psc.Box()
        found = scipy.optimize.milp(
            np.zeros(self.A.shape[1]),
            constraints=scipy.optimize.LinearConstraint(self.A, self.lower, self.upper),
            bounds=scipy.optimize.Bounds(box.lower, box.upper),
        )
        return {0: "feasible", 2: "infeasible"}.get(found.status)


DOMAINS = {
    "free": lambda rng, n: None,
    "orthant": lambda rng, n: psc.Box(0, None),
    "box": lambda rng, n: psc.Box(-rng.random(n), rng.random(n)),
    "mixed box": lambda rng, n: psc.Box(
        rng.choice([-np.inf, -0.5, 0.25], n), rng.choice([0.25, 1, np.inf], n)
    ),
    "ball": lambda rng, n: psc.Ball(1.5, rng.standard_normal(n) / 2),
    "simplex": lambda rng, n: psc.Simplex(3.0),
    "custom": lambda rng, n: NonnegativeBall(1.5),
}
BOXES = ["free", "orthant", "box", "mixed box"]


def random_labels(rng, n):
    """From zero on, with none left out. The groups are of unequal sizes, and interleaved."""
    return np.unique(rng.integers(0, n // 3 + 1, n), return_inverse=True)[1]


def capped_groups(rng, n):
    """Each group has a total of its own. Some variables have no cap."""
    labels, inside = random_labels(rng, n), rng.uniform(0.1, 1, n)
    caps = inside * rng.choice([1, 1.2, 2, np.inf], n)
    return psc.Simplex(0.99 * np.bincount(labels, inside), labels, caps)


SIMPLICES = {
    "groups": lambda rng, n: psc.Simplex(2.0, random_labels(rng, n)),
    "capped simplex": lambda rng, n: psc.Simplex(3.0, upper=rng.uniform(3.3, 8) / n),
    "capped groups": capped_groups,
}
ALL_DOMAINS = DOMAINS | SIMPLICES

WEIGHTS = {
    "plain": lambda rng, m: None,
    "per row": lambda rng, m: rng.uniform(0.2, 3, m),
    "log": lambda rng, m: psc.LogWeights(rng.uniform(0.5, 2, m), 3.0),
    "huber": lambda rng, m: psc.HuberWeights(rng.uniform(0.2, 1, m)),
    "custom": lambda rng, m: psc.CustomWeights(lambda t: 2 * np.tanh(t), 2.0),
    "uniform": lambda rng, m: psc.UniformWeights(),
}
WITH_PENALTY = ["plain", "per row", "log", "huber"]
WITH_MODULUS = [*WITH_PENALTY, "custom"]


def random_matrix(rng, m, n):
    """Half full, with no empty row and with rows of unequal lengths."""
    present = (rng.random((m, n)) < 0.5) | (np.arange(n) == rng.integers(0, n, (m, 1)))
    return rng.standard_normal((m, n)) * present * rng.uniform(0.5, 2, (m, 1))


def sparse_matrix(rng, m, n, per_row):
    columns, starts = rng.integers(0, n, m * per_row), per_row * np.arange(m + 1)
    A = sp.csr_array((rng.standard_normal(m * per_row), columns, starts), shape=(m, n))
    A.sum_duplicates()
    return A


def around(rng, A, domain=None, *, noise=0.0, sides="both", width=0.3):
    """Bounds around a point of the domain. Enough noise on them makes the problem infeasible."""
    m, n = A.shape
    solution = project(domain, rng.standard_normal(n))
    middle = A @ solution + noise * rng.standard_normal(m)
    lower, upper = middle - width * rng.random(m), middle + width * rng.random(m)
    kind = {"both": rng.integers(0, 3, m), "upper": np.zeros(m), "bands": np.full(m, 2)}[sides]
    lower[kind == 0], upper[kind == 1] = -np.inf, np.inf
    return Problem(A, lower, upper, domain, solution=None if noise else solution)


def make(seed, domain="free", weights="plain", *, shape=(40, 8), normalize=False, **bounds):
    rng = np.random.default_rng(seed)
    problem = around(rng, random_matrix(rng, *shape), DOMAINS[domain](rng, shape[1]), **bounds)
    return problem.but(weights=WEIGHTS[weights](rng, shape[0]), normalize=normalize)
