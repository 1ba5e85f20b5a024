"""The family and the forms that a seed stands for."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from restatements import models, planted
from restatements.conic import conic, conic_simplices, conic_terms
from restatements.forms import FORMS, restate


def small(make):
    return lambda rng: make(rng, int(rng.integers(9, 60)))


def large(make, most):
    """Sizes from a thousand up, with the smaller ones more often."""
    return lambda rng: make(rng, int(1000 * (most / 1000) ** rng.random() ** 2))


def large_transport(rng, n):
    return models.entropic_transport(rng, (round(n**0.5),) * 2, rng.uniform(0.05, 0.5))


def large_plan(rng, n):
    return models.transport_plan(rng, (round(n**0.5),) * 2, rng.uniform(0.05, 0.5))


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
# The seeds from this one on have an L1, a Quadratic, an Entropy, or a grouped or capped simplex.
FIRST_OF_TERMS = 100_000
TERM_FAMILIES = {
    "conic_terms": (conic_terms, 540),
    "conic_simplices": (conic_simplices, 110),
    "lasso": (small(models.lasso), 50),
    "raking": (models.raking, 50),
    "transport_plan": (models.transport_plan, 30),
    "quadratic_program": (small(planted.quadratic_program), 70),
    "weighted_l1": (small(planted.weighted_l1), 50),
    "assignment": (small(planted.assignment), 60),
    "large_lasso": (large(models.lasso, 10_000), 9),
    "large_raking": (large(models.raking, 30_000), 8),
    "large_transport_plan": (large(large_plan, 5000), 3),
    "large_quadratic_program": (large(planted.quadratic_program, 3000), 8),
    "large_weighted_l1": (large(planted.weighted_l1, 3000), 4),
    "large_assignment": (large(planted.assignment, 10_000), 8),
}
ALL_FAMILIES = FAMILIES | TERM_FAMILIES
THOUSAND, TERM_THOUSAND = (
    [name for name, (_, count) in families.items() for _ in range(count)]
    for families in (FAMILIES, TERM_FAMILIES)
)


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
        make = ALL_FAMILIES[self.family][0]
        make = partial(conic, cache=cache) if self.family.startswith("conic") else make
        return restate(self.seed, make(np.random.default_rng([self.seed, 1])), self.forms)


def draw(seed):
    """Any thousand seeds in a row have each family as often as their table says."""
    thousand = THOUSAND if seed < FIRST_OF_TERMS else TERM_THOUSAND
    family = thousand[seed * 617 % len(thousand)]  # 617 / 1000 is near the golden section
    rng, column = np.random.default_rng([seed, 0]), int(family.startswith("large"))
    forms = tuple(form for form, chances in FORMS.items() if rng.random() < chances[column])
    return Draw(seed, family, forms)
