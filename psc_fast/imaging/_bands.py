"""An image whose rays lie in bands about the data, found by `solve` and stopped at the noise."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from psc_fast import Result, Solver, Superiorization, TotalVariation
from psc_fast.imaging import _cleaning, _general_fit
from psc_fast.imaging._frames import Array
from psc_fast.imaging._general_fit import Model, Rays
from psc_fast.imaging._noise import estimate_noise, lines_of
from psc_fast.imaging._problem import Choices
from psc_fast.imaging._reconstruction import Reconstruction

_MAX_ITER = 500
_TV_ITERATIONS = 200
_TV_DECAY = 0.998  # the last steps are still a seventh of the first, and go on holding noise back


def reconstruct(model: Model, rays: Rays, choices: Choices) -> Reconstruction:
    """With repairs, a run that would overfit gets a second opinion.

    Outliers and errors of the model keep the misfit above the noise, so that the run never stops.
    A short robust fit finds both.
    """
    data, noise, repairs = rays.data, rays.given_noise, rays.repairs
    level = _estimated_noise(data, repairs is not None) if noise is None else noise
    missed = _pilot(model, rays, choices) if repairs is not None and _has_spikes(data) else None
    result, is_met = _search(model.solver, data, level, model.shape, choices)
    is_limited = any(name in choices.options for name in ("max_iter", "time_limit"))
    if repairs is not None and not (is_met or is_limited or result.status == "stopped"):
        outliers = repairs.outliers
        missed = _pilot(model, rays, choices) if missed is None else missed
        level = max(float(level), missed) if noise is None else level
        if noise is None or repairs.outliers > outliers:
            result, is_met = _search(model.solver, data, level, model.shape, choices)
    residual = model.project(result.x).reshape(data.shape) - data
    misfit, is_small = rays.judge(residual, _estimated_noise(data, True) if noise is None else 0.0)
    fits = is_small if noise is None else is_met
    return Reconstruction(result.x.reshape(model.shape), result, level, fits, (), misfit)


def _estimated_noise(data: Array, is_robust: bool) -> float:
    """Noise that the detector blurs shows only between views."""
    white, plane = estimate_noise(data), data.squeeze()
    if not (is_robust and _general_fit.is_sinogram(plane)):
        return white
    blurred = lines_of(_cleaning.patched(plane)).working_noise(True, 0)
    return blurred if blurred > 1.25 * white > 0 else white


def _pilot(model: Model, rays: Rays, choices: Choices) -> float:
    """Leave out the outliers, and return the root mean square by which a good image misses."""
    residual = _general_fit.find_outliers(model, rays, choices)
    return math.sqrt(np.mean(residual[~np.isnan(rays.data)] ** 2))


def _has_spikes(data: Array) -> bool:
    if not data.ndim or data.shape[-1] < 8:
        return False
    lines = data.reshape(-1, data.shape[-1])
    return bool((_cleaning.patched(lines) != _cleaning.filled(lines)).any())


def _search(
    solver: Solver, data: Array, noise: float | Array, shape: tuple[int, ...], choices: Choices
) -> tuple[Result, bool]:
    """Also tells whether the misfit came down to the noise. A NaN leaves its ray out."""
    chosen = _data_options(data, noise, choices.band)
    chosen.update(max_iter=_MAX_ITER, domain=choices.domain)
    noise_level = chosen["noise_level"]
    if not choices.nonnegative:
        del chosen["domain"]  # a Solver may bring its own
    if choices.total_variation:
        # The misfit reaches the noise level long before the total variation has settled.
        steps = Superiorization(TotalVariation(shape), decay=_TV_DECAY)
        chosen.update(superiorize=steps, noise_level=None, max_iter=_TV_ITERATIONS)
    if choices.options.get("method") in ("sirt", "sart", "kaczmarz"):
        chosen.pop("weights", None)  # these weigh the rays themselves
    result = solver.solve(**chosen | choices.options)
    is_met = result.status == "feasible" or np.linalg.norm(result.violation) <= noise_level
    return result, bool(is_met)


def _data_options(data: Array, noise: float | Array, band: float) -> dict[str, Any]:
    """The bands, the misfit at which to stop, and weights if the noise is uneven."""
    deviation, is_used = np.broadcast_to(noise, data.shape), ~np.isnan(data)
    used = deviation[is_used]
    lower, upper = np.full(data.shape, -np.inf), np.full(data.shape, np.inf)
    lower[is_used], upper[is_used] = data[is_used] - band * used, data[is_used] + band * used
    level = _excess_of_noise(band) * float(np.linalg.norm(used))
    options = {"lower": lower.ravel(), "upper": upper.ravel(), "noise_level": level}
    if used.size and used.min() < used.max():
        least = used[used > 0].min()  # an exact ray weighs as much as the best of the others
        options["weights"] = np.where(is_used, least / deviation.clip(least), 1).ravel() ** 2
    return options


def _excess_of_noise(band: float) -> float:
    """The root mean square of max(|z| - band, 0) for a standard normal z."""
    tails = math.erfc(band / math.sqrt(2))
    return math.sqrt(max(0.0, (1 + band * band) * tails - 2 * band * NormalDist().pdf(band)))
