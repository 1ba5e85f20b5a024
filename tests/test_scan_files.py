"""`read_scan` on files that are written here, and `find_center`."""

import gzip
import pickle

import numpy as np
import pytest
from sample_scans import discs, error, half_turn, integrals

from psc_fast import imaging

h5py = pytest.importorskip("h5py")
tifffile = pytest.importorskip("tifffile")

VIEWS, ROWS, CELLS, CENTER = 60, 5, 64, 33.25
ANGLES = half_turn(VIEWS)
SLICE = integrals(ANGLES, CELLS, CELLS, CENTER, noise=0.002)
TRUE = SLICE[:, None] * np.linspace(0.6, 1, ROWS)[:, None]
DARK = np.random.default_rng(1).integers(90, 110, (ROWS, CELLS)).astype(np.uint16)
FLAT = np.random.default_rng(2).integers(40_000, 50_000, (ROWS, CELLS)).astype(np.uint16)
COUNTS = np.rint(DARK + (FLAT - DARK) * np.exp(-TRUE)).astype(np.uint16)


def exchange(path, **changes):
    parts = {"data": COUNTS, "data_white": [FLAT] * 3, "data_dark": [DARK] * 2}
    with h5py.File(path, "w") as file:
        for name, values in (parts | {"theta": np.rad2deg(ANGLES)} | changes).items():
            if values is not None:
                file[f"exchange/{name}"] = values
    return path


def in_radians(path):
    with h5py.File(exchange(path, theta=ANGLES), "a") as file:
        file["exchange/theta"].attrs["units"] = np.bytes_("rad")


def by_sinograms(path):
    with h5py.File(exchange(path, data=COUNTS.swapaxes(0, 1)), "a") as file:
        file["exchange/data"].attrs["axes"] = "y:theta:x"


def nxtomo(path, entries=("entry0000",)):
    """With flats in the middle, an invalid frame, and one for alignment."""
    frames = [DARK, FLAT, *COUNTS[:30], FLAT, DARK, *COUNTS[30:], COUNTS[0]]
    control = np.array([2, 1, *[0] * 30, 1, 3, *[0] * 30, -1])
    degrees = np.zeros(len(frames))
    degrees[control == 0] = np.rad2deg(ANGLES)
    with h5py.File(path, "w") as file:
        for entry in map(file.create_group, entries):
            entry.create_dataset("instrument/detector/data", data=frames, compression="gzip")
            entry["instrument/detector/image_key"] = control.clip(0)
            entry["instrument/detector/image_key_control"] = control
            entry["sample/rotation_angle"] = degrees
            entry["sample/rotation_angle"].attrs["units"] = "degree"


def folder(path, views="white_oak_{}.tif", flat="flat_0.TIF", dark="dark_0.tiff"):
    frames = {views.format(k): frame for k, frame in enumerate(COUNTS)} | {flat: FLAT, dark: DARK}
    for name, frame in frames.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path / name, frame)
    (path / "._white_oak_1.tif").write_bytes(b"left by macOS")
    return path


@pytest.mark.parametrize(
    "write",
    [
        exchange,
        in_radians,
        by_sinograms,
        lambda path: exchange(path, theta=ANGLES),
        lambda path: exchange(path, theta=None, data_white=FLAT, data_dark=DARK),
        lambda path: exchange(path, data_white=[FLAT, FLAT, FLAT + 15_000 * (DARK == 99)]),
        nxtomo,
        folder,
        lambda path: folder(path, "Radios/{}.tif", "Flats/0.tif", "Darks/0.tif"),
        lambda path: folder(path, "scan_{:06}.tif", "io000000.tif", "di000000.tif"),
    ],
)
def test_counts_become_line_integrals(tmp_path, write):
    write(tmp_path / "scan")
    scan = imaging.read_scan(tmp_path / "scan")
    np.testing.assert_allclose(scan.sinogram, TRUE, atol=2e-4)
    np.testing.assert_allclose(scan.geometry.angles, ANGLES, atol=1e-12)
    assert scan.geometry.center == pytest.approx(CENTER, abs=0.1) and not scan.missing.any()
    some = imaging.read_scan(tmp_path / "scan", slices=slice(1, None, 2))
    assert np.array_equal(some.sinogram, scan.sinogram[:, 1::2])
    assert some.geometry.center == scan.geometry.center


