"""The few lines of NumPy, SciPy, scikit-learn or spgl1 that people write for one kind of model."""

from __future__ import annotations

from itertools import count
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sp

import psc_fast as psc
from benchmarks.problem import Matrix, Vector
from benchmarks.shapes.contest import Effort
from benchmarks.shapes.model import Model
from benchmarks.timing import Stopwatch

HEAVY_ROW = 1e3  # times the largest entry of the factor
NEWTON_STEPS, HALVINGS = 50, 30
GAP_EVERY = 10  # iterations


def nnls(model: Model, effort: Effort) -> Vector:
    return _nnls(model.A, model.rows[0])


def _nnls(A: Matrix, b: Vector) -> Vector:
    return scipy.optimize.nnls(A, b, maxiter=100 * A.shape[1])[0]


def gram_nnls(model: Model, effort: Effort) -> Vector:
    """`nnls` on the Cholesky factor of the Gram matrix. A heavy row stands for a simplex's sum."""
    A = model.A
    try:
        factor = scipy.linalg.cholesky(A.T @ A, check_finite=False)
    except np.linalg.LinAlgError:
        return np.full(A.shape[1], np.nan)
    b: Any = scipy.linalg.solve_triangular(factor, model.rows[0] @ A, trans="T")
    if not isinstance(model.domain, psc.Simplex):
        return _nnls(factor, b)
    weight = HEAVY_ROW * np.abs(factor).max()
    x = _nnls(np.vstack([np.full(len(b), weight), factor]), np.append(weight, b))
    return np.asarray(x / x.sum())


def coordinate_descent(model: Model, effort: Effort) -> Vector:
    """`Lasso` is this estimator without the squares."""
    from sklearn.linear_model import ElasticNet

    ridge, l1 = model.term(psc.Distance), model.term(psc.L1).weight
    both = l1 + (ridge.weight if ridge else 0)
    options = {"fit_intercept": False, "tol": effort.tolerance, "max_iter": 100_000}
    estimator = ElasticNet(both / model.A.shape[0], l1_ratio=l1 / both, **options)
    return np.asarray(estimator.fit(model.A, model.rows[0]).coef_)


def spgl1(model: Model, effort: Effort) -> Vector:
    import spgl1

    ball = model.within
    options = {"sigma": ball.radius, "opt_tol": effort.tolerance, "iter_lim": 5000}
    return np.asarray(spgl1.spgl1(model.A, ball.center, **options)[0])


def _minimiser(model: Model, pull: Vector) -> tuple[Vector, Vector]:
    """The x >= 0 with the least `term(x) - pull . x`, and its derivative by the pull."""
    if entropy := model.term(psc.Entropy):
        x = entropy.prior * np.exp(pull / entropy.weight)
        return x, x / entropy.weight
    distance = model.term(psc.Distance)
    x = np.maximum(distance.point + pull / distance.weight, 0)
    return x, (x > 0) / distance.weight


def dual_newton(model: Model, effort: Effort) -> Vector:
    """For a few sparse equations, which may be redundant, under a `Distance` or an `Entropy`."""
    A, b = model.A, model.rows[0]
    columns, scale = A.T.tocsr(), 1 + np.abs(b)
    y = np.zeros(len(b))
    x, slope = _minimiser(model, np.zeros(A.shape[1]))
    residual = b - A @ x
    for _ in range(NEWTON_STEPS):
        if np.abs(residual / scale).max() <= effort.tolerance:
            break
        weighted = sp.csr_array((A.data * slope[A.indices], A.indices, A.indptr), shape=A.shape)
        hessian = (weighted @ columns).toarray()
        units = np.sqrt(hessian.diagonal())
        step = np.linalg.lstsq(hessian / np.outer(units, units), residual / units, 1e-12)[0] / units
        before = np.linalg.norm(residual / scale)
        for _ in range(HALVINGS):
            x, slope = _minimiser(model, columns @ (y + step))
            residual = b - A @ x
            if np.linalg.norm(residual / scale) < before:
                break
            step /= 2
        y += step
    return x


def sinkhorn(model: Model, effort: Effort) -> Vector:
    """For the margins of a square table, under a cost and an `Entropy`."""
    entropy, watch = model.term(psc.Entropy), Stopwatch()
    supply, demand = model.rows[0].reshape(2, -1)
    kernel = (entropy.prior * np.exp(-model.cost / entropy.weight)).reshape(len(supply), -1)
    sent = kernel.sum(axis=1)
    while True:
        u = supply / sent
        v = demand / (u @ kernel)
        sent = kernel @ v
        if np.abs(u * sent - supply).max() <= effort.tolerance or watch.seconds > effort.cap:
            return np.ravel(u[:, None] * kernel * v)


def dual_projection(model: Model, effort: Effort) -> Vector:
    """Total-variation denoising of an image by accelerated projected gradients on the dual."""
    variation, watch = model.term(psc.TotalVariation), Stopwatch()
    data, weight = model.rows[0].reshape(variation.shape), variation.weight
    field, ahead, slopes = np.zeros((3, 2, *data.shape))

    def image_of(dual: Vector) -> Vector:
        """Leaves the image's forward differences in `slopes`."""
        image = data + dual[0] + dual[1]
        image[1:] -= dual[0, :-1]
        image[:, 1:] -= dual[1, :, :-1]
        np.subtract(image[1:], image[:-1], out=slopes[0, :-1])
        np.subtract(image[:, 1:], image[:, :-1], out=slopes[1, :, :-1])
        return np.asarray(image)

    for k in count(1):
        image_of(ahead)
        ahead += slopes / 8
        ahead *= weight / np.maximum(np.sqrt(ahead[0] ** 2 + ahead[1] ** 2), weight)
        field, ahead = ahead, ahead + (k - 1) / (k + 2) * (ahead - field)
        if k % GAP_EVERY == 0:
            image = image_of(field)
            total_variation = weight * np.sqrt(slopes[0] ** 2 + slopes[1] ** 2).sum()
            total = total_variation + np.sum((image - data) ** 2) / 2
            is_closed = total_variation - np.vdot(field, slopes) <= effort.tolerance * total
            if is_closed or total <= effort.enough or watch.seconds > effort.cap:
                break
    return image.ravel()


def lbfgsb(model: Model, effort: Effort) -> Vector:
    """On the penalty and a cost in a box, up to the first evaluation that passes.

    If the rows are hard, all of them must be.
    """
    A, transposed, watch = model.A, model.A.T, Stopwatch()
    must_meet_rows = model.is_hard.any()

    def objective(x: Vector) -> tuple[float, Vector]:
        product = A @ x
        violation = model.violation_of(product)
        total = float(violation @ violation / 2 + model.cost @ x)
        passes = model.row_miss(product) <= 1 if must_meet_rows else total <= effort.enough
        if passes or watch.seconds > effort.cap:
            raise StopIteration(x.copy())
        return total, transposed @ violation + model.cost

    start = np.zeros(A.shape[1]).clip(*model.box)
    bounds = model.domain and scipy.optimize.Bounds(*model.box)
    ftol = 0 if must_meet_rows else effort.tolerance
    options: Any = {"ftol": ftol, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    try:
        return scipy.optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
    except StopIteration as stop:
        return np.asarray(stop.value)
