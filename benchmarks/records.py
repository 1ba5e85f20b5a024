"""One JSON file a measurement, so that parts of the suite can be run again on their own."""

from __future__ import annotations

import datetime
import json
import os
import platform
import re
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

Record = dict[str, Any]

ROOT = Path(__file__).parent.parent
MEASURED_SOURCE = ("benchmarks", "examples", "psc_fast", "src_c", "setup.py")
PACKAGES = (
    *("numpy", "scipy", "mkl", "suppy", "ortools", "highspy"),
    *("osqp", "clarabel", "piqp", "astra-toolbox", "itk-rtk", "svmbir", "pyradplan"),
    *("scikit-learn", "spgl1", "algotom", "mpi4py", "mpich"),
)


def default_folder() -> Path:
    return Path(os.environ.get("PSC_BENCH_RESULTS", ROOT / ".cache" / "benchmark-results"))


def _proc_field(file: str, key: str) -> str:
    path = Path("/proc") / file
    found = re.search(rf"^{key}\s*: *(.+)$", path.read_text() if path.exists() else "", re.M)
    return found[1] if found else ""


def hardware() -> str:
    parts = [_proc_field("cpuinfo", "model name") or platform.processor(), platform.machine()]
    parts.append(f"{os.cpu_count()} logical CPUs")
    if memory := _proc_field("meminfo", "MemTotal"):
        parts.append(f"{int(memory.split()[0]) / 2**20:.0f} GiB")
    return ", ".join([*parts, platform.system()])


def versions() -> str:
    found = [f"Python {platform.python_version()}"]
    for package in PACKAGES:
        try:
            found.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            continue
    return ", ".join(found)


def _git(*words: str) -> str:
    try:
        git = subprocess.run(["git", *words], cwd=ROOT, capture_output=True, text=True)
    except OSError:
        return ""
    return git.stdout.strip()


def revision() -> str:
    commit = _git("rev-parse", "--short", "HEAD") or "an unknown commit"
    is_changed = _git("status", "--porcelain", "--", *MEASURED_SOURCE)
    return f"{commit} with uncommitted changes" if is_changed else commit


@cache
def environment() -> dict[str, str]:
    return {
        "Hardware": hardware(),
        "Software": versions(),
        "Commit": revision(),
        "Date": datetime.date.today().isoformat(),
    }


def _path(folder: Path, part: str, case: str) -> Path:
    return folder / f"{part}.{case or 'all'}.json"


def write(folder: Path, part: str, case: str, **fields: Any) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    record = {"part": part, "case": case, "environment": environment(), **fields}
    _path(folder, part, case).write_text(json.dumps(record, indent=1))


def write_skip(folder: Path, part: str, case: str, reason: str) -> None:
    """A skip leaves an earlier measurement in place."""
    path = _path(folder, part, case)
    if not path.exists() or "absent" in json.loads(path.read_text()):
        write(folder, part, case, absent=f"skipped: {reason}")


def read_all(folder: Path) -> list[Record]:
    return [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
