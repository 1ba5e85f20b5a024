"""The sections on whole slices and volumes."""

from __future__ import annotations

from benchmarks.records import Record
from benchmarks.report.layout import Section, measured, megabytes, speedup, time_of

SAME_ERROR = 1.05  # a speed-up counts up to this factor on the other side's error
BYTES_A_VOXEL, BYTES_A_RAY = 48, 12  # that a cone's fit may take
METHODS = {"fit": "`reconstruct`", "fbp": "`fbp`"}


def last_release(records: list[Record]) -> Section:
    section = Section(
        "Large scans",
        "The defaults, side by side with a build of the last release, whose figures stand in"
        " brackets. The data owe nothing to the image's grid, and have noise of 1% of the mean ray."
        " The memory is the peak beyond Python and its libraries, with the sinogram and the image."
        f" For a cone it is also given as a share of {BYTES_A_VOXEL} bytes a voxel and"
        f" {BYTES_A_RAY} a ray.",
        ["scan", "call", "time", "speed-up", "error", "memory"],
    )
    for r in measured(records, "last_release").values():
        ours, old = r["ours"], r["release"]
        times = [f"{time_of(ours)} ({time_of(old)})", _speedup(ours, old)]
        errors = f"{ours['error']:.2%} ({old['error']:.2%})"
        memory = f"{_memory(r)} ({megabytes(old['extra'])})"
        section.rows.append([_scan(r), METHODS[r["method"]], *times, errors, memory])
    for r in measured(records, "largest_cone").values():
        figures = [time_of(r["ours"]), "", f"{r['ours']['error']:.2%}", _memory(r)]
        section.rows.append([_scan(r), METHODS["fit"], *figures])
    return section


def algotom(records: list[Record]) -> Section:
    section = Section(
        "A slice from file to file",
        "From counts in HDF5, with gains that vary by 1%, to a `.npy` file. Both sides are given"
        " the axis, and their imports are left out. psc_fast runs the default `reconstruct_file`,"
        " and algotom `remove_all_stripe` and `dfi_reconstruction`, which have one thread.",
        ["scan", "psc_fast", "algotom", "speed-up", "psc_fast's error", "algotom's error"],
    )
    for r in measured(records, "against_algotom").values():
        ours, peer = r["ours"], r["algotom"]
        times = [time_of(ours), time_of(peer), _speedup(ours, peer)]
        section.rows.append([_scan(r), *times, f"{ours['error']:.2%}", f"{peer['error']:.2%}"])
    return section


def memory_limit(records: list[Record]) -> Section:
    section = Section(
        "Volumes in bounded memory",
        "`reconstruct_file` with a limit that the whole job exceeds, and without repairs. The"
        " stack's file is compressed frame by frame.",
        ["scan", "method", "limit", "peak beyond Python", "peak of the process", "time"],
    )
    for r in measured(records, "memory_limit").values():
        ours = r["ours"]
        extra = megabytes(ours["extra"]) + ", **too much**" * (ours["extra"] > r["limit"])
        sizes = [megabytes(r["limit"]), extra, megabytes(ours["peak"])]
        section.rows.append([_scan(r), r["method"], *sizes, time_of(ours)])
    return section


def ranks(records: list[Record]) -> Section:
    section = Section(
        "A cone on two ranks",
        "The default `reconstruct_file`: one process with two threads, and two ranks with one each."
        " The memory is the highest peak of a process, Python and MPI included.",
        ["scan", "processes", "time", "memory", "share of one's", "error"],
    )
    for r in measured(records, "cone_on_ranks").values():
        for name in ("one", "two"):
            run = r[name]
            memory = [megabytes(run["peak"]), f"{run['peak'] / r['one']['peak']:.0%}"]
            section.rows.append([_scan(r), name, time_of(run), *memory, f"{run['error']:.2%}"])
    return section


def tenfold(records: list[Record]) -> Section:
    section = Section(
        "Scans of a tenfold size",
        "The default `reconstruct_file` on ten times the voxels and rays. Tracing the rays costs"
        " voxels times views, which grow by more. The memory is the peak beyond Python and its"
        " libraries. The stack's file is compressed frame by frame.",
        ["from", "to", "voxels times views", "time", "memory"],
    )
    for r in measured(records, "tenfold").values():
        small, large = r["small"], r["large"]
        work = large["voxels"] * large["views"] / (small["voxels"] * small["views"])
        time = f"{time_of(small)} to {time_of(large)}: {speedup(small, large)}"
        memory = f"{megabytes(small['extra'])} to {megabytes(large['extra'])}"
        memory += f": {large['extra'] / small['extra']:.1f}x"
        section.rows.append([_scan(small), _scan(large), f"{work:.1f}x", time, memory])
    return section


def _scan(r: Record) -> str:
    return f"{' x '.join(map(str, r['shape']))}, {r['views']:,} {r['kind']} views"


def _speedup(ours: Record, theirs: Record) -> str:
    is_worse = ours["error"] > SAME_ERROR * theirs["error"]
    return str(speedup(ours, theirs)) + (", **less accurate**" if is_worse else "")


def _memory(r: Record) -> str:
    extra, allowed = r["ours"]["extra"], BYTES_A_VOXEL * r["voxels"] + BYTES_A_RAY * r["rays"]
    return megabytes(extra) + (f", {extra / allowed:.0%}" if r["kind"] == "cone" else "")
