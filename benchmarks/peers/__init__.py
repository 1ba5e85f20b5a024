"""Other solvers. Each module has `run(problem, cap, threads)`, which times one whole solve."""