def page_by_page(path, stack):
    for page in stack:
        tifffile.imwrite(path, page, append=True)


def numpy_file(path, stack):
    with path.open("wb") as file:
        np.save(file, np.asfortranarray(stack))


@pytest.mark.parametrize(
    "write",
    [
        tifffile.imwrite,
        page_by_page,
        numpy_file,
        lambda path, stack: tifffile.imwrite(path, stack, byteorder=">", bigtiff=True),
        lambda path, stack: tifffile.imwrite(path, stack, compression="zlib"),
        lambda path, stack: tifffile.imwrite(path, stack, imagej=True, truncate=True),
    ],
)
def test_a_stack_takes_its_flats_and_darks_from_elsewhere(tmp_path, write):
    write(tmp_path / "views", COUNTS)
    write(tmp_path / "flats", np.array([FLAT] * 5))
    scan = imaging.read_scan(tmp_path / "views", flats=tmp_path / "flats", darks=DARK, slices=-1)
    np.testing.assert_allclose(scan.sinogram, TRUE[:, -1], atol=2e-4)


@pytest.mark.parametrize(
    ("stored", "note"),
    [
        (SLICE, "like line integrals"),
        (-SLICE, "without the minus"),
        (np.exp(-SLICE), "like counts"),
        (np.rint(30_000 * np.exp(-SLICE)).astype(np.uint16), "like counts"),
    ],
)
def test_the_kind_of_values_is_told_and_noted(tmp_path, stored, note):
    tifffile.imwrite(tmp_path / "a.tif", stored)
    scan = imaging.read_scan(tmp_path / "a.tif")
    np.testing.assert_allclose(scan.sinogram, SLICE, atol=2e-3)
    assert note in scan.notes[0]
    as_is = imaging.read_scan(tmp_path / "a.tif", values="integrals", angles=ANGLES).sinogram
    np.testing.assert_allclose(as_is, stored, rtol=1e-6)


@pytest.mark.parametrize("views", [45, 400])
@pytest.mark.parametrize(("arc", "endpoint"), [(1, False), (2, False), (2, True)])
def test_missing_angles_come_from_the_data(tmp_path, views, arc, endpoint):
    angles = np.linspace(0, arc * np.pi, views, endpoint=endpoint)
    np.save(tmp_path / "a.npy", integrals(angles, 128, 120, 60.5, noise=0.005))
    np.testing.assert_allclose(imaging.read_scan(tmp_path / "a.npy").geometry.angles, angles)


def test_unusable_counts_are_bridged_and_marked(tmp_path):
    counts, flat = COUNTS.astype(float), FLAT.copy()
    counts[3, 1, 20:24], flat[2, 40] = (0, -5, np.nan, np.inf), 0
    scan = imaging.read_scan(exchange(tmp_path / "a.h5", data=counts, data_white=flat))
    assert scan.missing.sum() == 4 + VIEWS and scan.missing[:, 2, 40].all()
    assert np.abs(scan.sinogram - TRUE).max() < 0.15 and f"{4 + VIEWS}" in scan.notes[-1]
    assert np.array_equal(pickle.loads(pickle.dumps(scan)).sinogram, scan.sinogram)


def test_binning_keeps_the_place_and_the_units_of_the_image(tmp_path):
    scan = imaging.read_scan(exchange(tmp_path / "a.h5"), binning=2, cell_size=0.1)
    expected = TRUE[:, :4].reshape(VIEWS, 2, 2, 32, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(scan.sinogram, expected, atol=2e-4)
    assert error(imaging.fbp(scan.geometry, scan.sinogram)[0], 0.65 * discs(32) / 0.2) < 0.1


def test_distances_make_a_fan_or_a_cone(tmp_path):
    path, lengths = exchange(tmp_path / "a.h5"), {"source_distance": 300, "detector_distance": 100}
    cone = imaging.read_scan(path, **lengths).geometry
    assert isinstance(cone, imaging.ConeBeam) and cone.image_shape == (ROWS, CELLS, CELLS)
    assert cone.pixel_size == 0.75
    assert isinstance(imaging.read_scan(path, beam="fan", **lengths).geometry, imaging.FanBeam)


def test_one_of_several_entries_must_be_chosen(tmp_path):
    nxtomo(tmp_path / "a.nx", ("first", "second"))
    with pytest.raises(ValueError, match=r"/first, /second; choose one, as in a\.nx:/first"):
        imaging.read_scan(tmp_path / "a.nx")
    assert imaging.read_scan(f"{tmp_path}/a.nx:second").sinogram.shape == TRUE.shape


def cut_short(write):
    def damaged(path):
        write(path)
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])

    return damaged


