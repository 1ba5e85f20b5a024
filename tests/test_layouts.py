"""Packed and shuffled layouts give the bits of the caller's own arrays, and tiles their values."""

import numpy as np
import pytest
import scipy.sparse as sp
from sample_problems import violation

import psc_fast as psc


def strided(columns, stride, length=64):
    """Rows that step through x by a power of two, as rays through an image do."""
    rng = np.random.default_rng(0)
    rows = max(5000, 17 * columns // length)
    first = rng.integers(0, columns - stride * (length - 1), rows)
    indices = (first[:, None] + stride * np.arange(length)).ravel()
    data = rng.integers(1, 256, indices.size) / 256
    A = sp.csr_array((data, indices, length * np.arange(rows + 1)), shape=(rows, columns))
    b = A @ rng.random(columns)
    return A, {"lower": b - 0.01, "upper": b + 0.01}


def assert_same_bits(A, **options):
    packed, in_place = (psc.solve(A, low_memory=flag, **options) for flag in (False, True))
    assert packed.passes > 8 and packed.passes == in_place.passes
    assert np.array_equal(packed.x, in_place.x)
    assert np.array_equal(packed.violation, in_place.violation)
    product = A @ packed.x
    violation = product - np.clip(product, options["lower"], options["upper"])
    np.testing.assert_allclose(packed.violation, violation, atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "cq", "residual_selection", "sirt", "sart", "kaczmarz"])
def test_every_method_reads_shuffled_columns(method):
    """The last page of x is partial, and each variable has a bound of its own."""
    A, bounds = strided(16384 + 77, 256)
    box = psc.Box(0, np.random.default_rng(1).uniform(0.3, 1, A.shape[1]))
    assert_same_bits(A, **bounds, domain=box, method=method, max_iter=12, threads=3)


@pytest.mark.parametrize("kernels", ["", "portable"])
@pytest.mark.parametrize("indices", [np.int32, np.int64])
@pytest.mark.parametrize(("columns", "divisor"), [(65536, 1), (65537, 1), (40000, 3)])
def test_every_storage_type_is_shuffled(columns, divisor, indices, kernels, monkeypatch):
    monkeypatch.setenv("PSC_KERNELS", kernels)
    A, bounds = strided(columns, 512)
    A.data /= divisor
    A.indices = A.indices.astype(indices)
    assert_same_bits(A, **bounds, max_iter=25, _screen=False)


@pytest.mark.parametrize("threads", [1, 4])
def test_a_few_blocks_are_packed_while_the_others_sleep(threads):
    """Only the first tenth of the rows is ever near its bounds."""
    A, bounds = strided(700, 7)
    slack = np.where(np.arange(A.shape[0]) < 500, 0, 1e3)
    bounds = {"lower": bounds["lower"] - slack, "upper": bounds["upper"] + slack}
    assert_same_bits(A, **bounds, method="cq", step=1e-4, max_iter=150, threads=threads)


def test_a_sleeping_block_wakes():
    """The last rows are far from their bounds until the first have pushed x there."""
    A, _ = strided(700, 7)
    is_first = np.arange(A.shape[0]) < 2500
    bounds = {"lower": np.where(is_first, 40, -np.inf), "upper": np.where(is_first, np.inf, 30)}
    options = {"method": "cq", "step": 2e-6, "max_iter": 200, **bounds}
    screened, plain = (psc.solve(A, _screen=flag, **options) for flag in (True, False))
    assert plain.violation.max() > 1 and screened.passes < 0.95 * plain.passes
    assert np.array_equal(screened.x, plain.x)


def test_a_few_long_rows_are_screened_without_a_guess():
    """One row drives x along its twin, and the other rows hardly see that move."""
    A = np.random.default_rng(0).standard_normal((200, 1400))
    A[2:4] = 1
    lower, upper = np.full(200, -1e3), np.full(200, 1e3)
    lower[2], upper[2], upper[3] = 100, np.inf, 50
    screened, plain = (psc.solve(A, lower=lower, upper=upper, _screen=s) for s in (True, False))
    assert screened.status == "infeasible" and screened.passes < 1.5  # a miss costs a second pass
    assert np.array_equal(screened.history.penalty, plain.history.penalty)


WIDE = 7 * 2**15 + 1234  # the last strip is partial, and so is its last page


