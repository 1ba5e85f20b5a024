#include "fit/dual.h"

#include "evaluation/curvature.h"
#include "methods/tuning.h"

static bool is_separable(const psc_run *run) {
    const psc_objective *objective = &psc_fit_of(run)->objective;
    for (int64_t k = 0; k < objective->count; k++) {
        psc_term_kind kind = objective->addends[k].term.kind;
        if (kind != PSC_TERM_DISTANCE && kind != PSC_TERM_LINEAR && kind != PSC_TERM_ENTROPY)
            return false;
    }
    for (int64_t j = 0; j < run->space.length; j++)
        if ((psc_weight_of_kind(objective, PSC_TERM_DISTANCE, j) > 0) ==
            (psc_weight_of_kind(objective, PSC_TERM_ENTROPY, j) > 0))
            return false;
    return psc_is_box(&run->domain) && !run->options->within &&
           run->evaluator.weights.type == &psc_linear_weights;
}

/* The Hessian takes the square of a column's length, and its factor a third of the cube of the
 * rows. */
static bool has_few_rows(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double m = (double)matrix->rows, n = (double)matrix->columns,
           entries = (double)matrix->nonzeros;
    double work = entries * entries / n / 2 + m * m * m / 3 / PSC_DENSE_SPEED;
    return !psc_is_operator(matrix) && !run->control->ranks.reduce && m > 0 &&
           DUAL_ASPECT * m <= n && work <= DUAL_PASSES * (entries + 20 * n) &&
           (!matrix->low_memory || m * m <= 16 * n);
}

void psc_dual_init(psc_dual *self, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_arena *arena = &run->arena;
    int64_t m = matrix->rows, n = matrix->columns;
    *self = (psc_dual){.is_due = has_few_rows(run) && is_separable(run)};
    if (!self->is_due)
        return;
    self->dense =
        (psc_dense){psc_dense_kernels_for(matrix->kernel_set), run->space.threads, run->control};
    double **by_column[] = {&self->x, &self->slopes, &self->compliances, &self->entropy_weights,
                            &self->entropy_centres};
    bool has_entropy = psc_has_term(&psc_fit_of(run)->objective, PSC_TERM_ENTROPY);
    for (int k = 0; k < PSC_COUNT(by_column) - (has_entropy ? 0 : 2); k++)
        *by_column[k] = psc_take_doubles(arena, n);
    double **by_row[] = {&self->y,    &self->products, &self->trial_y, &self->gradient,
                         &self->step, &self->floors,   &self->pivots};
    for (int k = 0; k < PSC_COUNT(by_row); k++)
        *by_row[k] = psc_take_doubles(arena, m);
    self->is_active = psc_take(arena, m, sizeof *self->is_active);
    psc_dual_hessian_init(&self->hessian, matrix, run->space.threads, arena);
}

typedef struct response {
    const psc_dual *dual;
    const psc_run *run;
} response;

/* Several entropies are one, whose prior is the weighted geometric mean; this keeps its logarithm.
 */
static void sum_entropies(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_dual *self = ((const response *)context)->dual;
    const psc_objective *objective = &psc_fit_of(((const response *)context)->run)->objective;
    (void)totals;
    for (int64_t j = begin; j < end; j++) {
        double weight = self->entropy_weights[j] =
            psc_weight_of_kind(objective, PSC_TERM_ENTROPY, j);
        self->entropy_centres[j] = 0;
        PSC_FOR_EACH_TERM (a, objective, PSC_TERM_ENTROPY)
            self->entropy_centres[j] += psc_at(a->term.weight, j) * psc_inverse_or_zero(weight) *
                                        log(psc_at(a->term.prior, j));
    }
}

/* Sets x(y), and sums the Lagrangian's least value in each variable, and its magnitude. A variable
 * on a side has a negative compliance: the one that it would have if it were free. */
static void respond_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_dual *self = ((const response *)context)->dual;
    const psc_run *run = ((const response *)context)->run;
    const psc_quadratic q = psc_fit_of(run)->quadratic;
    for (int64_t j = begin; j < end; j++) {
        double slope = self->slopes[j] + q.cost[j], value;
        double weight = self->entropy_weights ? self->entropy_weights[j] : 0;
        double logarithm = weight > 0 ? self->entropy_centres[j] - slope / weight : 0;
        double free = weight > 0 ? exp(logarithm) : q.center[j] - slope / q.curvature[j];
        double x = psc_clip(free, psc_at(run->domain.lower, j), psc_at(run->domain.upper, j));
        if (weight > 0)
            value = x > 0 ? weight * x * ((x == free ? 0 : log(x) - logarithm) - 1) : 0;
        else
            value = slope * x + q.curvature[j] * (x - q.center[j]) * (x - q.center[j]) / 2;
        self->x[j] = x;
        self->compliances[j] =
            (x == free ? 1 : -1) * (weight > 0 ? x / weight : 1 / q.curvature[j]);
        totals->sum[0] += value;
        totals->sum[1] += fabs(value);
    }
}

static double softness_of(const psc_run *run, int64_t i) {
    return psc_is_hard(run, i) ? 0 : 1 / psc_row_curvature(&run->evaluator, i);
}

typedef struct dual_value {
    double value, noise;
} dual_value;

