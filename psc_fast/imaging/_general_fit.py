"""The sum of a geometry's fit, minimised by `psc_fast.fit` for any matrix, domain or objective."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from psc_fast import HuberWeights, Result, Solver, TotalVariation, _core
from psc_fast.imaging import _cleaning
from psc_fast.imaging._frames import Array
from psc_fast.imaging._noise import estimate_noise, lines_of
from psc_fast.imaging._problem import Choices, Noise
from psc_fast.imaging._reconstruction import Reconstruction

_TUNING = _core.CT_TUNING
_PILOT_ITERATIONS, _FIRST_ITERATIONS, _MAX_ITER = 40, 10, 200
_RTOL, _ROUGH_RTOL = 0.01, 0.04


@dataclass(frozen=True)
class Model:
    """A prepared matrix, the shape of its images, and the usual norm of a column if it is known."""

    solver: Solver
    shape: tuple[int, ...]
    known_norm: float | None = None
    axes: tuple[int, ...] | None = None  # of the total variation; by default all

    def project(self, x: Array) -> Array:
        """A Solver is all that there may be of the matrix."""
        neutral: Any = {"domain": None, "callback": None, "progress": False, "superiorize": None}
        return self.solver.solve(lower=0, upper=0, x0=x, max_iter=0, **neutral).violation

    @cached_property
    def column_norm(self) -> float:
        """For random signs z, |A z|^2 is on average the sum of the squares of A."""
        if self.known_norm is not None:
            return self.known_norm
        signs = np.random.default_rng(0).choice((-1.0, 1.0), self.solver.shape[1])
        return float(np.linalg.norm(self.project(signs))) / math.sqrt(signs.size) or 1.0


@dataclass(frozen=True)
class Rays:
    """Contiguous data, in which a ray is left out by making it NaN."""

    data: Array
    given_noise: Noise
    repairs: _cleaning.Repairs | None  # None leaves the data as they are
    known_noise: float | None = None  # that a geometry has estimated

    @cached_property
    def noise(self) -> tuple[float, float | Array]:
        """The usual noise, and each ray's factor."""
        given, factors = _split(self.given_noise)
        if self.known_noise is not None:
            return self.known_noise, factors
        if self.given_noise is None:
            estimate_noise(self.data)  # for its errors
        whole = lines_of(_cleaning.filled(np.atleast_2d(self.data)))
        return whole.working_noise(is_sinogram(self.data), given), factors

    def raised_noise(self, residual: Array) -> float:
        """Up to the robust deviation of the residual, among the rays through the object."""
        usual, factors = self.noise
        return max(usual, lines_of(residual / factors * (abs(self.data) > 3 * usual)).deviation())

    def drop_absurd(self) -> None:
        if self.repairs is not None:
            self.repairs.outliers += lines_of(self.data).drop_absurd_rays()

    def drop_outliers(self, residual: Array, noise: float) -> None:
        if self.repairs is not None:
            deviations = np.ravel(residual / (noise * self.noise[1]))
            self.repairs.outliers += lines_of(self.data).drop_outliers(residual.ravel(), deviations)

    def judge(self, residual: Array, noise: float | Array) -> tuple[float, bool]:
        """The misfit as a share of the data, and whether noise and the usual flaws explain it."""
        is_used, each = ~np.isnan(self.data), np.broadcast_to(noise, self.data.shape)
        left, expected, size = (
            math.sqrt(np.sum(v[is_used] ** 2)) for v in (residual, each, self.data)
        )
        return left / size if size else 0.0, _core.ct_explains(left, expected, size)


def _split(noise: Noise) -> tuple[float, float | Array]:
    """The user's noise as a usual value, or 0, and each ray's factor."""
    if not isinstance(noise, np.ndarray):
        return noise or 0.0, 1.0
    known = noise[np.isfinite(noise) & (noise > 0)]
    if not known.size:
        return 0.0, 1.0
    usual = float(np.median(known))
    return usual, np.where(np.isfinite(noise), noise.clip(known.min()) / usual, 1.0)


def is_sinogram(data: Array) -> bool:
    """Whether the rows have like sums, as the views of one object do."""
    if not _cleaning.is_large_enough(data):
        return False
    low, middle, high = np.quantile(_cleaning.patched(data).mean(axis=1), (0.1, 0.5, 0.9))
    return bool(high - low < 0.3 * middle)


def reconstruct(model: Model, rays: Rays, choices: Choices, start: Any) -> Reconstruction:
    """Short runs show how far the model misses. The last run alone takes the user's options."""
    rays.drop_absurd()
    for steps in (_PILOT_ITERATIONS, _FIRST_ITERATIONS):
        start = (result := _rough(model, rays, choices, start, steps)).x
    noise = rays.raised_noise(result.violation.reshape(rays.data.shape))
    options = {k: v for k, v in choices.options.items() if k != "x0" and v is not None}
    result = _descend(model, rays, choices, noise, _TUNING["knee"], {"x0": start} | options)
    residual = result.violation.reshape(rays.data.shape)
    rays.drop_outliers(residual, noise)
    misfit, fits = rays.judge(residual, rays.noise[0] * rays.noise[1])
    weight = _weight(model, choices, noise)
    return Reconstruction(result.x.reshape(model.shape), result, noise, fits, (), misfit, weight)


def find_outliers(model: Model, rays: Rays, choices: Choices) -> Array:
    """Leave out the rays that a short run passes by, and return its residual."""
    rays.drop_absurd()
    result = _rough(model, rays, choices, None, _PILOT_ITERATIONS)
    residual = result.violation.reshape(rays.data.shape)
    rays.drop_outliers(residual, rays.raised_noise(residual))
    return residual


def _weight(model: Model, choices: Choices, noise: float) -> float:
    return choices.weight or _TUNING["weight"] * model.column_norm * noise


def _rough(model: Model, rays: Rays, choices: Choices, start: Any, steps: int) -> Result:
    threads = choices.options.get("threads")
    options = {"x0": start, "max_iter": steps, "objective_rtol": _ROUGH_RTOL, "threads": threads}
    return _descend(model, rays, choices, rays.noise[0], _TUNING["rough_knee"], options)


def _descend(
    model: Model, rays: Rays, choices: Choices, noise: float, knee: float, options: dict[str, Any]
) -> Result:
    factors = np.ravel(rays.noise[1]) if np.ndim(rays.noise[1]) else rays.noise[1]
    weight, smoothing = _weight(model, choices, noise), _TUNING["smoothing"] * noise
    data = rays.data.ravel()
    chosen = {
        "lower": np.where(np.isnan(data), -np.inf, data),
        "upper": np.where(np.isnan(data), np.inf, data),
        "weights": HuberWeights(knee * noise * factors, scale=1 / factors**2),
        "objective": TotalVariation(
            model.shape, weight, smoothing=smoothing / model.column_norm, axes=model.axes
        ),
        "domain": choices.domain,
        "max_iter": _MAX_ITER,
        "objective_rtol": _RTOL,
    }
    return model.solver.fit(**chosen | options)
