"""From a scanner's file to line integrals and their geometry."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from psc_fast import _inputs
from psc_fast._memory import check_memory, memory_budget
from psc_fast.imaging import _angles, _center, _cleaning, _diagnosis, _grids, _recording
from psc_fast.imaging._frames import Array, FileFault, Recording
from psc_fast.imaging._geometry import ConeBeam, FanBeam, ParallelBeam
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._integrals import Integrals
from psc_fast.imaging._scratch import Site
from psc_fast.imaging._unpacked import Unpacked

if TYPE_CHECKING:
    from typing_extensions import Unpack

_PROBE_ROWS = 9
_BYTES_PER_RAY = 24  # as read, as line integrals, and with its gaps bridged
_BYTES_PER_READ_RAY = 20  # as stored, in single and in double precision, and binned
_PART_ROWS = 16  # that are read at a time: enough to make up for a seek in each view
_READING_SHARE, _UNPACKED_SHARE = 1 / 4, 1 / 8  # of the memory, at most


class ScanOptions(TypedDict, total=False):
    angles: ArrayLike | None
    arc: float | None
    center: float | None
    flats: Any
    darks: Any
    values: Literal["counts", "integrals"] | None
    sinograms: bool
    slices: slice | int | None
    binning: int
    beam: Literal["parallel", "fan", "cone"] | None
    source_distance: float | None
    detector_distance: float | None
    cell_size: float | None
    pixel_size: float | None
    image_shape: Sequence[int] | None


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Line integrals and their geometry. `notes` tell what was found, assumed or repaired.

    Where `missing` is true the file has no usable count, and `sinogram` is interpolated.
    """

    geometry: Beam
    sinogram: Array
    missing: NDArray[np.bool_]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Scan {' x '.join(map(str, self.sinogram.shape))}: {self.geometry!r}>"


def read_scan(path: str | os.PathLike[str], **options: Unpack[ScanOptions]) -> Scan:
    """Read a scan, apply its flats, darks and the logarithm, and find its axis.

    Parameters
    ----------
    path
        HDF5 (Data Exchange or NXtomo; "FILE:NAME" chooses an entry or a dataset), a TIFF sinogram
        or stack, a folder of numbered TIFFs, or .npy.
    angles, arc
        In radians: one a view, or the arc that the views cover in even steps. By default the
        file's, or else half or a full turn, whichever the data show.
    center
        The axis's place in the file's cells. By default `find_center`.
    flats, darks
        A file, a folder or an array, in place of the scan's own.
    values
        "counts" or "integrals", for a scan without flats. By default the data tell.
    sinograms
        The file holds one sinogram after another, not one view after another.
    slices
        The detector rows to read, as a slice or an index. Only these are loaded. For a cone they
        count the slices of the volume, after binning.
    binning
        Average this many cells, and rows, into one.
    beam, source_distance, detector_distance
        With the distances from the axis, the beam is a "cone", or a "fan" if there is one row.
    cell_size, pixel_size, image_shape
        Those of the geometry. `cell_size` is that of the file's cells, before binning.
    """
    with ExitStack() as files:
        source = ScanSource(path, files, options, memory_budget())
        geometry, rows = source.slab(0, source.slices)
        check_memory(_BYTES_PER_RAY * source.views * len(rows) * source.cells, f"{path}")
        data = source.read(rows, np.float64)
    missing = np.isnan(data)
    notes = [*source.notes, *filter(None, [source.doubt])]
    if missing.any():
        notes.append(f"interpolated rays without a usable value: {missing.sum():,}")
        data = _cleaning.filled(data)
    if source.is_one_slice:
        data, missing = data[:, 0], missing[:, 0]
    return Scan(geometry, data, missing, tuple(notes))


