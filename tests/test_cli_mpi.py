"""The command under a real mpiexec. Every run has a time-out, so a deadlock fails."""

import json
import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import psc_fast as psc

MPIEXEC = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
pytestmark = pytest.mark.skipif(not MPIEXEC or os.name != "posix", reason="needs mpiexec")


@pytest.fixture(autouse=True)
def arrays(tmp_path, monkeypatch):
    if find_spec("mpi4py") is None:
        pytest.skip("needs mpi4py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(psc.__file__).parents[1]))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    rng = np.random.default_rng(0)
    A = sp.csr_array(rng.normal(size=(300, 20)) * (rng.random((300, 20)) < 0.3))
    csr = {"data": A.data, "indices": A.indices, "indptr": A.indptr, "shape": A.shape}
    return csr | {"upper": rng.normal(size=300), "lower": np.full(300, -9.0)}


def start(ranks, line, *flags):
    command = [MPIEXEC, *flags, "-n", str(ranks), sys.executable, "-m", "psc_fast", *line.split()]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, **pipes)


def finish(process):
    try:
        out, err = process.communicate(timeout=60)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return process.returncode, out.decode(), err.decode()


@pytest.mark.parametrize(("ranks", "source"), [(1, "p.npz"), (2, "p"), (3, "p.npz")])
def test_same_verdict_as_one_process(arrays, ranks, source):
    arrays["row_names"] = np.char.add("r", np.arange(300).astype(str))
    np.savez("p.npz", **arrays)
    Path("p").mkdir()
    for name, array in arrays.items():
        np.save(f"p/{name}", array)
    code, out, err = finish(start(ranks, f"solve {source} --box -1 1 --json -o x.npz"))
    assert (code, err) == (3, "")

    A = sp.csr_array((arrays["data"], arrays["indices"], arrays["indptr"]))
    single = psc.solve(A, lower=-9, upper=arrays["upper"], domain=psc.Box(-1, 1))
    summary = json.loads(out)  # printed once, or this would not parse
    assert summary["penalty"] == pytest.approx(single.penalty, rel=2e-4)
    with np.load("x.npz") as saved:
        violation, y = np.maximum(A @ saved["x"] - arrays["upper"], 0), saved["certificate_y"]
        np.testing.assert_allclose(saved["violation"], violation, atol=1e-12)
    assert -np.abs(A.T @ y).sum() > y @ arrays["upper"]  # Farkas, over the box
    assert summary["conflicts"]["rows"][0]["name"] == f"r{violation.argmax()}"


def test_more_ranks_than_rows_from_a_text_file():
    Path("A.txt").write_text("1 2\n3 1\n")
    np.save("b.npy", [5, 5])
    code, out, err = finish(start(4, "solve A.txt --equal b.npy -o x.npy"))
    assert (code, out.count("2 x 2"), err.count("read the whole file")) == (0, 1, 1)
    np.testing.assert_allclose(np.load("x.npy"), [1, 2], atol=1e-4)


@pytest.mark.parametrize(
    ("spoilt", "words", "cause"),
    [
        ("indices", "", "is outside 0 to 19 (on rank 2)"),
        ("lower", "", "on rank 2"),  # only the solver sees that it exceeds upper
        (None, "-o absent/x.npy", "does not exist"),
        (None, "--method best", "invalid choice"),
    ],
)
def test_bad_input_on_one_rank_ends_all(arrays, spoilt, words, cause):
    if spoilt:
        arrays[spoilt][-1] = 99
    np.savez("p.npz", **arrays)
    code, out, err = finish(start(3, f"solve p.npz {words}"))
    assert (code, out, err.count("psc-fast: error")) == (2, "", 1)
    assert cause in err


def test_interrupt_keeps_the_point_reached(arrays):
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        pytest.skip("the signal is ignored here, as in a shell's background job")
    np.savez("p.npz", **arrays | {"upper": 1, "lower": -1})
    endless = "--x0 9 --method cq --relaxation 1e-9 --max-iter 1000000000 --time-limit 50"
    process = start(2, f"solve p.npz {endless} --progress -o x.npz")
    bar = b""
    while bar.count(b"\r") < 3 and (more := process.stderr.read(1)):  # it is iterating
        bar += more
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in finish(process)[2]
    with np.load("x.npz") as saved:
        assert (saved["status"], saved["violation"].size) == ("stopped", 300)
        assert 0 < np.abs(saved["x"] - 9).max() < 1


def test_a_fit_gathers_its_multipliers_and_restarts():
    np.savez("p.npz", A=[[1, 0], [0, 1], [1, 1]], lower=[1, 1, 4], upper=[1, 1, 4])
    np.savez("x.npz", x=[0, 0], multipliers=[0, 0, -3])
    assert finish(start(2, "fit p.npz --hard-rows 2 --x0 x.npz -o x.npz"))[0] == 0
    with np.load("x.npz") as saved:
        np.testing.assert_allclose(saved["x"], [2, 2], atol=2e-2)
        np.testing.assert_allclose(saved["multipliers"], [1, 1, -1], atol=2e-2)


@pytest.mark.parametrize("ranks", [1, 2])
def test_ranks_that_reach_the_launcher_by_a_port_solve_together(arrays, ranks):
    if b"HYDRA" not in subprocess.run([MPIEXEC, "--version"], capture_output=True).stdout:
        pytest.skip("needs MPICH's launcher")
    np.savez("p.npz", **arrays)
    code, out, _ = finish(start(ranks, "solve p.npz --box -1 1", "-pmi-port"))
    assert (code, out.count("300 x 20")) == (3, 1)
