"""1, 2 and 3 real ranks run tests/rank_cases.py under a time-out, so a deadlock fails."""

import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import rank_cases
from sample_problems import environment, violation

import psc_fast as psc

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs MPI")


@pytest.fixture(scope="module", params=[1, 2, 3])
def outcomes(request, tmp_path_factory):
    """For each case, what each rank got."""
    folder = tmp_path_factory.mktemp("ranks")
    script = [sys.executable, "-m", "mpi4py", rank_cases.__file__, folder]
    # Waiting ranks must sleep, since there can be more of them than cores.
    variables = environment(
        MPIR_CVAR_CH4_PROGRESS_THROTTLE="1",
        MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT="16",
        OMP_WAIT_POLICY="passive",
    )
    command = [MPIEXEC, "-n", str(request.param), *script]
    with subprocess.Popen(command, env=variables, stdin=subprocess.DEVNULL) as process:
        try:
            assert process.wait(timeout=240) == 0
        finally:
            process.terminate()  # unlike a kill, this reaches the ranks
    ranks = [pickle.loads(path.read_bytes()) for path in sorted(folder.iterdir())]
    assert len(ranks) == request.param
    return {name: [rank[name] for rank in ranks] for name in ranks[0]}


def assert_ranks_agree(results):
    for name in ("x", "status", "message", "penalty", "max_violation", "iterations", "passes"):
        assert all(np.array_equal(getattr(r, name), getattr(results[0], name)) for r in results)


@pytest.mark.parametrize("name", rank_cases.CASES)
def test_ranks_get_the_answer_of_one_process(outcomes, name):
    results, first = outcomes[name], outcomes[name][0]
    A, options = rank_cases.whole(name)
    alone = psc.solve(A, **options)
    assert_ranks_agree(results)
    assert first.status == alone.status
    assert first.atol == pytest.approx(alone.atol, rel=0.1)
    local = np.concatenate([result.violation for result in results])
    assert local == pytest.approx(violation(A, first.x, options), abs=1e-12)
    if alone.status == "max_iter":
        assert first.x == pytest.approx(alone.x, abs=1e-9)
    elif alone.status == "feasible":
        sizes = np.maximum(abs(options["lower"]), abs(options["upper"]))
        assert np.all(abs(local) <= first.atol + 1e-6 * sizes)
    else:
        assert first.penalty == pytest.approx(alone.penalty, rel=2e-4)
        y = np.concatenate([result.certificate.y for result in results])
        stated = {key: options[key] for key in ("lower", "upper", "domain")}
        proof = psc.Certificate(y, first.certificate.radius)
        assert psc.check_certificate(A, proof, x=first.x, **stated)


@pytest.mark.parametrize("name", rank_cases.FITS)
def test_ranks_fit_as_one_process_does(outcomes, name):
    results, first = outcomes[name], outcomes[name][0]
    A, options = rank_cases.whole(name)
    alone = psc.fit(A, **options)
    assert_ranks_agree(results)
    assert first.status == alone.status == ("infeasible" if "conflict" in name else "optimal")
    assert first.objective == pytest.approx(
        alone.objective, rel=2e-4 if first.certificate is None else 0.1
    )
    local = np.concatenate([result.violation for result in results])
    assert local == pytest.approx(violation(A, first.x, options), abs=1e-12)


@pytest.mark.parametrize("name", rank_cases.SETS)
def test_ranks_share_a_set(outcomes, name):
    results, first = outcomes[name], outcomes[name][0]
    A, options = rank_cases.whole_in_set(name)
    options = rank_cases.with_set(name, options)
    alone = rank_cases.SETS[name].call(A, **options)
    assert_ranks_agree(results)
    assert first.status == alone.status and (first.status == "infeasible") == ("out of" in name)
    assert first.penalty == pytest.approx(alone.penalty, rel=2e-3, abs=1e-9)
    assert (first.objective or 0) == pytest.approx(alone.objective or 0, rel=2e-4)
    local = np.concatenate([result.violation for result in results])
    assert local == pytest.approx(A @ first.x - options["within"].project(A @ first.x), abs=1e-12)
    if first.status == "infeasible":
        y = np.concatenate([result.certificate.y for result in results])
        proof = psc.Certificate(y, first.certificate.radius)
        assert psc.check_certificate(A, proof, x=first.x, **options)
    if first.status == "optimal":
        y = np.concatenate([result.multipliers for result in results])
        assert psc.check_certificate(A, replace(first, multipliers=y, _hard=alone._hard), **options)


@pytest.mark.parametrize("method", ["auto", "surrogate", "cq"])
def test_one_long_reduction_an_evaluation(outcomes, method):
    for evaluations, lengths in outcomes["reductions", method]:
        long = [length for length in lengths if length > 30]
        assert set(long) == {100} and 11 <= evaluations <= len(long) <= evaluations + 1


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("NaN in A", ValueError, "is NaN"),
        ("not a matrix", TypeError, "A must hold real numbers"),
        ("crossed bounds", ValueError, "exceeds upper"),
        ("wrong length", ValueError, "upper has length 2"),
        ("unknown option", TypeError, "maxiter"),
        *((name, ZeroDivisionError, "mine") for name in rank_cases.UPSETS if "error in" in name),
    ],
)
def test_a_failure_on_one_rank_ends_all_with_its_cause(outcomes, name, kind, message):
    *others, own = outcomes[name]
    assert type(own) is kind and message in str(own)
    for error in others:
        assert type(error) is RuntimeError
        assert str(error) == f"rank {len(others)} failed with {kind.__name__}: {own}"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("other columns", "same number of columns"),
        ("an operator among matrices", "all a matrix or all an operator"),
        ("other options", "the same on every rank"),
        ("other start", "the same on every rank"),
        ("other groups", "the same on every rank"),
        ("other caps", "the same on every rank"),
        ("other call", "the same call"),
        ("other radius", "the same on every rank"),
        ("a set on one rank", "the same call"),
        ("overflow", "overflows"),
        *((method, "several ranks") for method in ("residual_selection", "sart", "kaczmarz")),
    ],
)
def test_what_ranks_cannot_do_together_is_refused_on_all(outcomes, name, message):
    if name in rank_cases.MISMATCHES and len(outcomes["stop"]) == 1:
        pytest.skip("one rank cannot differ from itself")
    assert all(type(error) is ValueError and message in str(error) for error in outcomes[name])


@pytest.mark.parametrize(("name", "status"), [("time limit", "time_limit"), ("stop", "stopped")])
def test_a_limit_or_a_stop_on_one_rank_ends_all(outcomes, name, status):
    assert_ranks_agree(outcomes[name])
    assert outcomes[name][0].status == status


def test_ctrl_c_on_one_rank_stops_the_others(outcomes):
    *others, interrupt = outcomes["Ctrl-C"]
    assert isinstance(interrupt, KeyboardInterrupt) and interrupt.result.status == "stopped"
    assert_ranks_agree([interrupt.result, *others])


def test_a_solver_is_usable_after_an_error_on_one_rank(outcomes):
    assert_ranks_agree(outcomes["reuse"] + outcomes["auto, infeasible"])
