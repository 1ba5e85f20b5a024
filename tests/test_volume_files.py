"""`reconstruct_file`: slabs, their memory, and how often a compressed file is unpacked."""

import errno
import re
import shutil
import sys
import tempfile
import tracemalloc
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from sample_scans import discs, error, half_turn, integrals

from psc_fast import imaging
from psc_fast.imaging import _frames, _pipeline, _unpacked, _volumes

h5py = pytest.importorskip("h5py")
tifffile = pytest.importorskip("tifffile")

VIEWS, ROWS, CELLS = 24, 40, 32
ANGLES, DENSITIES = half_turn(VIEWS), np.linspace(0.5, 1, ROWS)
TRUE = integrals(ANGLES, CELLS, CELLS, noise=0.002)[:, None] * DENSITIES[:, None]
FLAT = np.random.default_rng(0).integers(40_000, 50_000, (ROWS, CELLS)).astype(np.uint16)
COUNTS = np.rint(FLAT * np.exp(-TRUE)).astype(np.uint16)
KNOWN = {"angles": ANGLES, "center": (CELLS - 1) / 2, "flats": FLAT}
QUICK = {"method": "fbp", "clean": False}
CONE = {"source_distance": 60, "detector_distance": 0, "arc": 2 * np.pi, "center": 15.5}
TIGHT = 300_000  # bytes; an eighth of it cannot hold the counts


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TMPDIR", raising=False)


