"""Fits under a noise level as cone programs for Clarabel, and a generator of them."""

from dataclasses import dataclass

import clarabel
import numpy as np
from fit_reference import Fit, make_fit, value_of

import psc_fast as psc


@dataclass(frozen=True)
class NoisyFit:
    base: Fit
    level: float
    is_solve: bool

    @property
    def options(self):
        p = self.base.problem
        given = {"weights": p.weights, "normalize": p.normalize, "noise_level": self.level}
        hard = {} if self.is_solve else {"hard": self.base.hard}
        return p.constraints | given | hard | {"objective": list(self.base.terms)}

    def run(self, A=None, **options):
        call = psc.solve if self.is_solve else psc.fit
        return call(self.base.problem.A if A is None else A, **self.options | options)

    def length_at(self, x):
        return np.linalg.norm(self.base.problem.violation(x)[~self.base.hard])

    def sum_at(self, x):
        terms = sum(value_of(term, x) for term in self.base.terms)
        return terms if self.is_solve else self.base.sum_at(x)

    def least(self):
        p, hard = self.base.problem, self.base.hard
        weighed = p.but(weights=0) if self.is_solve else p
        model, products = Fit(weighed, hard, self.base.terms)._model()
        model.between(products, p.lower[hard], p.upper[hard])
        x, violation = np.eye(p.A.shape[1], model.ROOM + 1), model.variables((~hard).sum())
        model.between(p.A[~hard] @ x - violation, p.lower[~hard], p.upper[~hard])
        model.require(clarabel.SecondOrderConeT, self.level * model.one, violation)
        return model.least()


def least_length(fit):
    least = Fit(fit.problem.but(weights=None, normalize=False), fit.hard, ()).least()
    return None if least is None else np.sqrt(2 * max(least, 0))


def make_noisy_fit(seed, objective, domain, call, room):
    """The level is `room` above the least length; a negative one is a share of it below."""
    rows, weights = "mixed" if call == "mixed" else "soft", ["plain", "per row"][seed % 2]
    fit = make_fit(seed, objective, domain, rows, weights)
    scale = 1 if call == "solve" else 0.1 * (1 if seed % 2 == 0 else fit.problem.weights)
    fit = Fit(fit.problem.but(weights=scale, normalize=seed % 3 == 0), fit.hard, fit.terms)
    length = least_length(fit)
    if length is None or (room < 0 and length < 1e-3):
        return None
    return NoisyFit(fit, length + room if room > 0 else length * (1 + room), call == "solve")


def find_fault(fit, result, least):
    """What is wrong with the answer to a problem whose least sum is known, or None."""
    p, hard = fit.base.problem, fit.base.hard
    if result.status not in ("optimal", "unbounded", "infeasible"):
        return "undecided"
    if result.status != ("optimal" if np.isfinite(least) else "unbounded"):
        return f"{result.status}, but the least sum is {least}"
    if result.status == "unbounded":
        return None
    of_hard = p.but(A=p.A[hard], lower=p.lower[hard], upper=p.upper[hard])
    if fit.length_at(result.x) > fit.level or not of_hard.is_met_by(result.x, atol=2e-5):
        return "x does not meet the constraints"
    if fit.sum_at(result.x) - least > 1.1e-4 * abs(least) + 1e-7:
        return f"the sum is {fit.sum_at(result.x)}, but the least is {least}"
    figures = [result.objective, result.penalty, *result.violation]
    expected = [fit.sum_at(result.x), p.penalty(result.x), *p.violation(result.x)]
    if not np.allclose(figures, expected, rtol=1e-7, atol=1e-7):
        return "the figures are not those of x"
    if result.lower_bound is None:
        return None if "estimate" in result.message else "an estimate is not called one"
    if result.lower_bound > least + 1e-7 * (1 + abs(least)):
        return f"the bound is {result.lower_bound}, but the least sum is {least}"
    return (
        None if psc.check_certificate(p.A, result, **fit.options) else "the bound is not verified"
    )
