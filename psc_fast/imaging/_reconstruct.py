"""`reconstruct`: its arguments, and the way to the image that they choose."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psc_fast import Solver, _inputs
from psc_fast._solver import _callers_level
from psc_fast.imaging import _cleaning, _diagnosis, _operators, _pipeline
from psc_fast.imaging._cleaning import Repairs
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import ConeBeam, Floats, floats
from psc_fast.imaging._grids import Beam, focus
from psc_fast.imaging._noise import DataError, check_some_finite, real
from psc_fast.imaging._problem import Choices, Noise
from psc_fast.imaging._reconstruction import Reconstruction

_SOLVER_OPTIONS = ("threads", "copy", "low_memory")


def reconstruct(
    A: Any,
    sinogram: ArrayLike,
    shape: Sequence[int] | None = None,
    *,
    noise: ArrayLike | None = None,
    band: float = 1.0,
    nonnegative: bool = True,
    total_variation: bool | float | None = None,
    clean: bool = True,
    **options: Any,
) -> Reconstruction:
    """Find an image whose projections match `sinogram` as closely as its noise warrants.

    Parameters
    ----------
    A
        A geometry; or a matrix or operator from `image.ravel()` to `sinogram.ravel()`, or a Solver
        made from one.
    sinogram
        Line integrals. NaN and infinite rays are left out.
    shape
        Of the image or volume. A geometry has its own.
    noise
        The standard deviation of the data: a number, or an array that broadcasts to the sinogram.
        Rays with infinite noise are ignored. By default it is estimated.
    band
        Without total variation, a ray within this many deviations of its datum counts as met. The
        run stops once the rest of the misfit is what Gaussian noise would leave.
    nonnegative
        Keep the pixels at or above zero.
    total_variation
        Favour flat regions with sharp edges: True for a weight that suits the data, or the weight
        itself. By default it is on for a geometry and off for a matrix.
    clean
        Repair outliers, dead cells, uneven gains and an offset in air, and make room for an object
        that is wider than the image. `notes` tell what was done.
    options
        Those of `psc_fast.fit` or `solve`, but for the bounds. They override what is chosen here.
        With a `method`, the data are taken as they are, and a note says so.
        `comm` needs a cone beam.

    Data that look wrong, such as raw counts or angles in degrees, get a RuntimeWarning.
    """
    if total_variation is None:
        total_variation = isinstance(A, Beam) and options.get("method") is None
    comm = options.pop("comm", None) if isinstance(A, ConeBeam) else None
    _check_options(options)
    weight = _weight(total_variation)
    choices = Choices(
        band=_inputs.positive("band", band, or_zero=True),
        nonnegative=_inputs.flag("nonnegative", nonnegative),
        total_variation=bool(total_variation),
        weight=weight,
        clean=_inputs.flag("clean", clean),
        options=options,
        comm=comm,
    )
    if weight and choices.has_method:
        raise ValueError("total_variation has a weight only in a fit; with a method, pass True")
    if comm is not None and not choices.is_fit:
        raise TypeError("comm needs total variation, and no method")
    route = _with_geometry if isinstance(A, Beam) else _with_matrix
    repairs = Repairs(switched_off_by=choices.band_keyword if choices.clean else None)
    try:
        found, doubt = route(A, sinogram, shape, noise, choices, repairs)
    except KeyboardInterrupt as interrupt:
        vars(interrupt).setdefault("result", None)  # as from `solve` before it has a point
        raise
    if doubt is not None:
        warnings.warn(doubt, RuntimeWarning, stacklevel=_callers_level())
    found = replace(found, notes=(*repairs.notes(), *filter(None, [doubt])))
    if noise is not None:
        found = replace(found, noise=_noise(noise))
    return replace(found, fits=found.fits and doubt is None)


def reconstruct_stack(
    A: Any, sinograms: Iterable[ArrayLike], shape: Sequence[int] | None = None, **options: Any
) -> list[Reconstruction]:
    """`reconstruct` each of `sinograms` with the same options, preparing A only once.

    No slice starts from its neighbour: a run that stops at the noise level would keep whatever of
    the neighbour the data cannot rule out.
    """
    if not isinstance(sinograms, Iterable):
        raise TypeError(f"sinograms must hold a sinogram a slice, not {type(sinograms).__name__}")
    prepared = A if isinstance(A, Beam) else _solver_for(A, options)
    slices: list[Reconstruction] = []
    for index, sinogram in enumerate(sinograms):
        try:
            slices.append(reconstruct(prepared, sinogram, shape, **options))
        except DataError as error:
            raise ValueError(f"sinograms[{index}]: {error}") from None
    return slices


def _with_matrix(
    A: Any, sinogram: ArrayLike, shape: Any, noise: Any, choices: Choices, repairs: Repairs
) -> tuple[Reconstruction, str | None]:
    data = real("sinogram", sinogram)
    solver = _solver_for(A, choices.options)
    extents = _extents(shape)
    if (pixels := math.prod(extents)) != solver.shape[1]:
        raise ValueError(
            f"shape {shape!r} has {pixels} pixels, but A has {solver.shape[1]} columns"
        )
    if data.size != solver.shape[0]:
        is_stack = data.ndim > 1 and math.prod(data.shape[1:]) == solver.shape[0]
        raise DataError(
            f"sinogram of shape {data.shape} has {data.size} values, but A has {solver.shape[0]} "
            f"rows{'; for a stack, use reconstruct_stack' if is_stack else ''}"
        )
    _flatten_start(choices.options, extents)
    return _operators.of_matrix(solver, data, _usable_noise(data, noise), extents, choices, repairs)


def _with_geometry(
    beam: Beam, sinogram: ArrayLike, shape: Any, noise: Any, choices: Choices, repairs: Repairs
) -> tuple[Reconstruction, str | None]:
    try:
        data = floats("sinogram", sinogram)
    except ValueError as error:
        raise DataError(str(error)) from None
    if data.shape == beam.shape[:1]:
        data = data.reshape(beam.sinogram_shape)
    try:
        beam = beam._for_sinogram(data.shape)
    except ValueError as error:
        raise DataError(str(error)) from None
    if shape is not None and _extents(shape) not in (beam.image_shape, beam.image_shape[-2:]):
        raise ValueError(f"shape is {shape!r}, but the geometry's image is {beam.image_shape}")
    for name in ("copy", "low_memory"):  # there is no matrix to copy
        choices.options.pop(name, None)
    _flatten_start(choices.options, beam.image_shape)
    deviation = _usable_noise(data, noise)
    data = data.reshape(len(data), -1, beam.cells)
    if isinstance(deviation, np.ndarray):
        deviation = deviation.reshape(data.shape)
    found = _pipeline.reconstruct(beam, data, deviation, choices, repairs)
    probe = _probe(beam, data, deviation)
    return found, _diagnosis.of_scan(probe, beam.angles, beam.center, focus(beam), found.misfit)


def _probe(beam: Beam, data: Floats, noise: Noise) -> Array:
    """One sinogram to judge the scan by. For a cone, of the rows in which it is nearly a fan."""
    rows = slice(None)
    if isinstance(beam, ConeBeam):
        middle = int(np.clip(round(beam.center_row), 0, data.shape[1] - 1))
        rows = slice(max(middle - 2, 0), middle + 3)
    if isinstance(noise, np.ndarray):
        return _cleaning.summary(np.where(np.isinf(noise[:, rows]), np.nan, data[:, rows]))
    return _cleaning.summary(data[:, rows])


def _check_options(options: dict[str, Any]) -> None:
    for name in ("lower", "upper"):
        if name in options:
            raise TypeError(
                f"{name} comes from the sinogram; bound the pixels with domain=Box(...)"
            )
    if "comm" in options:
        raise TypeError("comm is not supported here; give each rank its own slices")


def _solver_for(A: Any, options: dict[str, Any]) -> Solver:
    """Takes the options that belong to the Solver out of `options`."""
    if isinstance(A, Solver):
        return A
    return Solver(A, **{name: options.pop(name) for name in _SOLVER_OPTIONS if name in options})


def _flatten_start(options: dict[str, Any], shape: tuple[int, ...]) -> None:
    if isinstance(options.get("x0"), np.ndarray) and options["x0"].shape == shape:
        options["x0"] = options["x0"].ravel()


def _usable_noise(data: Floats, given: Any) -> Noise:
    """A number, or an array of the data's shape. Some ray must be left to fit."""
    check_some_finite(data)
    if given is None:
        return None
    noise = _noise(given)
    try:
        each = np.broadcast_to(noise, data.shape)
    except ValueError:
        raise DataError(
            f"noise of shape {np.shape(given)} does not broadcast to the sinogram's {data.shape}"
        ) from None
    if not (np.isfinite(data) & np.isfinite(each)).any():
        raise ValueError("noise is infinite for every ray with a value, so there is nothing to fit")
    return each if isinstance(noise, np.ndarray) else noise


def _noise(given: ArrayLike) -> float | Array:
    noise = real("noise", given)
    if not (noise >= 0).all():
        raise ValueError(f"noise is a standard deviation, and cannot be {noise.min()}")
    return noise if noise.ndim else float(noise)


def _weight(total_variation: Any) -> float | None:
    if isinstance(total_variation, bool | np.bool_):
        return None
    if not isinstance(total_variation, numbers.Real):
        raise TypeError(
            f"total_variation must be True or False, or a weight, not {total_variation!r}"
        )
    return _inputs.positive("total_variation", total_variation, or_zero=True) or None


def _extents(shape: Any) -> tuple[int, ...]:
    extents = np.asarray(shape, dtype=object)
    if extents.ndim != 1 or not all(isinstance(extent, numbers.Integral) for extent in extents):
        raise TypeError(
            f"shape must be a tuple of integers, such as (rows, columns), not {shape!r}"
        )
    if not 1 <= extents.size <= 3 or min(extents) < 1:
        raise ValueError(f"shape must have one to three positive extents, not {shape!r}")
    return tuple(map(int, extents))
