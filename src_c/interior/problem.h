/* What the interior-point method minimises, over x_lower <= x <= x_upper:
 *
 *   sum_i penalty_i(r_i) + 1/2 sum_j q_j (x_j - p_j)^2 + c . x + 1/2 x . P x
 *
 * with lower <= A x - r <= upper.
 * The row multipliers are y_i = penalty_i'(r_i). A hard row has r_i = 0, and any multiplier.
 * Nothing here allocates once it is created, and nothing gives a verdict: the caller judges (x, y).
 * A cost is a time, in the operations of a sparse product. */
#ifndef PSC_INTERIOR_PROBLEM_H
#define PSC_INTERIOR_PROBLEM_H

#include "support/arena.h"

/* The positive semidefinite P: its diagonal, and the nonzeros above that as CSR, no repeats. */
typedef struct {
    const double *diagonal; /* NULL if there is no P */
    const int32_t *starts, *indices;
    const double *values;
} psc_interior_form;

/* The arrays are borrowed. Term rows are equalities that stand for terms of the objective. Their
 * multipliers are always capped by their knees, so one of infinite weight is not hard: its penalty
 * is knee |r|. Adjacent term rows may form a cone: they share one knee, which caps the Euclidean
 * length of their multipliers. */
typedef struct {
    int32_t rows, columns;
    const int32_t *starts, *indices; /* CSR, sorted, no repeats */
    const double *values;
    const double *lower, *upper, *x_lower, *x_upper; /* full arrays, +-INFINITY where unbounded */
    int32_t first_term_row, term_rows;
    const unsigned char *cone_sizes; /* by term row: of the cone that it starts, or 0; or NULL */
    psc_interior_form form;
} psc_interior_problem;

enum { PSC_MOST_CONE_ROWS = 3 };

static inline bool psc_is_term_row(const psc_interior_problem *problem, int32_t row) {
    return row >= problem->first_term_row && row < problem->first_term_row + problem->term_rows;
}

/* The rows of the cone that starts here, 0 for its other rows, and 1 for a row that stands alone.
 */
static inline int32_t psc_cone_size(const psc_interior_problem *problem, int32_t row) {
    return problem->cone_sizes && psc_is_term_row(problem, row)
               ? problem->cone_sizes[row - problem->first_term_row]
               : 1;
}

static inline bool psc_is_fixed_column(const psc_interior_problem *problem, int32_t column) {
    return problem->x_lower[column] == problem->x_upper[column];
}

/* How |y| grows with |r|, given a row's weight v and its knee k. */
typedef enum {
    PSC_BEND_NONE, /* v |r| */
    PSC_BEND_CAP,  /* min(v |r|, k) */
    PSC_BEND_LOG   /* k ln(1 + v |r| / k) */
} psc_interior_bend;

typedef struct {
    psc_interior_bend bend;
    const double *weights; /* zero ignores a row, and infinity makes it hard */
    const double *knees;   /* may be infinite */
    const double *curvatures, *centres, *slopes; /* q, p and c; NULL stands for zeros */
    const double *column_norms; /* NULL, or the root of the curvature that every variable has */
} psc_interior_goal;

#define PSC_TAKE(arena, array, count) ((array) = psc_take(arena, count, sizeof *(array)))

/* One allocation for several vectors, since a tiny solve would feel each. */
static inline void psc_take_vectors(psc_arena *arena, double **const *vectors, int count,
                                    int64_t length) {
    double *block = psc_take_doubles(arena, count * length);
    for (int v = 0; v < count; v++)
        *vectors[v] = block ? block + v * length : NULL;
}

#endif
