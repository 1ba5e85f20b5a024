"""What each rank of tests/test_mpi.py runs. It pickles the outcome of every case into a folder."""

import pickle
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from sample_problems import endless, problem
from scipy.sparse.linalg import aslinearoperator

import psc_fast as psc

ROWS, COLUMNS = 90, 17
SCREENED = (14000, 101, 30)
ORTHANT = SimpleNamespace(project=lambda x: x.clip(0))


def case(feasible, size=(ROWS, COLUMNS, 6), cuts="uneven", wrap=None, units=None, **options):
    return SimpleNamespace(
        feasible=feasible, size=size, cuts=cuts, wrap=wrap, units=units, options=options
    )


CASES = {
    **{f"{m}, feasible": case(True, method=m, atol=0.05) for m in ("auto", "surrogate", "cq")},
    **{f"{m}, infeasible": case(False, method=m) for m in ("auto", "cq")},
    **{f"{m}, steps": case(False, method=m, max_iter=5) for m in ("surrogate", "cimmino", "sirt")},
    "cimmino, infeasible": case(
        False, method="cimmino", normalize=True, relaxation=1.9, penalty_rtol=1e-2
    ),
    "sirt, feasible": case(True, method="sirt", atol=0.05, relaxation=1.9),
    "surrogate, diverging": case(False, method="surrogate"),
    "first empty": case(False, cuts="first empty"),
    "last empty": case(True, cuts="last empty"),
    "no domain": case(False, domain=None),
    "ball": case(False, domain=psc.Ball(1)),
    "simplex": case(False, domain=psc.Simplex(8), cuts="first empty"),
    "grouped simplex": case(False, domain=psc.Simplex([2, 3, 1], np.arange(COLUMNS) % 3, 0.7)),
    "custom domain": case(False, domain=ORTHANT),
    "weights": case(False, weights=np.r_[np.ones(30), np.linspace(1, 5, 60)], cuts="last empty"),
    "huber": case(False, weights=psc.HuberWeights(0.3), normalize=True),
    "custom weights": case(
        False,
        weights=psc.CustomWeights(np.tanh, 1),
        cuts="first empty",
        method="cq",
        step=0.01,
        max_iter=5,
    ),
    "superiorized": case(False, superiorize=psc.TotalVariation([COLUMNS]), max_iter=3),
    "operator": case(False, wrap=aslinearoperator, cuts="first empty"),
    **{
        f"operator, {n} uneven columns": case(
            False,
            size=(3 * n, n, 6),
            wrap=aslinearoperator,
            units=np.geomspace(1e-2, 1e2, n),
            domain=psc.Ball(30),
            weights=np.geomspace(1, 100, 3 * n),
        )
        for n in (20, 50)
    },
    "late steps": case(False, size=(24000, 500, 30), cuts="even", domain=psc.Box(0, 0.6)),
    "opening": case(True, size=(60000, 300, 24), cuts="first empty", threads=1),
    "screened on one rank, feasible": case(True, size=SCREENED, threads=2),
    "screened on one rank, infeasible": case(False, size=SCREENED, threads=2),
}


def square(x):
    return x @ x, 2 * x


LAST_ROWS = np.arange(ROWS) >= 80
FITS = {
    "fit": case(False),
    "fit, hard rows on one rank": case(True, hard=LAST_ROWS, objective=psc.Linear(1)),
    "fit, every term": case(
        False,
        cuts="first empty",
        weights=psc.HuberWeights(0.3),
        objective=[psc.Distance(1), psc.TotalVariation([COLUMNS], 0.1), square],
    ),
    "fit, operator": case(True, wrap=aslinearoperator, hard=True, objective=psc.Distance()),
    "fit, conflict": case(False, hard=True, objective=psc.Distance()),
    "fit, noise level": case(False, weights=0, objective=square, noise_level=10, cuts="last empty"),
    "fit, noise level and hard rows": case(
        True, hard=LAST_ROWS, weights=0.01, normalize=True, objective=psc.Linear(1), noise_level=1
    ),
    "fit, conflict with the noise level": case(
        False, hard=np.arange(ROWS) == 89, objective=psc.Distance(), noise_level=1
    ),
    "fit, late steps": case(
        False, size=(24000, 500, 30), cuts="even", hard=np.arange(24000) % 4000 == 1
    ),
}


