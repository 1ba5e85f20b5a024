"""A dense array is used in place, and gives the answers of the same matrix in CSR."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

import psc_fast as psc
from psc_fast._matrix import matrix_fields

METHODS = ["auto", "surrogate", "cq", "cimmino", "residual_selection", "sirt", "sart", "kaczmarz"]
FORMS = {
    "float64": lambda A: A,
    "float32": lambda A: A.astype(np.float32),
    "float16": lambda A: A.astype(np.float16),
    "int8": lambda A: A.astype(np.int8),
    "swapped": lambda A: A.astype(A.dtype.newbyteorder()),
    "fortran": np.asfortranarray,
    "strided": lambda A: A.repeat(2, axis=1)[:, ::2],
    "unaligned": lambda A: np.frombuffer(b"." + A.tobytes(), offset=1).reshape(A.shape),
    "lists": lambda A: A.tolist(),
}


def banded(rows, columns, seed=0):
    """Small integers, an empty row, and bands that a point of the unit box meets."""
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 6, (rows, columns)).astype(float)
    A[rows // 2] = 0
    b = A @ rng.random(columns)
    return A, {"lower": b - 0.1, "upper": b + 0.1, "domain": psc.Box(0, 1)}


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kernels", ["portable", ""])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_step_is_numpys_at_every_width(kernels, dtype, monkeypatch):
    monkeypatch.setenv("PSC_KERNELS", kernels)
    rng = np.random.default_rng(1)
    for width in [*range(1, 26), 513, 1031]:
        A = rng.standard_normal((7 + width % 4, width)).astype(dtype)
        x0, b = rng.standard_normal(width), rng.standard_normal(len(A))
        step = 1 / np.linalg.norm(A.astype(float)) ** 2
        result = psc.solve(A, lower=b, upper=b, x0=x0, method="cq", step=step, max_iter=1)
        x = x0 - step * (A @ x0 - b) @ A
        assert_allclose(result.x, x, rtol=0, atol=1e-12)
        assert_allclose(result.violation, A @ x - b, rtol=0, atol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shape", "threads"), [((30, 11), 1), ((2700, 101), 3)])
def test_every_method_takes_the_steps_of_csr(method, shape, threads):
    A, problem = banded(*shape)
    options = problem | {"method": method, "max_iter": 3, "threads": threads}
    assert_allclose(psc.solve(A, **options).x, psc.solve(sp.csr_array(A), **options).x, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_array_changes_no_bit(form):
    A, problem = banded(40, 13)
    expected = psc.solve(A, **problem)
    assert expected.status == "feasible"
    assert_array_equal(psc.solve(FORMS[form](A), **problem).x, expected.x)
    assert_array_equal(psc.Solver(FORMS[form](A)).solve(**problem).x, expected.x)


def test_naming_the_best_kernels_changes_no_bit(monkeypatch):
    """Where the CPU has AVX-512, only the unnamed kernels use it."""
    monkeypatch.delenv("PSC_KERNELS", raising=False)
    name = psc._core.config()["kernels"]
    for width in (3, 8, 13, 101):
        A, problem = banded(2700, width)
        A /= 3
        results = []
        for kernels in ("", name):
            monkeypatch.setenv("PSC_KERNELS", kernels)
            results.append(psc.solve(A, max_iter=20, **problem).x)
        assert_array_equal(*results)


@pytest.mark.parametrize("low_memory", [False, True])
def test_a_long_fit_agrees_with_nnls(low_memory):
    """Large and slow enough for screening and a Newton model."""
    rng = np.random.default_rng(2)
    A = rng.random((4000, 70)).cumsum(axis=1)
    b = A @ np.maximum(rng.standard_normal(70), 0) + rng.standard_normal(4000)
    result = psc.fit(A, lower=b, upper=b, domain=psc.Box(0, None), low_memory=low_memory)
    assert result.status == "optimal"
    assert np.linalg.norm(A @ result.x - b) == pytest.approx(nnls(A, b)[1], rel=1e-4)


def test_a_certificate_holds_beside_stored_zeros():
    A, problem = banded(60, 9)
    A = np.abs(A)
    problem |= {"upper": np.abs(problem["upper"]), "domain": psc.Box(0, None)}
    result = psc.solve(A, **problem)
    assert result.status == "infeasible"
    assert psc.check_certificate(A, result.certificate, x=result.x, **problem)


@pytest.mark.parametrize("call", [psc.solve, psc.fit])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_one_call_makes_no_copy(call, dtype):
    A = np.random.default_rng(3).random((500, 400), dtype)
    A.flags.writeable = False
    assert peak_bytes(lambda: call(A, lower=1, max_iter=1)) < A.nbytes / 8


@pytest.mark.parametrize("copy", [False, True])
def test_a_solver_keeps_the_matrix_that_it_was_given(copy):
    A, problem = banded(40, 13)
    solver, expected = psc.Solver(A, copy=copy), psc.solve(A, **problem)
    A[:] = np.nan
    assert_array_equal(solver.solve(**problem).x, expected.x)


@pytest.mark.parametrize("size", [30, 1024])
def test_mostly_zeros_become_csr(size):
    rng = np.random.default_rng(4)
    shares = rng.random((size, size))
    columns, rows = np.meshgrid(np.arange(size), np.arange(size))
    sparse = [np.eye(size), shares < 0.1, columns % 16 == 0, rows < size // 16]
    dense = [np.tri(size), shares < 0.35, columns % 2 == 1, rows > size // 2]
    assert all("indices" in matrix_fields(A, "borrow") for A in sparse)
    assert not any("indices" in matrix_fields(A, "borrow") for A in dense)
    assert all("indices" in matrix_fields(A) for A in dense)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (0, 0)])
def test_empty_arrays(shape):
    result = psc.solve(np.ones(shape), upper=1)
    assert (result.status, result.x.shape) == ("feasible", shape[1:])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_a_bad_entry_is_named(dtype, value, word):
    A = np.ones((3000, 49), dtype)
    A[2998, 48] = value
    with pytest.raises(ValueError, match=f"row 2998, column 48 is {word}"):
        psc.solve(A, upper=1, threads=2)
