"""Whatever users bring gives the clean input's answer, or an error that names the place."""

import copy
import gc
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from sample_problems import METHODS, assert_describes_x, problem

import psc_fast as psc

rng = np.random.default_rng(0)
DENSE = (rng.integers(1, 4, (12, 6)) * (rng.random((12, 6)) < 0.6)).astype(float)
CSR = sp.csr_array(DENSE)
LOWER = rng.integers(0, 9, 12).astype(float)
OPTIONS = {"lower": LOWER, "upper": LOWER + 1, "domain": psc.Box(0, 2)}
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"]
DTYPES = ["f2", "f4", "g", "i1", "u1", "i2", "i4", "i8", "u8", ">f8", ">f4", ">i4", "O"]


def assert_same(result, expected):
    assert result.status == expected.status
    np.testing.assert_allclose(result.x, expected.x, atol=1e-9)
    np.testing.assert_allclose(result.violation, expected.violation, atol=1e-9)


def assert_like_clean(A, clean=CSR, **changes):
    before = pickle.dumps((A, changes))
    assert_same(psc.solve(A, **OPTIONS | changes), psc.solve(clean, **OPTIONS))
    assert pickle.dumps((A, changes)) == before


def edited(A, **arrays):
    A = A.copy()
    for name, array in arrays.items():
        setattr(A, name, array)
    return A


def with_entry(array, index, value, dtype=None):
    array = np.array(array, dtype=dtype)
    array[index] = value
    return array


def misaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


def read_only(array):
    return np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)


def strided(array):
    return array.repeat(2, axis=-1)[..., ::2]


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


def test_the_clean_input_has_the_least_penalty():
    def penalty(x):
        excess = DENSE @ x - np.clip(DENSE @ x, LOWER, LOWER + 1)
        return excess @ excess / 2, DENSE.T @ excess

    least = scipy.optimize.minimize(penalty, np.zeros(6), jac=True, bounds=[(0, 2)] * 6, tol=1e-14)
    result = psc.solve(CSR, **OPTIONS)
    assert result.status == "infeasible"
    assert result.penalty == pytest.approx(least.fun, rel=1e-4)
    assert_describes_x(result, DENSE, OPTIONS)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i1", "u8", "g"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
@pytest.mark.parametrize("name", FORMATS)
def test_sparse_formats(name, kind, dtype):
    assert_like_clean(getattr(sp, f"{name}_{kind}")(DENSE.astype(dtype)))


def test_blocks_larger_than_one_entry():
    assert_like_clean(sp.bsr_array(DENSE, blocksize=(3, 2)))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["f8", *DTYPES])
@pytest.mark.parametrize("dense", [DENSE, DENSE + 1], ids=["with zeros", "full"])
def test_dense_types_and_orders(dense, dtype, order):
    assert_like_clean(dense.astype(dtype, order=order), sp.csr_array(dense))


@pytest.mark.parametrize("convert", [np.asarray, np.ndarray.tolist, sp.csr_array, sp.coo_array])
def test_booleans(convert):
    assert_like_clean(convert(DENSE > 0), sp.csr_array(np.sign(DENSE)))


def test_lists_and_np_matrix():
    assert_like_clean(DENSE.tolist())
    assert_like_clean(tuple(DENSE))
    assert_like_clean([[Fraction(entry) for entry in row] for row in DENSE])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        assert_like_clean(np.matrix(DENSE), lower=np.matrix(LOWER))


@pytest.mark.parametrize("change", [misaligned, read_only, strided, swapped])
def test_awkward_buffers(change):
    assert_like_clean(change(DENSE), lower=change(LOWER), x0=change(np.zeros(6)))
    for A in (CSR, CSR.tocsc()):
        arrays = {name: change(getattr(A, name)) for name in ("data", "indices", "indptr")}
        assert_like_clean(edited(A, **arrays))
    for A in (CSR.tocoo(), CSR.todia()):
        assert_like_clean(edited(A, data=change(A.data)))


@pytest.mark.parametrize("indptr", ["i2", "i4", "i8", "u4"])
@pytest.mark.parametrize("indices", ["u1", "i4", "i8", "u8"])
def test_index_types(indices, indptr):
    arrays = {"indices": CSR.indices.astype(indices), "indptr": CSR.indptr.astype(indptr)}
    assert_like_clean(edited(CSR, **arrays))


