"""The fits of fit_reference.py, with Clarabel's answers."""

import hashlib
import os

import numpy as np
from fit_reference import HARD_SHARES, OBJECTIVES, least_in, make_fit
from reference import DOMAINS, WITH_PENALTY

from restatements.case import Case


def by_clarabel(fit):
    """The least sum, its error, the largest multiplier, and then the minimiser."""
    found, error = fit.model().solve()
    # The error says how good an answer is that falls short of Clarabel's own tolerances.
    least = found.obj_val if str(found.status) == "AlmostSolved" else least_in(found)
    figures = [np.nan if least is None else least, error, np.abs(found.z).max()]
    return np.r_[figures, found.x[: fit.problem.A.shape[1]]]


def cached(fit, choices, folder):
    """A file is named after the data, so a change of the generators leaves none stale."""
    if folder is None:
        return by_clarabel(fit)
    p = fit.problem
    probe = fit.sum_at(np.cos(np.arange(p.A.shape[1])))
    data = np.r_[p.A.ravel(), p.lower, p.upper, fit.hard, probe].tobytes() + repr(choices).encode()
    path = folder / f"{hashlib.sha256(data).hexdigest()[:24]}.npy"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, by_clarabel(fit))
        unfinished.replace(path)
    return np.load(path)


def case_of(fit, answer):
    case, (least, error, price) = Case(fit.problem, fit.hard, fit.terms), answer[:3]
    if not np.isfinite(least):
        return case.but(least=least)
    error += 1e-9 * (1 + abs(least))  # Clarabel's tolerance
    return case.but(least=least, error=error, prices=price, minimiser=answer[3:]).rounded()


def conic(rng, cache=None):
    kinds = OBJECTIVES, DOMAINS, HARD_SHARES, WITH_PENALTY
    choices = int(rng.integers(2**31)), *(str(rng.choice(list(kind))) for kind in kinds)
    fit = make_fit(*choices)
    return case_of(fit, cached(fit, choices, cache))
