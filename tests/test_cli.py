"""The command as a user meets it: output, files and exit codes."""

import csv
import errno
import gzip
import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import psc_fast as psc
from psc_fast._cli import main
from psc_fast._phantom import parallel_beam, shepp_logan
from psc_fast.io import read_vector

A = np.array([[1.0, 2.0], [3.0, 1.0], [1.0, 1.0]])
B = A @ [1, 2]
FEASIBLE, FAILED, BAD_INPUT, INFEASIBLE, NO_VERDICT, INTERRUPTED = 0, 1, 2, 3, 4, 130


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", sp.coo_array(A))
    np.savetxt("b.txt", B)
    np.save("two.npy", [0.25, 0.5])

    def command(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return command


@pytest.mark.parametrize("suffix", ["npy", "txt", "csv", "mtx", "npz", "mat"])
def test_every_output_keeps_all_bits_and_restarts(run, suffix):
    code, out, err = run(f"solve A.mtx --equal b.txt -o x.{suffix}")
    assert (code, err) == (FEASIBLE, "")
    assert "3 x 2, 6 nonzeros" in out
    assert "feasible" in out
    x = read_vector(f"x.{suffix}", name="x" if suffix in ("npz", "mat") else None)
    np.testing.assert_array_equal(x, psc.solve(sp.csr_array(A), lower=B, upper=B).x)
    out = run(f"solve A.mtx --equal b.txt --x0 x.{suffix} -o x.{suffix} --json")[1]
    assert json.loads(out)["iterations"] == 0


def test_infeasible_run_and_its_stored_formats(run):
    np.savez("p.npz", A=A, lower=[0, 6, 0], x_lower=0, x_upper=1, row_names=["a", "dose", "c"])
    code, out, _ = run("solve p.npz -o x.npz --json s.json")
    assert code == INFEASIBLE
    assert out.splitlines()[-1].split() == ["1", "dose", "lower", "-2"]
    with np.load("x.npz") as saved:
        assert set(saved) == {"x", "violation", "status", "certificate_y", "certificate_radius"}
        assert (saved["status"], saved["x"].tolist()) == ("infeasible", [1, 1])
        assert saved["certificate_y"][1] < 0
    summary = json.loads(Path("s.json").read_text())
    for key in ("message", "atol", "iterations", "passes", "seconds"):
        assert summary.pop(key) is not None
    assert summary == {
        "format": 1,
        "version": psc.__version__,
        "status": "infeasible",
        "rows": 3,
        "columns": 2,
        "nonzeros": 6,
        "max_violation": 2,
        "penalty": 2,
        "certificate": {"exact": True, "radius": None},
        "conflicts": {
            "violated": 1,
            "rows": [{"row": 1, "name": "dose", "side": "lower", "shift": -2}],
        },
        "notes": [],
    }
    assert run("solve p.npz --box -inf inf -q") == (FEASIBLE, "", "")
    assert run("solve p.npz --lower 0.5")[0] == FEASIBLE


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--lower -inf --upper -1e1 --box -1 1", [-1, -1]),
        ("--lower=-Inf --upper -10 --box -1e-1 inf", [-0.1, -0.1]),
        ("--lower 10 --box -inf two.npy", [0.25, 0.5]),
        ("--lower 10 --ball 0 --center two.npy", [0.25, 0.5]),
        ("--lower 100 --simplex 2", [2, 0]),
        ("--lower 100 --simplex", [1, 0]),
    ],
)
def test_domains_and_negative_values(run, options, expected):
    assert run(f"solve -o x.npy {options} A.mtx")[0] == INFEASIBLE
    np.testing.assert_allclose(np.load("x.npy"), expected, atol=1e-2)


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("--method sirt --relaxation 1.5", {"method": "sirt", "relaxation": 1.5}),
        ("--method sart --blocks 3 --seed 5", {"method": "sart", "blocks": 3, "seed": 5}),
        ("--method kaczmarz --seed 0", {"method": "kaczmarz", "seed": 0}),
        ("--method cq --step 0.01", {"method": "cq", "step": 0.01}),
        ("--method cq --normalize --low-memory", {"method": "cq", "normalize": True}),
        ("--method cq --weights b.txt --threads 1", {"method": "cq", "weights": B}),
        ("--method cq --huber 0.5", {"method": "cq", "weights": psc.HuberWeights(0.5)}),
        ("--method cq --noise-level 5", {"method": "cq", "noise_level": 5}),
    ],
)
def test_options_reach_the_solver(run, words, options):
    b = [5, 5, 4]  # no sweep can land on a solution
    np.save("b.npy", b)
    assert run(f"solve A.mtx --equal b.npy --max-iter 2e0 -o x.npy {words}")[0] == NO_VERDICT
    expected = psc.solve(A, lower=b, upper=b, max_iter=2, **options)
    np.testing.assert_allclose(np.load("x.npy"), expected.x, rtol=1e-12)


