"""`reconstruct` for a geometry, which also gives coarser and wider versions of itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from psc_fast import Solver
from psc_fast._memory import check_memory, memory_budget
from psc_fast.imaging import _center, _cleaning, _fit, _from_matrix, _grids
from psc_fast.imaging._fbp import fbp
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import ConeBeam
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._noise import noise_factors
from psc_fast.imaging._problem import Choices, Noise, Rays, split_noise, working_noise
from psc_fast.imaging._reconstruction import Reconstruction

STACK = 16  # slices that the projectors take at once
_COARSEST = 48  # pixels a side, at least
_COARSE_ITERATIONS = 100
_BYTES_PER_PIXEL, _BYTES_PER_RAY = 250, 130


def memory_needed(beam: Beam, slices: int) -> int:
    """For one run on this many slices; a cone has its own."""
    if isinstance(beam, ConeBeam):
        return _BYTES_PER_RAY * beam.shape[0] + _BYTES_PER_PIXEL * beam.shape[1]
    rays, pixels = len(beam.angles) * beam.cells, math.prod(beam.image_shape[-2:])
    return slices * (_BYTES_PER_RAY * rays + _BYTES_PER_PIXEL * pixels)


def probe(beam: Beam, data: Array) -> Array:
    """One sinogram to judge the scan by. For a cone, of the rows in which it is nearly a fan."""
    if isinstance(beam, ConeBeam):
        middle = int(np.clip(round(beam.center_row), 0, data.shape[1] - 1))
        data = data[:, max(middle - 2, 0) : middle + 3]
    return _cleaning.summary(data)


def clean(beam: Beam, data: Array, repairs: _cleaning.Repairs) -> None:
    """In place, row by row, with the views in the order of their angles."""
    order = _center.unwound(beam.angles)[1]
    for row in data.swapaxes(0, 1):
        ordered, done = row[order], _cleaning.Repairs()
        _cleaning.clean(ordered, beam.center, done)
        _cleaning.subtract_air(ordered, done)
        row[order], done.bad_views = ordered, set(order[list(done.bad_views)].tolist())
        repairs.add(done)


def reconstruct(
    beam: Beam, data: Array, noise: Noise, choices: Choices, repairs: _cleaning.Repairs
) -> Iterator[Reconstruction]:
    """Of (views, rows, cells), which are changed: a volume, or the stack part by part."""
    allowed, wide = repairs if choices.is_robust else None, beam
    if choices.is_robust:
        clean(beam, data, repairs)
    if choices.is_robust and not choices.is_tied_to_grid:
        wide = _grids.widened(beam, _cleaning.summary(data))
        repairs.widened |= wide is not beam
    if isinstance(wide, ConeBeam) and not choices.is_tied_to_grid:
        wide = _grids.lengthened(wide, _grids.shadowed_rows(data))
    check_memory(memory_needed(wide, 1), f"an image of {' x '.join(map(str, wide.image_shape))}")
    for rows in _parts(wide, data.shape[1], choices):
        part = np.ascontiguousarray(data[:, rows])
        given = noise[:, rows] if isinstance(noise, np.ndarray) else noise
        run = _fitted if choices.is_fit else _stopped_early
        found = run(_stacked(wide, part), part, given, choices, allowed)
        box = _grids.within(_stacked(wide, part), _stacked(beam, part))
        yield replace(found, image=found.image[box])
        del found  # its arrays would live through the next run


def _stopped_early(
    beam: Beam, data: Array, noise: Noise, choices: Choices, repairs: _cleaning.Repairs | None
) -> Reconstruction:
    solver = Solver(beam, threads=choices.options.get("threads"))
    found = _from_matrix.stopped_early(solver, data, noise, beam.image_shape, choices, repairs)
    return found if noise is None else replace(found, noise=math.nan)


def _fitted(
    beam: Beam, data: Array, noise: Noise, choices: Choices, repairs: _cleaning.Repairs | None
) -> Reconstruction:
    rays = _rays(beam, data, noise, repairs)
    if choices.is_tied_to_grid:
        start = choices.options.get("x0")
        start = _start(beam, rays, replace(choices, options={})) if start is None else start
        return _fit.finish(_model(beam, choices), rays, choices, np.asarray(start))
    image = _start(beam, rays, choices)
    inner, box = _trim(beam, rays, choices, image)
    found = _fit.finish(_model(inner, choices), rays, choices, image[box])
    image[box] = found.image
    return replace(found, image=image)


def _stacked(beam: Beam, data: Array) -> Beam:
    if isinstance(beam, ConeBeam):
        return beam
    return beam._replace(image_shape=(data.shape[1], *beam.image_shape[-2:]))


def _parts(beam: Beam, rows: int, choices: Choices) -> list[slice]:
    """Slices share a run where that fills the projector's lanes, and there is memory for it."""
    if isinstance(beam, ConeBeam) or choices.is_tied_to_grid:
        return [slice(0, rows)]
    memory = choices.memory or memory_budget() // 4
    size = STACK if choices.is_fit and memory_needed(beam, STACK) <= memory else 1
    shared = rows - rows % size if rows % size < STACK / 2 else rows
    firsts = [*range(0, shared, size), *range(shared, rows)]
    return list(map(slice, firsts, [*firsts[1:], rows]))


