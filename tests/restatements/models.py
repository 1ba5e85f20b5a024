"""Statistical models as people state them. The data are made up."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp
from reference import Problem, groups, project, sparse_matrix
from scipy.special import comb, expit, xlogy

import psc_fast as psc
from restatements.case import ROUNDING, clear_kinks, equations, without_rows


def dyadic(values, bits=4):
    """Rounded to so few bits that short sums of products are exact."""
    return np.round(values * 2.0**bits) / 2.0**bits


def marginals(sources, sinks):
    return sp.vstack([groups(k) for k in np.indices((sources, sinks)).reshape(2, -1)], format="csr")


def raw_powers(rng, samples, origin, degree, others):
    """Well-scaled features Z and a triangular T. Z T is exactly the raw powers and the others."""
    k = np.arange(degree + 1)
    powers = dyadic(rng.uniform(-1, 1, (samples, 1)), 6) ** k
    T = np.triu(comb(k, k[:, None]) * float(origin) ** np.abs(k - k[:, None]) * 4.0 ** k[:, None])
    Z = np.c_[powers, dyadic(rng.standard_normal((samples, others)))]
    return Z, scipy.linalg.block_diag(T, np.eye(others))


def polynomial(rng, samples):
    origin, degree = [(2020, 2), (2020, 1), (300, 2), (37, 3), (10, 4)][rng.integers(5)]
    return raw_powers(rng, samples, origin, degree, rng.integers(0, 6))


def collinear(rng, samples):
    """As `raw_powers`, for measurements of nearly the same thing, each in a unit of its own."""
    n = rng.integers(3, 10)
    T = np.diag(2.0 ** -rng.integers(0, 18, n))
    T[0] = 1
    return dyadic(rng.standard_normal((samples, n))), T * 2.0 ** rng.integers(-6, 7, n)


def design(rng, samples):
    return [polynomial, collinear][rng.integers(2)](rng, samples)


class Likelihood:
    """The negative log-likelihood of a generalised linear model with its canonical link."""

    def __init__(self, X, y):
        self.X, self.y = X, y

    def __call__(self, x):
        z = self.X @ x
        with np.errstate(over="ignore", invalid="ignore"):
            return np.sum(self.cumulant(z) - self.y * z), self.X.T @ (self.mean(z) - self.y)

    def by_newton(self):
        """The minimiser, or None."""
        x = np.zeros(self.X.shape[1])
        for _ in range(100):
            value, gradient = self(x)
            step = np.linalg.solve(self.X.T * self.variance(self.X @ x) @ self.X, gradient)
            if np.abs(step).max() < 1e-7:
                return x - step
            while not self(x - step)[0] <= value + 1e-12 * abs(value):
                step /= 2
            x = x - step
        return None


class Logistic(Likelihood):
    mean = staticmethod(expit)

    def cumulant(self, z):
        return np.logaddexp(0, z)

    def variance(self, z):
        return expit(z) * expit(-z)


class Poisson(Likelihood):
    cumulant = mean = variance = staticmethod(np.exp)


def units_of(X):
    return 1 / np.abs(X).max(axis=0)


def least_squares_on(Z, T, b):
    """On the features Z T. The least sum is from QR on Z."""
    Q, R = np.linalg.qr(Z)
    residual, x = b - Q @ (Q.T @ b), scipy.linalg.solve_triangular(R @ T, Q.T @ b)
    known = {"least": residual @ residual / 2, "minimiser": x, "units": units_of(Z @ T)}
    return equations(Z @ T, b, hard=False, **known).rounded()


def likelihood_on(Z, T, kind, y, **fields):
    """On the features Z T. The least sum is from Newton's method on Z."""
    X, scaled = Z @ T, kind(Z, y)
    case = without_rows(len(T), [kind(X, y)], units=units_of(X), **fields)
    if (best := scaled.by_newton()) is None:
        return case
    x = scipy.linalg.solve_triangular(T, best)
    error = ROUNDING * np.abs(scaled.mean(Z @ best) - y) @ (np.abs(X) @ np.abs(x))
    return case.but(least=scaled(best)[0], error=error, minimiser=x).rounded()