def test_named_columns_and_decimal_commas(run):
    Path("limits.csv").write_text("lower;upper;cap\n5;5;4,5\n5;5;9\n3;3;9\n")
    Path("commas.txt").write_text("5,0\n5,0\n3,0\n")
    assert run("solve A.mtx --lower limits.csv --upper limits.csv -o x.npy")[0] == FEASIBLE
    np.testing.assert_allclose(np.load("x.npy"), [1, 2], atol=1e-4)
    assert run("solve A.mtx --equal limits.csv:cap --box 0 9")[0] == INFEASIBLE
    assert "--decimal" in run("solve A.mtx --equal commas.txt")[2]
    assert run("solve --json A.mtx --equal commas.txt --decimal ,")[0] == FEASIBLE
    Path("points.csv").write_text("1.0,2.0\n3.0,1.0\n1.0,1.0\n")
    Path("start.txt").write_text("1.0\n2.0\n")
    out = run("solve points.csv --equal commas.txt --x0 start.txt --decimal , --json")[1]
    assert (json.loads(out)["status"], json.loads(out)["iterations"]) == ("feasible", 0)


def test_labels_of_a_table_name_the_rows(run):
    Path("low.csv").write_text("organ,lower\ncore,0\ntarget,6\nskin,0\n")
    Path("sorted.csv").write_text("organ,upper\ncore,9\nskin,9\ntarget,9\n")
    code, out, _ = run("solve A.mtx --lower low.csv --box 0 1")
    assert (code, out.splitlines()[-1].split()) == (INFEASIBLE, ["1", "target", "lower", "-2"])
    code, _, err = run("solve A.mtx --lower low.csv --upper sorted.csv")
    assert (code, "row 1 (from 0) is 'skin' here, but 'target'" in err) == (BAD_INPUT, True)


def test_missing_bounds_point_to_the_other_variables(run):
    np.savez("p.npz", A=A, rhs=B)
    assert "also holds: rhs" in run("solve p.npz")[2]
    assert run("solve p.npz --equal p.npz:rhs")[0] == FEASIBLE


@pytest.mark.parametrize("name", ["x.npz", "x.mat"])
def test_a_saved_certificate_can_be_checked(run, name):
    assert run(f"solve A.mtx --lower 4 --box 0 1 -o {name}")[0] == INFEASIBLE
    saved = dict(np.load(name)) if name == "x.npz" else scipy.io.loadmat(name, squeeze_me=True)
    certificate = psc.Certificate(saved["certificate_y"], float(saved["certificate_radius"]))
    problem = {"x": saved["x"], "domain": psc.Box(0, 1)}
    assert saved["status"] == "infeasible"
    assert psc.check_certificate(A, certificate, lower=4, **problem)
    assert not psc.check_certificate(A, certificate, lower=2, **problem)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("solve", "FILE"),
        ("solve absent.mtx --upper 1", "absent.mtx: No such file"),
        ("solve A.mtx", "has no bounds"),
        ("solve A.mtx --upper 1,5", "--upper: '1,5' is neither"),
        ("solve A.mtx --upper nan", "upper"),
        ("solve A.mtx --upper two.npy", "transposed"),
        ("solve A.mtx --upper A.mtx", "not one row or one column"),
        ("solve A.mtx:B --upper 1", "no numeric array named 'B'"),
        ("solve A.mtx --lower 2 --upper 1", "lower"),
        ("solve A.mtx --equal 1 --upper 1", "--equal"),
        ("solve A.mtx --upper 1 --box 1 0", "lower"),
        ("solve A.mtx --upper 1 --box 0 1 --ball 1", "not allowed"),
        ("solve A.mtx --upper 1 --ball -1", "radius"),
        ("solve A.mtx --upper 1 --center 1", "--ball"),
        ("solve A.mtx --upper 1 --method best", "sirt"),
        ("solve A.mtx --upper 1 --max-iter -1", "--max-iter"),
        ("solve A.mtx --upper 1 --max-iter 1.5", "--max-iter"),
        ("solve A.mtx --upper 1 --top -1", "--top"),
        ("solve A.mtx --upper 1 -o x.xlsx", "must end in"),
        ("solve A.mtx --upper 1 -o absent/x.npy", "does not exist"),
        ("solve A.mtx --upper b.txt -o ./b.txt", "overwrite an input"),
        ("demo --size 0", "size"),
        ("demo --size 40000 --views 100000", "GB"),
    ],
)
def test_bad_input(run, line, cause):
    code, out, err = run(line)
    assert (code, out) == (BAD_INPUT, "")
    assert err.startswith("psc-fast: error: ")
    assert cause in err
    assert len(err.splitlines()) <= 2


