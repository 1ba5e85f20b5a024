"""Seeded fits with a known least sum, restated in equivalent forms, and the judge of answers.

Only `Case.fit` and the check of a lower bound call the solver.
"""
