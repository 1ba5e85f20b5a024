# The functions of capi.pxd, as capsules named by their signatures as Cython spells them.

from cpython.pycapsule cimport PyCapsule_New

cdef extern from "psc.h" nogil:
    c.psc_error psc_solve_once(const c.psc_problem *, const c.psc_options *, c.psc_result *)
    const char *psc_error_message(c.psc_error)
    void psc_many_defaults(c.psc_many *, size_t)
    c.psc_error psc_fit_many(c.psc_solver *, const c.psc_options *, c.psc_many *)


cdef capsule(void *function, const char *signature):
    return PyCapsule_New(function, signature, NULL)


C_FUNCTIONS = {
    "psc_problem_defaults": capsule(<void *>psc_problem_defaults, "void (psc_problem *, size_t)"),
    "psc_options_defaults": capsule(<void *>psc_options_defaults, "void (psc_options *, size_t)"),
    "psc_result_defaults": capsule(<void *>psc_result_defaults, "void (psc_result *, size_t)"),
    "psc_create": capsule(
        <void *>psc_create, "psc_error (psc_problem const *, psc_solver **, char *)"
    ),
    "psc_solve": capsule(
        <void *>psc_solve, "psc_error (psc_solver *, psc_options const *, psc_result *)"
    ),
    "psc_term_defaults": capsule(<void *>psc_term_defaults, "void (psc_term *, size_t)"),
    "psc_fit": capsule(
        <void *>psc_fit, "psc_error (psc_solver *, psc_options const *, psc_result *)"
    ),
    "psc_many_defaults": capsule(<void *>psc_many_defaults, "void (psc_many *, size_t)"),
    "psc_fit_many": capsule(
        <void *>psc_fit_many, "psc_error (psc_solver *, psc_options const *, psc_many *)"
    ),
    "psc_free": capsule(<void *>psc_free, "void (psc_solver *)"),
    "psc_solve_once": capsule(
        <void *>psc_solve_once, "psc_error (psc_problem const *, psc_options const *, psc_result *)"
    ),
    "psc_warning": capsule(<void *>psc_warning, "char const *(psc_solver const *)"),
    "psc_project": capsule(
        <void *>psc_project, "psc_error (psc_options const *, int64_t, double *, char *)"
    ),
    "psc_error_message": capsule(<void *>psc_error_message, "char const *(psc_error)"),
    "psc_status_name": capsule(<void *>psc_status_name, "char const *(psc_status)"),
    "psc_version": capsule(<void *>psc_version, "char const *(void)"),
    "psc_kernels_name": capsule(<void *>psc_kernels_name, "char const *(void)"),
    "psc_has_openmp": capsule(<void *>psc_has_openmp, "int (void)"),
    "psc_default_threads": capsule(<void *>psc_default_threads, "int (void)"),
}
