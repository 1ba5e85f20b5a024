"""From the line integrals of a geometry to its image. src_c/ct does the work."""

from __future__ import annotations

import math
import time
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast import History, Result, Status, _core, _options
from psc_fast._inputs import Fields
from psc_fast._memory import check_memory, tightest_limit
from psc_fast._progress import Observer
from psc_fast._ranks import OneProcess, Ranks
from psc_fast.imaging import _cleaning, _grids, _operators
from psc_fast.imaging._cleaning import Repairs
from psc_fast.imaging._frames import Array
from psc_fast.imaging._geometry import ConeBeam, Floats, floats
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._problem import Choices, Noise
from psc_fast.imaging._reconstruction import Reconstruction, one_or_each

STACK = 16  # slices of a parallel or fan scan that are worth reading at once

_CORE_NAMES = {
    "max_iter": "max_passes",
    "box_lower": "lower",
    "box_upper": "upper",
    **{name: name for name in ("time_limit", "objective_rtol", "threads", "callback", "progress")},
}
_ENDINGS = {
    "optimal": "the image has settled",
    "max_iter": "max_iter was reached",
    "time_limit": "time_limit was reached",
    "stopped": "the callback stopped the fit",
}


@dataclass(frozen=True)
class Fitted:
    """The `slices` that this rank holds, the worst misfit, and how many slices do not fit."""

    image: NDArray[np.float32]
    slices: range
    misfit: float
    unfit: int


def reconstruct(
    beam: Beam, data: Floats, noise: Noise, choices: Choices, repairs: Repairs
) -> Reconstruction:
    """Of contiguous (views, rows, cells). With `comm`, every rank gets the whole."""
    if not (choices.is_fit and choices.is_plain):
        return _operators.of_geometry(beam, data, noise, choices, repairs)
    began, count = time.perf_counter(), 1 if isinstance(beam, ConeBeam) else data.shape[1]
    image, residual = np.zeros(beam.image_shape, data.dtype), np.zeros(data.shape, data.dtype)
    noises, weights = np.empty(count), np.empty(count)
    buffers = {"image": image, "residual": residual, "slice_noise": noises, "slice_weight": weights}
    done = _fit(beam, {"sinogram": data} | _noise_fields(noise, data) | buffers, choices, repairs)
    if choices.comm is not None:
        for part in (image, residual):
            Ranks(choices.comm).fields()["reduce"](part)
    whole = image.astype(np.float64, copy=False)
    result = _result(done, whole, residual, time.perf_counter() - began)
    fits, misfit = not done["unfit_slices"], done["misfit"]
    return Reconstruction(
        whole, result, one_or_each(noises), fits, (), misfit, one_or_each(weights)
    )


def fit_slab(beam: Beam, data: Any, choices: Choices, repairs: Repairs) -> Fitted:
    """Of (views, rows, cells). The figures and the repairs are those of all ranks."""
    data = floats("sinogram", data)
    beam = beam._for_sinogram(data.shape)
    if np.isnan(data[0, 0, 0]) and np.isnan(data).all():  # as in a gap between modules
        repairs.missing += data.size
        own = range(beam.image_shape[0] if choices.comm is None or choices.comm.rank == 0 else 0)
        return Fitted(np.zeros((len(own), *beam.image_shape[1:]), np.float32), own, 0.0, 0)
    if not choices.is_fit:
        found = _operators.of_geometry(beam, data, None, choices, repairs)
        count = len(found.image)
        return Fitted(
            found.image.astype(np.float32), range(count), found.misfit, count * (not found.fits)
        )
    image = np.empty(beam.image_shape, data.dtype)
    done = _fit(beam, {"sinogram": data, "image": image}, choices, repairs)
    held = image[done["slices"].start : done["slices"].stop].astype(np.float32, copy=False)
    return Fitted(held, done["slices"], done["misfit"], done["unfit_slices"])


