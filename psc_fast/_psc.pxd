# The declarations of psc.h, which documents them.

from libc.stdint cimport int64_t

cdef extern from "psc.h" nogil:
    enum: PSC_MESSAGE_SIZE

    ctypedef enum psc_error:
        PSC_OK
        PSC_ERROR_NULL
        PSC_ERROR_MATRIX
        PSC_ERROR_ARGUMENT
        PSC_ERROR_UNSUPPORTED
        PSC_ERROR_MEMORY
        PSC_ERROR_CALLBACK
        PSC_ERROR_BUSY
        PSC_ERROR_PEER

    ctypedef enum psc_status:
        PSC_UNSOLVED
        PSC_FEASIBLE
        PSC_INFEASIBLE
        PSC_MAX_ITER
        PSC_TIME_LIMIT
        PSC_STOPPED
        PSC_STALLED
        PSC_OPTIMAL
        PSC_UNBOUNDED

    ctypedef enum psc_value_type:
        PSC_FLOAT64
        PSC_FLOAT32

    ctypedef enum psc_index_type:
        PSC_INT32
        PSC_INT64

    ctypedef enum psc_method:
        PSC_METHOD_AUTO
        PSC_METHOD_SURROGATE
        PSC_METHOD_CQ
        PSC_METHOD_CIMMINO
        PSC_METHOD_RESIDUAL_SELECTION
        PSC_METHOD_SIRT
        PSC_METHOD_SART
        PSC_METHOD_KACZMARZ

    ctypedef enum psc_domain_kind:
        PSC_DOMAIN_BOX
        PSC_DOMAIN_BALL
        PSC_DOMAIN_SIMPLEX
        PSC_DOMAIN_CUSTOM

    ctypedef enum psc_within_kind:
        PSC_WITHIN_BOUNDS
        PSC_WITHIN_BALL
        PSC_WITHIN_CUSTOM

    ctypedef enum psc_weights_kind:
        PSC_WEIGHTS_LINEAR
        PSC_WEIGHTS_LOG
        PSC_WEIGHTS_HUBER
        PSC_WEIGHTS_UNIFORM
        PSC_WEIGHTS_CUSTOM

    ctypedef enum psc_objective_kind:
        PSC_OBJECTIVE_NONE
        PSC_OBJECTIVE_TOTAL_VARIATION
        PSC_OBJECTIVE_CUSTOM

    ctypedef enum psc_term_kind:
        PSC_TERM_DISTANCE
        PSC_TERM_LINEAR
        PSC_TERM_TOTAL_VARIATION
        PSC_TERM_CUSTOM
        PSC_TERM_L1
        PSC_TERM_QUADRATIC
        PSC_TERM_ENTROPY

    ctypedef struct psc_values:
        const double *each
        double all

    ctypedef struct psc_progress:
        size_t size
        int64_t iteration
        const double *x
        double penalty
        double max_violation

    ctypedef int (*psc_map_fn)(void *, const double *, double *) noexcept nogil
    ctypedef int (*psc_project_fn)(void *, double *) noexcept nogil
    ctypedef int (*psc_objective_fn)(void *, const double *, double *, double *) noexcept nogil
    ctypedef int (*psc_reduce_fn)(void *, double *, int64_t) noexcept nogil
    ctypedef int (*psc_progress_fn)(void *, const psc_progress *) noexcept nogil
    ctypedef int (*psc_cancel_fn)(void *) noexcept nogil

    ctypedef struct psc_product:
        size_t size
        int is_adjoint, threads
        int64_t first_row, last_row
        const double *input "in"
        double *out
        psc_cancel_fn cancel
        void *cancel_context

    ctypedef int (*psc_product_fn)(void *, const psc_product *) noexcept nogil

    ctypedef struct psc_problem:
        size_t size
        int64_t rows, columns, nonzeros
        const void *row_starts
        const void *indices
        const void *values
        psc_index_type row_start_type, index_type
        psc_value_type value_type
        psc_map_fn forward, adjoint
        void *operator_context
        psc_reduce_fn reduce
        void *reduce_context
        int rank, ranks, threads, copy, low_memory
        psc_product_fn product
        int64_t row_group
        int is_nonnegative, is_matched
        double frobenius_norm
        int64_t is_dense

    ctypedef struct psc_term:
        size_t size
        psc_term_kind kind
        psc_values weight, point
        int64_t grid[3]
        int skip_axis[3]
        double smoothing
        psc_objective_fn evaluate
        void *context
        const psc_problem *matrix
        psc_values prior

    ctypedef struct psc_options:
        size_t size
        psc_values lower, upper
        const double *x0
        psc_domain_kind domain
        psc_values box_lower, box_upper, ball_center
        double ball_radius, simplex_total
        psc_project_fn project
        void *project_context
        psc_weights_kind weights
        psc_values weight_scale, weight_shape
        psc_map_fn weigh
        void *weigh_context
        int normalize
        psc_method method
        double relaxation, step
        int64_t blocks
        const int64_t *block_starts
        int64_t seed
        double atol, rtol, penalty_rtol, noise_level
        int64_t max_iter
        double time_limit
        psc_objective_kind objective
        int64_t grid[3]
        psc_objective_fn evaluate
        void *evaluate_context
        double perturbation, perturbation_decay
        int64_t perturbation_steps
        psc_progress_fn progress
        void *progress_context
        int exact_progress, screen, threads
        psc_cancel_fn cancel
        void *cancel_context
        const psc_term *terms
        int64_t term_count
        const unsigned char *hard
        const double *multipliers
        double objective_rtol
        const int64_t *simplex_groups
        const double *simplex_totals
        psc_values simplex_upper
        psc_within_kind within
        psc_values within_center
        double within_radius
        psc_project_fn within_project
        void *within_context

    ctypedef struct psc_result:
        size_t size
        double *x
        double *violation
        double *certificate
        psc_status status
        int has_certificate
        double radius, penalty, max_violation, atol
        int64_t iterations, evaluations
        double passes, seconds
        char message[320]
        double *multipliers
        double objective
        double lower_bound

    ctypedef struct psc_many:
        size_t size
        int64_t count
        const double *lower
        const double *upper
        double *x
        psc_status *status
        double *objective
        char message[320]

    ctypedef struct psc_solver:
        pass
