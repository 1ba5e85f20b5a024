"""The peers that each family meets. The first gives the reference, so it must be able to be exact.

Peers that lose by far, and have no time limit to stop them, are not entered.
"""

from __future__ import annotations

from functools import partial

from benchmarks.peers import recipes
from benchmarks.peers.quadratic import by_highs, by_piqp
from benchmarks.shapes.contest import Peer

DECADES = tuple(float(f"1e-{digits}") for digits in range(1, 9))
# The time of a first-order method follows its tolerance more closely.
HALF_DECADES = tuple(float(f"{lead}e-{digits}") for digits in range(1, 8) for lead in (3, 1))


def piqp(name: str, normal_equations: bool = False, kkt_solver: str = "sparse_ldlt") -> Peer:
    solve = partial(by_piqp, normal_equations=normal_equations, kkt_solver=kkt_solver)
    return Peer(name, solve, "piqp", DECADES, uses_blas=normal_equations and "dense" in kkt_solver)


NNLS = Peer("`nnls`", recipes.nnls, uses_blas=True)
GRAM = Peer("Gram, Cholesky, `nnls`", recipes.gram_nnls, uses_blas=True)
SKLEARN = Peer(
    "scikit-learn", recipes.coordinate_descent, "sklearn.linear_model", HALF_DECADES, uses_blas=True
)
NEWTON = Peer("Newton on the dual", recipes.dual_newton, tolerances=DECADES)
SINKHORN = Peer("Sinkhorn", recipes.sinkhorn, tolerances=(*HALF_DECADES, 1e-10), uses_blas=True)
DUAL_PROJECTION = Peer("FISTA on the dual", recipes.dual_projection, tolerances=[1e-6])
SPGL1 = Peer("spgl1", recipes.spgl1, "spgl1", HALF_DECADES, uses_blas=True)
LBFGSB = Peer("L-BFGS-B", recipes.lbfgsb, tolerances=[1e-12])
DENSE_LBFGSB = Peer("L-BFGS-B", recipes.lbfgsb, tolerances=[1e-12], uses_blas=True)
PIQP = piqp("PIQP")
BANDED_PIQP = piqp("PIQP, multistage", normal_equations=True, kkt_solver="sparse_multistage")
DENSE_PIQP = piqp("PIQP, dense", normal_equations=True, kkt_solver="dense_cholesky")
NORMAL_PIQP = piqp("PIQP", normal_equations=True)
SIMPLEX = Peer("HiGHS, simplex", partial(by_highs, solver="simplex"), "highspy")
INTERIOR = Peer("HiGHS, interior point", partial(by_highs, solver="ipm"), "highspy", DECADES)

ENTRANTS = {
    "tall_nnls": [GRAM],
    "tall_simplex": [GRAM],
    "decays": [NNLS],
    "lasso": [SKLEARN],
    "survey": [NEWTON],
    "raking": [NEWTON],
    "assignment": [PIQP, INTERIOR],
    "transport": [SIMPLEX, INTERIOR, PIQP],
    "spikes": [BANDED_PIQP, LBFGSB],
    "steps": [NORMAL_PIQP],
    "hierarchy": [PIQP, LBFGSB],
    "plasma": [PIQP, LBFGSB],
    "isotonic": [PIQP],
    "trend_filter": [PIQP],
    "denoising": [DUAL_PROJECTION],
    "portfolio": [PIQP],
    "flow": [PIQP, SIMPLEX, INTERIOR],
    "bounded_lsq": [DENSE_PIQP, DENSE_LBFGSB],
    "elastic_net": [SKLEARN],
    "entropic_transport": [SINKHORN],
    "tall_feasible": [DENSE_LBFGSB, DENSE_PIQP],
    "wide_feasible": [DENSE_LBFGSB],
    "banded_feasible": [BANDED_PIQP, LBFGSB],
}