def test_memory_maps(tmp_path):
    def mapped(name, array):
        np.save(tmp_path / name, array)
        return np.load(tmp_path / f"{name}.npy", mmap_mode="r")

    arrays = {name: mapped(name, getattr(CSR, name)) for name in ("data", "indices", "indptr")}
    assert_like_clean(edited(CSR, **arrays), lower=mapped("lower", LOWER))
    assert_like_clean(mapped("dense", DENSE))


@pytest.mark.parametrize(
    "change",
    [
        *(lambda v, dtype=dtype: v.astype(dtype) for dtype in DTYPES),
        lambda v: v[:, None],
        lambda v: v[None, :],
        lambda v: v[:, None].tolist(),
        lambda v: sp.csc_array(v[:, None]),
        list,
    ],
)
def test_vectors(change):
    vectors = {"lower": LOWER, "upper": LOWER + 1, "x0": np.zeros(6), "weights": np.ones(12)}
    box = psc.Box(change(np.zeros(6)), change(np.full(6, 2.0)))
    assert_like_clean(CSR, domain=box, **{name: change(v) for name, v in vectors.items()})


@pytest.mark.parametrize("scalar", [3, 3.0, np.float32(3), np.int8(3), np.array(3), Fraction(3)])
def test_a_number_stands_for_every_row(scalar):
    assert psc.solve([[1], [2]], lower=scalar, upper=scalar).x == pytest.approx([9 / 5])


@pytest.mark.parametrize("none", [None, np.inf])
def test_none_and_infinity_mean_no_bound(none):
    result = psc.solve(np.eye(2), lower=[None, 1], upper=[-1, none], x0=[-5, 7])
    assert result.status == "feasible" and result.x.tolist() == [-5, 7]
    assert psc.solve(np.eye(2), lower=-np.inf, upper=none).status == "feasible"


def untidy():
    """Each entry split in two, beside a stored zero, and shuffled within its row."""
    row, column = np.nonzero(DENSE)
    data = np.r_[DENSE[row, column] - 5, np.full(len(row), 5.0), np.zeros(12)]
    row, column = np.r_[row, row, 0:12], np.r_[column, column, np.arange(12) % 6]
    order = np.lexsort((np.random.default_rng(1).random(len(row)), row))
    return data[order], row[order], column[order]


@pytest.mark.parametrize("method", METHODS)
def test_unsorted_and_repeated_entries_are_summed_on_a_copy(method):
    data, row, column = untidy()
    indptr = np.searchsorted(row, np.arange(13))
    options = OPTIONS | {"method": method, "normalize": True, "max_iter": 3}
    for A in (sp.csr_array((data, column, indptr)), sp.coo_array((data, (row, column)))):
        before = pickle.dumps(A)
        assert_same(psc.solve(A, **options), psc.solve(CSR, **options))
        assert pickle.dumps(A) == before


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array, sp.coo_array])
def test_repeated_entries_do_not_overflow_their_type(kind):
    data = np.array([100, 100], dtype=np.int8)
    A = kind((data, ([0, 0], [0, 0])) if kind is sp.coo_array else (data, [0, 0], [0, 2]))
    assert psc.solve(A, lower=400, upper=400).x == pytest.approx([2])


def test_stored_zeros_and_spare_room():
    assert_like_clean(edited(sp.csr_array(np.ones((12, 6))), data=DENSE.ravel()))
    assert_like_clean(edited(CSR, data=np.r_[CSR.data, np.nan], indices=np.r_[CSR.indices, 99]))


@pytest.mark.parametrize("normalize", [False, True])
def test_empty_rows_and_columns_change_nothing(normalize):
    options = OPTIONS | {"normalize": normalize}
    padded = {"lower": np.r_[-1, LOWER, 0], "upper": np.r_[1, LOWER + 1, 0]}
    result = psc.solve(np.pad(DENSE, 1), x0=np.r_[1.5, np.zeros(6), 9], **options | padded)
    clean = psc.solve(CSR, **options)
    assert result.status == clean.status
    assert result.x == pytest.approx(np.r_[1.5, clean.x, 2], abs=1e-3)
    assert result.penalty == pytest.approx(clean.penalty, rel=1e-4)


