#include "fit/runaway.h"

/* Sizes are Euclidean, since the metric changes. */
static double size_of(const psc_run *run) {
    return psc_norm(run->space, run->point.x);
}

static void set_anchor(psc_runaway *self, const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    psc_copy(run->space, self->anchor, run->point.x);
    self->anchor_size = fmax(size_of(run), fit->length);
}

static double size_of_sides(psc_values lower, psc_values upper, int64_t i) {
    double low = fabs(psc_at(lower, i)), high = fabs(psc_at(upper, i));
    return fmax(low < NO_BOUND ? low : 0, high < NO_BOUND ? high : 0);
}

/* How far from zero the rows' bounds and the domain's sides reach. */
static double size_of_data(psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    const psc_domain *domain = &run->domain;
    bool is_open = domain->type == &psc_custom_domain;
    const psc_target *target = run->evaluator.target;
    psc_values lower = target ? target->lower : run->options->lower;
    psc_values upper = target ? target->upper : run->options->upper;
    double size = 0;
    for (int64_t i = 0; i < matrix->rows; i++)
        size = fmax(size,
                    size_of_sides(lower, upper, i) * psc_inverse_or_zero(psc_row_norm(matrix, i)));
    psc_reduce(run->control, NULL, 0, &size, 1);
    for (int64_t j = 0; psc_is_box(domain) && j < run->space.length; j++) {
        size = fmax(size, size_of_sides(domain->lower, domain->upper, j));
        is_open |= psc_at(domain->upper, j) - psc_at(domain->lower, j) >= NO_BOUND;
    }
    return is_open ? fmin(size, NO_BOUND) : INFINITY;
}

void psc_runaway_start(psc_runaway *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (self->is_started)
        return;
    self->is_started = true;
    fit->start_size = psc_size_at(run, &run->point);
    fit->start_sum = psc_sum_at(&run->point);
    self->yardstick = INFINITY;
    if (!psc_may_be_negative(fit))
        return;
    double *step = run->trial.x;
    psc_multiply(run->space, step, 1, run->metric.inverse, run->point.g);
    double of_step = psc_scaled_norm(run->space, run->metric.inverse, step);
    self->yardstick = fmax(fmax(fit->length, of_step), fmax(size_of_data(run), 1));
    set_anchor(self, run);
}

static bool leap(const psc_runaway *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_combine(run->space, run->trial.x, 1 + RUNAWAY_LEAP, run->point.x, -RUNAWAY_LEAP,
                self->anchor);
    psc_domain_project(&run->domain, run->trial.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) ||
        !psc_is_finite(&run->trial) || !(psc_value_of(&run->trial) < psc_value_of(&run->point)))
        return false;
    psc_swap_points(&run->point, &run->trial);
    psc_descent_resume(&fit->descent);
    return true;
}

/* The anchor is never far behind, and spares most calls a sweep. */
static bool is_beyond(const psc_runaway *self, const psc_run *run, double yardsticks) {
    double size = yardsticks * self->yardstick;
    return self->is_started && RUNAWAY_GROWTH * self->anchor_size >= size && size_of(run) >= size;
}

void psc_follow_runaway(psc_runaway *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    if (!psc_may_be_negative(fit) || run->control->halt)
        return;
    if (size_of(run) >= RUNAWAY_GROWTH * self->anchor_size) {
        while (size_of(run) < FOR_EVER * self->yardstick && leap(self, run))
            psc_poll(run->control);
        set_anchor(self, run);
    }
    fit->may_be_on_ray = is_beyond(self, run, RAY_SIZE);
    fit->is_far_out = is_beyond(self, run, FAR_OUT);
}

/* Rows that are too soft yet can let x far out for a while. */
static bool keeps_to_hard_rows(const psc_run *run) {
    double norm = run->workspace.shards.matrix->largest_norm;
    return !psc_fit_of(run)->has_hard_rows ||
           run->point.summary.excess <= STRAIGHT * norm * size_of(run);
}

bool psc_has_run_away(const psc_runaway *self, const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    bool is_stopped = psc_has_function(fit) ? fit->is_stuck || fit->is_settled
                                            : fit->is_stuck && !fit->is_settled;
    return self->is_certain ||
           (is_beyond(self, run, is_stopped ? FAR_OUT : FOR_EVER) && keeps_to_hard_rows(run));
}

/* How far `value` goes towards a finite side. */
static double towards_a_side(double value, double lower, double upper) {
    return isfinite(value > 0 ? upper : lower) ? fabs(value) : 0;
}

/* Each (P x)_j must vanish beside what it would be without cancellation; or else the x_j that it
 * stands for, (P x)_j / P_jj, must vanish beside x, both as it is and by the columns' norms. */
static bool forms_are_flat(const psc_run *run, const double *x, double rounding) {
    const double *norms = run->workspace.shards.matrix->column_norms;
    double *product = run->trial.g, largest = psc_largest_magnitude(run->space, x);
    PSC_FOR_EACH_TERM (a, &psc_fit_of(run)->objective, PSC_TERM_QUADRATIC) {
        double size = 0;
        psc_fill(run->space, product, 0);
        a->type->multiply(a, x, product);
        for (int64_t j = 0; j < run->space.length; j++)
            size = fmax(size, fabs(x[j]) * sqrt(a->diagonal[j]));
        for (int64_t j = 0; j < run->space.length; j++) {
            double held = fabs(product[j]) * psc_inverse_or_zero(a->diagonal[j]);
            if (held * sqrt(a->diagonal[j]) > STRAIGHT * size &&
                (held > STRAIGHT * largest || held * norms[j] > rounding))
                return false;
        }
    }
    return true;
}

/* No row, side or distance may resist the direction. Columns count by their norms, as above. */
bool psc_is_ray(const psc_run *run, const psc_direct *direct) {
    const psc_interior_goal terms = direct->goal;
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
        if (psc_is_term_row(problem, i))
            slope += direct->knees[i] * fabs(product);
        else if (direct->weights[i] > 0 && size > 0)
            resistance = fmax(resistance,
                              towards_a_side(product, problem->lower[i], problem->upper[i]) / size);
    }
    return resistance <= rounding && slope < -100 * STRAIGHT * magnitude &&
           forms_are_flat(run, x, rounding);
}