@pytest.fixture
def unpacked(monkeypatch):
    """How often each page of a TIFF, and each chunk of HDF5, has been unpacked."""
    counts, page, dataset = Counter(), tifffile.TiffPage.asarray, h5py.Dataset.__getitem__

    def count_page(self, *arguments, **keywords):
        counts[self.parent.filename, self.dataoffsets[0]] += 1
        return page(self, *arguments, **keywords)

    def count_chunks(self, key, **keywords):
        if self.chunks:
            axes = zip(self.shape, key, self.chunks, strict=False)
            counts.update(product(*({k // n for k in range(m)[some]} for m, some, n in axes)))
        return dataset(self, key, **keywords)

    monkeypatch.setattr(tifffile.TiffPage, "asarray", count_page)
    monkeypatch.setattr(h5py.Dataset, "__getitem__", count_chunks)
    return counts


@pytest.fixture
def scratch_files(monkeypatch):
    files, create = [], tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **k: files.append(create(**k)) or files[-1]
    )
    return files


def stack():
    tifffile.imwrite("scan", COUNTS, compression="zlib")
    return VIEWS


def folder(pages=1):
    Path("scan").mkdir()
    for k in range(0, VIEWS, pages):
        frames = COUNTS[k : k + pages].squeeze()
        tifffile.imwrite(f"scan/{k // pages}.tif", frames, compression="zlib")
    return VIEWS


def hdf5(chunks, axes="theta:y:x"):
    data = COUNTS if axes[0] == "t" else COUNTS.swapaxes(0, 1)
    with h5py.File("scan", "w") as file:
        file.create_dataset("exchange/data", data=data, chunks=chunks, compression="gzip")
        file["exchange/data"].attrs["axes"] = axes
    return -(-data.shape[0] // chunks[0]) * -(-data.shape[1] // chunks[1])


def nxtomo():
    """A flat and an invalid frame come between the views."""
    keys = np.array([*[0] * 10, 1, 3, *[0] * 14])
    with h5py.File("scan", "w") as file:
        frames = [*COUNTS[:10], FLAT, 0 * FLAT, *COUNTS[10:]]
        group = file.create_group("entry/instrument/detector")
        group.create_dataset("data", data=frames, chunks=(2, ROWS, CELLS), compression="gzip")
        group["image_key"] = keys
    return VIEWS // 2


def expected_volume():
    return imaging.fbp(imaging.ParallelBeam(ANGLES, CELLS), np.log(FLAT / COUNTS))


@pytest.mark.parametrize("memory", [None, TIGHT])
@pytest.mark.parametrize(
    "write",
    [
        stack,
        folder,
        lambda: folder(pages=8),
        lambda: hdf5((1, ROWS, CELLS)),
        lambda: hdf5((5, 7, 8)),
        lambda: hdf5((ROWS, 1, CELLS), "y:theta:x"),
        nxtomo,
    ],
)
def test_frames_are_unpacked_once(write, memory, unpacked, scratch_files, monkeypatch):
    monkeypatch.setattr(_unpacked, "_BATCH_VALUES", 3 * ROWS * CELLS)
    blocks = write()
    imaging.reconstruct_file("scan", "v.npy", memory=memory, **KNOWN, **QUICK)
    assert len(unpacked) == blocks and set(unpacked.values()) == {1}
    assert error(np.load("v.npy"), expected_volume()) < 1e-3
    assert [file.closed for file in scratch_files] == [True] * (memory is not None)
    assert sorted(path.name for path in Path().iterdir()) == ["scan", "v.npy"]


@pytest.mark.parametrize("slices", [None, 7, slice(3, 30, 4)])
def test_read_scan_unpacks_once_too(slices, unpacked):
    stack()
    scan = imaging.read_scan("scan", slices=slices, **KNOWN)
    np.testing.assert_allclose(scan.sinogram, TRUE[:, slices or slice(None)], atol=3e-4)
    assert set(unpacked.values()) == {1}


def test_sinograms_that_are_compressed_singly_need_no_scratch_file(scratch_files):
    hdf5((VIEWS, 1, CELLS))
    imaging.reconstruct_file("scan", "v.npy", memory=TIGHT, **KNOWN, **QUICK)
    assert not scratch_files and error(np.load("v.npy"), expected_volume()) < 1e-3


@pytest.mark.parametrize("fault", ["no room beside the volume", "a failed write"])
def test_without_a_scratch_file_the_volume_is_the_same(fault, monkeypatch):
    class Full(tempfile.SpooledTemporaryFile):
        def write(self, _):
            raise OSError(errno.ENOSPC, "No space left on device")

    stack()
    Path("small").mkdir()
    monkeypatch.setenv("TMPDIR", "small")
    usage = shutil.disk_usage(".")._replace(free=4 * ROWS * CELLS**2 + COUNTS.nbytes // 2)
    if fault == "no room beside the volume":
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    else:
        monkeypatch.setattr(tempfile, "TemporaryFile", Full)
    (note,) = imaging.reconstruct_file("scan", "v.npy", memory=TIGHT, **KNOWN, **QUICK).notes
    assert "unpacked again for each slab: small cannot take" in note and "TMPDIR" in note
    assert error(np.load("v.npy"), expected_volume()) < 1e-3


def linked_folder(channels=1):
    """Every file describes the whole series, and names all the others."""
    planes = "".join(
        f'<TiffData FirstZ="{k // channels}" FirstC="{k % channels}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{k}.ome.tif">urn:uuid:{k}</UUID></TiffData>'
        for k in range(VIEWS)
    )
    sizes = f'SizeX="{CELLS}" SizeY="{ROWS}" SizeZ="{VIEWS // channels}" SizeC="{channels}"'
    Path("scan").mkdir()
    for k, frame in enumerate(COUNTS):
        text = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{k}"><Image ID="Image:0"><Pixels {sizes} '
            f'SizeT="1" DimensionOrder="XYCZT" Type="uint16">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"scan/{k}.ome.tif", frame, description=text, metadata=None)


def test_a_folder_of_linked_files_is_opened_in_linear_time(monkeypatch):
    linked_folder()
    assert tifffile.imread("scan/0.ome.tif").shape == COUNTS.shape
    opened, create = [], tifffile.TiffFile.__init__
    monkeypatch.setattr(
        tifffile.TiffFile, "__init__", lambda *a, **k: opened.append(a[1]) or create(*a, **k)
    )
    imaging.reconstruct_file("scan", "v.npy", **KNOWN, **QUICK)
    assert len(opened) <= 2 * VIEWS and error(np.load("v.npy"), expected_volume()) < 1e-3


def test_linked_files_of_several_channels_are_no_scan():
    linked_folder(channels=2)
    with pytest.raises(ValueError, match=r"has the shape \(12, 2, 40, 32\)"):
        imaging.read_scan("scan", **KNOWN)


def test_a_damaged_frame_is_named_and_leaves_no_file(scratch_files):
    folder()
    damaged = Path("scan/17.tif")
    damaged.write_bytes(damaged.read_bytes()[:-500] + bytes(500))
    with pytest.raises(ValueError, match=r"17\.tif: cannot be read"):
        imaging.reconstruct_file("scan", "v.npy", memory=TIGHT, **KNOWN, **QUICK)
    assert scratch_files[0].closed and [path.name for path in Path().iterdir()] == ["scan"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_mapped_file_does_not_stay_in_memory(monkeypatch):
    def look(*_):
        maps = Path("/proc/self/smaps").read_text()
        resident.extend(
            re.findall(re.escape(f"{Path.cwd()}/scan.npy") + r"(?s:.*?)Rss: *(\d+)", maps)
        )

    resident = []
    np.save("scan.npy", COUNTS)
    monkeypatch.setattr(_frames, "_MAPPED_BYTES", COUNTS.nbytes * 2 // 3)
    imaging.reconstruct_file("scan.npy", "v.npy", progress=look, **KNOWN, **QUICK)
    assert set(resident) == {"0"} and error(np.load("v.npy"), expected_volume()) < 1e-3


def test_the_result_tells_what_was_written():
    np.save("scan.npy", COUNTS)
    steps, notes = [], []
    volume = imaging.reconstruct_file(
        "scan.npy",
        "v.npy",
        flats=FLAT,
        arc=np.pi,
        slices=slice(0, 3),
        progress=lambda *step: steps.append((*step, len(notes))),
        on_note=notes.append,
    )
    written = np.load("v.npy")
    assert error(written, discs(CELLS) * DENSITIES[:3, None, None]) < 0.1
    assert volume.shape == written.shape and np.array_equal(volume.middle, written[1])
    assert volume.fits and 0 < volume.misfit < 0.05 and volume.notes == tuple(notes)
    assert steps == sorted(steps) and (steps[0], steps[-1]) == ((0, 3, 2), (3, 3, 2))


def test_without_an_output_only_the_middle_slice_is_made():
    stack()
    volume = imaging.reconstruct_file("scan", None, **KNOWN, **QUICK)
    assert error(volume.middle, expected_volume()[ROWS // 2]) < 1e-3
    assert volume.shape == (ROWS, CELLS, CELLS) and len(list(Path().iterdir())) == 1


def test_data_that_look_wrong_get_a_warning():
    stack()
    with pytest.warns(RuntimeWarning, match="the axis seems to be at") as caught:
        volume = imaging.reconstruct_file("scan", None, **KNOWN | {"center": 11}, **QUICK)
    assert not volume.fits and caught[0].filename == __file__


@pytest.mark.parametrize("method", ["fit", "fbp"])
def test_an_error_in_progress_ends_the_run(method):
    def progress(done, total):
        raise LookupError("enough")

    stack()
    with pytest.raises(LookupError, match="enough"):
        imaging.reconstruct_file("scan", "v.h5", method=method, progress=progress, **KNOWN)
    assert [path.name for path in Path().iterdir()] == ["scan"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"output": 3}, "output must be the name of a file"),
        ({"output": "v.png"}, "output v.png: the name must end in"),
        ({"method": "sirt"}, "method must be 'fit' or 'fbp'"),
        ({"window": "hann"}, "window needs method='fbp'"),
        ({"method": "fbp", "window": "box"}, "window must be 'ramp' or"),
        ({"memory": 0}, "memory is 0"),
        ({"memory": 4}, "one slice of 32 x 32 from 24 views needs"),
        ({"threads": 0}, "threads is 0"),
        ({"progress": True}, "progress must be callable"),
        ({"comm": 2}, "comm must be an mpi4py communicator"),
        ({"noise": 1}, "unknown option 'noise'"),
    ],
)
def test_a_bad_argument_is_named(keywords, message):
    np.save("scan.npy", COUNTS)
    with pytest.raises((ValueError, TypeError), match=message):
        imaging.reconstruct_file("scan.npy", **{"output": "v.npy"} | KNOWN | keywords)


@pytest.fixture(scope="module")
def tall_cone():
    """Its outer slices are seen by many rows, so its slabs overlap widely."""
    lengths = {name: CONE[name] for name in ("source_distance", "detector_distance")}
    beam = imaging.ConeBeam(2 * half_turn(96), (80, CELLS), **lengths)
    rod = discs(CELLS) * (1 + 0.5 * np.sin(np.arange(80) / 5))[:, None, None]
    return beam, beam.forward(rod.astype(np.float32))


@pytest.mark.parametrize(("memory", "spills"), [(1_200_000, False), (600_000, True)])
def test_fdk_streams_within_its_memory(tall_cone, memory, spills, scratch_files, monkeypatch):
    beam, sinogram = tall_cone
    np.save("scan.npy", sinogram)
    rows, repair = [], _pipeline.repair
    monkeypatch.setattr(_pipeline, "repair", lambda *a: rows.append(a[1].shape[1]) or repair(*a))
    options = CONE | QUICK | {"values": "integrals", "window": "hann", "memory": memory}
    plan = _volumes._Run.plan  # the limit holds once the geometry is settled
    monkeypatch.setattr(_volumes._Run, "plan", lambda *a: tracemalloc.start() or plan(*a))
    try:
        imaging.reconstruct_file("scan.npy", "v.npy", **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    is_seen = np.hypot(*np.mgrid[:CELLS, :CELLS] - 15.5) < 16
    whole = imaging.fbp(beam, sinogram, window="hann")
    assert error(np.load("v.npy")[:, is_seen], whole[:, is_seen]) < 1e-4
    assert peak < memory < sinogram.nbytes + whole.nbytes
    assert sum(rows) == 80 and len(scratch_files) == spills
