"""Reading a file, against the library that parses it: time and peak memory."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from benchmarks import memory, timing
from benchmarks.isolation import StartClock
from psc_fast.io import read_matrix, read_problem, read_vector

Reader = Callable[[], object]
Case = tuple[Reader, Reader, str]  # ours, the library's, and its name


def sparse(nonzeros: int) -> Any:
    rng, rows = np.random.default_rng(0), nonzeros // 10
    places = rng.integers(rows, size=nonzeros), rng.integers(rows // 2, size=nonzeros)
    return sp.coo_array((rng.normal(size=nonzeros), places), shape=(rows, rows // 2)).tocsc()


def lines(rows: int, columns: int, form: str) -> str:
    """A thousand random lines, repeated: writing is much slower than reading."""
    text = io.StringIO()
    np.savetxt(text, np.random.default_rng(0).uniform(1, 100, (1000, columns)), form, ",")
    return text.getvalue() * (rows // 1000)


def dense_csv(path: Path) -> Case:
    path.write_text(lines(10_000, 100, "%.8g"))
    return partial(read_matrix, path), partial(np.loadtxt, path, delimiter=","), "`loadtxt`"


def labelled_csv(path: Path) -> Case:
    rows = lines(50_000, 20, "%.8g").splitlines()
    path.write_text("".join(f"row {number},{row}\n" for number, row in enumerate(rows)))
    fields = [("label", "O"), ("values", "f8", 20)]
    return (
        partial(read_problem, path),
        partial(np.loadtxt, path, fields, delimiter=","),
        "`loadtxt`",
    )


def column(path: Path) -> Case:
    path.write_text(lines(1_000_000, 1, "%.4g"))
    return partial(read_vector, path), partial(np.loadtxt, path), "`loadtxt`"


def matrix_market(path: Path) -> Case:
    scipy.io.mmwrite(path := path.with_suffix(".mtx"), sparse(1_000_000))
    return partial(read_matrix, path), lambda: sp.csr_array(scipy.io.mmread(path)), "`mmread`"


def matlab(path: Path) -> Case:
    block = sparse(100_000)
    A = sp.block_diag([block] * 30, format="csc")
    scipy.io.savemat(path := path.with_suffix(".mat"), {"A": A}, do_compression=True)
    return partial(read_matrix, path), lambda: scipy.io.loadmat(path)["A"].tocsr(), "`loadmat`"


def mps(path: Path) -> Case:
    import highspy

    A = sparse(200_000).tocoo()
    rows = "".join(f" L r{row}\n" for row in range(A.shape[0]))
    entries = "".join(map(" c{} r{} {:.8g}\n".format, A.col, A.row, A.data))
    sides = "".join(f" rhs r{row} 1\n" for row in range(A.shape[0]))
    path = path.with_suffix(".mps")
    path.write_text(f"NAME\nROWS\n N cost\n{rows}COLUMNS\n{entries}RHS\n{sides}ENDATA\n")

    def highs() -> object:
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.readModel(str(path))
        stored = solver.getLp().a_matrix_
        return sp.csc_array((stored.value_, stored.index_, stored.start_)).tocsr()

    return partial(read_problem, path), highs, "HiGHS"


def resident_in_children() -> int:
    total = 0
    for children in Path("/proc/self/task").glob("*/children"):
        with suppress(OSError, IndexError):  # one that has just ended
            for child in children.read_text().split():
                status = Path(f"/proc/{child}/status").read_text()
                total += 1024 * int(status.split("RssAnon:")[1].split()[0])
    return total


def peak_bytes(read: Reader) -> int:
    """This process's peak, or the most that it and its children were seen to hold together."""
    done, seen = threading.Event(), [0]

    def watch() -> None:
        while not done.wait(0.02):
            seen.append(memory.peak() + resident_in_children())

    watcher, before = threading.Thread(target=watch), memory.reset_peak()
    watcher.start()
    read()
    done.set()
    watcher.join()
    return max(memory.peak(), *seen) - before


CASES = {
    case.__name__: case for case in (dense_csv, labelled_csv, column, matrix_market, matlab, mps)
}


def measure(_: StartClock, case: str, folder: Path, rounds: int) -> dict[str, Any]:
    ours, peer, library = CASES[case](folder / "input.csv")
    facts = {read: {"bytes": peak_bytes(read)} for read in (ours, peer)}

    def timed(read: Reader) -> timing.Run:
        return timing.Run(timing.mean_seconds(read, 1), facts=facts[read])

    contestants = {"ours": partial(timed, ours), "peer": partial(timed, peer)}
    size = sum(file.stat().st_size for file in folder.iterdir())
    return {
        **timing.race(contestants, rounds, patience=0.8),
        "library": library,
        "file_bytes": size,
    }
