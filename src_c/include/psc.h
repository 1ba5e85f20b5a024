/* libpsc: find x in a convex set C with lower <= A x <= upper, or the least-violating x and a
 * proof that there is none. Valid as C11 and as C++. docs/embedding.md is the guide.
 *
 *     psc_problem problem; psc_options options; psc_result result;
 *     psc_problem_defaults(&problem, sizeof problem);   then set the matrix
 *     psc_options_defaults(&options, sizeof options);   then set the bounds
 *     psc_result_defaults(&result, sizeof result);      then set result.x
 *     psc_error error = psc_solve_once(&problem, &options, &result);
 *
 * Ownership. The library never frees, and never writes to, anything but the result's buffers.
 * It borrows the arrays and contexts of a psc_problem until psc_free, and those of a psc_options
 * until the solve returns. The structs themselves may go as soon as the call returns.
 *
 * Growth. Each struct starts with its size, and later releases only append fields, so a program
 * keeps working with a newer library. Always start from the defaults functions.
 *
 * Threads. Separate solvers are independent, on any threads and inside OpenMP regions. A solver
 * runs one solve at a time. Callbacks run on the thread that called the library.
 */
#ifndef PSC_H
#define PSC_H

#include <stddef.h>
#include <stdint.h>

#define PSC_VERSION "0.2.0"
#define PSC_MESSAGE_SIZE 320

#ifndef PSC_API
#if defined(_WIN32) && defined(PSC_BUILDING_SHARED)
#define PSC_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define PSC_API __attribute__((visibility("default")))
#else
#define PSC_API
#endif
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Why a call failed. An outcome, however disappointing, is a psc_status and never an error. */
typedef enum psc_error {
    PSC_OK = 0,
    PSC_ERROR_NULL = 1,        /* a required pointer is NULL */
    PSC_ERROR_MATRIX = 2,      /* the CSR arrays are malformed, or were edited */
    PSC_ERROR_ARGUMENT = 3,    /* a value is out of range */
    PSC_ERROR_UNSUPPORTED = 4, /* the options do not go together */
    PSC_ERROR_MEMORY = 5,      /* an allocation failed */
    PSC_ERROR_CALLBACK = 6,    /* a callback failed, or returned impossible values */
    PSC_ERROR_BUSY = 7,        /* the solver is in another solve */
    PSC_ERROR_PEER = 8         /* another rank failed */
} psc_error;

/* How a solve or a fit ended. The first two and the last two are verdicts. */
typedef enum psc_status {
    PSC_UNSOLVED = 0,   /* no solve has succeeded with this result */
    PSC_FEASIBLE = 1,   /* x is in the domain and every row is met */
    PSC_INFEASIBLE = 2, /* there is a certificate, and x has the least penalty */
    PSC_MAX_ITER = 3,
    PSC_TIME_LIMIT = 4,
    PSC_STOPPED = 5, /* by a callback, or at the noise level */
    PSC_STALLED = 6,
    PSC_OPTIMAL = 7,  /* the hard rows are met, and the sum is within objective_rtol of its least */
    PSC_UNBOUNDED = 8 /* the sum falls for ever; x lies far out in a direction where it does */
} psc_status;

typedef enum psc_value_type { PSC_FLOAT64 = 0, PSC_FLOAT32 = 1 } psc_value_type;
typedef enum psc_index_type { PSC_INT32 = 0, PSC_INT64 = 1 } psc_index_type;

/* docs/methods.md has the formulas. */
typedef enum psc_method {
    PSC_METHOD_AUTO = 0,
    PSC_METHOD_SURROGATE = 1,
    PSC_METHOD_CQ = 2,
    PSC_METHOD_CIMMINO = 3,
    PSC_METHOD_RESIDUAL_SELECTION = 4,
    PSC_METHOD_SIRT = 5,
    PSC_METHOD_SART = 6,
    PSC_METHOD_KACZMARZ = 7
} psc_method;

typedef enum psc_domain_kind {
    PSC_DOMAIN_BOX = 0, /* by default with infinite sides: all of R^n */
    PSC_DOMAIN_BALL = 1,
    PSC_DOMAIN_SIMPLEX = 2,
    PSC_DOMAIN_CUSTOM = 3
} psc_domain_kind;

/* The set that A x must lie in. */
typedef enum psc_within_kind {
    PSC_WITHIN_BOUNDS = 0, /* lower <= A x <= upper */
    PSC_WITHIN_BALL = 1,
    PSC_WITHIN_CUSTOM = 2
} psc_within_kind;

