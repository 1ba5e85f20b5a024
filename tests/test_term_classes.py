"""L1, Quadratic, Entropy and Simplex as values: what they keep, and what they refuse."""

import copy
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

P = np.array([[2.0, 1.0], [1.0, 2.0]])
VALUES = [
    psc.L1(),
    psc.L1([1, 2]),
    psc.L1(1, [1, 2]),
    psc.Entropy(),
    psc.Entropy([1, 2]),
    psc.Entropy(1, [1, 2]),
    psc.Quadratic(P),
    psc.Quadratic(2 * P),
    psc.Quadratic(np.zeros((2, 2))),
    psc.Quadratic(np.zeros((3, 3))),
    psc.Simplex(),
    psc.Simplex(upper=0.5),
    psc.Simplex(groups=[0, 1, 1]),
    psc.Simplex(groups=[0, 0, 1]),
    psc.Simplex([1, 2], [0, 0, 1], [1, None, 2]),
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_a_copy_equals_its_original_alone(value):
    for twin in pickle.loads(pickle.dumps(value)), copy.deepcopy(value):
        assert [twin == other for other in VALUES] == [value is other for other in VALUES]
        assert (hash(twin), repr(twin)) == (hash(value), repr(value))


def test_a_simplex_pickled_with_its_total_alone():
    old = psc.Simplex.__new__(psc.Simplex)
    vars(old)["total"] = 2.0
    old = pickle.loads(pickle.dumps(old))
    assert (old, repr(old)) == (psc.Simplex(2), "Simplex(total=2.0)")
    assert_array_equal(old.project([5, 0]), [2, 0])


def test_they_own_their_data():
    def make():
        values, matrix, labels = np.array([1.0, 2.0]), sp.csr_array(P), np.array([0, 1])
        made = psc.L1(values, values), psc.Entropy(values, values), psc.Quadratic(matrix)
        return (values, matrix.data, labels), (*made, psc.Simplex(values, labels, values))

    arrays, made = make()
    for array in arrays:
        array[:] = 7
    assert made == make()[1]


@pytest.mark.parametrize("form", [sp.csc_matrix, sp.coo_array, sp.dia_array, np.float32, list])
def test_any_form_of_p(form):
    assert psc.Quadratic(form(P)) == psc.Quadratic(P)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rounding_is_no_asymmetry(dtype):
    B = np.random.default_rng(0).standard_normal((30, 8)).astype(dtype) * 10 ** np.arange(
        8, dtype=dtype
    )
    product = (B.T * np.linspace(1, 2, 30, dtype=dtype)) @ B
    kept = psc.Quadratic(product).P.toarray()
    assert (product != product.T).any()
    assert_array_equal(kept, kept.T)
    assert_allclose(kept, product, rtol=1e-3)


@pytest.mark.parametrize("labels", [["b", "a", "b", "a"], [7, -3, 7, -3], [[2.5, 0], [2.5, 0]]])
def test_totals_follow_the_sorted_labels(labels):
    simplex = psc.Simplex([1, 4], labels, upper=[3, None, None, None])
    assert_array_equal(simplex.groups, [1, 0, 1, 0])
    assert_allclose(simplex.project([9, 1, 0, 0.5]), [3, 0.75, 1, 0.25])


@pytest.mark.parametrize(
    ("objective", "domain", "x"),
    [
        (psc.L1(2), None, [1, 0]),
        (psc.L1([1, 5], [0, 2]), None, [2, 2]),
        (psc.Quadratic(P), None, [1, 0]),
        (
            [psc.Quadratic(P), psc.Quadratic([[0, 0], [0, 5]]), psc.Quadratic(np.diag([5, 0]))],
            None,
            [23 / 63, 5 / 63],
        ),
        (psc.Entropy([2 / np.e, 1]), None, [2, 1]),
        (psc.Entropy([1, 1], [2 / np.log(2), 0]), psc.Box(None, 0.5), [0.5, 0.5]),
        (None, psc.Simplex(2, upper=1.5), [1.5, 0.5]),
        (None, psc.Simplex(2, ["one", "one"]), [2, 0]),
        (None, psc.Simplex([5, 5], ["one", "two"]), [5, 5]),
    ],
)
def test_each_field_reaches_the_fit(objective, domain, x):
    problem = {"lower": [3, 1], "upper": [3, 1], "objective": objective, "domain": domain}
    result = psc.fit(np.eye(2), **problem, objective_rtol=1e-10)
    assert result.status == "optimal"
    assert_allclose(result.x, x, atol=1e-4)
    assert psc.check_certificate(np.eye(2), result, **problem)


def fit(**options):
    return psc.fit(np.ones((3, 2)), lower=0, **options)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: psc.L1([1, -2]), r"L1: weight\[1\] is -2; it must be finite and not negative"),
        (lambda: psc.L1(1, np.nan), "L1: point is nan"),
        (lambda: psc.Entropy(0), "Entropy: prior is 0; it must be finite and positive"),
        (lambda: psc.Entropy([1, -1]), r"Entropy: prior\[1\] is -1"),
        (lambda: psc.Entropy(1, -1), "Entropy: weight is -1"),
        (lambda: psc.Quadratic(np.ones((2, 3))), r"P must be square, not of shape \(2, 3\)"),
        (lambda: psc.Quadratic([1, 2]), "Quadratic: P must be a matrix"),
        (lambda: psc.Quadratic(np.triu(P)), r"symmetric.* P\[0, 1\] is 1 and P\[1, 0\] is 0"),
        (lambda: psc.Quadratic([[1e20, 0, 0], [0, 2, 1], [0, 0, 2]]), r"P\[1, 2\] is 1"),
        (lambda: psc.Quadratic([[1, 0], [np.inf, 1]]), r"P\[1, 0\] is inf"),
        (lambda: psc.Quadratic(sp.csr_array(([1], [5], [0, 1]), (1, 1))), "P is not a valid"),
        (lambda: psc.Simplex([1, 2, 3], [0, 1]), "total has length 3, but there are 2 groups"),
        (lambda: psc.Simplex([1, -2], [0, 1]), r"total\[1\] is -2"),
        (lambda: psc.Simplex(groups=[0, np.nan]), r"groups\[1\] is missing"),
        (lambda: psc.Simplex(groups=np.ma.array([0, 1], mask=[1, 0])), r"groups\[0\] is missing"),
        (lambda: psc.Simplex(groups=3), "a label for each variable"),
        (lambda: psc.Simplex(upper=[1, -1]), r"upper\[1\] is -1"),
        (lambda: psc.Simplex(upper=np.nan), "upper is nan"),
        (lambda: psc.Simplex(1, [0, 1], [1, 1, 1]), "groups and upper differ in length"),
        (lambda: psc.Simplex(1, [0, 0, 1], 0.6), "upper.*total"),
        (lambda: psc.Simplex(groups=[0, 1]).project([1, 2, 3]), "x has length 3"),
        (lambda: fit(domain=psc.Simplex(upper=0.4)), "upper.*total"),
        (lambda: fit(domain=psc.Simplex(groups=[0, 0, 0])), "groups has length 3, but A has 2"),
        (lambda: fit(domain=psc.Simplex(upper=[1, 1, 1])), "upper has length 3, but A has 2"),
        (lambda: fit(objective=psc.L1([1, 1, 1])), "L1: weight has length 3"),
        (lambda: fit(objective=psc.Entropy([1, 1, 1])), "Entropy: prior has length 3"),
        (lambda: fit(objective=psc.Quadratic(np.eye(3))), r"\(3, 3\), but A has 2 columns"),
    ],
)
def test_bad_values(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: psc.Quadratic(aslinearoperator(P)), "P must be a stored matrix"),
        (lambda: psc.Quadratic(1j * P), "Quadratic: P is complex"),
        (lambda: psc.Simplex(groups=["a", None]), "groups must be labels of one kind"),
        (lambda: psc.Simplex([1, 2]), "total must be a number"),
        (lambda: fit(objective=psc.L1), r"pass L1\(\.\.\.\), not the class"),
    ],
)
def test_bad_types(make, cause):
    with pytest.raises(TypeError, match=cause):
        make()
