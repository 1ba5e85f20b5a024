# cython: language_level=3, auto_pickle=False
"""The one bridge to the C core: buffers in, GIL released, signals and callbacks out.

Arguments arrive checked and converted, under the names of the fields of psc.h. User code only
ever sees copies of the core's vectors, so it can keep or change them.
"""

from cpython.buffer cimport PyBUF_WRITE
from cpython.exc cimport PyErr_CheckSignals
from cpython.memoryview cimport PyMemoryView_FromMemory, PyMemoryView_GET_BUFFER
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memset

from psc_fast cimport _psc as c

import numpy as np

cdef extern from "psc.h" nogil:
    void psc_problem_defaults(c.psc_problem *, size_t)
    void psc_options_defaults(c.psc_options *, size_t)
    void psc_result_defaults(c.psc_result *, size_t)
    c.psc_error psc_create(const c.psc_problem *, c.psc_solver **, char *)
    c.psc_error psc_solve(c.psc_solver *, const c.psc_options *, c.psc_result *)
    void psc_term_defaults(c.psc_term *, size_t)
    c.psc_error psc_fit(c.psc_solver *, const c.psc_options *, c.psc_result *)
    void psc_free(c.psc_solver *)
    c.psc_error psc_project(const c.psc_options *, int64_t, double *, char *)
    const char *psc_warning(const c.psc_solver *)
    const char *psc_status_name(c.psc_status)
    const char *psc_version()
    const char *psc_kernels_name()
    int psc_has_openmp()
    int psc_default_threads()

cdef extern from "support/control.h" nogil:
    double psc_seconds()


cdef inline long long twentieths_of_a_second() noexcept nogil:
    return <long long>(20 * psc_seconds())


METHODS = {
    "auto": c.PSC_METHOD_AUTO,
    "surrogate": c.PSC_METHOD_SURROGATE,
    "cq": c.PSC_METHOD_CQ,
    "cimmino": c.PSC_METHOD_CIMMINO,
    "residual_selection": c.PSC_METHOD_RESIDUAL_SELECTION,
    "sirt": c.PSC_METHOD_SIRT,
    "sart": c.PSC_METHOD_SART,
    "kaczmarz": c.PSC_METHOD_KACZMARZ,
}
cdef dict DOMAINS = {
    "box": c.PSC_DOMAIN_BOX,
    "ball": c.PSC_DOMAIN_BALL,
    "simplex": c.PSC_DOMAIN_SIMPLEX,
    "custom": c.PSC_DOMAIN_CUSTOM,
}
cdef dict WITHIN = {
    "box": c.PSC_WITHIN_BOUNDS,
    "ball": c.PSC_WITHIN_BALL,
    "simplex": c.PSC_WITHIN_CUSTOM,
    "custom": c.PSC_WITHIN_CUSTOM,
}
cdef dict WEIGHTS = {
    "linear": c.PSC_WEIGHTS_LINEAR,
    "log": c.PSC_WEIGHTS_LOG,
    "huber": c.PSC_WEIGHTS_HUBER,
    "uniform": c.PSC_WEIGHTS_UNIFORM,
    "custom": c.PSC_WEIGHTS_CUSTOM,
}
cdef dict TERMS = {
    "distance": c.PSC_TERM_DISTANCE,
    "linear": c.PSC_TERM_LINEAR,
    "total_variation": c.PSC_TERM_TOTAL_VARIATION,
    "custom": c.PSC_TERM_CUSTOM,
    "l1": c.PSC_TERM_L1,
    "quadratic": c.PSC_TERM_QUADRATIC,
    "entropy": c.PSC_TERM_ENTROPY,
}


class PeerError(RuntimeError):
    """Another rank failed."""


cdef dict ERRORS = {
    c.PSC_ERROR_MEMORY: MemoryError,
    c.PSC_ERROR_BUSY: RuntimeError,
    c.PSC_ERROR_PEER: PeerError,
}

include "_callbacks.pxi"
include "_capi.pxi"
include "_projectors.pxi"
include "_ct.pxi"


cdef void *address(array, list held) except? NULL:
    """The data of a contiguous array, which cannot be resized or closed while `held` lives."""
    view = memoryview(array)
    held.append(view)
    return PyMemoryView_GET_BUFFER(view).buf