def in_set(kind, call, radius, cuts="uneven", **options):
    return SimpleNamespace(kind=kind, call=call, radius=radius, cuts=cuts, options=options)


# No x of the unit box comes within 2 of the centre.
SETS = {
    "in a ball": in_set("ball", psc.solve, 9),
    "out of a ball": in_set("ball", psc.solve, 2, "first empty"),
    "ball, cq": in_set("ball", psc.solve, 2, method="cq", max_iter=5),
    "ball, L1": in_set("ball", psc.solve, 9, "last empty", objective=psc.L1()),
    "ball, hard": in_set("ball", psc.fit, 9, hard=True, objective=psc.Distance()),
    "ball, soft": in_set("ball", psc.fit, 2, "first empty", objective=psc.L1(0.1)),
    "out of a cube": in_set("cube", psc.solve, 0.1, "last empty"),
    "cube, hard": in_set("cube", psc.fit, 3, "first empty", hard=True, objective=psc.Linear(1)),
}


def whole_in_set(name):
    """The centre stands for the set, so that it is shared out with the rows."""
    A, _ = problem(ROWS, COLUMNS, 6, feasible=True)
    center = A @ np.full(COLUMNS, 0.9) + np.sin(np.arange(ROWS) ** 2)
    return A, {"within": center, "domain": psc.Box(0, 1)} | SETS[name].options


def with_set(name, options):
    center, given = options["within"], SETS[name]
    cube = SimpleNamespace(project=lambda y: y.clip(center - given.radius, center + given.radius))
    return options | {"within": psc.Ball(given.radius, center) if given.kind == "ball" else cube}


def solve_in_set(name, comm):
    A, options = share(*whole_in_set(name), comm, SETS[name].cuts)
    return SETS[name].call(A, comm=comm, **with_set(name, options))


def whole(name):
    given = (CASES | FITS)[name]
    A, options = problem(*given.size, feasible=given.feasible)
    if given.units is not None:
        A = A.multiply(given.units).tocsr()
    return A, options | given.options


def share(A, options, comm, cuts="uneven"):
    """A rank's rows. Three ranks that cut unevenly get 1, 9 and 90% of them."""
    inner = {
        "uneven": [0.01, 0.1][3 - comm.size :],
        "even": np.arange(1, comm.size) / comm.size,
        "first empty": [0, 0.6][: comm.size - 1],
        "last empty": [0.3, 1][3 - comm.size :],
    }[cuts]
    edges = np.ceil(np.array([0, *inner, 1]) * A.shape[0]).astype(int)
    rows = slice(*edges[comm.rank : comm.rank + 2])
    return A[rows], {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in options.items()}


def solve_case(name, comm):
    given, call = (FITS[name], psc.fit) if name in FITS else (CASES[name], psc.solve)
    A, options = share(*whole(name), comm, given.cuts)
    return call(given.wrap(A) if given.wrap else A, comm=comm, **options)


def count_reductions(comm, method):
    """The evaluations of a warm solve, and the length of each of its reductions."""
    lengths = []

    class Counting(type(comm)):
        def Allreduce(self, source, values):
            lengths.append(len(values))
            super().Allreduce(source, values)

    A, options = share(*problem(600, 100, 8, feasible=True), comm)
    solver = psc.Solver(A, comm=Counting(comm), method=method, **options)
    solver.solve(max_iter=1)
    lengths.clear()
    return solver.solve(max_iter=10).evaluations, lengths


def on_call(number, action, function):
    calls = iter(range(1, 10**9))

    def wrapper(value):
        if next(calls) == number:
            action()
        return function(value)

    return wrapper


def fail():
    raise ZeroDivisionError("mine")


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def operator(A, action, number):
    return SimpleNamespace(shape=A.shape, matvec=on_call(number, action, A.dot), rmatvec=A.T.dot)


def custom_domain(action):
    return {"domain": SimpleNamespace(project=on_call(4, action, ORTHANT.project))}


def custom_set(action):
    return SimpleNamespace(project=on_call(4, action, lambda y: y.clip(50, 51)))


def nothing():
    pass