static dual_value evaluate(psc_dual *self, psc_run *run, const double *y) {
    psc_shards *shards = &run->workspace.shards;
    psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, y, self->slopes);
    psc_totals t =
        psc_sweep(run->space.threads, run->space.length, respond_chunk, &(response){self, run});
    for (int64_t i = 0; i < shards->rows.length; i++) {
        double bound = psc_at(y[i] > 0 ? run->options->upper : run->options->lower, i);
        double term = y[i] != 0 ? y[i] * (bound + softness_of(run, i) * y[i] / 2) : 0;
        t.sum[0] -= term;
        t.sum[1] += fabs(term);
    }
    run->workspace.evaluations++;
    return (dual_value){t.sum[0], 64 * DBL_EPSILON * t.sum[1]};
}

static bool is_equality(const psc_run *run, int64_t i) {
    return psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
}

/* A row that is met and has no multiplier stays out of the step. */
static bool is_active(const psc_dual *self, const psc_run *run, int64_t i) {
    return psc_row_norm(run->workspace.shards.matrix, i) > 0 && isfinite(softness_of(run, i)) &&
           (self->y[i] != 0 || self->gradient[i] != 0 || is_equality(run, i));
}

static void find_gradient(psc_dual *self, psc_run *run) {
    psc_shards *shards = &run->workspace.shards;
    psc_forward(shards, psc_all_rows(shards), self->x, self->products);
    for (int64_t i = 0; i < shards->rows.length; i++) {
        double y = self->y[i], bound = psc_at(y > 0 ? run->options->upper : run->options->lower, i);
        self->gradient[i] = y != 0 ? self->products[i] - bound - softness_of(run, i) * y
                                   : psc_violation_of(run, i, self->products[i]);
        self->gradient[i] = is_active(self, run, i) ? self->gradient[i] : 0;
    }
}

/* The damping is a share of the diagonal that the Hessian would have if every variable were free.
 */
static bool find_step(psc_dual *self, const psc_run *run, double damping) {
    psc_space rows = run->workspace.shards.rows;
    int64_t m = rows.length;
    for (int64_t i = 0; i < m; i++)
        self->is_active[i] = is_active(self, run, i);
    psc_block hessian = {
        psc_sum_dual_hessian(&self->hessian, self->is_active, self->compliances, self->slopes), m};
    for (int64_t i = 0; i < m; i++) {
        double softness = self->is_active[i] ? softness_of(run, i) : 1;
        self->floors[i] = fmax(damping * hessian.at[m * m + i] + softness, DBL_MIN);
        hessian.at[i + i * m] += self->floors[i];
    }
    if (!psc_dense_factorise(&self->dense, (int32_t)m, hessian, self->floors, self->pivots))
        return false;
    psc_copy(rows, self->step, self->gradient);
    psc_dense_solve(&self->dense, (int32_t)m, hessian, self->pivots, self->step);
    return true;
}

/* Armijo's rule along the step, in which no inequality's multiplier passes zero. Returns its
 * length. */
static double search(psc_dual *self, psc_run *run, dual_value *now) {
    psc_space rows = run->workspace.shards.rows;
    for (double t = 1; t > 1e-12 && !psc_poll(run->control); t /= t > 0.1 ? 2 : 8) {
        double promised = 0;
        for (int64_t i = 0; i < rows.length; i++) {
            double y = self->y[i] + t * self->step[i],
                   sign = self->y[i] != 0 ? self->y[i] : self->gradient[i];
            self->trial_y[i] = is_equality(run, i) || y * sign > 0 ? y : 0;
            promised += self->gradient[i] * (self->trial_y[i] - self->y[i]);
        }
        dual_value trial = evaluate(self, run, self->trial_y);
        if (isfinite(trial.value) &&
            trial.value - now->value >= 1e-4 * fmax(promised, 0) - now->noise) {
            psc_copy(rows, self->y, self->trial_y);
            *now = trial;
            return t;
        }
    }
    return 0;
}

/* The largest error of a row, in its tolerances. */
static double largest_error(const psc_dual *self, const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double error = 0;
    for (int64_t i = 0; i < matrix->rows; i++)
        error = fmax(error, fabs(self->gradient[i]) / psc_tolerance_for(&run->tolerance,
                                                                        matrix->row_norms[i],
                                                                        self->products[i]));
    return error;
}

static void start(psc_dual *self, const psc_run *run) {
    const double *given = run->options->multipliers;
    if (!psc_has_quadratic(psc_fit_of(run)))
        psc_fill(run->space, psc_fit_of(run)->quadratic.cost, 0);
    if (self->entropy_weights)
        psc_sweep(run->space.threads, run->space.length, sum_entropies, &(response){self, run});
    for (int64_t i = 0; i < run->workspace.shards.rows.length; i++) {
        bool counts =
            isfinite(softness_of(run, i)) && psc_row_norm(run->workspace.shards.matrix, i) > 0;
        double y = given && counts ? given[i] : 0;
        self->y[i] = isfinite(psc_at(y > 0 ? run->options->upper : run->options->lower, i)) ? y : 0;
    }
}

bool psc_solve_dual(psc_dual *self, psc_run *run) {
    double damping = LEAST_DUAL_DAMPING, last_error = INFINITY;
    self->is_due = false;
    start(self, run);
    dual_value now = evaluate(self, run, self->y);
    for (int steps = 0; steps < DUAL_STEPS && isfinite(now.value); steps++) {
        find_gradient(self, run);
        double error = largest_error(self, run);
        if (error <= DUAL_POLISH || (error <= 1 && error > last_error / 2))
            return psc_agree(run->control);
        last_error = error;
        if (!find_step(self, run, damping))
            break;
        double length = search(self, run, &now);
        if (length == 0)
            break;
        damping = psc_clip(damping * (length == 1    ? 0.01
                                      : length < 0.1 ? 1 / length
                                                     : 1),
                           LEAST_DUAL_DAMPING, 1);
    }
    psc_agree(run->control);
    return false;
}
