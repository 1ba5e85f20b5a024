"""`reconstruct` for a matrix or an operator, of which only the products are known."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from psc_fast import Solver
from psc_fast.imaging import _bands, _cleaning, _diagnosis, _fit
from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import estimate_noise, roughness
from psc_fast.imaging._problem import Choices, Noise, Rays, judge, split_noise, working_noise
from psc_fast.imaging._reconstruction import Reconstruction

_PILOT_ITERATIONS = 40
_LEAST_PIXELS = 32  # a side, to place a blob to a fraction of a cell


def reconstruct(
    solver: Solver, data: Array, noise: Noise, shape: tuple[int, ...], choices: Choices
) -> tuple[Reconstruction, _cleaning.Repairs, str | None]:
    """Also returns what was repaired, and what looks wrong."""
    repairs, is_robust = _cleaning.Repairs(), choices.is_robust
    is_sinogram = _cleaning.is_large_enough(data) and _has_even_mass(data)
    if is_robust and is_sinogram and _is_seen_whole(solver, data):
        _cleaning.clean(data, None, repairs)
        _cleaning.subtract_air(data, repairs)
    run = _fitted if choices.is_fit else stopped_early
    found = run(solver, data, noise, shape, choices, repairs if is_robust else None)
    return found, repairs, _doubt(solver, data, found, is_sinogram) if data.ndim == 2 else None


def _doubt(solver: Solver, data: Array, found: Reconstruction, is_sinogram: bool) -> str | None:
    """A matrix may model anything, so it takes a failed image, or a parallel beam, to doubt."""
    whole = _cleaning.summary(data)
    if not found.fits and (sign := _diagnosis.of_sinogram(whole)):
        return sign
    if not is_sinogram or not (beam := _as_parallel_beam(solver, found.image.shape, data.shape)):
        return None
    angles, center = beam
    sign = _diagnosis.wrong_arc(whole, angles, found.misfit)
    return sign or _diagnosis.wrong_center(whole, angles, center, math.inf)


def _as_parallel_beam(
    solver: Solver, shape: tuple[int, ...], sinogram_shape: tuple[int, ...]
) -> tuple[Array, float] | None:
    """The angles and the axis, from where the shadows of three blobs fall."""
    if len(shape) != 2 or min(shape) < _LEAST_PIXELS:
        return None
    y, x = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / min(shape) for n in shape), indexing="ij")
    places = []
    for right, up in ((0, 0), (0.2, 0), (0, 0.2)):
        blob = (1 - ((x - right) ** 2 + (y + up) ** 2) / 0.15**2).clip(0) ** 2
        shadow = _product(solver, blob.ravel()).reshape(sinogram_shape)
        if not (shadow.sum(axis=1) > 0).all():
            return None
        places.append(shadow @ np.arange(shadow.shape[1]) / shadow.sum(axis=1))
    axis, cos, sin = places[0], places[1] - places[0], places[2] - places[0]
    radius = np.hypot(cos, sin)
    if np.ptp(axis) > 0.2 or np.ptp(radius) >= 0.01 * radius.mean():
        return None
    return np.unwrap(np.arctan2(sin, cos)), float(axis.mean())


def _has_even_mass(data: Array) -> bool:
    """As the views of one object have."""
    mass = _cleaning.patched(data).mean(axis=1)
    low, middle, high = np.quantile(mass, (0.1, 0.5, 0.9))
    return bool(high - low < 0.3 * middle)


def _is_seen_whole(solver: Solver, data: Array) -> bool:
    """Whether the detector ends in air: at zero, or in rays that miss the image."""
    air = _cleaning.air_level(_cleaning.filled(data))
    if air is None or abs(air) <= roughness(data) / 2:
        return air is not None
    return bool((_product(solver, np.ones(solver.shape[1])) == 0).any())


def _product(solver: Solver, x: Array) -> Array:
    """A Solver is all that there may be of the matrix."""
    neutral: Any = {"domain": None, "callback": None, "progress": False, "superiorize": None}
    return solver.solve(lower=0, upper=0, x0=x, max_iter=0, **neutral).violation


def _model(solver: Solver, shape: tuple[int, ...]) -> _fit.Model:
    """For random signs z, |A z|^2 is on average the sum of the squares of A."""
    signs = np.random.default_rng(0).choice((-1.0, 1.0), solver.shape[1])
    norm = float(np.linalg.norm(_product(solver, signs))) / math.sqrt(signs.size)
    return _fit.Model(solver, shape, norm or 1.0)


def _rays(data: Array, noise: Noise, repairs: _cleaning.Repairs | None) -> Rays:
    """They share the memory of `data`."""
    grid = data.reshape(-1, 1, data.shape[-1] if data.ndim else 1)
    given, relative = split_noise(noise, grid)
    if noise is None:
        estimate_noise(data)  # for its errors
    whole = _cleaning.filled(grid[:, 0])
    usual = working_noise(whole, _cleaning.is_large_enough(data) and _has_even_mass(data), given)
    rays = Rays(grid, np.full((1, 1, 1), usual), relative, repairs)
    _fit.drop_absurd_rays(rays)
    return rays


def _fitted(
    solver: Solver,
    data: Array,
    noise: Noise,
    shape: tuple[int, ...],
    choices: Choices,
    repairs: _cleaning.Repairs | None,
) -> Reconstruction:
    model, rays = _model(solver, shape), _rays(data, noise, repairs)
    start = choices.options.get("x0")
    start = None if start is None else np.asarray(start)
    start = _fit.rough(model, rays, choices, start, _PILOT_ITERATIONS)[0]
    found = _fit.finish(model, rays, choices, start)
    return replace(
        found, noise=roughness(data), total_variation=np.ravel(found.total_variation).item()
    )


def stopped_early(
    solver: Solver,
    data: Array,
    noise: Noise,
    shape: tuple[int, ...],
    choices: Choices,
    repairs: _cleaning.Repairs | None,
) -> Reconstruction:
    """Search within bands. With `repairs`, a run that would overfit gets a second opinion.

    Outliers and errors of the model keep the misfit above the noise, so that the run never stops.
    A short robust fit finds both.
    """
    level = _estimated_noise(data, repairs is not None) if noise is None else noise
    is_limited = any(name in choices.options for name in ("max_iter", "time_limit", "callback"))
    is_piloted = repairs is not None and _has_tall_spikes(data)
    if is_piloted:
        missed = _pilot(solver, _rays(data, noise, repairs), shape, choices)
    result, is_met = _bands.search(solver, data, level, shape, choices)
    if repairs is not None and not is_met and not is_limited:
        outliers = repairs.outliers
        if not is_piloted:
            missed = _pilot(solver, _rays(data, noise, repairs), shape, choices)
        if noise is None:
            level = max(float(level), missed)
        if noise is None or repairs.outliers > outliers:
            result, is_met = _bands.search(solver, data, level, shape, choices)
    residual = (_product(solver, result.x) - data.ravel()).reshape(data.shape)
    misfit, is_small = judge(data, residual, _estimated_noise(data, True) if noise is None else 0.0)
    fits = is_small if noise is None else is_met
    return Reconstruction(result.x.reshape(shape), result, level, fits, (), misfit)


def _estimated_noise(data: Array, is_robust: bool) -> float:
    """Noise that the detector blurs shows only between views."""
    white, plane = estimate_noise(data), data.squeeze()
    if not (is_robust and _cleaning.is_large_enough(plane) and _has_even_mass(plane)):
        return white
    blurred = working_noise(_cleaning.patched(plane), True, None)
    return blurred if blurred > 1.25 * white > 0 else white


def _pilot(solver: Solver, rays: Rays, shape: tuple[int, ...], choices: Choices) -> float:
    """Leave out the outliers, and return the root mean square by which a good image misses."""
    residual = _fit.rough(_model(solver, shape), rays, choices, None, _PILOT_ITERATIONS)[1]
    rays.noise = np.maximum(rays.usual_residual(residual), rays.first_noise)
    _fit.drop_outliers(rays, residual)
    return math.sqrt(np.mean(residual[~np.isnan(rays.data)] ** 2))


def _has_tall_spikes(data: Array) -> bool:
    if not data.ndim or data.shape[-1] < 8:
        return False
    return bool((_cleaning.patched(data) != _cleaning.filled(data)).any())