NO_BOUNDS = {"lower": None, "upper": None, "step": None}


# Each maps the rank's matrix, and whether it is the odd one out, to the arguments that change.
UPSETS = {
    "NaN in A": lambda A, odd: {"A": A * np.nan} if odd else {},
    "not a matrix": lambda A, odd: {"A": "A"} if odd else {},
    "other columns": lambda A, odd: {"A": A[:, 1:]} if odd else {},
    "an operator among matrices": lambda A, odd: {"A": aslinearoperator(A)} if odd else {},
    "crossed bounds": lambda A, odd: {"lower": 1e9} if odd else {},
    "wrong length": lambda A, odd: {"upper": [1, 2]} if odd else {},
    "unknown option": lambda A, odd: {"maxiter": 1} if odd else {},
    "other options": lambda A, odd: {"max_iter": 3} if odd else {},
    "other start": lambda A, odd: {"x0": 0.5} if odd else {},
    "other groups": lambda A, odd: {"domain": psc.Simplex(1, np.arange(A.shape[1]) % (2 + odd))},
    "other caps": lambda A, odd: {"domain": psc.Simplex(upper=0.5 if odd else 0.25)},
    "other call": lambda A, odd: {"objective": psc.Linear(1)} if odd else {},
    "other radius": lambda A, odd: NO_BOUNDS | {"within": psc.Ball(1 + odd, 5)},
    "a set on one rank": lambda A, odd: NO_BOUNDS | {"within": ORTHANT} if odd else {},
    "error in the set": lambda A, odd: (
        NO_BOUNDS | {"method": "cq", "within": custom_set(fail if odd else nothing)}
    ),
    "overflow": lambda A, odd: {"lower": 1e300, "upper": None} if odd else {},
    "error in the callback": lambda A, odd: {"callback": lambda _: fail()} if odd else {},
    "error in the projection": lambda A, odd: custom_domain(fail if odd else nothing),
    "error in the weights": lambda A, odd: {
        "weights": psc.CustomWeights(on_call(3 * odd, fail, np.tanh), 1)
    },
    "error in the adjoint test": lambda A, odd: {"A": operator(A, fail, 1 * odd)},
    "error in the operator": lambda A, odd: {"A": operator(A, fail, 6 * odd)},
    "time limit": lambda A, odd: {"time_limit": 0.02} if odd else {},
    "stop": lambda A, odd: {"callback": lambda p: p.iteration == 3} if odd else {},
    "Ctrl-C": lambda A, odd: custom_domain(ctrl_c if odd else nothing),
    **{m: lambda A, odd, m=m: {"method": m} for m in ("residual_selection", "sart", "kaczmarz")},
}


MISMATCHES = ["other columns", "an operator among matrices", "other options", "other start"]
MISMATCHES += ["other groups", "other caps", "other call", "other radius", "a set on one rank"]


def upset(name, comm):
    A, options = share(*endless(), comm)
    arguments = {"A": A, "step": 1e-3} | options | UPSETS[name](A, comm.rank == comm.size - 1)
    try:
        return psc.solve(comm=comm, **arguments)
    except (Exception, KeyboardInterrupt) as error:
        return error


def reuse_after_an_error(comm):
    A, options = share(*whole("auto, infeasible"), comm)
    solver = psc.Solver(A, comm=comm, **options)
    try:
        solver.solve(callback=lambda _: comm.rank == 0 and fail())
    except (ZeroDivisionError, RuntimeError):
        return solver.solve()


def main(folder):
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    signal.signal(signal.SIGINT, signal.default_int_handler)
    outcomes = {
        name: upset(name, comm) for name in UPSETS if comm.size > 1 or name not in MISMATCHES
    }
    outcomes |= {name: solve_case(name, comm) for name in CASES | FITS}
    outcomes |= {name: solve_in_set(name, comm) for name in SETS}
    outcomes |= {("reductions", m): count_reductions(comm, m) for m in ("auto", "surrogate", "cq")}
    outcomes["reuse"] = reuse_after_an_error(comm)
    Path(folder, f"{comm.rank}.pickle").write_bytes(pickle.dumps(outcomes))


if __name__ == "__main__":
    main(sys.argv[1])
