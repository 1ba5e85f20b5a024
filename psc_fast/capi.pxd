# The interface of psc.h for Cython modules: `from psc_fast cimport capi`.
# Compile with psc_fast.get_include() among the include folders, and link nothing: Cython looks the
# functions up in the installed package when your module is imported.

include "_psc.pxd"

cdef void psc_problem_defaults(psc_problem *problem, size_t size) noexcept nogil
cdef void psc_options_defaults(psc_options *options, size_t size) noexcept nogil
cdef void psc_result_defaults(psc_result *result, size_t size) noexcept nogil
cdef psc_error psc_create(
    const psc_problem *problem, psc_solver **solver, char *message
) noexcept nogil
cdef psc_error psc_solve(
    psc_solver *solver, const psc_options *options, psc_result *result
) noexcept nogil
cdef void psc_term_defaults(psc_term *term, size_t size) noexcept nogil
cdef psc_error psc_fit(
    psc_solver *solver, const psc_options *options, psc_result *result
) noexcept nogil
cdef void psc_many_defaults(psc_many *many, size_t size) noexcept nogil
cdef psc_error psc_fit_many(
    psc_solver *solver, const psc_options *options, psc_many *many
) noexcept nogil
cdef void psc_free(psc_solver *solver) noexcept nogil
cdef psc_error psc_solve_once(
    const psc_problem *problem, const psc_options *options, psc_result *result
) noexcept nogil
cdef const char *psc_warning(const psc_solver *solver) noexcept nogil
cdef psc_error psc_project(
    const psc_options *options, int64_t columns, double *x, char *message
) noexcept nogil
cdef const char *psc_error_message(psc_error error) noexcept nogil
cdef const char *psc_status_name(psc_status status) noexcept nogil
cdef const char *psc_version() noexcept nogil
cdef const char *psc_kernels_name() noexcept nogil
cdef int psc_has_openmp() noexcept nogil
cdef int psc_default_threads() noexcept nogil