def test_failed_write_leaves_the_old_file(run, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("x.txt").write_text("old")
    before = sorted(os.listdir())
    monkeypatch.setattr(os, "fsync", full)
    code, _, err = run("solve A.mtx --upper 1 -o x.txt")
    assert (code, err) == (FAILED, "psc-fast: error: cannot write x.txt: No space left on device\n")
    assert (Path("x.txt").read_text(), sorted(os.listdir())) == ("old", before)


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_output_keeps_links_and_permissions(run):
    Path("real.txt").touch(0o600)
    Path("x.txt").symlink_to("real.txt")
    run("solve A.mtx --upper 1 -o x.txt")
    assert Path("real.txt").read_text() == "0.0\n0.0\n"
    assert Path("real.txt").stat().st_mode & 0o777 == 0o600


def test_unexpected_failure_is_one_line(run, monkeypatch):
    monkeypatch.setattr(psc, "solve", lambda *_, **__: 1 / 0)
    code, _, err = run("solve A.mtx --upper 1")
    assert (code, err.count("\n")) == (FAILED, 1)
    monkeypatch.setenv("PSC_FAST_TRACEBACK", "1")
    with pytest.raises(ZeroDivisionError):
        run("solve A.mtx --upper 1")


def test_plots(run):
    pytest.importorskip("matplotlib")
    assert run("solve A.mtx --equal b.txt --plot p.png")[0] == FEASIBLE
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert run("demo --size 16 --views 24 --plot d.svg")[0] == FEASIBLE
    assert "reconstruction" in Path("d.svg").read_text()


def test_missing_extras_are_named_before_solving(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, out, err = run("solve A.mtx --upper 1 --plot p.png")
    assert (code, out, "[plot]" in err) == (BAD_INPUT, "", True)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("PMI_SIZE", "2")
    code, out, err = run("solve A.mtx --upper 1")
    assert (code, out, "[mpi]" in err) == (BAD_INPUT, "", True)
    assert run("solve A.mtx --upper 1 --no-mpi")[0] == FEASIBLE


def test_demo_version_config_and_help(run):
    code, out, _ = run("demo")
    report = dict(line.split()[:2] for line in out.splitlines())
    assert (code, report["verdict"]) == (FEASIBLE, "feasible,")
    assert 0 < float(report["error"].rstrip("%")) < 5
    assert float(report["time"]) > 0
    assert run("--version") == (0, f"psc-fast {psc.__version__}\n", "")
    assert psc.__version__ in run("config")[1]
    code, out, _ = run("solve --help")
    assert (code, "exit codes" in out) == (0, True)


def test_the_manual_names_every_option(run):
    manual = (Path(__file__).parents[1] / "docs/command-line.md").read_text(encoding="utf-8")
    option = re.compile(r"--[a-z][-\w]+")
    in_help = option.findall(
        run("solve --help")[1] + run("fit --help")[1] + run("demo --help")[1] + run("--help")[1]
    )
    assert set(option.findall(manual)) == set(in_help)


def start(line, stdout=subprocess.PIPE):
    command = [sys.executable, "-m", "psc_fast", *line.split()]
    env = os.environ | {"PYTHONPATH": str(Path(psc.__file__).parents[1])}
    return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=env)


def test_closed_pipe_changes_nothing(run):
    with start("solve A.mtx --lower 9 --box 0 1") as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", INFEASIBLE)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
def test_a_report_that_cannot_be_printed_keeps_the_output(run):
    with open("/dev/full", "w") as full, start("solve A.mtx --upper 1 -o x.txt", full) as process:
        assert process.stderr.read().startswith(b"psc-fast: error: cannot print")
        assert process.wait(60) == FAILED
    assert Path("x.txt").read_text() == "0.0\n0.0\n"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_interrupt_keeps_the_point_reached(run, number):
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("the signal is ignored here, as in a shell's background job")
    matrix = parallel_beam(32, 20)
    b = matrix @ shepp_logan(32).ravel()
    sp.save_npz("ct.npz", matrix)
    np.save("b.npy", b)
    endless = "--method cq --relaxation 1e-4 --max-iter 1000000000 --time-limit 60"
    with start(f"solve ct.npz --equal b.npy {endless} --progress -o x.npy --json") as process:
        bar = b""
        while bar.count(b"\r") < 3 and (more := process.stderr.read(1)):  # it is iterating
            bar += more
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, b"Traceback" in err) == (INTERRUPTED, False)
    summary, residual = json.loads(out), matrix @ np.load("x.npy") - b
    assert summary["status"] == "stopped"
    assert summary["penalty"] == pytest.approx(residual @ residual / 2)
    assert summary["penalty"] < b @ b / 2


