"""A fit as it is put to the solver, together with what is known of its answer."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from fit_reference import differences, value_of
from reference import Problem, weigh
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

ROUNDING = 8 * 2.0**-53  # of a short sum of products, relative to the sum of their magnitudes


def gradient_of(term, x):
    if isinstance(term, psc.Distance):
        return term.weight * (x - term.point)
    if isinstance(term, psc.Quadratic):
        return term.P @ x
    if isinstance(term, psc.Entropy):
        return term.weight * np.log(np.maximum(x / term.prior, 1e-300))
    return term.c * np.ones(len(x)) if isinstance(term, psc.Linear) else term(x)[1]


def steepness_of(term, x):
    """A bound on the magnitude of each entry of a subgradient."""
    if isinstance(term, psc.TotalVariation):
        return term.weight * sum(abs(D).sum(axis=0) for D in differences(term))
    if isinstance(term, psc.L1):
        return term.weight * np.ones(len(x))
    if isinstance(term, psc.Quadratic):
        return abs(term.P) @ np.abs(x)
    if isinstance(term, psc.Entropy):  # its three parts cancel near the prior
        return np.abs(gradient_of(term, x)) + 2 * term.weight
    return np.abs(gradient_of(term, x))


def clear_kinks(term, slopes):
    """An L1's point where its slope at the minimiser is under half its weight, and else NaN."""
    return np.where(np.abs(slopes) < term.weight / 2, term.point, np.nan)


@dataclass(frozen=True)
class Case:
    problem: Problem
    hard: np.ndarray
    terms: tuple = ()
    x0: np.ndarray = None  # given where a function is finite on part of the space only
    rtol: float = 1e-6  # of the rows
    access: str = "matrix"  # or "low_memory", or "operator"

    least: float = np.nan  # minus infinity if unbounded; NaN if the reference failed
    error: float = 0.0  # a bound on that of `least`
    minimiser: np.ndarray = None
    prices: np.ndarray = 0.0  # bounds on the magnitudes of one set of the hard rows' multipliers
    units: np.ndarray = 1.0  # for each variable, a change that moves the sum by an ordinary amount
    kinks: np.ndarray = np.nan  # the value at which an L1 clearly holds a variable, or NaN

    def but(self, **changes):
        """With other fields, of its own or of its problem."""
        of_problem = {name: changes.pop(name) for name in vars(self.problem) if name in changes}
        return replace(self, problem=self.problem.but(**of_problem), **changes)

    @property
    def shape(self):
        return self.problem.A.shape

    def arguments(self):
        """A, and the options that state the fit."""
        p = self.problem
        options = p.constraints | {"weights": p.weights, "x0": self.x0, "rtol": self.rtol}
        options["objective"] = list(self.terms) or None
        options["hard"] = self.hard if self.hard.any() else None
        if self.access == "low_memory":
            options["low_memory"] = True
        return aslinearoperator(p.A) if self.access == "operator" else p.A, options

    def fit(self, **more):
        A, options = self.arguments()
        return psc.fit(A, **options | more)

    def parts_at(self, x):
        """The penalty of each soft row, and the value of each term."""
        penalties = weigh(self.problem.weights, np.abs(self.problem.violation(x)))[1]
        return np.r_[penalties[~self.hard], [value_of(term, x) for term in self.terms]]

    def sum_at(self, x):
        return float(self.parts_at(x).sum())

    def row_rounding(self, x):
        """The errors of a long row's additions grow as a random walk."""
        A = self.problem.A
        return ROUNDING * (1 + np.sqrt((A != 0).sum(axis=1)) / 8) * (abs(A) @ np.abs(x))

    def rounding_at(self, x):
        """What a rounding of x, of A x and of each part is worth in the sum."""
        doubt = self.row_rounding(x)
        pulls = weigh(self.problem.weights, np.abs(self.problem.violation(x)) + doubt)[0]
        of_terms = sum(steepness_of(term, x) @ np.abs(x) for term in self.terms)
        of_rows = np.where(self.hard, self.prices, pulls) @ doubt
        return float(of_rows + ROUNDING * (of_terms + np.abs(self.parts_at(x)).sum()))

    def rounded(self):
        """With the rounding of its data counted in the error of the least sum."""
        if self.minimiser is None:
            return self
        return self.but(error=self.error + self.rounding_at(self.minimiser))

    def solved_by(self, x, **known):
        return self.but(least=self.sum_at(x), minimiser=x, **known).rounded()


def without_rows(n, terms, domain=None, **fields):
    problem = Problem(np.zeros((0, n)), np.zeros(0), np.zeros(0), domain)
    return Case(problem, np.zeros(0, bool), tuple(terms), **fields)


def equations(A, b, terms=(), domain=None, *, hard, **fields):
    return Case(Problem(A, b, b, domain), np.full(len(b), hard), tuple(terms), **fields)


def like(A, matrix):
    """The matrix, dense or sparse as A is."""
    matrix = sp.csr_array(matrix)
    return matrix if sp.issparse(A) else matrix.toarray()
