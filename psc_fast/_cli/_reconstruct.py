"""`psc-fast reconstruct`: slab by slab from a scan to a volume. All ranks take the same steps."""

from __future__ import annotations

import math
import platform
import re
import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from psc_fast import _inputs
from psc_fast._cli import _reconstruct_outputs as _outputs
from psc_fast._cli._arguments import is_number
from psc_fast._cli._exit import Exit, say
from psc_fast._cli._reconstruct_slabs import Job, Report
from psc_fast._cli._team import Team
from psc_fast._cli._wording import without_decimal
from psc_fast._inputs import Vector
from psc_fast._memory import memory_share
from psc_fast._ranks import Ranks
from psc_fast.imaging._diagnosis import wrong_arc
from psc_fast.imaging._problem import Choices
from psc_fast.imaging._scan import ScanOptions, ScanSource
from psc_fast.io import read_vector

_USABLE = 0.8  # of the memory that a process may take
_KEYWORD = re.compile(
    r"(?<![^ ])(?:(?:source|detector)_distance|(?:cell|pixel)_size)(?![^ ])"
    r"|(?:(?<=give )|(?<=arc or )|^)(?:arc|angles|center|slices|sinograms)(?![^ ])"
)


def run(arguments: Namespace, team: Team) -> Exit:
    """Reconstruct the scan that the arguments describe, and return the exit code."""
    began = time.perf_counter()
    choices = _choices(arguments, team)
    with ExitStack() as files:
        with team.together():
            if team.rank == 0:
                _outputs.check_outputs(arguments)
            source = _open(arguments, files)
        choices = replace(choices, memory=choices.memory or _default_memory(team))
        with team.together():
            job = Job(source, choices, team, is_fit=arguments.method == "fit")
            if team.rank == 0 and arguments.output is not None:
                _outputs.check_room(arguments.output, job.shape)
        if not team.all_equal((job.shape, source.views, job.slabs)):
            raise ValueError(f"{arguments.scan} is not the same scan on all ranks")
        _note(arguments, source.notes)
        if source.doubt is not None:
            say(f"warning: {_with_flags(source.doubt)}", sys.stderr)
        report, middle = _write_volume(arguments, job, team)
    _note(arguments, report.repairs.notes())
    if doubt := wrong_arc(source.probe, source.geometry.angles, report.misfit):
        say(f"warning: {doubt}", sys.stderr)
    if report.unfit:
        unfit = f"{report.unfit} of {source.slices} slices do not fit their data"
        say(f"warning: {unfit}; check the angles, the axis and the distances", sys.stderr)
    with team.together():
        if team.rank == 0 and arguments.preview is not None:
            title = f"{source.path.name}, slice {source.slices // 2} of {source.slices}"
            _outputs.write_preview(arguments.preview, middle, title)
    if not arguments.quiet:
        size = " x ".join(map(str, job.shape))
        misfit = f", misfit {report.misfit:.1%}" if job.is_fit else ""
        took = f"{time.perf_counter() - began:,.1f} s"
        name = arguments.output or arguments.preview
        say(f"{name}: {size} from {source.views:,} views{misfit}, {took}", sys.stdout)
    return Exit.FEASIBLE


def _open(arguments: Namespace, files: ExitStack) -> ScanSource:
    options, ends = _scan_options(arguments), _ends(arguments)
    try:
        return ScanSource(arguments.scan, files, options, ends)
    except ValueError as error:
        raise ValueError(_with_flags(str(error))) from error


def _with_flags(message: str) -> str:
    """Spell the keywords of `read_scan` as the command does."""
    message = message.replace("use center=", "use --center ").replace("binning is", "--bin is")
    return _KEYWORD.sub(lambda found: f"--{found[0].replace('_', '-')}", message)


def _note(arguments: Namespace, notes: list[str]) -> None:
    for note in () if arguments.quiet else notes:
        say(f"note: {_with_flags(note)}", sys.stderr)


def _write_volume(arguments: Namespace, job: Job, team: Team) -> tuple[Report, _outputs.Slab]:
    """Returns the middle slice too. Without -o, that is all that is needed."""
    from tqdm import tqdm

    index, report, middle = job.source.slices // 2, Report(), np.empty(0, np.float32)
    slabs = job.slabs if arguments.output is not None else [range(index, index + 1)]
    is_shown = team.rank == 0 and (
        arguments.progress or (sys.stderr.isatty() and not arguments.quiet)
    )
    with ExitStack() as stack:
        with team.together():
            path = None if team.rank else arguments.output
            pixel_size = job.source.geometry.pixel_size
            append = stack.enter_context(_outputs.writing(path, job.shape, pixel_size))
        total = sum(map(len, slabs))
        bar = stack.enter_context(tqdm(total=total, unit="slice", disable=not is_shown))
        for finished in job.rounds(slabs, bar):
            with team.together():
                for slab, image, part in finished:
                    append(image)
                    report.add(part)
                    middle = image[index - slab.start].copy() if index in slab else middle
        with team.together():
            stack.close()
    return report, middle


def _choices(arguments: Namespace, team: Team) -> Choices:
    options: dict[str, Any] = {}
    if arguments.threads is not None:
        options["threads"] = _inputs.count("--threads", arguments.threads, 1, 1024)
    elif team.comm is not None:
        options["threads"] = Ranks(team.comm).default_threads()
    if arguments.max_iter is not None:
        options["max_iter"] = _inputs.count("--max-iter", arguments.max_iter, 0)
    choices = Choices(
        1.0, not arguments.allow_negative, True, None, not arguments.no_clean, options
    )
    if arguments.total_variation is not None:
        weight = _inputs.positive("--total-variation", arguments.total_variation, or_zero=True)
        choices = replace(choices, total_variation=weight > 0, weight=weight or None)
    if arguments.memory is not None:
        gigabytes = _inputs.positive("--memory", arguments.memory)
        choices = replace(choices, memory=math.ceil(1e9 * gigabytes))
    return choices


def _default_memory(team: Team) -> int:
    """The same on all ranks. The scan must be open, since mapping it takes address space."""
    return min(team.collect(int(_USABLE * memory_share(platform.node(), team.collect))))


def _scan_options(arguments: Namespace) -> ScanOptions:
    same = ("center", "flats", "darks", "values", "sinograms", "slices", "beam")
    lengths = ("source_distance", "detector_distance", "cell_size", "pixel_size")
    options: Any = {name: getattr(arguments, name) for name in (*same, *lengths)}
    if arguments.bin is not None:
        options["binning"] = _inputs.count("--bin", arguments.bin, 1)
    if arguments.size is not None:
        options["image_shape"] = (_inputs.count("--size", arguments.size, 1),) * 2
    if arguments.arc is not None:
        options["arc"] = math.radians(arguments.arc)
    if arguments.angles is not None and not _ends(arguments):
        options["angles"] = _read_angles(arguments.angles[0])
    scan_options: ScanOptions = options
    return scan_options


def _read_angles(file: str) -> Vector:
    try:
        return np.deg2rad(read_vector(file))
    except ValueError as error:
        raise ValueError(without_decimal(str(error))) from error


def _ends(arguments: Namespace) -> list[float]:
    """The first and the last angle, if --angles has that form."""
    words = arguments.angles
    if words is None or (len(words) == 1 and not is_number(words[0])):
        return []
    if len(words) != 2 or not all(map(is_number, words)):
        raise ValueError("--angles takes FIRST LAST, or a file; for an arc such as 180, use --arc")
    return [math.radians(float(word)) for word in words]
