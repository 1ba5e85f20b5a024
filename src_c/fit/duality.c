/* The lower bound on the least sum that multipliers y give: the least value of the Lagrangian over
 * the domain. It is summed as a move from x, so that large bounds do not swamp a small gap. Where
 * there is no bound, there is a ray. */
#include "fit/fit.h"

/* Towards an open side no slope can be shown to vanish. If it is below this share of the terms that
 * cancel in it, the minimiser is taken to lie within the horizon. */
#define FLAT 1e-11

/* A direction is a ray if it leaves the constraints by no more than this share of its length. */
#define STRAIGHT 1e-10

/* Fills g = A^T y and h = |A|^T |y|, and returns the rows' part of the Lagrangian at x. */
static double weigh_rows(const psc_run *run, const psc_direct *direct, const unsigned char *hard,
                         const double *x, double *g, double *h) {
    const psc_interior_problem *problem = &direct->problem;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    const psc_weights *weights = &run->evaluator.weights;
    double sum = 0;
    psc_fill(run->space, g, 0);
    psc_fill(run->space, h, 0);
    for (int32_t i = 0; i < problem->rows; i++) {
        double y = direct->y[i], product = 0;
        if (y == 0)
            continue;
        for (int32_t p = problem->starts[i]; p < problem->starts[i + 1]; p++) {
            product += problem->values[p] * x[problem->indices[p]];
            g[problem->indices[p]] += problem->values[p] * y;
            h[problem->indices[p]] += fabs(problem->values[p] * y);
        }
        sum += y * (product - (y > 0 ? problem->upper : problem->lower)[i]);
        if (i < matrix->rows && !(hard && hard[i])) /* a simplex adds a hard row */
            sum -= weights->type->conjugate(
                weights, i, fabs(y) / psc_row_scale(&run->evaluator, matrix->row_norms[i]));
    }
    return sum;
}

double psc_dual_bound(psc_run *run, const psc_direct *direct, psc_direct_terms terms,
                      const psc_point *point) {
    const psc_interior_problem *problem = &direct->problem;
    const double *x = point->x, *norms = run->workspace.shards.matrix->column_norms;
    double *g = direct->scratch, *h = g + problem->columns;
    double value = point->objective.exact + weigh_rows(run, direct, terms.hard, x, g, h);
    double horizon = PSC_HORIZON * psc_scaled_norm(run->space, norms, x);
    double near = 0, far = 0, open = 0, cancelled = 0;
    for (int32_t j = 0; j < problem->columns; j++) {
        double q = terms.curvatures ? terms.curvatures[j] : 0,
               c = terms.slopes ? terms.slopes[j] : 0;
        double slope = g[j] + c + (q > 0 ? q * (x[j] - terms.centres[j]) : 0);
        double room = slope > 0 ? x[j] - problem->x_lower[j] : problem->x_upper[j] - x[j];
        double move = slope != 0 ? fmin(room, fabs(slope) / q) : 0;
        double fall = isinf(move) ? INFINITY : move * (fabs(slope) - q * move / 2);
        cancelled = fmax(cancelled, (h[j] + fabs(c)) * psc_inverse_or_zero(norms[j]));
        if (q > 0 || norms[j] == 0 || move * norms[j] <= horizon) {
            near += fall;
        } else {
            far += fall;
            open = fmax(open, fabs(slope) / norms[j]);
        }
    }
    return value - near - (open <= FLAT * cancelled ? fmin(far, horizon * open) : far);
}

/* How far `value` goes towards a finite side. */
static double towards_a_side(double value, double lower, double upper) {
    return isfinite(value > 0 ? upper : lower) ? fabs(value) : 0;
}

/* No row, side or distance may resist the direction. Columns count by their norms, as above. */
bool psc_is_ray(const psc_run *run, const psc_direct *direct, psc_direct_terms terms) {
    const psc_interior_problem *problem = &direct->problem;
    const double *x = direct->x, *norms = run->workspace.shards.matrix->column_norms;
    double rounding = STRAIGHT * psc_scaled_norm(run->space, norms, x);
    double slope = 0, magnitude = 0, resistance = 0;
    for (int32_t j = 0; terms.slopes && j < problem->columns; j++) {
        double held = terms.curvatures[j] > 0
                          ? fabs(x[j])
                          : towards_a_side(x[j], problem->x_lower[j], problem->x_upper[j]);
        resistance = fmax(resistance, held * norms[j]);
        slope += held > 0 ? 0 : terms.slopes[j] * x[j];
        magnitude += fabs(terms.slopes[j]) *
                     (fabs(x[j]) + rounding / STRAIGHT * psc_inverse_or_zero(norms[j]));
    }
    for (int32_t i = 0; i < problem->rows; i++) {
        double product = 0, size = 0;
        for (int32_t p = problem->starts[i]; p < problem->starts[i + 1]; p++) {
            product += problem->values[p] * x[problem->indices[p]];
            size += fabs(problem->values[p]) * psc_inverse_or_zero(norms[problem->indices[p]]);
        }
        if (direct->weights[i] > 0 && size > 0)
            resistance = fmax(resistance,
                              towards_a_side(product, problem->lower[i], problem->upper[i]) / size);
    }
    return resistance <= rounding && slope < -100 * STRAIGHT * magnitude;
}