/* The weight of a row that is violated by t. */
typedef enum psc_weights_kind {
    PSC_WEIGHTS_LINEAR = 0,  /* weight_scale * t */
    PSC_WEIGHTS_LOG = 1,     /* weight_scale * ln(1 + weight_shape * t) */
    PSC_WEIGHTS_HUBER = 2,   /* weight_scale * min(t, weight_shape) */
    PSC_WEIGHTS_UNIFORM = 3, /* 1; for the long step only */
    PSC_WEIGHTS_CUSTOM = 4   /* weigh(t), whose slope is at most weight_scale */
} psc_weights_kind;

/* The second objective that superiorization lowers between iterations. */
typedef enum psc_objective_kind {
    PSC_OBJECTIVE_NONE = 0,
    PSC_OBJECTIVE_TOTAL_VARIATION = 1,
    PSC_OBJECTIVE_CUSTOM = 2
} psc_objective_kind;

/* The terms of the objective that a fit minimises. */
typedef enum psc_term_kind {
    PSC_TERM_DISTANCE = 0,        /* 1/2 sum weight (x - point)^2 */
    PSC_TERM_LINEAR = 1,          /* weight . x */
    PSC_TERM_TOTAL_VARIATION = 2, /* weight.all times the isotropic total variation */
    PSC_TERM_CUSTOM = 3,          /* evaluate(x): smooth and convex */
    PSC_TERM_L1 = 4,              /* sum weight |x - point| */
    PSC_TERM_QUADRATIC = 5,       /* 1/2 x . matrix x */
    PSC_TERM_ENTROPY = 6          /* sum weight (x ln(x / prior) - x + prior), on x >= 0 */
} psc_term_kind;

/* One value for each row (or column), or, when `each` is NULL, the same for all. */
typedef struct psc_values {
    const double *each;
    double all;
} psc_values;

/* What the progress callback sees. Valid during the call only. */
typedef struct psc_progress {
    size_t size;
    int64_t iteration; /* 0 for the start */
    const double *x;
    double penalty;
    double max_violation;
} psc_progress;

/* These four return 0, or anything else to end the call with PSC_ERROR_CALLBACK. */
typedef int (*psc_map_fn)(void *context, const double *in, double *out);
typedef int (*psc_project_fn)(void *context, double *x); /* in place */
typedef int (*psc_objective_fn)(void *context, const double *x, double *value, double *gradient);
typedef int (*psc_reduce_fn)(void *context, double *values, int64_t count);

/* These two return 0, or anything else to end the solve with PSC_STOPPED. */
typedef int (*psc_progress_fn)(void *context, const psc_progress *progress);
typedef int (*psc_cancel_fn)(void *context);

/* What the solver asks of an operator. Vectors have their whole length, but of the one with an
 * entry a row, only the entries first_row to last_row - 1 are read or written. */
typedef struct psc_product {
    size_t size;
    int is_adjoint; /* out = A^T in, and otherwise out = A in */
    int threads;    /* as the solve was given them; 0: psc_default_threads() */
    int64_t first_row, last_row;
    const double *in;
    double *out;
    psc_cancel_fn cancel; /* may be NULL. Once it returns nonzero, `out` is no longer needed */
    void *cancel_context;
} psc_product;

/* Returns 0, also when cancelled, or anything else to end the call with PSC_ERROR_CALLBACK. */
typedef int (*psc_product_fn)(void *context, const psc_product *product);

/* The matrix A: CSR arrays, or an operator. */
typedef struct psc_problem {
    size_t size;
    int64_t rows, columns;

    /* Unsorted or repeated entries are summed on a copy. Otherwise the arrays are used in place
     * and must not change while the solver lives. */
    int64_t nonzeros;       /* length of `indices` and `values` */
    const void *row_starts; /* rows + 1 offsets, from 0 to `nonzeros` */
    const void *indices;
    const void *values;
    psc_index_type row_start_type, index_type;
    psc_value_type value_type; /* for an operator: the precision that it computes in */

    psc_map_fn forward; /* out = A in */
    psc_map_fn adjoint; /* out = A^T in */
    void *operator_context;

    /* Rows spread over processes: `reduce` replaces values by their sum over all ranks, the same
     * bits on each. Every rank then makes the same calls with its own rows, bounds and weights. */
    psc_reduce_fn reduce;
    void *reduce_context;
    int rank, ranks;

    int threads;    /* 0: psc_default_threads() */
    int copy;       /* keep a private copy of the arrays, and borrow nothing */
    int low_memory; /* build no faster layout: extra memory is O(rows + columns) */
    int reserved;   /* 0 */

    /* In place of forward and adjoint, and with the same context. */
    psc_product_fn product;
    int64_t row_group;     /* it takes any rows between multiples of this; 0: all rows only */
    int is_nonnegative;    /* the operator has no negative entry, which sirt and sart need */
    int is_matched;        /* its adjoint is known to be right, so set-up makes no products */
    double frobenius_norm; /* roughly, of this rank's rows; needed with is_matched */

    /* `values` holds all rows * columns entries, row after row, and is used in place. Then
     * nonzeros, row_starts and indices are not read. */
    int64_t is_dense;
} psc_problem;

