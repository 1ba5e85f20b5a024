"""The library's messages name Python's keywords and classes; the command's name its options."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

_PHRASES = {
    r"method='(\w+)'": r"--method \1",
    r"(?:(?<=with )|(?<=set of )|(?<=: ))within\b(?=[, ]+(?:use|widen|holds|measures))": "--within",
    r"normalize=True": "--normalize",
    r"x0 and multipliers from this result": "--x0 and an .npz output",
    r"\blower_bound\b": "the lower bound",
    r"a Distance\b": "--distance",
    r"^domain: the simplex's (groups|upper)": r"--simplex-\1",
    r"^domain: the simplex's total(?=\[| has)": "--simplex-totals",
    r"^domain: the (box|ball|simplex)'s": r"--\1: the",
    r"^Ball: center": "--center",
    r"^Ball: ": "--ball: the ",
    r"^Simplex: ": "--simplex: the ",
    r"^weights: delta": "--huber",
    r"^Distance: point": "--distance",
    r"^Distance: weight": "--distance-weight",
    r"^Linear: c\b": "--linear",
    r"^L1: weight": "--l1",
    r"^L1: point": "--l1-point",
    r"^Entropy: prior": "--entropy",
    r"^Entropy: weight": "--entropy-weight",
    r"^(Quadratic|objective): (?=P\b)": "the quadratic objective: ",
    r"^TotalVariation: (weight|smoothing)": r"--tv-\1",
    r"^TotalVariation: ": "--total-variation: the ",
    r"^objective: (?=a grid)": "--total-variation: ",
}
# These are no words of English, so they are keywords wherever they stand. The others are keywords
# only as the subject of a message.
_KEYWORD = re.compile(
    r"(?<![-\w])(?:max_iter|time_limit|noise_level|low_memory|(?:penalty_|objective_)?rtol|atol|x0)\b"
    r"|^(?:method|relaxation|step|blocks|seed|threads|weights|normalize|multipliers)\b"
)
_FOR_PYTHON = re.compile(r" \(in Python, \w+=(?:'.')?\)")
_DECIMAL_ADVICE = re.compile(r"(?:use|name the mark with) --decimal(?: ,)?")


def without_python(message: str) -> str:
    """Drop the asides of the readers, whose messages serve both audiences."""
    return _FOR_PYTHON.sub("", message)


def without_decimal(message: str) -> str:
    """Respell a reader's advice for a command that has no --decimal."""
    return _DECIMAL_ADVICE.sub("write decimal points", message)


def with_options(message: str) -> str:
    """Respell a message of the solver, which quotes no file and no name."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _KEYWORD.sub(lambda keyword: f"--{keyword[0].replace('_', '-')}", message)


@contextmanager
def naming_options(arguments: Namespace) -> Iterator[None]:
    """Respell the solver's complaints. A bound that comes from FILE keeps its name there."""
    try:
        yield
    except (ValueError, TypeError) as error:
        message = str(error)
        for side in ("lower", "upper") if message.startswith(("lower", "upper")) else ():
            if arguments.equal is not None or getattr(arguments, side) is not None:
                option = "--equal" if arguments.equal is not None else f"--{side}"
                message = re.sub(rf"(?<![-\w]){side}\b(?=\[| is| =)", option, message)
        raise ValueError(with_options(message)) from error
