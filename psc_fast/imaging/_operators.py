"""The adapter to the general solvers: for a matrix, and for what a geometry's own fit lacks."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from psc_fast import Progress, Solver, _core
from psc_fast._memory import check_memory
from psc_fast.imaging import _bands, _cleaning, _diagnosis, _general_fit, _grids
from psc_fast.imaging._cleaning import Repairs
from psc_fast.imaging._fbp import fbp
from psc_fast.imaging._frames import Array
from psc_fast.imaging._general_fit import Model, Rays
from psc_fast.imaging._geometry import ConeBeam, Floats
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._noise import roughness
from psc_fast.imaging._problem import Choices, Noise
from psc_fast.imaging._reconstruction import Reconstruction, joined, one_or_each

_LEAST_PIXELS = 32  # a side, to place a blob to a fraction of a cell
_BYTES_PER_PIXEL, _BYTES_PER_RAY = 250, 130


def of_matrix(
    solver: Solver,
    data: Array,
    noise: Noise,
    shape: tuple[int, ...],
    choices: Choices,
    repairs: Repairs,
) -> tuple[Reconstruction, str | None]:
    """Changes the data. Also returns what looks wrong."""
    _mark_gaps(data, noise, repairs)
    model, is_sinogram = Model(solver, shape), _general_fit.is_sinogram(data)
    if choices.is_robust and is_sinogram and _is_seen_whole(model, data):
        _repair(_cleaning.as_rows(data), data, repairs)
    rays = Rays(data, noise, repairs if choices.is_robust else None)
    if choices.is_fit:
        found = _general_fit.reconstruct(model, rays, choices, choices.options.get("x0"))
        found = replace(found, noise=roughness(data))
    else:
        found = _bands.reconstruct(model, rays, choices)
    return found, _doubt(model, data, found, is_sinogram)


def of_geometry(
    beam: Beam, given: Floats, noise: Noise, choices: Choices, repairs: Repairs
) -> Reconstruction:
    """Of (views, rows, cells). Options that tell pixels apart are about the user's whole grid."""
    data = given.astype(np.float64)
    _mark_gaps(data, noise, repairs)
    if choices.is_robust:
        _repair(beam, data, repairs)
    if not _may_cut(choices):
        return _solve(beam, data, noise, choices, repairs)
    if isinstance(beam, ConeBeam):
        return _solve_widened(beam, data, noise, choices, repairs)
    one, parts = beam._replace(image_shape=(1, *beam.image_shape[-2:])), []
    for row in range(data.shape[1]):
        own = noise[:, [row]] if isinstance(noise, np.ndarray) else noise
        parts.append(_solve_widened(one, data[:, row : row + 1].copy(), own, choices, repairs))
    return joined(parts, beam.image_shape)


def memory_needed(beam: Beam) -> int:
    """In bytes, for one run on the whole geometry."""
    return _BYTES_PER_RAY * beam.shape[0] + _BYTES_PER_PIXEL * beam.shape[1]


def _may_cut(choices: Choices) -> bool:
    return choices.is_plain and choices.options.get("x0") is None


def _mark_gaps(data: Array, noise: Noise, repairs: Repairs) -> None:
    is_ignored, is_missing = np.isinf(0 if noise is None else noise), ~np.isfinite(data)
    repairs.missing += int((is_missing & ~is_ignored).sum())
    data[is_missing | is_ignored] = np.nan


def _repair(beam: Beam, data: Array, repairs: Repairs) -> None:
    done = Repairs()
    _cleaning.call("repair", beam, {"sinogram": data, "repaired": data, "fill_gaps": False}, done)
    repairs.add(replace(done, missing=0))


