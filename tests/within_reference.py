"""Sets for A x, each with its projection and its cone for Clarabel, and problems made of them."""

from dataclasses import dataclass, replace

import clarabel
import numpy as np
from fit_reference import ALL_OBJECTIVES, Model, add_domain, add_term, has, value_of
from reference import NonnegativeBall, project

import psc_fast as psc


@dataclass(frozen=True)
class Hidden:
    """A built-in set, known by its projection alone."""

    inner: object

    def project(self, y):
        return project(self.inner, y)

    def require(self, model, y):
        add_domain(model, y, self.inner)


@dataclass(frozen=True)
class Wedge:
    """N (y - corner) <= 0 for orthonormal rows N, of which the first `flat` are equations."""

    N: np.ndarray
    corner: np.ndarray
    flat: int

    @property
    def floor(self):
        return np.where(np.arange(len(self.N)) < self.flat, 0, -np.inf)

    def project(self, y):
        heights = self.N @ (y - self.corner)
        return y - self.N.T @ (heights - np.clip(heights, self.floor, 0))

    def require(self, model, y):
        model.between(self.N @ (y - model.constant(self.corner)), self.floor, 0)


@dataclass(frozen=True)
class Cone:
    """|v| <= t, for (t, v) = y - apex."""

    apex: np.ndarray

    def project(self, y):
        t, v = (y - self.apex)[0], (y - self.apex)[1:]
        length = np.linalg.norm(v)
        if length <= abs(t):
            return y if t > 0 else self.apex
        return self.apex + (t + length) / 2 * np.r_[1, v / length]

    def require(self, model, y):
        model.require(clarabel.SecondOrderConeT, y - model.constant(self.apex))


@dataclass(frozen=True)
class Scaled:
    inner: object
    unit: float

    def project(self, y):
        return self.unit * project(self.inner, y / self.unit)


def _ball(rng, y):
    offset = 0.3 * rng.standard_normal(len(y))
    return psc.Ball(1.2 * np.linalg.norm(offset), y + offset)


def _box(rng, y):
    below, above = rng.choice([0, 0.3, 1, np.inf], (2, len(y)))
    return Hidden(psc.Box(y - below, y + above))


def _wedge(rng, y):
    N = np.linalg.qr(rng.standard_normal((len(y), len(y) - 1)))[0].T
    flat = len(N) // 3
    return Wedge(N, y + 0.2 * N[flat:].sum(axis=0), flat)


# Each holds the point y, which for a simplex is positive.
SETS = {
    "ball": _ball,
    "point": lambda rng, y: psc.Ball(0, y),
    "hidden ball": lambda rng, y: Hidden(_ball(rng, y)),
    "hidden box": _box,
    "simplex": lambda rng, y: psc.Simplex(y.sum()),
    "wedge": _wedge,
    "cone": lambda rng, y: Cone(y - np.r_[1.0, rng.uniform(-1, 1, len(y) - 1) / len(y) ** 0.5]),
}
DOMAINS = {
    "free": lambda x: None,
    "orthant": lambda x: psc.Box(0, None),
    "box": lambda x: psc.Box(0, 1.5),
    "ball": lambda x: psc.Ball(1.3 * np.linalg.norm(x - 0.3), np.full(len(x), 0.3)),
    "simplex": lambda x: psc.Simplex(x.sum()),
    "custom": lambda x: NonnegativeBall(1.3 * np.linalg.norm(x)),
}