def _rays(beam: Beam, data: Array, noise: Noise, repairs: _cleaning.Repairs | None) -> Rays:
    given, relative = split_noise(noise, data)
    order, rows = _center.unwound(beam.angles)[1], data.swapaxes(0, 1)
    if isinstance(beam, ConeBeam):
        step = math.ceil(len(rows) / 9)
        rows = rows[step // 2 :: step]
    levels = np.array([working_noise(_cleaning.patched(row[order]), True, given) for row in rows])
    if isinstance(beam, ConeBeam):
        levels = np.quantile(levels, 0.75, keepdims=True)  # some rows may see only air
    if noise is None:
        relative = _noise_factors(data, order)
    rays = Rays(data, levels.reshape(1, -1, 1), relative, repairs)
    _fit.drop_absurd_rays(rays)
    return rays


def _noise_factors(data: Array, order: Any) -> float | Array:
    factors: Array | None = None
    for k, row in enumerate(data.swapaxes(0, 1)):
        if (found := noise_factors(_cleaning.patched(row[order]))) is not None:
            factors = np.ones(data.shape) if factors is None else factors
            factors[order, k] = found
    return 1.0 if factors is None else factors


def _model(beam: Beam, choices: Choices) -> _fit.Model:
    comm, own = choices.comm, beam
    if comm is not None:
        own = beam._replace(angles=beam.angles[comm.rank :: comm.size])
    solver = Solver(own, threads=choices.options.get("threads"), low_memory=True, comm=comm)
    is_stack = not isinstance(beam, ConeBeam)
    return _fit.Model(solver, beam.image_shape, _grids.column_norm(beam), is_stack, comm)


def _start(beam: Beam, rays: Rays, choices: Choices) -> Array:
    """The fit on a grid of half the size, at an eighth of the cost, settles all but the detail."""
    if not _has_coarser(beam):
        patched = np.stack([_cleaning.patched(row) for row in rays.data.swapaxes(0, 1)], axis=1)
        return np.asarray(fbp(beam, patched, window="hann", threads=choices.options.get("threads")))
    coarse, data = _grids.coarser(beam, rays.data)
    fewer, choices = Rays(data, rays.noise), replace(choices, weight=None)
    image = _start(coarse, fewer, choices)
    inner, box = _trim(coarse, fewer, choices, image)
    model = _model(inner, choices)
    image[box] = _fit.rough(model, fewer, choices, image[box], _COARSE_ITERATIONS)[0]
    return _grids.refined(image, beam.image_shape)


def _trim(beam: Beam, rays: Rays, choices: Choices, image: Array) -> tuple[Beam, tuple[slice, ...]]:
    """Leave the empty margins as a coarser grid found them, and take them out of the rays."""
    inner = beam
    if _has_coarser(beam):
        inner = _grids.trimmed(beam, image, float(rays.noise.min()) / _grids.column_norm(beam))
    box = _grids.within(beam, inner)
    if inner is not beam:
        margins = image.copy()
        margins[box] = 0
        rays.data -= beam._replace().forward(margins, threads=choices.options.get("threads"))
    return inner, box


def _has_coarser(beam: Beam) -> bool:
    return min(*beam.image_shape[1:], beam.cells) >= 2 * _COARSEST