typedef struct psc_term {
    size_t size;
    psc_term_kind kind;
    psc_values weight, point; /* for each column; 1 and 0 by default */
    int64_t grid[3];          /* x as a C-ordered array; unused extents are 1 */
    int skip_axis[3];         /* nonzero: no differences along it */
    double smoothing; /* differences below this count quadratically; 0: exact total variation */
    psc_objective_fn evaluate;
    void *context;
    const psc_problem *matrix; /* stored, symmetric and positive semidefinite; whole on each rank */
    psc_values prior;          /* for each column; positive, and 1 by default */
} psc_term;

typedef struct psc_options {
    size_t size;
    psc_values lower, upper; /* for each row; -INFINITY and INFINITY mean no bound */
    const double *x0;        /* NULL: zero. Projected first. May be the result's x. */

    psc_domain_kind domain;
    psc_values box_lower, box_upper;
    psc_values ball_center;
    double ball_radius;
    double simplex_total;
    psc_project_fn project; /* the exact Euclidean projection onto a closed convex set */
    void *project_context;

    psc_weights_kind weights;
    psc_values weight_scale, weight_shape;
    psc_map_fn weigh; /* |violation| of each row -> its weight; nondecreasing, 0 at 0 */
    void *weigh_context;
    int normalize; /* weigh violations as distances: divided by the row's norm */

    psc_method method;
    double relaxation;           /* in (0, 2) */
    double step;                 /* cq; 0: from a safe estimate of the largest eigenvalue */
    int64_t blocks;              /* sart; 0: 16 */
    const int64_t *block_starts; /* sart; blocks + 1 offsets, or NULL for equal blocks */
    int64_t seed;                /* sart and kaczmarz; negative: cyclic order */

    double atol, rtol;   /* met: violation <= atol + rtol |bound|. atol < 0: from the data */
    double penalty_rtol; /* how near the least penalty PSC_INFEASIBLE is */
    double noise_level;  /* stop at this 2-norm of the violation; 0: never. But see `terms` */
    int64_t max_iter;
    double time_limit; /* seconds */

    psc_objective_kind objective;
    int64_t grid[3];           /* total variation: x as a C-ordered array; unused extents are 1 */
    psc_objective_fn evaluate; /* the custom objective and its gradient */
    void *evaluate_context;
    double perturbation;        /* length of the first step; 0: from the size of x */
    double perturbation_decay;  /* in (0, 1) */
    int64_t perturbation_steps; /* between two iterations */

    psc_progress_fn progress; /* called at the start and after each iteration */
    void *progress_context;
    int exact_progress;   /* 0: its figures may leave out rows that were guessed to be met */
    int screen;           /* 0: read every row in every pass */
    int threads;          /* 0: as in the problem */
    psc_cancel_fn cancel; /* called often, also inside long iterations */
    void *cancel_context;

    /* For psc_fit. With terms, psc_solve is a fit in which every row is hard.
     * With terms, a noise_level is a constraint on the 2-norm of the soft rows' violation.
     * psc_solve then minimises the terms under that constraint alone, and no row need be met. */
    const psc_term *terms; /* summed */
    int64_t term_count;
    const unsigned char *hard; /* for each row, nonzero if it must hold; NULL: none */
    const double *multipliers; /* NULL, or a warm start for each row. May be the result's. */
    double objective_rtol;     /* how near its least value the sum of PSC_OPTIMAL is */

    /* A simplex for each group of variables, and caps on them. */
    const int64_t *simplex_groups; /* for each column, its group from 0 on; NULL: one group */
    const double *simplex_totals;  /* for each group up to the largest label, or NULL */
    psc_values simplex_upper;      /* for each column; INFINITY by default */

    /* In place of lower and upper. The violation is A x less its projection onto the set. There is
     * one weight for all rows, and all are hard or none. With ranks, each gives its own rows of the
     * centre, or projects its own rows; all call within_project together. */
    psc_within_kind within;
    psc_values within_center; /* for each row */
    double within_radius;
    psc_project_fn within_project; /* the exact Euclidean projection onto a closed convex set */
    void *within_context;
} psc_options;

