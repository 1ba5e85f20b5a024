"""The image as a `fit`: Huber's penalty on the rays, plus a smoothed total variation.

Noise of deviation s reaches a pixel's gradient as s |a|, for a column a of the matrix, and the
pixel itself as s / |a|. The weight and the smoothing are multiples of these, so they follow the
units, the dose and the number of views.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from psc_fast import HuberWeights, Result, Solver, TotalVariation
from psc_fast.imaging import _cleaning
from psc_fast.imaging._frames import Array
from psc_fast.imaging._problem import Choices, Rays, judge
from psc_fast.imaging._reconstruction import Reconstruction

_WEIGHT = 0.8
_SMOOTHING = 0.25
_KNEE = 5.0  # deviations, beyond which a ray pulls no harder
_ROUGH_KNEE = 15.0  # far from the answer, an edge would pass for an outlier and grow slowly
_OUTLIER = 12.0  # deviations
_ABSURD = 20.0  # times the range of the data
_FIRST_ITERATIONS = 10
_MAX_ITER = 200
_RTOL, _ROUGH_RTOL = 0.01, 0.04


@dataclass(frozen=True)
class Model:
    """A prepared matrix, the shape of its images, and the usual norm of its columns.

    With `comm`, the matrix has only every comm.size-th view, from this rank's on.
    """

    solver: Solver
    shape: tuple[int, ...]
    column_norm: float
    is_stack: bool = False  # of slices that have nothing to do with each other
    comm: Any = None

    def own(self, values: Array | float, shape: tuple[int, ...]) -> Any:
        """This rank's part of values that broadcast to the rays."""
        if np.size(values) == 1:
            return float(np.ravel(values)[0])
        views = slice(None) if self.comm is None else slice(self.comm.rank, None, self.comm.size)
        return np.broadcast_to(values, shape)[views].ravel()

    def residual(self, result: Result, shape: tuple[int, ...]) -> Array:
        """For all views. It is zero where a ray is left out."""
        if self.comm is None:
            return result.violation.reshape(shape)
        whole = np.zeros(shape)
        whole[self.comm.rank :: self.comm.size] = result.violation.reshape(-1, *shape[1:])
        total = np.empty_like(whole)
        self.comm.Allreduce(whole, total)
        return total


def weights(model: Model, rays: Rays, choices: Choices) -> Array:
    """Of the total variation, in the shape of the noise."""
    if choices.weight is not None:
        return np.full(rays.noise.shape, choices.weight)
    return _WEIGHT * model.column_norm * rays.noise


def descend(
    model: Model,
    rays: Rays,
    choices: Choices,
    start: Array | None,
    knee: float = _KNEE,
    **options: Any,
) -> Result:
    """One run. The slices of a stack share one weight, so their rays are weighed to make up."""
    shape, weight = rays.data.shape, weights(model, rays, choices)
    unevenness = rays.relative_noise
    noise, shared = float(np.median(rays.noise)), float(np.median(weight))
    is_gap = np.isnan(rays.data)
    lower = upper = rays.data
    if is_gap.any():
        lower, upper = (np.where(is_gap, bound, rays.data) for bound in (-np.inf, np.inf))
    variation = TotalVariation(
        model.shape,
        shared,
        smoothing=_SMOOTHING * noise / model.column_norm,
        axes=(1, 2) if model.is_stack else None,
    )
    chosen = {
        "lower": model.own(lower, shape),
        "upper": model.own(upper, shape),
        "weights": HuberWeights(
            model.own(knee * rays.noise * unevenness, shape),
            scale=model.own(shared / weight / unevenness**2, shape),
        ),
        "objective": variation,
        "domain": choices.domain,
        "x0": None if start is None else start.ravel(),
        "max_iter": _MAX_ITER,
        "objective_rtol": _RTOL,
    }
    if (on_step := choices.on_step) is not None:
        chosen["callback"] = lambda _: on_step()
    return model.solver.fit(**chosen | options)


def drop_absurd_rays(rays: Rays) -> None:
    """Even a linear penalty on them would drown the rest in rounding."""
    for data in rays.data.swapaxes(0, 1) if rays.repairs is not None else ():
        whole = _cleaning.filled(data)
        size = _cleaning.extent(whole) + abs(float(np.median(whole)))
        is_absurd = np.abs(data) > _ABSURD * size if size else np.zeros(data.shape, bool)
        if rays.repairs is not None and is_absurd.mean() < 0.01:
            rays.repairs.outliers += int(is_absurd.sum())
            data[is_absurd] = np.nan


def drop_outliers(rays: Rays, residual: Array) -> None:
    """Those that a fit has passed by. An edge that it blurs is missed too, but is no spike."""
    is_far = np.abs(residual) > _OUTLIER * rays.noise * rays.relative_noise
    for k in np.flatnonzero(is_far.any(axis=(0, 2))):
        data, left = rays.data[:, k], residual[:, k]
        size = np.abs(left) / (_cleaning.extent(_cleaning.filled(data)) or 1.0)
        is_spike = -left * _cleaning.spikes(data) > 0.6 * left**2
        is_outlier = is_far[:, k] & (size > np.where(is_spike, 0.2, 0.3))
        if rays.repairs is not None and is_outlier.mean() < 0.1:
            rays.repairs.outliers += int(is_outlier.sum())
            data[is_outlier] = np.nan


def rough(
    model: Model, rays: Rays, choices: Choices, start: Array | None, steps: int
) -> tuple[Array, Array]:
    """The image and the residual after a short run."""
    options = {
        "max_iter": steps,
        "objective_rtol": _ROUGH_RTOL,
        "threads": choices.options.get("threads"),
    }
    result = descend(model, rays, choices, start, _ROUGH_KNEE, **options)
    return result.x.reshape(model.shape), model.residual(result, rays.data.shape)


def finish(model: Model, rays: Rays, choices: Choices, start: Array | None) -> Reconstruction:
    """A short run shows how far the model misses. The last run alone takes the user's options."""
    start, residual = rough(model, rays, choices, start, _FIRST_ITERATIONS)
    rays.noise = np.maximum(rays.usual_residual(residual), rays.first_noise)
    del residual
    options = {k: v for k, v in choices.options.items() if k != "x0" and v is not None}
    result = descend(model, rays, choices, start, **options)
    residual = model.residual(result, rays.data.shape)
    drop_outliers(rays, residual)
    misfit, fits = judge(rays.data, residual, rays.first_noise * rays.relative_noise)
    noise, weight = (figure.ravel() for figure in (rays.noise, weights(model, rays, choices)))
    return Reconstruction(result.x.reshape(model.shape), result, noise, fits, (), misfit, weight)