class ScanSource:
    """An open scan. A few rows settle what holds for all, and the rest are read on demand."""

    def __init__(
        self,
        path: Any,
        files: ExitStack,
        options: ScanOptions,
        memory: int,
        output_folder: Path | None = None,
        *,
        reads_all: bool = True,
    ) -> None:
        """Compressed frames are unpacked into a share of `memory`, or a scratch file. A
        caller that will not read all chosen slices says which with `expect`."""
        for name in options.keys() - ScanOptions.__annotations__.keys():
            known = ", ".join(ScanOptions.__annotations__)
            raise TypeError(f"unknown option {name!r}; the options are {known}")
        self._options: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
        self._recording = _with_fields(_recording.open_recording(path, files), self._options, files)
        self.path, self.notes = self._recording.views.path, self._recording.notes
        self.views, rows, cells = self._recording.views.shape
        if isinstance(ends := self._options.get("angles"), _angles.Ends):
            self._options["angles"] = np.linspace(ends.first, ends.last, self.views)
        self._binning = _inputs.count("binning", self._options.get("binning", 1), 1, cells)
        self._beam, chosen = self._chosen_beam(rows), self._options.get("slices")
        self._rows = _chosen_rows(None if self._beam == "cone" else chosen, rows)
        self._row_binning = min(self._binning, len(self._rows))
        self.cells, self.is_cone = cells // self._binning, self._beam == "cone"
        affordable = int(_READING_SHARE * memory) // self._row_bytes()
        self.part_rows = max(min(_PART_ROWS // self._row_binning, affordable), 1)
        is_index = chosen is not None and not isinstance(chosen, slice)
        self.is_one_slice = (self._recording.views.is_flat or is_index) and self._beam != "cone"
        check_memory(_BYTES_PER_RAY * self.views * cells * _PROBE_ROWS, f"{self.path}")
        if (values := self._options.get("values")) is not None:
            choice("values", values, ("counts", "integrals"))
        self.site = Site(output_folder, 4 * self._binned_rows * self.cells**2)
        self.unpacked = Unpacked(self._recording, int(_UNPACKED_SHARE * memory), self.site)
        files.callback(self.unpacked.close)
        # Which rows see some slices of a cone is known only with its geometry.
        ahead = self._rows if reads_all and (not self.is_cone or chosen is None) else range(0)
        sample = self._probe_rows(rows)
        self.unpacked.keep(np.unique([*range(rows)[sample], *ahead]))
        self._integrals = Integrals(self._recording, values, sample)
        probe = self._integrals.probe
        angles = self._settle_angles(probe)
        center = self._settle_center(probe, angles)
        self.geometry = self._geometry(angles, center)
        self.doubt = _diagnosis.of_scan(probe, angles, center, self._focus())
        self.probe = _grids.binned(probe, (1, self._binning))

    @property
    def slices(self) -> int:
        """How many were chosen, after binning."""
        return len(self._cone_slices()) if self.is_cone else self._binned_rows

    def slab(self, first: int, stop: int) -> tuple[Beam, range]:
        """The geometry of some of the chosen slices, and the binned rows that see them."""
        if not isinstance(self.geometry, ConeBeam):
            return self.geometry, range(first, stop)
        chosen = self._cone_slices()[first:stop]
        if len(chosen) == self.geometry.image_shape[0]:
            return self.geometry, range(self._binned_rows)
        return _grids.slab(self.geometry, chosen.start, chosen.stop)

    @property
    def _binned_rows(self) -> int:
        return len(self._rows) // self._row_binning

    def _cone_slices(self) -> range:
        chosen = _chosen_rows(self._options.get("slices"), self.geometry.image_shape[0])
        if chosen.step != 1:
            raise ValueError("the slices of a cone beam must be neighbours, without a step")
        return chosen

    def expect(self, wanted: Sequence[range]) -> None:
        """Unpack all binned rows that will be read, in one pass over a compressed file."""
        self.unpacked.keep(np.unique(np.concatenate([self._file_rows(rows) for rows in wanted])))

    def read(self, binned_rows: range, dtype: Any) -> NDArray[Any]:
        """As (views, rows, cells). An unusable ray is NaN."""
        self.expect([binned_rows])
        data = np.empty((self.views, len(binned_rows), self.cells), dtype)
        for first in range(0, len(binned_rows), self.part_rows):
            some = slice(first, first + self.part_rows)
            data[:, some] = self._read_part(self._file_rows(binned_rows[some]))
        return data

    def reading_bytes(self, binned_rows: int) -> int:
        """What `read` takes beside its result."""
        return min(binned_rows, self.part_rows) * self._row_bytes()

    def _row_bytes(self) -> int:
        stacks = (self._recording.views, self._recording.flats, self._recording.darks)
        values = sum(stack.shape[0] * stack.shape[2] for stack in stacks if stack is not None)
        return _BYTES_PER_READ_RAY * values * self._row_binning

    def _file_rows(self, binned_rows: range) -> range:
        first, stop = (k * self._row_binning for k in (binned_rows.start, binned_rows.stop))
        return self._rows[first:stop]

    def _read_part(self, rows: range) -> Array:
        data = self._integrals.read(slice(rows.start, rows.stop, rows.step))
        factors = (1, self._row_binning, self._binning)
        return data if self._binning == 1 else _grids.binned(data, factors)

    def _chosen_beam(self, rows: int) -> str:
        given = [name in self._options for name in ("source_distance", "detector_distance")]
        usual = "parallel" if not any(given) else "fan" if rows == 1 else "cone"
        beam = choice("beam", self._options.get("beam", usual), ("parallel", "fan", "cone"))
        if beam == "parallel" and any(given):
            raise ValueError("a parallel beam has no source_distance or detector_distance")
        if beam != "parallel" and not all(given):
            raise ValueError(f"a {beam} beam needs both source_distance and detector_distance")
        return beam

    def _probe_rows(self, rows: int) -> slice:
        """Rows from all over the detector, or those in which a cone is nearly a fan."""
        if self._beam == "cone":
            return slice(max(rows // 2 - 2, 0), (rows + 1) // 2 + 2)
        step = math.ceil(rows / _PROBE_ROWS)
        return slice(step // 2, None, step)

    def _settle_angles(self, probe: Array) -> Array:
        if "angles" in self._options and "arc" in self._options:
            raise ValueError("give angles or arc, not both")
        angles = self._options.get("angles", self._recording.angles)
        if "arc" in self._options or angles is None:
            return self._even_angles(probe)
        angles = np.ravel(_inputs.values("angles", angles))
        if angles.size != self.views:
            is_swapped = angles.size == self._recording.views.shape[1]
            hint = "; if it holds one sinogram after another, give sinograms" if is_swapped else ""
            hint = "; is it transposed?" if angles.size == probe.shape[1] else hint
            raise FileFault(self.path, f"has {self.views} views, but {angles.size} angles{hint}")
        if not np.isfinite(angles).all() or (self.views > 1 and not np.ptp(angles)):
            raise FileFault(self.path, "its angles must be finite and not all equal; give angles")
        return angles

    def _even_angles(self, probe: Array) -> Array:
        if "arc" in self._options:
            arc = _inputs.number("arc", self._options["arc"])
            _inputs.positive("the size of arc", abs(arc))
        elif sign := _diagnosis.of_sinogram(probe):
            raise FileFault(self.path, f"has no angles, and {sign}; or give arc or angles")
        elif (guess := _angles.guess_arc(probe)) is not None:
            arc = guess
        else:
            sign = "its views show neither half nor a full turn"
            raise FileFault(self.path, f"has no angles, and {sign}; give arc or angles")
        angles = _angles.over_arc(probe, arc)
        how = "as given" if "arc" in self._options else "as the data suggest"
        self.notes.append(f"the views run from 0 to {np.rad2deg(angles[-1]):.6g} degrees, {how}")
        return angles

    def _settle_center(self, probe: Array, angles: Array) -> float:
        if "center" in self._options:
            return _inputs.number("center", self._options["center"])
        try:
            center = _center.center_of(probe, angles, self._focus())
            self.notes.append(f"found the axis at cell {center:.2f}")
        except _center.CenterUnknown as reason:
            center = (probe.shape[1] - 1) / 2
            self.notes.append(f"{reason}, so it is taken to be in the middle; else give center")
        return center

    def _cell_size(self) -> float:
        return _inputs.positive("cell_size", self._options.get("cell_size", 1.0))

    def _distances(self) -> dict[str, Any]:
        return {
            name: _inputs.positive(name, self._options[name], or_zero=name == "detector_distance")
            for name in ("source_distance", "detector_distance")
            if name in self._options
        }

    def _focus(self) -> float:
        return sum(self._distances().values()) / self._cell_size() or math.inf

    def _geometry(self, angles: Array, center: float) -> Beam:
        """By default a pixel is as large as a cell appears at the axis."""
        distances, cell_size = self._distances(), self._cell_size() * self._binning
        shrink = distances["source_distance"] / sum(distances.values()) if distances else 1.0
        natural = cell_size * shrink
        pixel_size = _inputs.positive("pixel_size", self._options.get("pixel_size", natural))
        center = (center + 0.5) / self._binning - 0.5
        if not -0.5 <= center <= self.cells - 0.5:
            raise ValueError("center must lie on the detector")
        width = max(round(self._field(angles, center) * natural / pixel_size), 1)
        depth = (max(round(self._binned_rows * natural / pixel_size), 1),) * (self._beam == "cone")
        shape = self._options.get("image_shape", (width, width))
        shared: dict[str, Any] = {
            "image_shape": (*depth, *shape) if np.shape(shape) == (2,) else shape,
            "center": center,
            "cell_size": cell_size,
            "pixel_size": pixel_size,
        }
        if self._beam == "cone":
            shared["row_size"] = self._cell_size() * self._row_binning
            shared["center_row"] = len(self._rows) / 2 / self._row_binning - 0.5
            return ConeBeam(angles, (self._binned_rows, self.cells), **distances, **shared)
        kind = FanBeam if distances else ParallelBeam
        return kind(angles, self.cells, **distances, **shared)

    def _field(self, angles: Array, center: float) -> float:
        """In cells. A full turn about an axis near one end of the detector sees a wider field."""
        reach = max(center + 0.5, self.cells - 0.5 - center)
        is_offset = reach > 0.6 * self.cells and _center.unwound(angles)[0][-1] > 1.8 * math.pi
        return 2 * reach if is_offset else self.cells


def _with_fields(recording: Recording, options: dict[str, Any], files: ExitStack) -> Recording:
    if _inputs.flag("sinograms", options.get("sinograms", False)) and not recording.views.is_flat:
        recording.views = recording.views.swapped()
    for name in ("flats", "darks"):
        fields = getattr(recording, name)
        if name in options:
            fields = _recording.open_fields(name, options[name], files)
        setattr(recording, name, _recording.like_views(name, fields, recording.views))
    return recording


def _chosen_rows(given: Any, rows: int) -> range:
    if given is None:
        return range(rows)
    if not isinstance(given, slice):
        index = _inputs.count("slices", given, -rows, rows - 1) % rows
        return range(index, index + 1)
    if given.step is not None:
        _inputs.count("the step of slices", given.step, 1)
    if not (chosen := range(rows)[given]):
        raise ValueError(f"slices chooses none of the scan's slices, which are 0 to {rows - 1}")
    return chosen


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value