def test_limits_that_no_option_reads_get_a_note(run):
    Path("limits.csv").write_text("lower,upper\n1,2\n1,2\n1,2\n")
    Path("top.csv").write_text("upper\n1\n1\n1\n")
    summary = json.loads(run("solve A.mtx --lower limits.csv --json")[1])
    assert summary["notes"] == [
        "limits.csv also has 'upper', which is not used; --upper would read it"
    ]
    assert run("solve A.mtx --lower limits.csv --upper ./limits.csv")[2] == ""
    assert "--lower takes its 'upper'" in run("solve A.mtx --lower top.csv")[2]


def test_names_stay_text_and_their_table_restarts(run):
    names = ["=1+1", "007", "1e5", "SEPT2", "-x", "true", "Höhe", "a,b", "march"]
    np.savez("p.npz", A=np.eye(9), lower=np.arange(9) / 7, column_names=names)
    for output in ("bare.csv", "x.npz", "x.csv --names"):
        assert run(f"solve p.npz -o {output}")[0] == FEASIBLE
    with open("x.csv", encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert [row[0] for row in rows] == [f"'{name}" for name in names[:6]] + names[6:]
    assert [float(row[1]) for row in rows] == np.loadtxt("bare.csv").tolist()
    with np.load("x.npz") as saved:
        assert saved["column_names"].tolist() == names
    assert json.loads(run("solve p.npz --x0 x.csv --json")[1])["iterations"] == 0
    with open("sorted.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *reversed(rows)])
    assert "matched by position" in run("solve p.npz --x0 sorted.csv")[2]
    assert "does not name" in run("solve A.mtx --upper 1 --names -o x.csv")[2]


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("--max-iter 0", "Reached --max-iter. No verdict. Continue from x with --x0"),
        ("--method sirt --max-iter 0", "--method auto"),
        ("--time-limit -1", "error: --time-limit is -1"),
        ("--method cq --relaxation 3", "error: --relaxation is 3"),
        ("--huber -1", "error: --huber is -1"),
        ("--box 1 0", "error: --box: "),
        ("--upper 0", "error: --lower[0] = 1 exceeds --upper[0] = 0"),
    ],
)
def test_messages_spell_options_as_the_command_does(run, words, phrase):
    assert phrase in "".join(run(f"solve A.mtx --lower 1 {words}")[1:])


@pytest.mark.parametrize("name", ["A.mtx.gz", "A.mat"])
def test_a_full_temporary_folder_is_not_the_fault_of_the_input(run, name):
    resource = pytest.importorskip("resource")
    Path("A.mtx.gz").write_bytes(gzip.compress(b"1 2\n" * 5000))
    scipy.io.savemat("A.mat", {"A": np.ones((5000, 2))})
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4096, before[1]))  # writes fail as on a full disk
    try:
        code, _, err = run(f"solve {name} --upper 1")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (code, name in err) == (FAILED, False)
    assert "temporary folder" in err
    assert "TMPDIR" in err
