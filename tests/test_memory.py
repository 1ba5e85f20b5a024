"""The memory that a process may take, and what the commands do when it is short."""

import errno
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from sample_problems import environment, run_python
from sample_scans import half_turn, integrals

from psc_fast import _memory, imaging
from psc_fast._cli import _demo, _reconstruct, _solve, main
from psc_fast._cli._exit import Failure
from psc_fast.imaging import _pipeline

MB = 10**6
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs the limits of Linux")


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Puts this process in the control groups of `membership`, which have these files."""
    monkeypatch.setenv("PSC_CGROUP_ROOT", str(tmp_path / "groups"))
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)

    def join(membership, files):
        (tmp_path / "cgroup").write_text(f"{membership}\n")
        for name, text in files.items():
            (tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "groups" / name).write_text(f"{text}\n")

    return join


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": 5000}, 5000),
        ("0::/job/a:b", {"job/a:b/memory.max": 4000, "job/memory.max": 5000}, 4000),
        ("0::/job/task", {"job/task/memory.max": "max", "job/memory.max": 5000}, 5000),
        ("0::/job", {"job/memory.max": "max", "other/memory.max": 5000}, None),
        ("0::/job", {"job/memory.max": ""}, None),
        ("4:memory:/job/task\n0::/", {"memory/job/memory.limit_in_bytes": 5000}, 5000),
        ("4:cpu,memory:/docker/unseen", {"memory/memory.limit_in_bytes": 5000}, 5000),
        ("4:memory:/\n1:cpu:/job", {"memory/job/memory.limit_in_bytes": 5000}, None),
        ("4:memory:/", {"memory/memory.limit_in_bytes": 2**63 - 4096}, None),
    ],
)
def test_the_tightest_control_group_binds(groups, membership, files, expected):
    unlimited = _memory.memory_budget()
    groups(membership, files)
    assert _memory.memory_budget() == (expected or unlimited)


def test_a_refusal_names_the_limit(groups):
    groups("0::/", {"memory.max": 50 * MB})
    _memory.check_memory(50 * MB, "this")
    with pytest.raises(ValueError, match=r"^that needs 0.06 GB, and the control group allows 0.05"):
        _memory.check_memory(60 * MB, "that")
    with pytest.raises(MemoryError, match=r"control group allows 0\.05 GB; use the geometry"):
        imaging.ParallelBeam(half_turn(200), 200).tocsr()


def test_ranks_split_only_the_limits_that_they_share(groups):
    def pools(machine, task):
        groups(f"0::/job/{task}", {"job/memory.max": 9000, f"job/{task}/memory.max": 4000})
        seen = []
        _memory.memory_share(machine, lambda own: seen.extend(own) or [own])
        return seen

    sibling, cousin, stranger = pools("here", 1), pools("here", 2), pools("there", 0)
    pools("here", 0)
    assert _memory.memory_share("here", lambda own: [own, sibling, stranger]) == 4000
    assert _memory.memory_share("here", lambda own: [own, sibling, cousin]) == 3000
    assert _memory.memory_share("here", lambda own: [own, own]) == 2000


LIMITED = """
        import resource, numpy as np
        from psc_fast import _memory
        from psc_fast._cli import _reconstruct, main

        def leave(room, kind=resource.RLIMIT_AS, field=0):
            pages = int(open("/proc/self/statm").read().split()[field])
            resource.setrlimit(kind, (pages * resource.getpagesize() + room,) * 2)
"""


@on_linux
def test_ulimit_leaves_what_is_not_in_use():
    code = """
        leave(900 * 10**6)
        print(_memory.tightest_limit())
        held = np.empty(200 * 10**6, np.uint8)
        print(_memory.tightest_limit())
        leave(300 * 10**6, resource.RLIMIT_DATA, 5)
        print(_memory.tightest_limit())
    """
    assert run_python(LIMITED + code).splitlines() == [
        "ulimit -v leaves 0.90 GB",
        "ulimit -v leaves 0.70 GB",
        "ulimit -d leaves 0.30 GB",
    ]


SCAN = "reconstruct scan.npy --arc 180 --center 19.5 --values integrals -o v.npy"


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", np.stack([integrals(half_turn(40), 40, 40, 19.5, noise=0.003)] * 16, 1))


@pytest.mark.usefixtures("scan")
def test_a_control_group_makes_the_slabs_thinner(groups, monkeypatch):
    rows, whole = [], _pipeline.fit_slab
    monkeypatch.setattr(_pipeline, "fit_slab", lambda *a: rows.append(a[1].shape[1]) or whole(*a))
    groups("0::/", {"memory.max": 3 * MB // 2})
    assert main([*SCAN.split(), "--max-iter", "1", "--size", "120"]) == 0
    assert sum(rows) == 16 > max(rows)


def run_limited(line, room):
    code = f"{LIMITED}        leave({room})\n        raise SystemExit(main({line.split()}))"
    command = [sys.executable, "-c", f"if True:{code}"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=120)
    return done.returncode, done.stderr


@on_linux
@pytest.mark.usefixtures("scan")
def test_ulimit_refuses_a_slice_that_cannot_fit_before_any_work():
    code, message = run_limited(f"{SCAN} --size 7000", 500 * MB)
    assert code == 2 and re.search(r"needs 1\.\d+ GB, and there are 0\.(09|10) GB; use", message)


@on_linux
@pytest.mark.usefixtures("scan")
def test_a_scan_too_large_to_map_is_not_called_damaged():
    np.lib.format.open_memmap("scan.npy", "w+", np.float32, (1000, 250, 1000))  # a sparse file
    code, message = run_limited(SCAN, 500 * MB)
    assert code == 2 and "cannot be mapped into memory: ulimit -v leaves 0." in message


@pytest.mark.parametrize(
    "error",
    [MemoryError(), OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)), Failure.of(MemoryError())],
    ids=["allocation", "mapping", "another rank"],
)
@pytest.mark.parametrize(
    ("line", "advised"),
    [
        ("solve A.npy", ["--low-memory"]),
        ("fit A.npy", ["--low-memory"]),
        ("fit A.npy --low-memory", []),
        ("reconstruct scan.npy", ["--memory", "--bin"]),
        ("demo", ["--size", "--views"]),
    ],
)
def test_out_of_memory_advises_what_the_command_has(line, advised, error, monkeypatch, capsys):
    def fail(*_):
        raise error

    for module in (_solve, _reconstruct, _demo):
        monkeypatch.setattr(module, "run", fail)
    assert main(line.split()) == 1
    message = capsys.readouterr().err
    assert "out of memory" in message and re.findall(r"--[\w-]+", message) == advised
    main([line.split()[0], "--help"])
    assert set(advised) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))