def memory_needed(beam: Beam, probe: Array, choices: Choices, ranks: int = 1) -> int:
    """The bytes that `fit_slab` takes on each rank, for a scan that `probe` summarises."""
    plane: Beam = _grids.in_plane(beam)
    plane = _grids.fitted(plane, {"sinogram": probe}) if choices.clean else plane
    slices = beam.image_shape[:1] if isinstance(beam, ConeBeam) else ()
    grid = beam._replace(image_shape=(*slices, *plane.image_shape))
    if not choices.is_fit:
        return _operators.memory_needed(grid) + 16 * sum(beam.shape)
    work = _core.ct_bytes(grid._fields(), choices.options.get("threads") or 0, ranks)
    return math.ceil(work + 4 * beam.shape[1] / ranks)


def repair(beam: Beam, data: Any, repairs: Repairs, clean: bool = True) -> None:
    """Some contiguous rows of the scan, in place. No gaps are left."""
    rows = _cleaning.as_rows(data, beam.angles, beam.center)
    _cleaning.call("repair", rows, {"sinogram": data, "repaired": data, "clean": clean}, repairs)


def _noise_fields(noise: Noise, data: Floats) -> Fields:
    if isinstance(noise, np.ndarray):
        return {"ray_noise": np.ascontiguousarray(noise, data.dtype)}
    return {"noise": noise or 0.0}


def _option_fields(beam: Beam, choices: Choices, dtype: Any) -> Fields:
    converted = _options.convert(choices.options | {"domain": choices.domain}, beam.shape)
    given = {name: value for part in converted.values() for name, value in part.items()}
    fields: Fields = {"lower": -math.inf, "clean": choices.clean, "weight": choices.weight or 0.0}
    fields |= {theirs: given[name] for name, theirs in _CORE_NAMES.items() if name in given}
    if "x0" in given:
        fields["start"] = np.ascontiguousarray(given["x0"], dtype)
    if choices.on_step is not None:
        fields["on_step"] = choices.on_step
    return fields | {"show_image": "callback" in fields, "max_bytes": tightest_limit().size}


def _fit(beam: Beam, arrays: Fields, choices: Choices, repairs: Repairs) -> dict[str, Any]:
    ranks = OneProcess() if choices.comm is None else Ranks(choices.comm)
    fields = {"threads": ranks.default_threads() or 0} | arrays | ranks.fields()
    with ranks.together():
        fields |= _option_fields(beam, choices, arrays["sinogram"].dtype)
    show_bar = bool(fields.get("progress")) and ranks.is_first
    with ranks.together(), closing(_Passes(fields, show_bar)) as passes:
        done = _cleaning.call("reconstruct", beam, fields | {"observer": passes}, repairs)
        if "bytes" in done:
            what = f"an image of {' x '.join(map(str, beam.image_shape))}"
            check_memory(math.ceil(done["bytes"]), what)
            raise MemoryError(f"out of memory for {what}")
    return done | {"history": passes.figures[done["worst_slice"]]}


class _Passes:
    """Keeps the figures of each slice's passes, and shows them to the user's observers."""

    def __init__(self, fields: Fields, show_bar: bool) -> None:
        self.figures: dict[int, list[tuple[float, float]]] = {}
        self._image = fields["image"].ravel() if "callback" in fields else np.empty(0)
        self._observer = Observer(fields.get("callback"), show_bar, None)

    def __call__(self, index: int, count: int, penalty: float, max_violation: float) -> object:
        self.figures.setdefault(index, []).append((penalty, max_violation))
        return count and self._observer(count, self._image.astype(float), penalty, max_violation)

    def close(self) -> None:
        self._observer.close()


def _result(done: dict[str, Any], image: Array, residual: Floats, seconds: float) -> Result:
    passes = done["passes"]
    return Result(
        x=image.ravel(),
        status=Status(done["status"]),
        message=_ENDINGS[done["status"]],
        violation=residual.ravel().astype(np.float64, copy=False),
        max_violation=done["max_violation"],
        penalty=done["penalty"],
        certificate=None,
        iterations=passes,
        evaluations=passes + 1,
        passes=2.0 * (passes + 1),
        seconds=seconds,
        atol=0.0,
        history=History(*np.array(done["history"]).T.copy()),
        objective=done["objective"],
    )
