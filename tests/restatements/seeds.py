"""The family and the forms that a seed stands for."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from restatements import models, planted
from restatements.conic import conic
from restatements.forms import FORMS, restate


def small(make):
    return lambda rng: make(rng, int(rng.integers(9, 60)))


def large(make, most):
    """Sizes from a thousand up, with the smaller ones more often."""
    return lambda rng: make(rng, int(1000 * (most / 1000) ** rng.random() ** 2))


def large_transport(rng, n):
    return models.entropic_transport(rng, (round(n**0.5),) * 2, rng.uniform(0.05, 0.5))


# Each family, with its number of cases in a thousand.
FAMILIES = {
    "conic": (conic, 440),
    "regression": (models.regression, 80),
    "nonnegative_regression": (models.nonnegative_regression, 30),
    "logistic": (models.logistic, 40),
    "poisson": (models.poisson, 30),
    "mixture": (models.mixture, 30),
    "entropic_transport": (models.entropic_transport, 30),
    "calibration": (models.calibration, 50),
    "linear_program": (small(planted.linear_program), 70),
    "singular_quadratic": (small(planted.singular_quadratic), 60),
    "projection": (small(planted.projection), 20),
    "least_squares": (small(planted.least_squares), 25),
    "in_ball": (small(planted.in_ball), 20),
    "twin_columns": (small(planted.twin_columns), 20),
    "denoising": (small(planted.denoising), 15),
    "large_regression": (large(models.regression, 30_000), 4),
    "large_logistic": (large(models.logistic, 10_000), 2),
    "large_entropic_transport": (large(large_transport, 5000), 2),
    "large_calibration": (large(models.calibration, 30_000), 5),
    "large_linear_program": (large(planted.linear_program, 3000), 3),
    "large_singular_quadratic": (large(planted.singular_quadratic, 3000), 3),
    "large_projection": (large(planted.projection, 20_000), 6),
    "large_least_squares": (large(planted.least_squares, 20_000), 6),
    "large_in_ball": (large(planted.in_ball, 20_000), 3),
    "large_twin_columns": (large(planted.twin_columns, 10_000), 4),
    "large_denoising": (large(planted.denoising, 10_000), 2),
}
THOUSAND = [name for name, (_, count) in FAMILIES.items() for _ in range(count)]


@dataclass(frozen=True)
class Draw:
    seed: int
    family: str
    forms: tuple  # those to try

    @property
    def is_large(self):
        return self.family.startswith("large")

    def build(self, cache=None):
        """The case, and the names of the forms that it is in."""
        make = FAMILIES[self.family][0]
        make = partial(conic, cache=cache) if make is conic else make
        return restate(self.seed, make(np.random.default_rng([self.seed, 1])), self.forms)


def draw(seed):
    """Any thousand seeds in a row have each family as often as the table says."""
    family = THOUSAND[seed * 617 % len(THOUSAND)]  # 617 / 1000 is near the golden section
    rng, column = np.random.default_rng([seed, 0]), int(family.startswith("large"))
    forms = tuple(form for form, chances in FORMS.items() if rng.random() < chances[column])
    return Draw(seed, family, forms)