def regression(rng, samples=None):
    Z, T = design(rng, samples or rng.integers(20, 200))
    noise = 10 ** rng.uniform(-2, 0) * rng.standard_normal(len(Z))
    return least_squares_on(Z, T, Z @ rng.standard_normal(len(T)) + noise)


def nonnegative_regression(rng):
    """A spectrum of decay rates, whose columns are dependent to rounding."""
    times, rates = (
        np.linspace(0, 1, rng.integers(20, 60)),
        np.geomspace(1, 300, rng.integers(5, 40)),
    )
    A = np.exp(-np.outer(times, rates))
    b = A @ (rng.random(len(rates)) * (rng.random(len(rates)) < 0.3)) + rng.normal(0, 0.02, len(A))
    x = scipy.optimize.nnls(A, b, maxiter=10_000)[0]
    return equations(A, b, domain=psc.Box(0, None), hard=False).solved_by(x)


def logistic(rng, samples=None):
    Z, T = design(rng, samples or rng.integers(150, 400))
    y = rng.random(len(Z)) < expit(Z @ rng.normal(0, 0.7, len(T)))
    return likelihood_on(Z, T, Logistic, 1.0 * y)


def poisson(rng):
    Z, T = design(rng, rng.integers(60, 300))
    y = rng.poisson(np.exp(1 + Z @ rng.normal(0, 0.3, len(T))))
    return likelihood_on(Z, T, Poisson, 1.0 * y, x0=np.zeros(len(T)))


class Mixture:
    """The negative log-likelihood of the shares x, for the components' densities L."""

    def __init__(self, L):
        self.L = L

    def __call__(self, x):
        with np.errstate(all="ignore"):
            density = self.L @ x
            return -np.log(density).sum(), -(1 / density) @ self.L

    def by_em(self, steps):
        x = np.full(self.L.shape[1], 1 / self.L.shape[1])
        for _ in range(steps):
            x *= -self(x)[1] / len(self.L)
        return x

    def case(self):
        n = self.L.shape[1]
        return without_rows(n, [self], psc.Simplex(), x0=np.full(n, 1 / n), units=1 / n)


def normal_densities(rng, samples, components):
    """Of heavy-tailed data, under normal laws on a grid of widths."""
    data = rng.standard_normal((samples, 1)) / np.sqrt(rng.gamma(2, 0.5, (samples, 1)))
    widths = np.geomspace(0.7, 1.5 * np.abs(data).max(), components)
    return np.exp(-((data / widths) ** 2) / 2) / widths


def mixture(rng):
    """Each density is rescaled a little, so that a point near EM's is exactly the minimiser.

    There the slope is -samples for each share in use, and no steeper for the others.
    """
    L = normal_densities(rng, rng.integers(50, 400), rng.integers(3, 25))
    x = Mixture(L).by_em(100)
    x[x < 0.2 / len(L)] = 0
    ratio = -Mixture(L)(x)[1] / len(L)
    ratio[x == 0] = np.maximum(ratio[x == 0], 1)
    return Mixture(L / ratio).case().solved_by(x * ratio)


class Entropy:
    """weight * sum (x ln(x / prior) - x + prior), whose slope is infinite at zero."""

    def __init__(self, prior, weight=1.0):
        self.prior, self.weight = prior, weight

    def __call__(self, x):
        value = np.sum(xlogy(x, x / self.prior) - x + self.prior)
        return self.weight * value, self.weight * np.log(np.maximum(x / self.prior, 1e-300))


def by_sinkhorn(kernel, supply, demand, steps):
    """The factors u and v of the plan diag(u) kernel diag(v)."""
    v = np.ones(len(demand))
    for _ in range(steps):
        u = supply / (kernel @ v)
        v = demand / (u @ kernel)
    return u, v


def entropic_transport(rng, sides=None, weight=None, steps=30):
    """Any plan of Sinkhorn's is the minimiser for its own marginals, which are the ones stated."""
    m, n = sides or rng.integers(2, 9, 2)
    weight = weight or 10 ** rng.uniform(-2, 0)
    cost = np.sum((rng.random((m, 1, 2)) - rng.random((n, 2))) ** 2, axis=2)
    supply, demand = (m * rng.dirichlet(np.full(k, 4.0)) for k in (m, n))
    kernel = np.exp(-cost / weight)
    u, v = by_sinkhorn(kernel, supply, demand, steps)
    A, x = marginals(m, n), (u[:, None] * kernel * v).ravel()
    terms = psc.Linear(cost.ravel()), Entropy(1.0, weight)
    start = np.outer(supply, demand).ravel() / m
    case = equations(A, A @ x, terms, psc.Box(0, None), hard=True, x0=start, units=1 / n)
    return case.solved_by(x, prices=weight * np.abs(np.log(np.r_[u, v])))


