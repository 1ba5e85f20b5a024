"""The packed and shuffled layouts give the bits of the caller's own arrays."""

import numpy as np
import pytest
import scipy.sparse as sp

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