@dataclass(frozen=True)
class Split:
    """`call` is "solve", "hard" or "soft"."""

    A: np.ndarray
    within: object
    domain: object = None
    terms: tuple = ()
    call: str = "solve"
    weight: float = 1.0

    @property
    def options(self):
        given = {"within": self.within, "domain": self.domain, "weights": self.weight}
        hard = {"hard": True} if self.call == "hard" else {}
        return given | hard | {"objective": list(self.terms) or None}

    def run(self, wrap=np.asarray, **options):
        return (psc.solve if self.call == "solve" else psc.fit)(
            wrap(self.A), **self.options | options
        )

    def violation(self, x):
        return self.A @ x - project(self.within, self.A @ x)

    def penalty(self, x):
        return self.weight * np.sum(self.violation(x) ** 2) / 2

    def sum_at(self, x):
        return sum(value_of(t, x) for t in self.terms) + (self.call == "soft") * self.penalty(x)

    def least(self):
        model = Model()
        x = model.variables(self.A.shape[1])
        add_domain(model, x, self.domain)
        for term in self.terms:
            add_term(model, x, term)
        y = self.A @ x - (model.variables(len(self.A), q=self.weight) if self.call == "soft" else 0)
        if hasattr(self.within, "require"):
            self.within.require(model, y)
        elif getattr(self.within, "radius", None) == 0:
            model.between(y, self.within.center, self.within.center)
        else:
            add_domain(model, y, self.within)
        return model.least()

    def least_penalty(self):
        """Where an entropy is finite."""
        terms = (psc.Entropy(1, 0),) if has(self.terms, psc.Entropy) else ()
        return replace(self, terms=terms, call="soft").least()


def make_split(seed, within, domain, objective="none", call="solve", conflict=0.0):
    """With a conflict, A is tall and the set lies that far from a product in each row."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 13))
    m = int(rng.integers(3 * n, 4 * n) if conflict else rng.integers(3, 2 * n))
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < [1, 0.6][seed % 2])
    A *= 10 ** (seed % 3 * rng.uniform(-0.5, 0.5, n))
    x = rng.uniform(0.1, 1, n)
    A *= np.where(A @ x < 0, -1, 1)[:, None]
    y = A @ x + conflict * rng.standard_normal(m)
    Q = SETS[within](rng, np.abs(y) * 10**conflict if within == "simplex" else y)
    terms = tuple(ALL_OBJECTIVES[objective](rng, n))
    return Split(A, Q, DOMAINS[domain](x), terms, call, [1.0, 1.0, 0.2, 30.0][seed % 4])


def find_fault(split, result):
    """What is wrong with an answer, or None. "undecided" is the only fault that is no falsehood."""
    x, status = result.x, result.status
    if status not in ("feasible", "infeasible", "optimal", "unbounded"):
        return "undecided"
    if status == "unbounded":
        return None if split.least() in (None, -np.inf) else "it is not unbounded"
    violation, size = split.violation(x), np.abs(split.A @ x).max() + 1e-300
    figures = [result.max_violation, np.sqrt(2 * result.penalty / split.weight), *result.violation]
    expected = [np.abs(violation).max(), np.linalg.norm(violation), *violation]
    if not np.allclose(figures, expected, rtol=1e-7, atol=1e-11 * size):
        return "the figures are not those of x"
    if not np.allclose(project(split.domain, x), x, rtol=1e-9, atol=1e-9):
        return "x is outside the domain"
    if status == "infeasible":
        return _fault_of_conflict(split, result)
    tolerance = result.atol + 1.001e-6 * np.abs(split.A @ x - violation) + 1e-14 * size
    if split.call != "soft" and (
        np.any(np.abs(violation) > tolerance) or result.atol > 1e-4 * size
    ):
        return "A x is outside the set"
    return _fault_of_optimum(split, result) if status == "optimal" else None


def _fault_of_conflict(split, result):
    least = split.least_penalty()
    if least is not None and not split.penalty(result.x) <= least * (1 + 1.1e-4) + 1e-8:
        return f"the penalty is {split.penalty(result.x)}, but the least is {least}"
    if not psc.check_certificate(split.A, result, **split.options):
        return "the certificate is not verified"
    return None


def _fault_of_optimum(split, result):
    least, total = split.least(), split.sum_at(result.x)
    if not np.isclose(result.objective, total, rtol=1e-7, atol=1e-9):
        return f"the objective is {result.objective}, but that of x is {total}"
    if least is not None and not total - least <= 2e-4 * abs(least) + 1e-7 < np.inf:
        return f"the sum is {total}, but the least is {least}"
    if result.lower_bound is None:
        return None if "estimate" in result.message else "an estimate is not called one"
    if least is not None and result.lower_bound > least + 1e-7 * (1 + abs(least)):
        return f"the bound is {result.lower_bound}, but the least sum is {least}"
    is_verified = psc.check_certificate(split.A, result, **split.options)
    return None if is_verified else "the bound is not verified"