def survey_rows(rng, people):
    """Counts by two classifications, which are redundant, and sums of money."""
    income = rng.lognormal(10, 1, people)
    bands = groups(np.digitize(income, np.quantile(income, [0.2, 0.5, 0.8, 0.95])))
    assets = income * rng.lognormal(-1, 1, (3, people)) * (rng.random((3, people)) < 0.3)
    blocks = [groups(rng.integers(0, 3, people)), bands, bands * income, sp.csr_array(assets)]
    return sp.vstack(blocks, format="csr")


def calibration(rng, people=None, raking=None):
    """Weights near a survey's design that meet totals, which follow from chosen multipliers."""
    A = survey_rows(rng, people or rng.integers(40, 300))
    prior = rng.lognormal(5, 0.5, A.shape[1])
    y = rng.normal(0, 0.1, A.shape[0]) / np.maximum(abs(A).max(axis=1).toarray().ravel(), 1)
    if rng.random() < 0.3 if raking is None else raking:
        x, term = prior * np.exp(-y @ A), Entropy(prior)
    else:
        x, term = prior * np.maximum(1 - y @ A, 0), psc.Distance(prior, 1 / prior)
    case = equations(A, A @ x, [term], psc.Box(0, None), hard=True, x0=prior, units=prior)
    return case.solved_by(x, prices=np.abs(y))


def raking(rng, people=None):
    """As `calibration`, by the built-in entropy and with no start. The weights may have limits."""
    A = survey_rows(rng, people or rng.integers(40, 300))
    prior = rng.lognormal(5, 0.5, A.shape[1])
    y = rng.normal(0, 0.3, A.shape[0]) / np.maximum(abs(A).max(axis=1).toarray().ravel(), 1)
    domain = [None, psc.Box(0, None), psc.Box(0.6 * prior, 1.5 * prior)][rng.integers(3)]
    x = project(domain, prior * np.exp(-y @ A))
    case = equations(A, A @ x, [psc.Entropy(prior)], domain, hard=True, units=prior)
    return case.solved_by(x, prices=np.abs(y))


def transport_plan(rng, sides=None, weight=None):
    """`entropic_transport` by the built-in entropy. The supplies are rows, or else simplices."""
    m, n = sides or rng.integers(2, 9, 2)
    case = entropic_transport(rng, (m, n), weight)
    (cost, entropy), p = case.terms, case.problem
    case = case.but(terms=(cost, psc.Entropy(entropy.prior, entropy.weight)), x0=None)
    if rng.random() < 0.5:
        return case
    supplies = psc.Simplex(p.lower[:m], np.repeat(np.arange(m), n))
    demands = Problem(p.A[m:], p.lower[m:], p.upper[m:], supplies)
    return case.but(**vars(demands), hard=case.hard[m:], prices=case.prices[m:])


def lasso(rng, n):
    """The residual is chosen, and the columns that agree best with it are the support.

    They are shortened until their slopes are exactly the weight.
    """
    m, domain = int(n * rng.choice([0.4, 2])), [None, None, psc.Box(0, None)][rng.integers(3)]
    is_dense = m * n < 2e6 and rng.random() < 0.6
    A = rng.standard_normal((m, n)) if is_dense else sparse_matrix(rng, m, n, 8)
    residual = rng.normal(0, 0.3, m)
    slopes = project(domain, residual @ A)
    weight = np.sort(np.abs(slopes))[-max(min(m, n) // rng.choice([4, 20]), 1)] or 1.0
    A = A * (weight / np.maximum(np.abs(slopes), weight))
    x = np.sign(slopes) * (np.abs(slopes) >= weight) * rng.uniform(0.1, 2, n)
    A, term = A if is_dense else sp.csr_array(A), psc.L1(weight)
    case = equations(A, A @ x + residual, [term], domain, hard=False)
    return case.solved_by(x, kinks=clear_kinks(term, slopes))
