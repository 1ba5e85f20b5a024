/* An upper bound on the largest eigenvalue of M = A^T K A. Power iteration and Lanczos approach it
 * from below, so neither will do as it is. */
#include "evaluation/curvature.h"

enum { POWER_STEPS = 12, LANCZOS_STEPS = 50 };

/* From a random start, k Lanczos steps leave a relative error above e with probability at most
 * 1.648 sqrt(n) exp(-sqrt(e) (2k - 1)) (Kuczynski and Wozniakowski): 1e-9 sqrt(n) for these. */
#define LANCZOS_ERROR 0.046

void psc_spectrum_init(psc_spectrum *spectrum, const psc_matrix *matrix, psc_arena *arena) {
    psc_point_init(&spectrum->point, matrix->columns, arena);
    spectrum->previous = psc_take_doubles(arena, matrix->columns);
    spectrum->rows = psc_take_doubles(arena, matrix->rows);
}

/* With lower = upper = 0, an evaluation gives g = M x. */
static bool apply(psc_evaluator *m, psc_point *point) {
    psc_poll(psc_control_of(m));
    return psc_evaluate(m, point, PSC_GRADIENT);
}

static bool rows_have_one_sign(psc_shards *shards) {
    const psc_matrix *matrix = shards->matrix;
    bool mixed = psc_is_operator(matrix);
    for (int64_t i = 0; !mixed && i < matrix->rows; i++)
        mixed = matrix->signs[i] == (PSC_HAS_POSITIVE | PSC_HAS_NEGATIVE);
    return !psc_any_rank(shards->control, mixed);
}

/* For M >= 0 and x > 0, max (M x)_j / x_j is an upper bound (Collatz and Wielandt). Returns it once
 * it is as tight as Lanczos would be, or else infinity. */
static double bound_for_nonnegative(psc_evaluator *m, psc_point *point) {
    psc_space space = psc_shards_of(m)->columns;
    psc_fill(space, point->x, 1);
    for (int step = 0; step < POWER_STEPS && apply(m, point); step++) {
        double above = 0,
               below = psc_dot(space, point->x, point->g) / psc_dot(space, point->x, point->x);
        for (int64_t j = 0; j < space.length; j++)
            above = psc_max(point->g[j] / point->x[j], above);
        if (above * (1 - LANCZOS_ERROR) <= below)
            return above * (1 + 1e-9);
        for (int64_t j = 0; j < space.length; j++)
            point->x[j] = psc_max(point->g[j] / above, 1e-30);
    }
    return INFINITY;
}

/* The largest eigenvalue of a tridiagonal matrix, from above, by bisection on the signs of the
 * pivots. off[k] joins rows k - 1 and k. */
static double tridiagonal_top(const double *diagonal, const double *off, int size) {
    double low = 0, high = 0;
    for (int k = 0; k < size; k++)
        high = fmax(high, diagonal[k] + off[k] + off[k + 1]);
    for (int step = 0; step < 50; step++) {
        double middle = (low + high) / 2, pivot = 1;
        for (int k = 0; k < size && pivot > 0; k++)
            pivot = middle - diagonal[k] - off[k] / pivot * off[k];
        *(pivot > 0 ? &high : &low) = middle;
    }
    return high;
}

static double lanczos_bound(psc_evaluator *m, psc_point *point, double *previous) {
    psc_space space = psc_shards_of(m)->columns;
    double diagonal[LANCZOS_STEPS], off[LANCZOS_STEPS + 1] = {0}, largest = 0;
    double exhausted = sqrt(psc_shards_of(m)->matrix->precision);
    int size = 0;
    for (int64_t j = 0; j < space.length; j++) /* the sum of two is near enough to normal */
        point->x[j] = psc_noise(1, j) + psc_noise(2, j);
    psc_combine(space, point->x, 1 / psc_norm(space, point->x), point->x, 0, point->x);
    psc_fill(space, previous, 0);
    while (size < LANCZOS_STEPS && apply(m, point)) {
        psc_combine(space, point->g, 1, point->g, -off[size], previous);
        diagonal[size] = psc_dot(space, point->x, point->g);
        psc_combine(space, point->g, 1, point->g, -diagonal[size], point->x);
        largest = fmax(largest, diagonal[size]);
        off[++size] = psc_norm(space, point->g);
        if (off[size] <= exhausted * largest) /* an invariant subspace: the answer is exact */
            return tridiagonal_top(diagonal, off, size) * (1 + 100 * exhausted);
        psc_copy(space, previous, point->x);
        psc_combine(space, point->x, 1 / off[size], point->g, 0, point->g);
    }
    return tridiagonal_top(diagonal, off, size) / (1 - LANCZOS_ERROR);
}

double psc_largest_eigenvalue(psc_spectrum *spectrum, const psc_evaluator *evaluator,
                              psc_memo *memo) {
    psc_shards *shards = psc_shards_of(evaluator);
    psc_curvature curvature = psc_find_curvature(evaluator, spectrum->rows);
    if (psc_any_rank(shards->control, memo->eigenvalue_key != curvature.key)) {
        psc_evaluator m = {evaluator->workspace, .tolerance = evaluator->tolerance,
                           .weights = psc_plain_weights(), .gain = curvature.rows};
        memo->eigenvalue =
            rows_have_one_sign(shards) ? bound_for_nonnegative(&m, &spectrum->point) : INFINITY;
        if (isinf(memo->eigenvalue))
            memo->eigenvalue = lanczos_bound(&m, &spectrum->point, spectrum->previous);
        memo->eigenvalue_key = shards->control->halt ? 0 : curvature.key;
    }
    return curvature.scale * memo->eigenvalue;
}
