"""The fits of fit_reference.py, with Clarabel's answers."""

import hashlib
import os

import numpy as np
from fit_reference import HARD_SHARES, OBJECTIVES, TERMS, has, least_in, make_fit
from reference import ALL_DOMAINS, DOMAINS, SIMPLICES, WITH_PENALTY

import psc_fast as psc
from restatements.case import Case, clear_kinks


def by_clarabel(fit):
    """The least sum, its error, the largest multiplier, the minimiser, and each L1's slopes."""
    model, n = fit.model(), fit.problem.A.shape[1]
    found, error = model.solve()
    # The error says how good an answer is that falls short of Clarabel's own tolerances.
    least = found.obj_val if str(found.status) == "AlmostSolved" else least_in(found)
    figures = [np.nan if least is None else least, error, np.abs(found.z).max()]
    slopes = [np.subtract(*np.reshape(found.z[row : row + 2 * n], (2, n))) for row in model.kinks]
    return np.concatenate([figures, found.x[:n], *slopes])


def cached(fit, choices, folder):
    """A file is named after the data, so a change of the generators leaves none stale."""
    if folder is None:
        return by_clarabel(fit)
    p = fit.problem
    probe = fit.sum_at(np.cos(np.arange(p.A.shape[1])) + has(fit.terms, psc.Entropy))
    data = np.r_[p.A.ravel(), p.lower, p.upper, fit.hard, probe].tobytes() + repr(choices).encode()
    path = folder / f"{hashlib.sha256(data).hexdigest()[:24]}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, by_clarabel(fit))
        unfinished.replace(path)
    return np.load(path)


def kinks_of(fit, x, slopes):
    kinks = np.full(len(x), np.nan)
    l1_terms = [term for term in fit.terms if isinstance(term, psc.L1)]
    for term, of_term in zip(l1_terms, slopes, strict=True):
        kinks = np.fmax(kinks, clear_kinks(term, of_term))
    # An entropy keeps x off zero, if by less than Clarabel can see.
    is_possible = (kinks > 0) | (not has(fit.terms, psc.Entropy))
    return np.where(is_possible & (np.abs(x - kinks) < 1e-7), kinks, np.nan)


def case_of(fit, answer):
    case, (least, error, price) = Case(fit.problem, fit.hard, fit.terms), answer[:3]
    if not np.isfinite(least):
        return case.but(least=least)
    error += 1e-9 * (1 + abs(least))  # Clarabel's tolerance
    x, *slopes = answer[3:].reshape(-1, case.shape[1])
    x = np.maximum(x, 0) if has(fit.terms, psc.Entropy) else x
    known = {"least": least, "error": error, "prices": price, "kinks": kinks_of(fit, x, slopes)}
    return case.but(minimiser=x, **known).rounded()


def conic(rng, cache=None, objectives=OBJECTIVES, domains=DOMAINS):
    kinds = objectives, domains, HARD_SHARES, WITH_PENALTY
    choices = int(rng.integers(2**31)), *(str(rng.choice(list(kind))) for kind in kinds)
    fit = make_fit(*choices)
    return case_of(fit, cached(fit, choices, cache))


def conic_terms(rng, cache=None):
    return conic(rng, cache, TERMS, ALL_DOMAINS)


def conic_simplices(rng, cache=None):
    return conic(rng, cache, OBJECTIVES, SIMPLICES)
