"""Fit seeded problems whose least sum is known, each in an equivalent form, and judge the answers.

Exits with 1 if a verdict or a bound is false, or if more than 0.5% of the cases are undecided.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent))  # as pytest does

from threadpoolctl import threadpool_limits

from benchmarks import records
from restatements.forms import FORMS
from restatements.judge import FALSE, OUTCOMES, Finding, judge
from restatements.seeds import ALL_FAMILIES, FIRST_OF_TERMS, draw

MOST_UNDECIDED = 0.005


@dataclass(frozen=True)
class Trial:
    seed: int
    family: str
    forms: list
    shape: tuple
    finding: Finding
    iterations: int = 0
    seconds: float = 0.0

    def __str__(self):
        case = f"{self.family} {self.shape[0]}x{self.shape[1]} [{' '.join(self.forms)}]"
        work = f"{self.iterations} iterations, {self.seconds:.2f} s"
        return f"{self.seed:5} {self.finding.outcome:13} {case} {work}  {self.finding.reason}"


def describe(case, result):
    terms = [type(term).__name__ for term in case.terms]
    domain, weights = (type(part).__name__ for part in (case.problem.domain, case.problem.weights))
    print(f"{case.hard.sum()} hard rows, terms {terms}, domain {domain}, weights {weights}")
    print(f"least sum {case.least:.12g} to within {case.error:.2g}, rtol {case.rtol:.2g}")
    print(f"{result}\n  lower_bound      {getattr(result, 'lower_bound', None)}")


def run(drawn, options):
    """The trial, or None if the case is not in the forms that were asked for."""
    case, forms = drawn.build(options.cache)
    if not set(options.form) <= set(forms):
        return None
    trial = partial(Trial, drawn.seed, drawn.family, forms, case.shape)
    limits = {"time_limit": options.seconds, "threads": options.threads}
    try:
        result = case.fit(**limits)
    except (ValueError, RuntimeError, MemoryError) as error:
        return trial(Finding("false verdict", f"the fit raised {error!r}"))
    if options.case is not None:
        describe(case, result)
    return trial(judge(case, result, **limits), result.iterations, result.seconds)


def chosen(options):
    seeds = options.case or range(options.first, options.first + options.cases)
    for drawn in map(draw, seeds):
        forms = tuple(form for form in drawn.forms if form.__name__ not in options.without)
        has_forms = set(options.form) <= {form.__name__ for form in forms}
        has_size = options.size in (None, "large" if drawn.is_large else "small")
        if has_forms and has_size and drawn.family in (options.family or ALL_FAMILIES):
            yield replace(drawn, forms=forms)


def trials_for(options):
    work = partial(run, options=options)
    if options.workers == 1:
        with threadpool_limits(1, "blas"):
            yield from map(work, chosen(options))
        return
    one_thread = {"initializer": threadpool_limits, "initargs": (1, "blas")}
    with ProcessPoolExecutor(options.workers, **one_thread) as pool:
        yield from pool.map(work, chosen(options), chunksize=8)


def tally(trials):
    counts = Counter(trial.finding.outcome for trial in trials)
    seconds = round(sum(trial.seconds for trial in trials), 1)
    return {"cases": len(trials), **{name: counts[name] for name in OUTCOMES}, "seconds": seconds}


def tallies(trials):
    """By family, by form, and in all."""
    parts = {name: [t for t in trials if t.family == name] for name in ALL_FAMILIES}
    parts["no form"] = [t for t in trials if not t.forms]
    parts |= {f.__name__: [t for t in trials if f.__name__ in t.forms] for f in FORMS}
    parts["all large"] = [t for t in trials if draw(t.seed).is_large]
    return {name: tally(part) for name, part in (parts | {"all": trials}).items() if part}


def print_table(table):
    print(" " * 25, *table["all"], sep="  ")
    for name, counts in table.items():
        cells = (f"{count or '.':>{len(title)}}" for title, count in counts.items())
        print(f"{name:25}", *cells, sep="  ")


def has_failed(counts):
    is_false = any(counts[outcome] for outcome in FALSE)
    return is_false or counts["undecided"] > MOST_UNDECIDED * counts["cases"]


def make_parser():
    parser = argparse.ArgumentParser(prog="python -m tests.restatements", description=__doc__)
    add, forms = parser.add_argument, [form.__name__ for form in FORMS]
    some = {"nargs": "+", "default": [], "metavar": "NAME"}
    add("--cases", type=int, default=5000, help="the number of seeds, before any filter")
    terms = f"from {FIRST_OF_TERMS} on: L1, Quadratic, Entropy, and grouped or capped simplices"
    add("--first", type=int, default=0, help=f"the first seed; {terms}")
    add("--case", type=int, nargs="+", metavar="SEED", help="only these, in detail")
    add("--family", choices=ALL_FAMILIES, help="only these: %(choices)s", **some)
    add("--form", choices=forms, help="only cases in all of these: %(choices)s", **some)
    add("--without", choices=forms, help="leave these forms out of each case", **some)
    add("--size", choices=["small", "large"])
    add("--each", action="store_true", help="print a line for the cases that pass too")
    add("--workers", type=int, default=1, help="processes")
    add("--threads", type=int, default=1, help="of each fit")
    add("--seconds", type=float, default=10.0, help="time limit of each fit")
    add("--cache", type=Path, help="a folder that keeps Clarabel's answers")
    add("--results", type=Path, default=records.default_folder())
    return parser


def main(arguments=None):
    parser, trials = make_parser(), []
    options = parser.parse_args(arguments)
    for trial in filter(None, trials_for(options)):
        trials.append(trial)
        if options.each or options.case or not trial.finding.passed:
            print(trial, flush=True)
    if not trials:
        parser.error("no case passes the filters")
    table = tallies(trials)
    if not options.case:
        print_table(table)
    if not (options.case or options.family or options.form or options.without or options.size):
        seeds = {o: [t.seed for t in trials if t.finding.outcome == o] for o in OUTCOMES[3:]}
        figures = {"seconds": options.seconds, "first": options.first, "total": len(trials)}
        name = f"from_{options.first}"
        records.write(options.results, "restatements", name, **figures, table=table, seeds=seeds)
    return int(has_failed(table["all"]))


if __name__ == "__main__":
    sys.exit(main())
