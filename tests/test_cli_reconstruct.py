"""`psc-fast reconstruct`, in this process and under mpiexec."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sample_problems import environment
from sample_scans import discs, error, half_turn, integrals

from psc_fast import imaging
from psc_fast._cli import _reconstruct_arguments, main
from psc_fast.imaging import _fbp, _pipeline, _slab_methods, _slabs

h5py = pytest.importorskip("h5py")
tifffile = pytest.importorskip("tifffile")

ANGLES, SIZE, DENSITIES = half_turn(40), 40, np.array([1, 0.5, 0.8])
DATA = integrals(ANGLES, SIZE, SIZE, 20.5, noise=0.003)[:, None] * DENSITIES[:, None]
TRUTH = discs(SIZE) * DENSITIES[:, None, None]
CONE = "cone.npy --arc 360 --source-distance 100 --detector-distance 0 --center 11.5"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"] = 1000 * np.exp(-DATA)
        file["exchange/data_white"] = np.full((2, 3, SIZE), 1000)
        file["exchange/theta"] = np.rad2deg(ANGLES)

    def call(line):
        return main(["reconstruct", *line.split()]), *capsys.readouterr()

    return call


@pytest.fixture
def cone(run):
    """A long object, of which the scan shows the returned part."""
    beam = imaging.ConeBeam(
        2 * half_turn(30),
        (12, 24),
        source_distance=100,
        detector_distance=0,
        image_shape=(16, 24, 24),
    )
    truth = discs(24) * np.linspace(0.5, 1.5, 16)[:, None, None]
    noise = np.random.default_rng(0).normal(0, 0.003, beam.sinogram_shape)
    np.save("cone.npy", beam.forward(truth) + noise)
    return truth[2:-2]


def read_hdf5(name):
    with h5py.File(name) as file:
        return file["exchange/data"][()]


@pytest.mark.parametrize(
    ("name", "read"), [("v.tif", tifffile.imread), ("v.h5", read_hdf5), ("v.npy", np.load)]
)
def test_a_scan_becomes_a_volume_or_a_slice(run, name, read):
    code, out, err = run(f"scan.h5 -o {name}")
    assert code == 0 and "3 x 40 x 40 from 40 views" in out and "axis at cell 20.5" in err
    volume = read(name)
    assert volume.dtype == np.float32 and error(volume, TRUTH) < 0.05
    assert run(f"scan.h5 -o {name} --slices 1 -q") == (0, "", "")
    assert np.array_equal(read(name), volume[1])


def test_flags_say_what_the_file_does_not(run):
    np.save("sinograms.npy", DATA.swapaxes(0, 1))
    np.savetxt("angles.txt", np.rad2deg(ANGLES))
    given = "sinograms.npy --sinograms --values integrals --center 20.5 --method fbp -o v.npy"
    for angles in ("--arc 180", "--angles 0 175.5", "--angles angles.txt"):
        assert run(f"{given} {angles} --cell-size 0.5 --size 36 --slices 1:")[0] == 0
        assert error(np.load("v.npy"), 2 * TRUTH[1:, 2:-2, 2:-2]) < 0.1
    assert run(f"{given} --bin 2")[0] == 0 and np.load("v.npy").shape == (1, 20, 20)


def test_a_preview_and_a_bar(run):
    pytest.importorskip("matplotlib")
    code, _, err = run("scan.h5 --preview p.png --progress")
    assert code == 0 and "1/1" in err and Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_wrong_axis_gets_a_warning_even_when_quiet(run):
    code, _, err = run("scan.h5 -o v.npy --center 16 --slices 0 --max-iter 5 -q")
    assert code == 0 and "warning: the axis seems to be at cell 20.5" in err


def test_fbp_takes_a_window(run):
    assert tuple(_fbp.WINDOWS) == _reconstruct_arguments._WINDOWS
    assert run("scan.h5 -o v.npy --method fbp --window hann --no-clean --center 20.5")[0] == 0
    smooth = imaging.fbp(imaging.ParallelBeam(ANGLES, SIZE, center=20.5), DATA, window="hann")
    assert error(np.load("v.npy"), smooth) < 1e-4


def test_a_cone_is_cut_only_if_it_exceeds_the_memory(run, cone, monkeypatch):
    slabs, needs, fit, estimate = [], [], _pipeline.fit_slab, _slabs.Job.needs
    monkeypatch.setattr(_pipeline, "fit_slab", lambda *a: slabs.append(a[0]) or fit(*a))
    monkeypatch.setattr(_slabs.Job, "needs", lambda *a: needs.append(estimate(*a)) or needs[-1])
    code, _, err = run(f"{CONE} -o v.npy --max-iter 1")
    assert (code, len(slabs)) == (0, 1) and "slabs" not in err
    code, _, err = run(f"{CONE} -o v.npy --memory {0.99e-9 * needs[0]}")
    assert code == 0 and f"in {len(slabs) - 1} overlapping slabs; more memory or MPI" in err
    assert error(np.load("v.npy"), cone) < 0.05


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan.h5", "give -o"),
        ("scan.h5 -o scan.h5", "error: -o scan.h5: that would overwrite an input"),
        ("scan.h5 -o v.npy --window hann", "--window needs --method fbp"),
        ("scan.h5 -o v.npy --memory 1e-6", "use --bin, or --size with --pixel-size"),
        (". -o v.tif", "taken for a frame"),
        ("scan.h5 -o v.png", "must end in"),
        ("gone.h5 -o v.npy", "gone.h5: No such file"),
        ("scan.h5 -o v.npy --slices a", "FIRST:STOP"),
        ("scan.h5 -o v.npy --angles 180", "use --arc"),
        ("scan.h5 -o v.npy --source-distance 9", "--detector-distance"),
        ("scan.h5 -o v.npy --size 30000 --memory 8", "30000 x 30000 from 40 views needs"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(run, line, message):
    code, _, err = run(line)
    assert code == 2 and message in err and [p.name for p in Path().iterdir()] == ["scan.h5"]


@pytest.mark.parametrize("text", ["0,5\n4,5\n", "1,500\n4,500\n"])
def test_a_doubtful_file_of_angles_gets_advice_that_this_command_takes(run, text):
    Path("angles.txt").write_text(text)
    code, _, err = run("scan.h5 -o v.npy --angles angles.txt")
    assert code == 2 and "write decimal points" in err and "--" not in err


@pytest.mark.parametrize("name", ["v.tif", "v.h5", "v.npy"])
def test_an_interrupted_run_leaves_the_old_file(run, monkeypatch, name):
    calls, whole = [], _pipeline.fit_slab

    def second_fails(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return whole(*arguments)

    monkeypatch.setattr(_pipeline, "fit_slab", second_fails)
    monkeypatch.setattr(_slab_methods.Method, "thickest", 1)
    Path(name).write_text("old")
    assert run(f"scan.h5 -o {name}")[0] == 130
    assert Path(name).read_text() == "old" and len(list(Path().iterdir())) == 2


def test_a_full_disk_is_no_fault_of_the_input(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    code, _, err = run("scan.h5 -o v.npy --method fbp -q")
    assert (code, err) == (1, "psc-fast: error: cannot write v.npy: No space left on device\n")


# One start of MPI serves all lines. In the last, rank 1 runs out of memory.
ON_RANKS = """if True:
    import sys
    from mpi4py import MPI
    from psc_fast._cli import main
    from psc_fast.imaging._scan import ScanSource

    def fail(*_):
        raise MemoryError

    codes = [main(["reconstruct", *line.split()]) for line in sys.argv[1:]]
    if MPI.COMM_WORLD.rank:
        ScanSource.read = fail
    codes.append(main(["reconstruct", *sys.argv[1].split()]))
    assert codes == [0, 0, 0, 1], codes
"""


def test_ranks_share_the_work_and_a_failure(run, cone):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("no mpiexec")
    lines = [f"{CONE} -o fit.npy", f"{CONE} -o fdk.npy --method fbp", "scan.h5 -o stack.npy"]
    command = [mpiexec, "-n", "2", sys.executable, "-c", ON_RANKS, *lines]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and done.stdout.count("views") == 3, done.stderr
    assert done.stderr.count("error: out of memory; a smaller --memory") == 1
    assert error(np.load("fit.npy"), cone) < 0.05 and error(np.load("stack.npy"), TRUTH) < 0.05
    assert run(f"{CONE} -o alone.npy --method fbp")[0] == 0
    assert error(np.load("fdk.npy"), np.load("alone.npy")) < 1e-3