def _solve_widened(
    beam: Beam, data: Array, noise: Noise, choices: Choices, repairs: Repairs
) -> Reconstruction:
    wide = _grids.fitted(beam, {"sinogram": data, "clean": choices.is_robust})
    repairs.widened |= wide.image_shape[1:] != beam.image_shape[1:]
    box, callback = _grids.within(wide, beam), choices.options.get("callback")

    def observe(seen: Progress) -> Any:
        if choices.on_step is not None and choices.on_step():
            raise KeyboardInterrupt
        return callback and callback(replace(seen, x=seen.x.reshape(wide.image_shape)[box].ravel()))

    if callable(callback) or choices.on_step is not None:
        choices = replace(choices, options=choices.options | {"callback": observe})
    found = _solve(wide, data, noise, choices, repairs)
    return replace(found, image=found.image[box])


def _solve(
    beam: Beam, data: Array, noise: Noise, choices: Choices, repairs: Repairs
) -> Reconstruction:
    check_memory(memory_needed(beam), f"an image of {' x '.join(map(str, beam.image_shape))}")
    threads, fields = choices.options.get("threads"), beam._fields()
    axes = (1, 2) if len(beam.image_shape) == 3 and not isinstance(beam, ConeBeam) else None
    solver = Solver(beam, threads=threads, low_memory=choices.is_fit)
    model = Model(solver, beam.image_shape, _core.ct_column_norm(fields), axes)
    rays = Rays(data, noise, repairs if choices.is_robust else None)
    if not choices.is_fit:
        found = _bands.reconstruct(model, rays, choices)
        return found if noise is None else replace(found, noise=math.nan)
    if noise is None:
        estimate = _core.ct_call("estimate_noise", fields, {"sinogram": data, "clean": False})
        rays = replace(rays, known_noise=estimate["noise"])
    if (start := choices.options.get("x0")) is None:
        start = fbp(beam, _cleaning.patched(data), window="hann", threads=threads).ravel()
    found = _general_fit.reconstruct(model, rays, choices, start)
    each = np.ones(1 if isinstance(beam, ConeBeam) else data.shape[1])
    noises, weights = one_or_each(each * found.noise), one_or_each(each * found.total_variation)
    return replace(found, noise=noises, total_variation=weights)


def _doubt(model: Model, data: Array, found: Reconstruction, is_sinogram: bool) -> str | None:
    """A matrix may model anything, so it takes a failed image, or a parallel beam, to doubt."""
    if not _cleaning.is_large_enough(data):
        return None
    whole = _cleaning.summary(data)
    if not found.fits and (sign := _diagnosis.of_sinogram(whole)):
        return sign
    if not is_sinogram or not (beam := _as_parallel_beam(model, data.shape)):
        return None
    angles, center = beam
    sign = _diagnosis.wrong_arc(whole, angles, found.misfit)
    return sign or _diagnosis.wrong_center(whole, angles, center, math.inf)


def _as_parallel_beam(model: Model, sinogram_shape: tuple[int, ...]) -> tuple[Array, float] | None:
    """The angles and the axis, from where the shadows of three blobs fall."""
    if len(shape := model.shape) != 2 or min(shape) < _LEAST_PIXELS:
        return None
    y, x = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / min(shape) for n in shape), indexing="ij")
    places = []
    for right, up in ((0, 0), (0.2, 0), (0, 0.2)):
        blob = (1 - ((x - right) ** 2 + (y + up) ** 2) / 0.15**2).clip(0) ** 2
        shadow = model.project(blob.ravel()).reshape(sinogram_shape)
        if not (shadow.sum(axis=1) > 0).all():
            return None
        places.append(shadow @ np.arange(shadow.shape[1]) / shadow.sum(axis=1))
    axis, cos, sin = places[0], places[1] - places[0], places[2] - places[0]
    radius = np.hypot(cos, sin)
    if np.ptp(axis) > 0.2 or np.ptp(radius) >= 0.01 * radius.mean():
        return None
    return np.unwrap(np.arctan2(sin, cos)), float(axis.mean())


def _is_seen_whole(model: Model, data: Array) -> bool:
    """Whether the detector ends in air: at zero, or in rays that miss the image."""
    air = _cleaning.air_level(_cleaning.filled(data))
    if air is None or abs(air) <= roughness(data) / 2:
        return air is not None
    return bool((model.project(np.ones(model.solver.shape[1])) == 0).any())