/* The caller owns the four buffers. All figures describe the returned x. */
typedef struct psc_result {
    size_t size;
    double *x;           /* columns; required */
    double *violation;   /* rows, or NULL: A x - clip(A x, lower, upper); see `within` */
    double *certificate; /* rows, or NULL: multipliers y, written if has_certificate */

    psc_status status;
    int has_certificate;
    double radius; /* no feasible point is this near x; INFINITY for an exact proof */
    double penalty, max_violation;
    double atol; /* the one that was used */
    int64_t iterations, evaluations;
    double passes; /* work, in whole reads of the matrix */
    double seconds;
    char message[PSC_MESSAGE_SIZE]; /* the outcome or the error, in words */

    /* Written by fits only. */
    double *multipliers; /* rows, or NULL: what the sum gains as a bound moves up, by unit */
    double objective;    /* the penalty of the soft rows plus the terms */
    double lower_bound;  /* on the least sum, proved by x and the multipliers; or -INFINITY */
} psc_result;

/* Many fits with one matrix, which differ in their bounds. The caller owns the buffers, each of
 * which has a row or an entry for each problem. */
typedef struct psc_many {
    size_t size;
    int64_t count;
    const double *lower, *upper;    /* count x rows; NULL: those of the options, for all */
    double *x;                      /* count x columns; required */
    psc_status *status;             /* required */
    double *objective;              /* or NULL */
    char message[PSC_MESSAGE_SIZE]; /* the error, which names the first bad problem */
} psc_many;

typedef struct psc_solver psc_solver;

/* Pass sizeof the struct, so that the library knows which fields the program was built with. */
PSC_API void psc_problem_defaults(psc_problem *problem, size_t size);
PSC_API void psc_options_defaults(psc_options *options, size_t size);
PSC_API void psc_result_defaults(psc_result *result, size_t size);
PSC_API void psc_term_defaults(psc_term *term, size_t size);
PSC_API void psc_many_defaults(psc_many *many, size_t size);

/* Checks and prepares A. On error *solver is NULL and `message`, which is NULL or has room for
 * PSC_MESSAGE_SIZE characters, names the first offending place. */
PSC_API psc_error psc_create(const psc_problem *problem, psc_solver **solver, char *message);

/* The solver stays usable after an error. The same input and thread count give the same bits. */
PSC_API psc_error psc_solve(psc_solver *solver, const psc_options *options, psc_result *result);

/* Minimises the penalty of the soft rows plus the terms, over the domain and the hard rows. */
PSC_API psc_error psc_fit(psc_solver *solver, const psc_options *options, psc_result *result);

/* psc_fit for each problem, with one preparation, and threads over the problems. */
PSC_API psc_error psc_fit_many(psc_solver *solver, const psc_options *options, psc_many *many);

PSC_API void psc_free(psc_solver *solver); /* NULL is allowed */

/* psc_create, psc_solve and psc_free. */
PSC_API psc_error psc_solve_once(const psc_problem *problem, const psc_options *options,
                                 psc_result *result);

/* NULL, or a doubt from psc_create, such as an adjoint that does not match. Owned by the solver. */
PSC_API const char *psc_warning(const psc_solver *solver);

/* Projects x onto the domain of `options`, in place. `message` is as in psc_create. */
PSC_API psc_error psc_project(const psc_options *options, int64_t columns, double *x,
                              char *message);

/* Static strings, never NULL. */
PSC_API const char *psc_error_message(psc_error error);
PSC_API const char *psc_status_name(psc_status status);
PSC_API const char *psc_version(void);

/* "avx2" or "portable": the best that the CPU has, unless the variable PSC_KERNELS names one. */
PSC_API const char *psc_kernels_name(void);
PSC_API int psc_has_openmp(void);

/* OpenMP's thread count, within the CPU affinity and the container's quota. */
PSC_API int psc_default_threads(void);

#ifdef __cplusplus
}
#endif
#endif
