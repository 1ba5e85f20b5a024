"""`psc-fast reconstruct`: `imaging.reconstruct_file`, with the command's flags and wording."""

from __future__ import annotations

import math
import re
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from psc_fast import _inputs, imaging
from psc_fast._atomic import check_writable
from psc_fast._cli import _outputs
from psc_fast._cli._arguments import is_number
from psc_fast._cli._exit import Exit, say
from psc_fast._cli._team import Team
from psc_fast._cli._wording import without_decimal
from psc_fast._extras import require
from psc_fast._inputs import Vector
from psc_fast.imaging._angles import Ends
from psc_fast.imaging._recording import split_name
from psc_fast.imaging._volumes import ScanWarning, Volume
from psc_fast.io import read_vector

_PHRASES = {
    "use center=": "use --center ",
    "binning is": "--bin is",
    "use binning, or image_shape": "use --bin, or --size",
    "choose slices or binning": "choose --slices or --bin",
    "window needs method='fbp'": "--window needs --method fbp",
}
_KEYWORD = re.compile(
    r"(?<![^ ])(?:(?:source|detector)_distance|(?:cell|pixel)_size)(?![^ ])"
    r"|(?:(?<=give )|(?<=arc or )|^)(?:arc|angles|center|slices|sinograms)(?![^ ])"
)
_ANOTHER_RANK = re.compile(r"rank \d+ failed with ")


def run(arguments: Namespace, team: Team) -> Exit:
    """Reconstruct the scan that the arguments describe, and return the exit code."""
    began = time.perf_counter()
    with team.together():
        options = _method_options(arguments) | _scan_options(arguments)
        if team.rank == 0:
            _check_outputs(arguments)
    with team.together(), _in_own_words(arguments), _bar(arguments, team) as progress:
        volume = imaging.reconstruct_file(
            arguments.scan,
            arguments.output,
            comm=team.comm,
            progress=progress,
            on_note=None if arguments.quiet else lambda note: _say("note", note),
            **options,
        )
    with team.together():
        if team.rank == 0 and arguments.preview is not None:
            _write_preview(arguments.preview, split_name(arguments.scan)[0].name, volume)
    if not arguments.quiet:
        size, views = " x ".join(map(str, volume.shape)), len(volume.geometry.angles)
        misfit = f", misfit {volume.misfit:.1%}" if arguments.method == "fit" else ""
        took = f"{time.perf_counter() - began:,.1f} s"
        name = arguments.output or arguments.preview
        say(f"{name}: {size} from {views:,} views{misfit}, {took}", sys.stdout)
    return Exit.FEASIBLE


def _check_outputs(arguments: Namespace) -> None:
    """What `reconstruct_file` does not know of."""
    output = arguments.output
    if output is None and arguments.preview is None:
        raise ValueError("give -o OUT for the volume, or --preview OUT for a picture")
    if arguments.preview is not None:
        require("matplotlib", "--preview")
        check_writable(arguments.preview, "--preview", (".png", ".pdf", ".svg"))
    for source in (split_name(word)[0] for word in arguments.angles or () if word):
        if output is not None and source.exists() and output.exists() and source.samefile(output):
            raise ValueError(f"-o {output}: that would overwrite an input")


@contextmanager
def _in_own_words(arguments: Namespace) -> Iterator[None]:
    """Respell warnings and errors. The failure of another rank is left for that rank to tell."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", ScanWarning)
        warnings.showwarning = lambda message, *_, **__: _say("warning", str(message))
        try:
            yield
        except ValueError as error:
            message = str(error).replace(f"output {arguments.output}:", f"-o {arguments.output}:")
            raise ValueError(_with_flags(message)) from error
        except RuntimeError as error:
            if not _ANOTHER_RANK.match(str(error)):
                raise


def _with_flags(message: str) -> str:
    """Spell the keywords of `reconstruct_file` as the command does."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(lambda found: f"--{found[0].replace('_', '-')}", message)


def _say(kind: str, message: str) -> None:
    say(f"{kind}: {_with_flags(message)}", sys.stderr)


@contextmanager
def _bar(arguments: Namespace, team: Team) -> Iterator[Callable[[int, int], None]]:
    """It starts with the first call and ends with the last slice, between the notes."""
    from tqdm import tqdm

    is_shown = team.rank == 0 and (
        arguments.progress or (sys.stderr.isatty() and not arguments.quiet)
    )
    bar: Any = None

    def progress(done: int, total: int) -> None:
        nonlocal bar
        if team.signalled:
            raise KeyboardInterrupt
        if bar is None:
            bar = stack.enter_context(tqdm(total=total, unit="slice", disable=not is_shown))
        bar.update(done - bar.n)  # also keeps its clock running
        if done == total:
            bar.close()

    with ExitStack() as stack:
        yield progress


def _write_preview(path: Path, name: str, volume: Volume) -> None:
    """A few extreme pixels do not set the grey scale."""
    slices = math.prod(volume.shape[:-2])
    figure = _outputs.new_figure(7.6, 6.8)
    ax = figure.add_subplot()
    ax.set_title(f"{name}, slice {slices // 2} of {slices}", parse_math=False)
    low, high = np.quantile(volume.middle, (0.001, 0.999))
    picture = ax.imshow(volume.middle, cmap="gray", vmin=low, vmax=high)
    figure.colorbar(picture, label="attenuation")
    _outputs.write_figure(path, figure)


def _method_options(arguments: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = {
        "method": arguments.method,
        "window": arguments.window,
        "nonnegative": not arguments.allow_negative,
        "clean": not arguments.no_clean,
    }
    if arguments.threads is not None:
        options["threads"] = _inputs.count("--threads", arguments.threads, 1, 1024)
    if arguments.max_iter is not None:
        options["max_iter"] = _inputs.count("--max-iter", arguments.max_iter, 0)
    if (weight := arguments.total_variation) is not None:
        options["total_variation"] = _inputs.positive("--total-variation", weight, or_zero=True)
    if arguments.memory is not None:
        options["memory"] = 1e9 * _inputs.positive("--memory", arguments.memory)
    return options


def _scan_options(arguments: Namespace) -> dict[str, Any]:
    same = ("center", "flats", "darks", "values", "sinograms", "slices", "beam")
    lengths = ("source_distance", "detector_distance", "cell_size", "pixel_size")
    options = {name: getattr(arguments, name) for name in (*same, *lengths)}
    if arguments.bin is not None:
        options["binning"] = _inputs.count("--bin", arguments.bin, 1)
    if arguments.size is not None:
        options["image_shape"] = (_inputs.count("--size", arguments.size, 1),) * 2
    if arguments.arc is not None:
        options["arc"] = math.radians(arguments.arc)
    if arguments.angles is not None:
        options["angles"] = _angles(arguments.angles)
    return options


def _angles(words: list[str]) -> Vector | Ends:
    if len(words) == 2 and all(map(is_number, words)):
        return Ends(*(math.radians(float(word)) for word in words))
    if len(words) != 1 or is_number(words[0]):
        raise ValueError("--angles takes FIRST LAST, or a file; for an arc such as 180, use --arc")
    try:
        return np.deg2rad(read_vector(words[0]))
    except ValueError as error:
        raise ValueError(without_decimal(str(error))) from error