def lost_source(path):
    layout = h5py.VirtualLayout(COUNTS.shape, COUNTS.dtype)
    layout[:] = h5py.VirtualSource("gone.h5", "data", COUNTS.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("exchange/data", layout)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("1,2\n3,4\n"), "is no scan"),
        (lambda path: path.write_bytes(gzip.compress(b"II*\0")), "unpack it"),
        (lambda path: path.mkdir(), "no .tif"),
        (cut_short(exchange), "damaged"),
        (cut_short(lambda path: page_by_page(path, COUNTS)), "damaged"),
        (cut_short(lambda path: tifffile.imwrite(path, COUNTS)), "damaged"),
        (cut_short(lambda path: numpy_file(path, COUNTS)), "damaged"),
        (lambda path: numpy_file(path, SLICE[0]), r"shape \(64,\)"),
        (lambda path: numpy_file(path, SLICE * 1j), "complex128"),
        (lambda path: numpy_file(path, SLICE[:35]), "give arc or angles"),
        (lambda path: numpy_file(path, SLICE.T), "transposed"),
        (lambda path: tifffile.imwrite(path, np.zeros((9, 9, 3), np.uint8)), "colour"),
        (lambda path: exchange(path, theta=ANGLES[1:]), "60 views, but 59 angles"),
        (lambda path: exchange(path, theta=0 * ANGLES), "not all equal"),
        (lambda path: exchange(path, data_white=[FLAT[:, 1:]]), "the flats have the shape"),
        (lambda path: exchange(path, data_white=[0 * FLAT]), "flats are no brighter"),
        (lambda path: exchange(path, data=h5py.ExternalLink("gone.h5", "/d")), "links to a file"),
        (lost_source, "gone.h5, which is missing"),
        (lambda path: (folder(path) / "white_oak_7.tif").unlink(), "6.tif is followed by"),
        (lambda path: folder(folder(path, "elm_{}.tif"), "pine_{}.tif"), "holds the series"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, write, message):
    write(tmp_path / "scan")
    with pytest.raises(ValueError, match=f"scan: .*{message}"):
        imaging.read_scan(tmp_path / "scan")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slices": 5}, "at most 4"),
        ({"slices": slice(7, 9)}, "chooses none"),
        ({"binning": 0}, "binning"),
        ({"values": "raw"}, "'counts' or 'integrals'"),
        ({"center": 99}, "on the detector"),
        ({"source_distance": 9}, "needs both"),
        ({"arc": 1, "angles": ANGLES}, "not both"),
        ({"centre": 3}, "unknown option 'centre'"),
    ],
)
def test_a_bad_option_is_named(tmp_path, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        imaging.read_scan(exchange(tmp_path / "a.h5"), **options)


@pytest.mark.parametrize(
    ("angles", "center", "scale"),
    [
        (half_turn(24), 70.3, 1),
        (-np.linspace(1, 1 + np.pi, 181), 55.8, 1),
        (np.arange(200) * 2.39996, 66.1, 1),
        (2 * half_turn(201), 61.4, 1),
        (2 * half_turn(200), 14.7, 2),
        (half_turn(300), 60.2, 2),
        (0.8 * half_turn(100), 67.6, 1),
    ],
    ids=["few", "both ends", "golden", "turn", "half the detector", "cut off", "short"],
)
def test_the_axis_is_found_in_spite_of_flaws(angles, center, scale):
    sinogram = integrals(angles, 128, 120, center, scale) + 0.1
    sinogram[:, 40], sinogram[0, 50], sinogram[5, 80] = 0, 14, np.nan
    assert imaging.find_center(sinogram, angles) == pytest.approx(center, abs=0.25)


def test_the_axis_is_not_guessed():
    with pytest.raises(ValueError, match="from 57 degrees"):
        imaging.find_center(SLICE[:20], ANGLES[:20])
    with pytest.raises(ValueError, match="blank"):
        imaging.find_center(0 * SLICE, ANGLES)
    with pytest.raises(ValueError, match=r"must be \(60, cells\)"):
        imaging.find_center(SLICE.T, ANGLES)