def wide(structure):
    """Rays make runs and shuffled columns; scattered entries are loose, in several panels."""
    rng = np.random.default_rng(0)

    def rows_of(indices):
        count, length = indices.shape
        data = rng.integers(1, 256, indices.size) / 256
        starts = length * np.arange(count + 1)
        return sp.csr_array((data, indices.ravel(), starts), shape=(count, WIDE))

    def rays(count):
        return rows_of(rng.integers(0, WIDE - 512 * 400, (count, 1)) + 512 * np.arange(401))

    def scattered(count):
        return rows_of(rng.integers(0, WIDE // 7, (count, 7)) + WIDE // 7 * np.arange(7))

    def overlaid(count):
        return rays(count)[:, rng.permutation(WIDE)] + sp.hstack(
            [rays(count)[:, :100_000], sp.csr_array((count, WIDE - 100_000))], format="csr"
        )

    if structure == "mixed":
        empty = sp.csr_array((70_000, WIDE))
        return sp.vstack([overlaid(700), empty, scattered(50_000), rays(700)], format="csr")
    return rays(9500) if structure == "rays" else scattered(140_000)


@pytest.fixture(scope="module", params=["rays", "scattered", "mixed"])
def tiled(request):
    A = wide(request.param)
    b = A @ np.random.default_rng(1).random(WIDE)
    return A, {"lower": b - 0.01, "upper": b + 0.01}


@pytest.mark.parametrize(
    ("threads", "values", "indices"),
    [(1, "f8", "i8"), (2, "inexact", "i4"), (9, "f4", "i4")],
)
def test_tiles_give_scipys_step(tiled, threads, values, indices):
    A, bounds = tiled
    A = A / 3 if values == "inexact" else A.astype(values)
    A.indices = A.indices.astype(indices)
    x0 = np.random.default_rng(2).random(WIDE)
    result = psc.solve(A, **bounds, method="cq", step=1e-3, x0=x0, max_iter=1, threads=threads)
    x = x0 - 1e-3 * (A.T @ violation(A, x0, bounds))
    np.testing.assert_allclose(result.x, x, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(result.violation, violation(A, x, bounds), atol=1e-10)


@pytest.mark.parametrize("method", ["auto", "sart"])
def test_tiles_round_differently_but_alike_on_every_solve(tiled, method):
    """sart's blocks begin and end inside the panels."""
    A, bounds = tiled
    options = {"method": method, "max_iter": 2, "threads": 2, **bounds}
    options |= {"blocks": 3} if method == "sart" else {}
    solver = psc.Solver(A, **options)
    first, plain = solver.solve(), psc.solve(A, low_memory=True, **options)
    np.testing.assert_allclose(first.x, plain.x, rtol=1e-8, atol=1e-10)
    assert not np.array_equal(first.x, plain.x)
    if method == "auto":
        solver.solve(method="kaczmarz", max_iter=5)  # packs the rows
    assert np.array_equal(solver.solve().x, first.x)


@pytest.mark.parametrize("awake", [0.02, 0.7])
def test_tiles_leave_sleeping_rows_out(tiled, awake):
    """Many rows are read from the tiles, and a few from the given arrays."""
    A, bounds = tiled
    slack = np.where(np.random.default_rng(3).random(A.shape[0]) < awake, 0, 1e6)
    bounds = {"lower": bounds["lower"] - slack, "upper": bounds["upper"] + slack}
    options = {"method": "cq", "step": 1e-4, "max_iter": 8, **bounds}
    screened, plain = (psc.solve(A, _screen=flag, **options) for flag in (True, False))
    np.testing.assert_allclose(screened.x, plain.x, rtol=1e-10, atol=1e-14)
    assert screened.passes < 0.9 * plain.passes


def test_a_wide_band_keeps_its_rows_and_its_bits():
    A = sp.diags_array([1.0, -3.0, 1.5], offsets=[-600, 0, 600], shape=(WIDE, WIDE)).tocsr()
    results = [psc.solve(A, lower=1, max_iter=2, low_memory=flag).x for flag in (False, True)]
    assert np.array_equal(*results)


def test_a_bad_index_in_a_wide_matrix_is_named():
    A = wide("scattered")
    A.indices[[7, 11]] = WIDE, -1
    with pytest.raises(ValueError, match=f"row 1 has the column index {WIDE}"):
        psc.solve(A, lower=1)
