"""A geometry's own fit: its answer, its cost in passes, and the keywords that steer it."""

import dataclasses
import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from sample_problems import environment, run_python
from sample_scans import discs, error, half_turn, integrals

import psc_fast as psc
from psc_fast import imaging

SIZE, CELLS, ANGLES = 48, 56, half_turn(45)
BEAM = imaging.ParallelBeam(ANGLES, CELLS, image_shape=(SIZE, SIZE))
TRUTH, DATA = discs(SIZE), integrals(ANGLES, CELLS, SIZE)
LENGTHS = {"source_distance": 60, "detector_distance": 20}


def measured(geometry, truth, noise=0.01):
    return geometry.forward(truth) + np.random.default_rng(0).normal(
        0, noise, geometry.sinogram_shape
    )


def random_scan(seed):
    """Any beam, with uneven views over any arc, and cells finer or coarser than the pixels."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, rng.choice([1, 3.2, 6.3, 20]), rng.choice([3, 12, 40]))
    size = rng.choice([0.4, 1, 2.5])
    plane = {"cell_size": size, "center": 13 / size + rng.normal()}
    lengths = {"source_distance": rng.choice([16, 60]), "detector_distance": 0}
    cells = round(26 / size)
    geometry = [
        imaging.ParallelBeam(angles, cells, image_shape=(14, 20), **plane),
        imaging.FanBeam(angles, cells, image_shape=(14, 20), **plane, **lengths),
        imaging.ConeBeam(
            angles, (round(22 / size), cells), image_shape=(6, 14, 20), **plane, **lengths
        ),
    ][seed % 3]
    truth = np.broadcast_to(discs(20)[3:17], geometry.image_shape).copy()
    if truth.ndim == 3:
        truth[[0, 1, -2, -1]] = 0
    data = measured(geometry, truth)
    data[rng.random(data.shape) < 0.1] = np.nan
    return geometry, data, rng.uniform(0.03, 0.12, data.shape), bool(seed % 2)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_passes_reach_the_least_sum_of_the_general_solver(seed):
    geometry, data, noise, nonnegative = random_scan(seed)
    found = imaging.reconstruct(
        geometry,
        data,
        noise=noise,
        clean=False,
        nonnegative=nonnegative,
        objective_rtol=1e-4,
        max_iter=1000,
    )
    usual, is_gap = np.median(noise), np.isnan(data).ravel()
    smoothing = 0.25 * 0.8 * usual**2 / found.total_variation
    least = psc.fit(
        geometry.tocsr(),
        lower=np.where(is_gap, -np.inf, data.ravel()),
        upper=np.where(is_gap, np.inf, data.ravel()),
        weights=psc.HuberWeights(5 * noise.ravel(), scale=(usual / noise.ravel()) ** 2),
        objective=psc.TotalVariation(
            geometry.image_shape, found.total_variation, smoothing=smoothing
        ),
        domain=psc.Box(0 if nonnegative else None, None),
        x0=found.result.x,
    )
    assert found.result.objective == pytest.approx(least.objective, rel=0.01)


def test_the_result_describes_the_image():
    found = imaging.reconstruct(BEAM, DATA)
    result, residual = found.result, BEAM.forward(found.image) - DATA
    assert result.status == "optimal" and len(result.history) == result.iterations + 1
    assert np.array_equal(result.x, found.image.ravel()) and found.image.dtype == np.float64
    np.testing.assert_allclose(result.violation, residual.ravel(), atol=1e-5)
    assert found.misfit == pytest.approx(np.linalg.norm(residual) / np.linalg.norm(DATA), rel=1e-3)
    assert (
        result.penalty
        == result.history.penalty[-1]
        == pytest.approx(np.sum(residual**2) / 2, rel=0.02)
    )


def test_few_views_and_a_limited_arc_take_more_passes():
    def passes(angles):
        geometry = imaging.ParallelBeam(angles, 96)
        found = imaging.reconstruct(geometry, integrals(angles, 96, 96))
        assert found.fits and found.result.status == "optimal"
        return found.result.iterations

    assert passes(half_turn(90)) <= 9 < min(passes(half_turn(8)), passes(half_turn(90) / 2))


def test_rays_that_no_image_explains_do_not_hold_the_fit_up():
    hardened = DATA - 0.15 * DATA**2 - 0.1
    found = imaging.reconstruct(BEAM, hardened, clean=False)
    last = imaging.reconstruct(BEAM, hardened, clean=False, objective_rtol=0)
    assert found.result.iterations < 40 and error(found.image, last.image) < 0.03


def test_the_portable_kernels_give_the_same_image(monkeypatch):
    fastest = imaging.reconstruct(BEAM, DATA).image
    monkeypatch.setenv("PSC_KERNELS", "portable")
    assert error(imaging.reconstruct(BEAM, DATA).image, fastest) < 1e-4


def test_a_large_slice_takes_no_more_passes():
    angles = half_turn(300)
    data = integrals(angles, 420, 420).astype(np.float32)
    found = imaging.reconstruct(imaging.ParallelBeam(angles, 420), data)
    assert found.result.iterations <= 9 and error(found.image, discs(420)) < 0.03
    assert (
        error(imaging.fbp(imaging.ParallelBeam(angles, 420), data, window="hann"), discs(420))
        < 0.11
    )


@pytest.mark.parametrize("weight", [1e-9, 1e-2, 1e3])
def test_no_weight_makes_the_passes_diverge(weight):
    found = imaging.reconstruct(BEAM, DATA, total_variation=weight, objective_rtol=0, max_iter=150)
    flat = np.full_like(TRUTH, TRUTH.mean())
    assert error(found.image, TRUTH) < (1.05 * error(flat, TRUTH) if weight > 1 else 0.2)


def test_many_views_go_through_in_runs():
    angles = half_turn(12_000)
    geometry = imaging.ParallelBeam(angles, 90, image_shape=(16, 16), pixel_size=5)
    data = measured(geometry, discs(16), 0.1)
    found = imaging.reconstruct(geometry, data, clean=False, noise=0.1, max_iter=6)
    assert found.fits and error(found.image, discs(16)) < 0.04


def test_threads_do_not_change_a_bit():
    cone = imaging.ConeBeam(2 * half_turn(24), (36, 48), image_shape=(36, 48, 48), **LENGTHS)
    data = measured(cone, TRUTH * np.hanning(36)[:, None, None])
    one, three = (imaging.reconstruct(cone, data, threads=n, max_iter=4) for n in (1, 3))
    assert np.array_equal(one.image, three.image) and one.result.objective == three.result.objective


@pytest.mark.parametrize("options", [{}, {"total_variation": False}])
def test_a_callback_does_not_change_the_image(options):
    geometry, data, seen = imaging.ParallelBeam(ANGLES, 30), integrals(ANGLES, 30, 56), []
    watched = imaging.reconstruct(geometry, data, callback=seen.append, **options)
    assert "wider" in watched.notes[-1] and np.array_equal(seen[-1].x, watched.image.ravel())
    assert np.array_equal(watched.image, imaging.reconstruct(geometry, data, **options).image)


def test_limits_end_the_passes():
    stack = np.stack([DATA, DATA], axis=1)
    stopped = imaging.reconstruct(BEAM, stack, callback=lambda seen: seen.iteration == 2)
    limited, start = (
        imaging.reconstruct(BEAM, DATA, **limit) for limit in ({"max_iter": 2}, {"time_limit": 0})
    )
    assert [f.result.status for f in (stopped, limited, start)] == [
        "stopped",
        "max_iter",
        "time_limit",
    ]
    assert np.array_equal(stopped.image, [limited.image, start.image])
    np.testing.assert_allclose(
        start.image, imaging.fbp(BEAM, DATA, window="hann").clip(0), atol=1e-6
    )


def test_a_start_and_bounds():
    started = imaging.reconstruct(BEAM, DATA, x0=TRUTH, max_iter=0)
    bounded = imaging.reconstruct(BEAM, DATA, domain=psc.Box(0.001, 0.05))
    np.testing.assert_allclose(started.image, TRUTH, rtol=1e-6)
    assert [bounded.image.min(), bounded.image.max()] == pytest.approx([0.001, 0.05], rel=1e-6)


def test_bounds_by_pixel_go_to_the_general_solver():
    upper, stack = np.stack([TRUTH > 0] * 2).ravel() * 1.0, np.stack([DATA, DATA], axis=1)
    found = imaging.reconstruct(BEAM, stack, domain=psc.Box(0, upper))
    assert found.noise.shape == (2,) and not found.image[:, TRUTH == 0].any()
    assert found.fits and error(found.image[1], TRUTH) < 0.04


def test_an_exception_or_an_interrupt_ends_the_fit():
    with pytest.raises(ZeroDivisionError):
        imaging.reconstruct(BEAM, DATA, callback=lambda _: 1 / 0)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        imaging.reconstruct(BEAM, DATA, callback=lambda _: os.kill(os.getpid(), signal.SIGINT))
    assert interrupt.value.result is None


@pytest.mark.parametrize(
    ("keyword", "value"), [("method", "sirt"), ("band", 2), ("noise_level", 0.5)]
)
def test_a_note_names_the_keyword_that_switched_the_repairs_off(keyword, value):
    notes = [
        imaging.reconstruct(BEAM, DATA, clean=clean, max_iter=3, **{keyword: value}).notes
        for clean in (True, False)
    ]
    assert notes == [(f"made no repairs, since {keyword} was given",), ()]


@pytest.mark.parametrize("scale", [2.0**-300, 2.0**300])
def test_data_beyond_float32_give_the_same_image(scale):
    small = dataclasses.replace(BEAM, cell_size=2.0**-40, pixel_size=2.0**-40)
    found = imaging.reconstruct(small, scale * DATA).image / scale * 2.0**-40
    assert error(found, imaging.reconstruct(BEAM, DATA).image) < 1e-4


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_cone_takes_48_bytes_a_voxel_and_12_a_ray():
    code = """
        import numpy as np
        from psc_fast import imaging
        status = lambda: open("/proc/self/status").read()
        peak = lambda: 1024 * int(status().partition("VmHWM:")[2].split()[0])
        lengths = {"source_distance": 330, "detector_distance": 0}
        G = imaging.ConeBeam(np.arange(16) * np.pi / 8, (120, 120), **lengths)
        chords = np.sqrt((50**2 - (np.arange(120) - 59.5) ** 2).clip(0))
        data = np.broadcast_to(chords, G.sinogram_shape).astype(np.float32)
        before = peak()
        imaging.reconstruct(G, data, max_iter=1, threads=1)
        print((peak() - before - 12 * data.size) / G.shape[1])
    """
    assert 20 < float(run_python(code)) < 48


ON_RANKS = """
import numpy as np
from mpi4py import MPI
from sample_scans import discs, half_turn
from psc_fast import imaging
G = imaging.ConeBeam(2 * half_turn(20), (12, 24), source_distance=50, detector_distance=0)
data = G.forward(discs(24) * np.linspace(1, 2, 12)[:, None, None])
data += np.random.default_rng(0).normal(0, 0.01, data.shape)
data[:, 10, 7] = 0
alone, shared = (imaging.reconstruct(G, data, comm=comm) for comm in (None, MPI.COMM_WORLD))
assert alone.notes == shared.notes != ()
np.testing.assert_allclose(shared.image, alone.image, atol=1e-4)
np.testing.assert_allclose(shared.result.violation, alone.result.violation, atol=1e-3)
"""


def test_every_rank_gets_the_whole_volume():
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if not (mpiexec and find_spec("mpi4py")):
        pytest.skip("needs MPI")
    command = [mpiexec, "-n", "2", sys.executable, "-m", "mpi4py", "-c", ON_RANKS]
    subprocess.run(command, env=environment(), cwd=Path(__file__).parent, check=True, timeout=120)