cdef void *room(size_t size, list held) except? NULL:
    """Memory for structs, which lasts as long as `held`."""
    return address(np.empty(size // 8 + 1), held)


cdef int set_values(c.psc_values *values, given, list held) except -1:
    if isinstance(given, float):
        values.all = given
    elif given is not None:
        values.each = <const double *>address(given, held)
    return 0


cdef int raise_error(c.psc_error error, const char *message) except -1:
    raise ERRORS.get(error, ValueError)(message.decode("ascii", "replace"))


cdef int set_domain(c.psc_options *options, dict fields, list held) except -1:
    options.domain = DOMAINS[fields.get("domain", "box")]
    set_values(&options.box_lower, fields.get("box_lower"), held)
    set_values(&options.box_upper, fields.get("box_upper"), held)
    set_values(&options.ball_center, fields.get("ball_center"), held)
    options.ball_radius = fields.get("ball_radius", options.ball_radius)
    options.simplex_total = fields.get("simplex_total", options.simplex_total)
    if fields.get("simplex_groups") is not None:
        options.simplex_groups = <const int64_t *>address(fields["simplex_groups"], held)
    if "simplex_totals" in fields:
        options.simplex_totals = <const double *>address(fields["simplex_totals"], held)
    set_values(&options.simplex_upper, fields.get("simplex_upper"), held)
    return 0


cdef int set_problem_data(c.psc_options *options, dict fields, list held) except -1:
    set_values(&options.lower, fields.get("lower"), held)
    set_values(&options.upper, fields.get("upper"), held)
    options.within = WITHIN[fields.get("within", "box")]
    set_values(&options.within_center, fields.get("within_center"), held)
    options.within_radius = fields.get("within_radius", options.within_radius)
    if "x0" in fields:
        options.x0 = <const double *>address(fields["x0"], held)
    options.weights = WEIGHTS[fields.get("weights", "linear")]
    set_values(&options.weight_scale, fields.get("weight_scale"), held)
    set_values(&options.weight_shape, fields.get("weight_shape"), held)
    options.normalize = fields.get("normalize", options.normalize)
    return set_domain(options, fields, held)


cdef int set_method(c.psc_options *options, dict fields, list held) except -1:
    options.method = METHODS[fields.get("method", "auto")]
    options.relaxation = fields.get("relaxation", options.relaxation)
    options.step = fields.get("step", options.step)
    options.blocks = fields.get("blocks", options.blocks)
    if "block_starts" in fields:
        options.block_starts = <const int64_t *>address(fields["block_starts"], held)
    options.seed = fields.get("seed", options.seed)
    options.screen = fields.get("screen", options.screen)
    options.threads = fields.get("threads", options.threads)
    return 0


cdef int set_limits(c.psc_options *options, dict fields) except -1:
    options.atol = fields.get("atol", options.atol)
    options.rtol = fields.get("rtol", options.rtol)
    options.penalty_rtol = fields.get("penalty_rtol", options.penalty_rtol)
    options.noise_level = fields.get("noise_level", options.noise_level)
    options.max_iter = fields.get("max_iter", options.max_iter)
    options.time_limit = fields.get("time_limit", options.time_limit)
    return 0


cdef int set_term(c.psc_term *term, dict fields, Callbacks callbacks, list held) except -1:
    psc_term_defaults(term, sizeof(c.psc_term))
    term.kind = TERMS[fields["kind"]]
    set_values(&term.weight, fields.get("weight"), held)
    set_values(&term.point, fields.get("point"), held)
    set_values(&term.prior, fields.get("prior"), held)
    if "matrix" in fields:
        term.matrix = new_matrix(fields["matrix"], held)
    if "grid" in fields:
        term.grid[0], term.grid[1], term.grid[2] = fields["grid"]
        term.skip_axis[0], term.skip_axis[1], term.skip_axis[2] = fields["skip_axis"]
        term.smoothing = fields["smoothing"]
    term.evaluate, term.context = call_term, <void *>callbacks
    return 0


cdef int set_fit(c.psc_options *options, dict fields, Callbacks callbacks, list held) except -1:
    cdef list given = fields.get("terms", [])
    cdef c.psc_term *terms = <c.psc_term *>room(len(given) * sizeof(c.psc_term), held)
    for k in range(len(given)):
        set_term(terms + <size_t>k, given[k], callbacks, held)
    options.terms, options.term_count = terms, len(given)
    if "hard" in fields:
        options.hard = <const unsigned char *>address(fields["hard"], held)
    if "multipliers" in fields:
        options.multipliers = <const double *>address(fields["multipliers"], held)
    options.objective_rtol = fields.get("objective_rtol", options.objective_rtol)
    return 0


cdef int set_superiorization(c.psc_options *options, dict fields) except -1:
    if "grid" in fields:
        options.objective = c.PSC_OBJECTIVE_TOTAL_VARIATION
        options.grid[0], options.grid[1], options.grid[2] = fields["grid"]
    elif "evaluate" in fields:
        options.objective = c.PSC_OBJECTIVE_CUSTOM
    options.perturbation = fields.get("perturbation", options.perturbation)
    options.perturbation_decay = fields.get("perturbation_decay", options.perturbation_decay)
    options.perturbation_steps = fields.get("perturbation_steps", options.perturbation_steps)
    return 0


cdef c.psc_index_type index_type(array):
    return c.PSC_INT32 if array.itemsize == 4 else c.PSC_INT64


cdef int set_matrix(c.psc_problem *problem, dict fields, list held) except -1:
    problem.rows, problem.columns = fields["shape"]
    problem.value_type = c.PSC_FLOAT32 if fields["is_float32"] else c.PSC_FLOAT64
    if "values" in fields:
        problem.nonzeros = len(fields["values"])
        problem.values = address(fields["values"], held)
        problem.is_dense = "indices" not in fields
    if "indices" in fields:
        problem.indices = address(fields["indices"], held)
        problem.row_starts = address(fields["row_starts"], held)
        problem.index_type = index_type(fields["indices"])
        problem.row_start_type = index_type(fields["row_starts"])
    return 0


cdef c.psc_problem *new_matrix(dict fields, list held) except NULL:
    cdef c.psc_problem *matrix = <c.psc_problem *>room(sizeof(c.psc_problem), held)
    psc_problem_defaults(matrix, sizeof(c.psc_problem))
    set_matrix(matrix, fields, held)
    return matrix


cdef class Handle:
    """A psc_solver and what it borrows. The caller keeps solves from overlapping."""

    cdef c.psc_solver *solver
    cdef list held
    cdef Callbacks callbacks
    cdef Projector projector

    def __init__(self, dict fields):
        cdef c.psc_problem problem
        cdef char[320] message
        cdef c.psc_error error
        psc_problem_defaults(&problem, sizeof(problem))
        self.held = []
        set_matrix(&problem, fields, self.held)
        problem.threads = fields.get("threads", 0)
        problem.copy = fields["copy"]
        problem.low_memory = fields["low_memory"]
        self.callbacks = Callbacks()
        self.callbacks.serve_problem(&problem, fields)
        if "geometry" in fields:
            self.projector = Projector(fields["geometry"], problem.threads)
            self.projector.serve(&problem, self.callbacks)
        with nogil:
            error = psc_create(&problem, &self.solver, message)
        if problem.copy:
            self.held = []
        failure = self.callbacks.finish()
        if failure is not None:
            raise failure
        if error:
            raise_error(error, message)

    def __dealloc__(self):
        psc_free(self.solver)

    @property
    def warning(self):
        cdef const char *text = psc_warning(self.solver)
        return text.decode() if text else None

    def solve(self, dict fields, bint is_fit):
        """The fields of the result, and the KeyboardInterrupt that ended the solve, or None."""
        cdef c.psc_options options
        cdef c.psc_result result
        cdef c.psc_error error
        cdef list held = []
        psc_options_defaults(&options, sizeof(options))
        set_problem_data(&options, fields, held)
        set_method(&options, fields, held)
        set_limits(&options, fields)
        set_superiorization(&options, fields)
        set_fit(&options, fields, self.callbacks, held)
        self.callbacks.serve_options(&options, fields)
        x = np.empty(self.callbacks.columns)
        violation, y = np.empty(self.callbacks.rows), np.empty(self.callbacks.rows)
        psc_result_defaults(&result, sizeof(result))
        result.x = <double *>address(x, held)
        result.violation = <double *>address(violation, held)
        result.certificate = <double *>address(y, held)
        multipliers = np.empty(self.callbacks.rows) if is_fit or options.term_count else None
        if multipliers is not None:
            result.multipliers = <double *>address(multipliers, held)
        with nogil:
            error = (psc_fit if is_fit else psc_solve)(self.solver, &options, &result)
        run_signal_handlers(<void *>self.callbacks)  # so that a late Ctrl-C keeps the result too
        failure = self.callbacks.finish()
        if failure is not None and (error or not isinstance(failure, KeyboardInterrupt)):
            raise failure
        if error:
            raise_error(error, result.message)
        figures = figures_of(&result)
        figures.update(x=x, violation=violation, history=self.callbacks.history())
        figures["certificate"] = (y, result.radius) if result.has_certificate else None
        if multipliers is not None:
            figures.update(objective=result.objective, multipliers=multipliers)
        if result.lower_bound > -INFINITY:
            figures["lower_bound"] = result.lower_bound
        return figures, failure


cdef dict figures_of(const c.psc_result *result):
    return {
        "status": psc_status_name(result.status).decode(),
        "message": (<const char *>result.message).decode(),
        "max_violation": result.max_violation,
        "penalty": result.penalty,
        "iterations": result.iterations,
        "evaluations": result.evaluations,
        "passes": result.passes,
        "seconds": result.seconds,
        "atol": result.atol,
    }


def project(dict fields, x):
    """Project the contiguous float64 vector x onto a built-in domain, in place."""
    cdef c.psc_options options
    cdef char[320] message
    cdef c.psc_error error
    cdef list held = []
    cdef int64_t length = len(x)
    cdef double *data = <double *>address(x, held)
    psc_options_defaults(&options, sizeof(options))
    set_domain(&options, fields, held)
    with nogil:
        error = psc_project(&options, length, data, message)
    if error:
        raise_error(error, message)


def config():
    return {
        "version": psc_version().decode(),
        "kernels": psc_kernels_name().decode(),
        "openmp": bool(psc_has_openmp()),
        "threads": psc_default_threads(),
    }


include "_many.pxi"
