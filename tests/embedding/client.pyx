# cython: language_level=3
"""Another package's module, which calls the solver through psc_fast.capi."""

from libc.stdint cimport int32_t

from psc_fast cimport capi


cdef int count_reports(void *count, const capi.psc_progress *progress) noexcept nogil:
    (<int *>count)[0] += 1
    return 0


def solve(
    const int32_t[::1] starts,
    const int32_t[::1] indices,
    const double[::1] values,
    const double[::1] upper,
    double[::1] x,
    bint once,
):
    cdef capi.psc_problem problem
    cdef capi.psc_options options
    cdef capi.psc_result result
    cdef capi.psc_solver *solver = NULL
    cdef capi.psc_error error
    cdef int reports = 0
    with nogil:
        capi.psc_problem_defaults(&problem, sizeof(problem))
        problem.rows, problem.columns = upper.shape[0], x.shape[0]
        problem.nonzeros = values.shape[0]
        problem.row_starts, problem.indices, problem.values = &starts[0], &indices[0], &values[0]
        capi.psc_options_defaults(&options, sizeof(options))
        options.upper.each = &upper[0]
        options.progress, options.progress_context = count_reports, &reports
        capi.psc_result_defaults(&result, sizeof(result))
        result.x = &x[0]
        if once:
            error = capi.psc_solve_once(&problem, &options, &result)
        else:
            error = capi.psc_create(&problem, &solver, result.message)
            if error == capi.PSC_OK and capi.psc_warning(solver) == NULL:
                error = capi.psc_solve(solver, &options, &result)
            capi.psc_free(solver)
    if error:
        raise ValueError(capi.psc_error_message(error).decode(), result.message.decode())
    return capi.psc_status_name(result.status).decode(), reports


def config():
    return {
        "version": capi.psc_version().decode(),
        "kernels": capi.psc_kernels_name().decode(),
        "openmp": bool(capi.psc_has_openmp()),
        "threads": capi.psc_default_threads(),
    }
