"""Other solvers. Those of the six workloads have `run(problem, cap, threads)`, which times one."""