@pytest.mark.parametrize("stored_zero", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_an_empty_row_that_excludes_zero_leaves_the_others_optimised(method, stored_zero):
    A = sp.csr_array(np.array([[1.0, 1], [0, 7], [1, -2]]))
    A.data[2] = 0
    if not stored_zero:
        A.eliminate_zeros()
    bounds = {"lower": [3, 1000, 0], "upper": [3, 2000, 0]}
    result = psc.solve(A, method=method, **bounds)
    assert result.status == "infeasible"
    assert result.x == pytest.approx([2, 1], abs=1e-2)
    assert result.violation[1] == -1000
    assert psc.check_certificate(A, result, **bounds)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("A", [np.zeros((0, 3)), sp.csr_array((0, 3)), sp.coo_array((0, 3))])
def test_no_rows(A, method):
    result = psc.solve(A, lower=[], upper=1, domain=psc.Box(1, 2), method=method)
    assert (result.status, result.x.tolist(), result.penalty) == ("feasible", [1, 1, 1], 0)
    assert result.violation.shape == (0,) and result.max_violation == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("columns", [0, 2])
def test_no_entries(columns, method):
    A = np.zeros((2, columns))
    assert psc.solve(A, upper=1, method=method).status == "feasible"
    result = psc.solve(A, lower=1, method=method)
    assert (result.status, result.penalty) == ("infeasible", 1)


@pytest.mark.parametrize("convert", [np.asarray, *(getattr(sp, f"{f}_array") for f in FORMATS)])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinite")])
def test_entries_that_are_not_finite(convert, value, word):
    with pytest.raises(ValueError, match=f"row 3, column 4 is {word}"):
        psc.solve(convert(with_entry(DENSE, ([3, 7], [4, 1]), value)), **OPTIONS)


def test_the_first_bad_entry_is_named_with_many_threads():
    A, options = problem(20000, 100, 20)
    A.data[A.indptr[[9000, 19000]]] = np.nan
    with pytest.raises(ValueError, match="row 9000,"):
        psc.solve(A, threads=4, **options)


CSC, COO, BSR = CSR.tocsc(), CSR.tocoo(), CSR.tobsr((3, 2))
MASK = with_entry(np.zeros((12, 6), bool), (2, 5), True)
BAD_MATRICES = [
    (with_entry(DENSE, (2, 1), 1j, complex), TypeError, r"A is complex, first at \[2, 1\]"),
    (CSR * 1j, TypeError, r"A.data is complex, first at \[0\]"),
    (COO * 1j, TypeError, "complex"),
    (sp.lil_array(CSR * 1j), TypeError, "complex"),
    (np.ma.array(DENSE, mask=MASK), TypeError, r"A is masked, first at \[2, 5\]"),
    (list(np.ma.array(DENSE, mask=MASK)), TypeError, "A is masked"),
    (with_entry(DENSE, (1, 2), None, object), TypeError, r"None, first at \[1, 2\]"),
    (None, TypeError, "A must hold real numbers"),
    ("matrix.mtx", TypeError, "A must hold real numbers"),
    ({}, TypeError, "A must hold real numbers"),
    ([[1, 2], [3]], ValueError, "A is not a rectangular"),
    (np.ones(12), ValueError, r"two dimensions, not of shape \(12,\)"),
    (np.ones((12, 2, 2)), ValueError, "two dimensions"),
    (edited(CSR, indices=with_entry(CSR.indices, CSR.indptr[4], 6)), ValueError, "row 4 .* 6"),
    (edited(CSR, indices=with_entry(CSR.indices, 0, -1)), ValueError, "row 0 .* -1"),
    (edited(CSR, indices=with_entry(CSR.indices, -1, 2**32, "i8")), ValueError, "4294967296"),
    (edited(CSR, indices=CSR.indices * 1.0), TypeError, "indices must be a vector of integers"),
    (edited(CSC, indices=with_entry(CSC.indices, 5, 12)), ValueError, r"indices\[5\] = 12"),
    (edited(BSR, indices=with_entry(BSR.indices, 1, 3)), ValueError, r"indices\[1\] = 3"),
    (edited(COO, row=with_entry(COO.row, 2, 12)), ValueError, r"row\[2\] = 12"),
    (edited(COO, col=with_entry(COO.col, 2, -3)), ValueError, r"col\[2\] = -3"),
    (edited(COO, data=COO.data[1:]), ValueError, "differ in length"),
    (edited(CSR, indptr=with_entry(CSR.indptr, 0, 1)), ValueError, r"indptr\[0\] is 1"),
    (edited(CSR, indptr=with_entry(CSR.indptr, 5, 10**6)), ValueError, "decreases at row 5"),
    (edited(CSR, indptr=with_entry(CSR.indptr, -1, 10**6)), ValueError, "indptr ends at 1000000"),
    (edited(CSR, indptr=CSR.indptr[:-1]), ValueError, "indptr has length 12 instead of 13"),
    (edited(CSC, indptr=with_entry(CSC.indptr, 2, 10**6)), ValueError, r"at indptr\[3\]"),
    (edited(CSR, data=CSR.data[1:]), ValueError, "does not match"),
    (DENSE * 1e200, ValueError, "change the units"),
    (DENSE.T, ValueError, "lower has length 12, but A has 6 rows.*transposed"),
]


@pytest.mark.parametrize(("A", "error", "message"), BAD_MATRICES)
def test_bad_matrices(A, error, message):
    with pytest.raises(error, match=message):
        psc.solve(A, **OPTIONS)


def test_lists_of_a_lil_matrix_that_differ_in_length():
    A = CSR.tolil()
    A.data[3] = A.data[3] + [1.0] * 100
    with pytest.raises(ValueError, match="row 3"):
        psc.solve(A, **OPTIONS)


BAD_OPTIONS = [
    ({"lower": with_entry(LOWER, [4, 9], np.nan)}, ValueError, r"lower\[4\] is NaN"),
    ({"upper": np.nan}, ValueError, r"upper\[0\] is NaN"),
    ({"lower": with_entry(LOWER, [7, 8], 99)}, ValueError, r"lower\[7\] = 99 exceeds upper\[7\]"),
    ({"lower": np.inf, "upper": None}, ValueError, r"lower\[0\] is \+inf"),
    ({"lower": None, "upper": None}, ValueError, "no bounds"),
    ({"lower": [0.0]}, ValueError, "lower has length 1, but A has 12 rows$"),
    ({"upper": np.ones((6, 2))}, ValueError, r"upper must be .* shape \(6, 2\)"),
    ({"upper": with_entry(LOWER, 3, 1j, complex)}, TypeError, r"upper is complex, first at \[3\]"),
    ({"upper": np.ma.array(LOWER, mask=MASK[:, 5])}, TypeError, r"upper is masked, first at \[2\]"),
    ({"upper": "1"}, TypeError, "upper must hold real numbers"),
    ({"upper": [None, "1", *range(10)]}, TypeError, r"not str, first at \[1\]"),
    ({"upper": [10**400] * 12}, ValueError, "upper holds a number that is too large"),
    ({"weights": abs}, TypeError, "weights must hold real numbers, not builtin_function"),
    ({"upper": 10**400}, ValueError, "upper is too large"),
    ({"x0": np.zeros(12)}, ValueError, "x0 has length 12, but A has 6 columns.*transposed"),
    ({"x0": with_entry(np.zeros(6), 2, np.inf)}, ValueError, r"x0\[2\]"),
    ({"domain": (0, 1)}, TypeError, "domain must be a Box"),
    ({"domain": psc.Box}, TypeError, "domain must be a Box"),
    ({"domain": psc.Box(np.zeros(5))}, ValueError, "domain: box lower has length 5"),
    ({"domain": psc.Ball(1, np.zeros(5))}, ValueError, "domain: ball center has length 5"),
    ({"weights": with_entry(np.ones(12), 5, -1)}, ValueError, r"weights\[5\]"),
    ({"weights": with_entry(np.ones(12), 5, np.nan)}, ValueError, r"weights\[5\]"),
    ({"weights": np.ones(3)}, ValueError, "weights has length 3"),
    ({"weights": psc.HuberWeights([1, 2])}, ValueError, "delta has length 2"),
    ({"weights": psc.HuberWeights}, TypeError, "weights must"),
    ({"method": "CQ"}, ValueError, "'CQ' is unknown; choose from auto, surrogate"),
    ({"method": 1}, TypeError, "method must be a string"),
    ({"maxiter": 5}, TypeError, "unknown option 'maxiter'; did you mean 'max_iter'"),
    ({"zzz": None}, TypeError, "unknown option 'zzz'; the options are lower, upper"),
    *(({"relaxation": mu}, ValueError, "relaxation is") for mu in (0, 2, np.nan)),
    ({"step": 0, "method": "cq"}, ValueError, "step is 0"),
    ({"step": 1}, ValueError, "step is for 'cq'"),
    ({"atol": -1}, ValueError, "atol is -1"),
    ({"rtol": np.nan}, ValueError, "rtol is nan"),
    ({"rtol": "1e-3"}, TypeError, "rtol must be a number"),
    ({"max_iter": -1}, ValueError, "max_iter is -1"),
    ({"max_iter": 2.5}, TypeError, "max_iter must be an integer"),
    ({"max_iter": True}, TypeError, "max_iter must be an integer"),
    ({"time_limit": -1}, ValueError, "time_limit is -1"),
    ({"time_limit": np.nan}, ValueError, "time_limit is"),
    ({"threads": 0}, ValueError, "threads is 0"),
    ({"threads": 10**6}, ValueError, "at most 1024"),
    ({"normalize": "no"}, TypeError, "normalize must be True or False"),
    ({"callback": 1}, TypeError, "callback must be callable"),
    ({"comm": "world"}, TypeError, "comm must be an mpi4py communicator"),
]


@pytest.mark.parametrize(("changes", "error", "message"), BAD_OPTIONS)
def test_bad_options(changes, error, message):
    with pytest.raises(error, match=message):
        psc.solve(CSR, **OPTIONS | changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: psc.Box([0, 3], [1, 2]), r"lower\[1\] = 3 exceeds upper\[1\] = 2"),
        (lambda: psc.Box([0, 0], [1, 1, 1]), "differ in length"),
        (lambda: psc.Box(np.nan), "NaN"),
        (lambda: psc.Ball(-1), "radius"),
        (lambda: psc.Ball(1, [0, np.nan]), r"center"),
        (lambda: psc.Simplex(-1), "total"),
        (lambda: psc.HuberWeights(0), "delta is 0"),
        (lambda: psc.HuberWeights([1, -2, 0]), r"delta\[1\] is -2"),
        (lambda: psc.LogWeights(1, [1, np.nan]), r"beta\[1\] is nan"),
        (lambda: psc.CustomWeights(abs, np.inf), "modulus is inf"),
        (lambda: psc.Box([0, 0]).project([1, 2, 3]), "x has length 3"),
    ],
)
def test_bad_domains_and_weights_are_refused_when_made(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_solver_outlives_its_matrix():
    A, options = problem(5000, 50, 20)
    expected, solver = psc.solve(A, **options), psc.Solver(A)
    sizes = [len(A.data), len(A.indices)]
    del A
    gc.collect()
    litter = [np.full(size, -1) for size in sizes * 4]
    assert_same(solver.solve(**options), expected)
    assert litter


RESTRUCTURINGS = {
    "new arrays": lambda A: vars(A).update(vars(sp.csr_array(A.shape))),
    "insert": lambda A: A.__setitem__((0, int(np.argmin(DENSE[0]))), 5.0),
    "grow": lambda A: A.resize((20, 9)),
    "fewer rows": lambda A: A.resize((3, 6)),
    "tidy": lambda A: (A.sort_indices(), A.sum_duplicates(), A.prune()),
    "eliminate zeros": lambda A: A.eliminate_zeros(),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("name", RESTRUCTURINGS)
def test_restructuring_the_matrix_leaves_the_solver_alone(name):
    A = CSR.copy()
    solver = psc.Solver(A)
    RESTRUCTURINGS[name](A)
    assert_same(solver.solve(**OPTIONS), psc.solve(CSR, **OPTIONS))


@pytest.mark.parametrize(
    "edit", [lambda A: A.__imul__(2), lambda A: A.eliminate_zeros(), lambda A: A.resize(2000, 9)]
)
def test_an_edit_in_place_is_refused_unless_there_is_a_copy(edit):
    A, options = problem(2000, 50, 10)
    A.data[-2] = 0
    expected, borrower, owner = psc.solve(A, **options), psc.Solver(A), psc.Solver(A, copy=True)
    edit(A)
    with pytest.raises(ValueError, match="edited in place"):
        borrower.solve(**options)
    assert_same(owner.solve(**options), expected)


def test_an_edit_during_a_solve_gives_no_verdict():
    A, options = problem(2000, 50, 10)

    def erase(progress):
        A.data[:] = 0
        A.eliminate_zeros()

    with pytest.raises(ValueError, match="edited in place"):
        psc.solve(A, **options, callback=erase)


@pytest.mark.parametrize("dense", [DENSE, DENSE + 1])
def test_only_csr_arrays_are_borrowed(dense):
    arrays = {"lower": LOWER, "upper": LOWER + 1, "x0": np.arange(6.0), "weights": LOWER + 1}
    top = np.arange(1.0, 7)
    expected = psc.solve(dense, domain=psc.Box(0, top), **arrays)
    dense, arrays = copy.deepcopy((dense, arrays))
    solver = psc.Solver(dense, domain=psc.Box(0, top), **arrays)
    for array in (dense, top, *arrays.values()):
        array[:] = np.nan
    assert_same(solver.solve(), expected)
