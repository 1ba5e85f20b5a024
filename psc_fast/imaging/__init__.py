"""From a projection matrix or operator and a sinogram to an image."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psc_fast import Box, Result, Solver, Superiorization, TotalVariation
from psc_fast._phantom import parallel_beam, shepp_logan

__all__ = [
    "Reconstruction",
    "estimate_noise",
    "parallel_beam",
    "reconstruct",
    "reconstruct_stack",
    "shepp_logan",
]

_Array = NDArray[np.float64]

_MAX_ITER = 500
_TV_ITERATIONS = 200
_TV_DECAY = 0.998  # the last steps are still a seventh of the first, and go on holding noise back
_DIFFERENCE_ORDER = 3  # removes a parabola, and spreads an edge over only three rays
_SOLVER_OPTIONS = ("threads", "copy", "low_memory")
_NORMAL = NormalDist()


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """An `image`, the solver's `result`, and the `noise` as given or estimated.

    `fits` tells that the image explains the data down to the noise.
    """

    image: _Array
    result: Result
    noise: float | _Array
    fits: bool

    def __repr__(self) -> str:
        size = " x ".join(map(str, self.image.shape))
        fit = "fits the data" if self.fits else "misfit above the noise"
        return f"<Reconstruction {size}: {fit}, {self.result.iterations} iterations>"


def reconstruct(
    A: Any,
    sinogram: ArrayLike,
    shape: Sequence[int],
    *,
    noise: ArrayLike | None = None,
    band: float = 1.0,
    nonnegative: bool = True,
    total_variation: bool = False,
    **options: Any,
) -> Reconstruction:
    """Find an image whose projections match `sinogram` as closely as its noise warrants.

    Parameters
    ----------
    A
        A matrix or operator from `image.ravel()` to `sinogram.ravel()`, or a Solver made from one.
    shape
        Of the image or volume.
    noise
        The standard deviation of the data: a number, or an array that broadcasts to the sinogram.
        Rays with infinite noise are ignored, and may hold NaN. By default `estimate_noise`.
    band
        A ray within this many deviations of its datum counts as met. The run stops once the rest
        of the misfit is what Gaussian noise would leave.
    nonnegative
        Keep the pixels at or above zero.
    total_variation
        Lower the total variation between iterations, which favours flat regions with sharp edges.
        This keeps the noise out in place of the early stop, so the run takes 200 iterations.
    options
        Those of `psc_fast.solve`, but for the bounds and `comm`. They override what is chosen here.
    """
    solver = _solver_for(A, options)
    extents = _extents(shape, solver.shape[1])
    data = _real("sinogram", sinogram)
    if data.size != solver.shape[0]:
        is_stack = data.ndim > 1 and math.prod(data.shape[1:]) == solver.shape[0]
        raise _DataError(
            f"sinogram of shape {data.shape} has {data.size} values, but A has {solver.shape[0]} "
            f"rows{'; for a stack, use reconstruct_stack' if is_stack else ''}"
        )
    noise = estimate_noise(data) if noise is None else _noise(noise)
    chosen = _data_options(data, noise, _band(band))
    chosen["max_iter"] = _MAX_ITER
    noise_level = chosen["noise_level"]
    if _switch("nonnegative", nonnegative):
        chosen["domain"] = Box(0, None)
    if _switch("total_variation", total_variation):
        # The misfit reaches the noise level long before the total variation has settled.
        steps = Superiorization(TotalVariation(extents), decay=_TV_DECAY)
        chosen.update(superiorize=steps, noise_level=None, max_iter=_TV_ITERATIONS)
    if isinstance(options.get("x0"), np.ndarray) and options["x0"].shape == extents:
        options["x0"] = options["x0"].ravel()
    if options.get("method") in ("sirt", "sart", "kaczmarz"):  # these weigh the rays themselves
        chosen.pop("weights", None)
    result = solver.solve(**chosen | options)
    fits = result.status == "feasible" or bool(np.linalg.norm(result.violation) <= noise_level)
    return Reconstruction(result.x.reshape(extents), result, noise, fits)


def reconstruct_stack(
    A: Any, sinograms: Iterable[ArrayLike], shape: Sequence[int], **options: Any
) -> list[Reconstruction]:
    """`reconstruct` each of `sinograms` with the same options, preparing A only once.

    No slice starts from its neighbour: a run that stops at the noise level would keep whatever of
    the neighbour the data cannot rule out.
    """
    if not isinstance(sinograms, Iterable):
        raise TypeError(f"sinograms must hold a sinogram a slice, not {type(sinograms).__name__}")
    solver = _solver_for(A, options)
    slices: list[Reconstruction] = []
    for index, sinogram in enumerate(sinograms):
        try:
            slices.append(reconstruct(solver, sinogram, shape, **options))
        except _DataError as error:
            raise ValueError(f"sinograms[{index}]: {error}") from None
    return slices


def estimate_noise(sinogram: ArrayLike) -> float:
    """The standard deviation of white noise, from differences along the last (detector) axis.

    It takes the median size of the third differences, which smooth stretches do not reach and a
    few edges do not move. Errors of the model, such as beam hardening, are not seen.
    """
    data = _real("sinogram", sinogram)
    if data.ndim == 0 or data.shape[-1] <= _DIFFERENCE_ORDER or data.size == 0:
        raise _DataError(
            f"sinogram of shape {data.shape} is too short along its last axis to estimate the "
            "noise from; pass noise"
        )
    _check_finite(data, np.True_)
    sizes = np.abs(np.diff(data, _DIFFERENCE_ORDER))
    sizes = sizes[sizes > 0]  # padded and clipped stretches say nothing about the noise
    gain = math.sqrt(math.comb(2 * _DIFFERENCE_ORDER, _DIFFERENCE_ORDER))
    return float(np.median(sizes)) / (gain * _NORMAL.inv_cdf(0.75)) if sizes.size else 0.0


class _DataError(ValueError):
    """A fault of one sinogram, so that a stack can name the slice."""


def _solver_for(A: Any, options: dict[str, Any]) -> Solver:
    """Takes the options that belong to the Solver out of `options`."""
    for name in ("lower", "upper"):
        if name in options:
            raise TypeError(
                f"{name} comes from the sinogram; bound the pixels with domain=Box(...)"
            )
    if "comm" in options:
        raise TypeError("comm is not supported here; give each rank its own slices")
    if isinstance(A, Solver):
        return A
    return Solver(A, **{name: options.pop(name) for name in _SOLVER_OPTIONS if name in options})


def _data_options(data: _Array, noise: float | _Array, band: float) -> dict[str, Any]:
    """The bands, the misfit at which to stop, and weights if the noise is uneven."""
    try:
        deviation = np.broadcast_to(noise, data.shape)
    except ValueError:
        raise _DataError(
            f"noise of shape {np.shape(noise)} does not broadcast to the sinogram's {data.shape}"
        ) from None
    is_used = np.isfinite(deviation)
    _check_finite(data, is_used)
    used = deviation[is_used]
    if not used.size:
        raise ValueError("noise is infinite for every ray, so there is nothing to fit")
    lower, upper = np.full(data.shape, -np.inf), np.full(data.shape, np.inf)
    lower[is_used], upper[is_used] = data[is_used] - band * used, data[is_used] + band * used
    level = _excess_of_noise(band) * float(np.linalg.norm(used))
    options = {"lower": lower.ravel(), "upper": upper.ravel(), "noise_level": level}
    if used.min() < used.max():
        least = used[used > 0].min()  # an exact ray weighs as much as the best of the others
        options["weights"] = np.where(is_used, least / deviation.clip(least), 1).ravel() ** 2
    return options


def _excess_of_noise(band: float) -> float:
    """The root mean square of max(|z| - band, 0) for a standard normal z."""
    tails = math.erfc(band / math.sqrt(2))
    return math.sqrt(max(0.0, (1 + band * band) * tails - 2 * band * _NORMAL.pdf(band)))


def _real(name: str, value: ArrayLike) -> _Array:
    if isinstance(value, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array; to ignore rays, give them infinite noise")
    try:
        array = np.asarray(value)
    except ValueError:
        raise _DataError(f"{name} is not a rectangular array of numbers") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    return array.astype(np.float64)


def _check_finite(data: _Array, is_used: ArrayLike) -> None:
    is_bad = np.logical_and(~np.isfinite(data), is_used)
    if is_bad.any():
        place = np.unravel_index(is_bad.argmax(), data.shape)
        raise _DataError(
            f"sinogram[{', '.join(map(str, place))}] is {data[place]}; to ignore a ray, give it "
            "infinite noise"
        )


def _noise(given: ArrayLike) -> float | _Array:
    noise = _real("noise", given)
    if not (noise >= 0).all():
        raise ValueError(f"noise is a standard deviation, and cannot be {noise.min()}")
    return noise if noise.ndim else float(noise)


def _band(band: Any) -> float:
    if isinstance(band, bool) or not isinstance(band, numbers.Real):
        raise TypeError(f"band must be a number of deviations, not {type(band).__name__}")
    if not 0 <= float(band) < math.inf:
        raise ValueError(f"band is {band}; it must be finite and not negative")
    return float(band)


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def _extents(shape: Any, columns: int) -> tuple[int, ...]:
    extents = np.asarray(shape, dtype=object)
    if extents.ndim != 1 or not all(isinstance(extent, numbers.Integral) for extent in extents):
        raise TypeError(
            f"shape must be a tuple of integers, such as (rows, columns), not {shape!r}"
        )
    if not 1 <= extents.size <= 3 or min(extents) < 1:
        raise ValueError(f"shape must have one to three positive extents, not {shape!r}")
    if (pixels := math.prod(map(int, extents))) != columns:
        raise ValueError(f"shape {shape!r} has {pixels} pixels, but A has {columns} columns")
    return tuple(map(int, extents))
