"""svmbir at its best: its settings and its iterations are chosen with the true image in hand."""

from __future__ import annotations

import json
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path

from benchmarks.requirements import require
from benchmarks.scans import Scan
from benchmarks.timing import Run, Stopwatch

Settings = dict[str, float]
ErrorOf = Callable[[Settings, int], float]  # of a run with so many iterations

# `sharpness` is left out: it moves the prior's weight and threshold, as `snr_db` and `T` do.
CHOICES: dict[str, Sequence[float]] = {
    "max_resolutions": (0, 1, 2, 3, 4),
    "snr_db": tuple(range(21, 61, 3)),
    "p": (1.0, 1.2, 1.5, 2.0),
    "T": (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0),
    "relax_factor": (0.7, 1.0, 1.3, 1.6, 1.9),
}
DEFAULTS: Settings = {"max_resolutions": 2, "snr_db": 30, "p": 1.2, "T": 1.0, "relax_factor": 1.0}
# A second start, since what is best for few iterations can be a dead end for more.
FRESH_START = DEFAULTS | {"max_resolutions": 3, "snr_db": 39}
BUDGETS = (3, 6, 12, 24, 48, 96)  # iterations
SAME_ERROR = 1.01  # errors within this factor count as equal


@dataclass(frozen=True)
class Trial:
    settings: Settings
    iterations: int
    error: float


def run(scan: Scan, settings: Settings, iterations: int, threads: int, matrices: Path) -> Run:
    """svmbir reads its system matrices from the folder, or else makes them there."""
    require("svmbir")
    import svmbir

    rows, columns = scan.truth.shape
    watch = Stopwatch()
    image = svmbir.recon(
        scan.sinogram[:, None],
        scan.beam.angles,
        num_rows=rows,
        num_cols=columns,
        max_iterations=iterations,
        stop_threshold=0,
        num_threads=threads,
        svmbir_lib_path=str(matrices),
        verbose=0,
        **settings,
    )
    return Run(watch.seconds, facts={"error": scan.error(image[0].T), "iterations": iterations})


def tuned(error_of: ErrorOf, start: Settings, iterations: int) -> Trial:
    """Move each setting in turn along its choices, for as long as the error falls."""
    best = Trial(start, iterations, error_of(start, iterations))
    for name, choices in CHOICES.items():
        place = choices.index(start[name])
        for further in (choices[place + 1 :], choices[:place][::-1]):
            for value in further:
                settings = best.settings | {name: value}
                if (error := error_of(settings, iterations)) >= best.error:
                    break
                best = Trial(settings, iterations, error)
            if best.settings[name] != start[name]:
                break
    return best


def search(error_of: ErrorOf) -> list[Trial]:
    """The best settings for each budget, until twice the iterations gain nothing."""
    trials = [tuned(error_of, DEFAULTS, BUDGETS[0])]
    for iterations in BUDGETS[1:]:
        starts = trials[-1].settings, FRESH_START
        errors = [error_of(start, iterations) for start in starts]
        trials.append(tuned(error_of, starts[errors.index(min(errors))], iterations))
        if SAME_ERROR * trials[-1].error >= trials[-2].error:
            break
    return trials


def cached_search(error_of: ErrorOf, folder: Path, name: str) -> list[Trial]:
    """It takes minutes, and depends neither on psc_fast's answer nor on the machine's speed."""
    require("svmbir")
    path = folder / f"{name}-{metadata.version('svmbir')}.json"
    if not path.exists():
        text = json.dumps([asdict(trial) for trial in search(error_of)], indent=1)
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return [Trial(**fields) for fields in json.loads(path.read_text())]


def common_error(ours: float, trials: list[Trial]) -> float:
    """Ours if svmbir reaches it, and otherwise svmbir's least."""
    return SAME_ERROR * max(ours, min(trial.error for trial in trials))


def quickest(error_of: ErrorOf, trials: list[Trial], goal: float) -> tuple[Settings, int]:
    """The settings and the fewest iterations that reach the goal.

    Those lie between two budgets, so the settings of both are tried.
    """
    enough = next(place for place, trial in enumerate(trials) if trial.error <= goal)
    counts = range(1, trials[enough].iterations + 1)

    def fewest(settings: Settings) -> int:
        return 1 + bisect_left(counts, True, key=lambda n: error_of(settings, n) <= goal)

    candidates = [trial.settings for trial in trials[max(enough - 1, 0) : enough + 1]]
    return min(((each, fewest(each)) for each in reversed(candidates)), key=lambda pair: pair[1])


def to_error(attempt: Callable[[int], Run], iterations: int, goal: float) -> Run:
    """Its order of pixels is random, so a run may need more. Only the last attempt is charged."""
    for count in range(iterations, 2 * iterations + 1):
        if (last := attempt(count)).facts["error"] <= goal:
            return last
    return Run(last.seconds, "not accurate", last.facts)
