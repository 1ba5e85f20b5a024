"""Read problems, matrices and vectors from files. Nothing is ever unpickled.

A file that is damaged or ambiguous raises `ValueError`, one that cannot be opened `OSError`, and
a format whose library is not installed `ImportError`.
"""

from psc_fast.io._problem import Problem, read_matrix, read_problem, read_vector

__all__ = ["Problem", "read_matrix", "read_problem", "read_vector"]
