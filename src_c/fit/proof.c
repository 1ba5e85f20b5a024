/* A slope towards an open side leaves no bound, even if it is only rounding. Two remedies are
 * tried. The rows may imply the missing sides. And the multipliers can be tilted by a few
 * roundings, until each slope points at a side that exists. */
#include "fit/proof.h"

#include "evaluation/gram.h"
#include "fit/gap.h"
#include "objectives/l1.h"
#include "verdict/implied.h"

void psc_fit_proof_init(psc_fit_proof *self, psc_run *run, psc_minorant *minorant,
                        psc_krylov *krylov) {
    *self = (psc_fit_proof){minorant, .krylov = krylov};
    double **vectors[] = {&self->sides[0], &self->sides[1], &self->open, &self->move};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(&run->arena, run->space.length);
    self->tilted = psc_take_doubles(&run->arena, run->workspace.shards.rows.length);
}

static double whole_sum(const psc_run *run) {
    return psc_sum_at(&run->point) + run->point.summary.empty_penalty;
}

bool psc_closes_gap(const psc_run *run, double bound) {
    return whole_sum(run) - bound <= psc_allowed_gap(run, &run->point);
}

/* An interior point leaves dust on rows with slack: less than the row's stiffness times its slack.
 */
static void sweep_dust(psc_run *run, double *y) {
    psc_shards *shards = &run->workspace.shards;
    double *products = run->workspace.products, largest = psc_largest_magnitude(shards->rows, y);
    psc_reduce(run->control, NULL, 0, &largest, 1);
    psc_forward(shards, psc_all_rows(shards), run->point.x, products);
    for (int64_t i = 0; i < shards->rows.length; i++) {
        double bound = psc_at(y[i] > 0 ? run->options->upper : run->options->lower, i);
        double slack = y[i] > 0 ? bound - products[i] : products[i] - bound;
        double pull = run->evaluator.hard.stiffness[i] * slack;
        bool is_equality = psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
        if (psc_is_hard(run, i) && !is_equality && fabs(y[i]) <= fmin(pull, 1e-6 * largest))
            y[i] = 0;
    }
}

/* An empty row pulls on no variable, so evaluations give it no weight. Relaxing it still gains. */
static double weight_of_empty_row(const psc_run *run, int64_t i) {
    const psc_weights *weights = &run->evaluator.weights;
    double violation = psc_violation_of(run, i, 0), size = fabs(violation), weight = 0, penalty;
    if (size > 0)
        weights->type->apply(weights, 1, &i, &size, &weight, &penalty);
    return copysign(weight, violation);
}

void psc_gather_multipliers(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    const psc_matrix *matrix = run->workspace.shards.matrix;
    bool has_bounds = !run->evaluator.target;
    for (int64_t i = 0; i < matrix->rows; i++)
        if (has_bounds && !psc_is_hard(run, i) && psc_row_norm(matrix, i) == 0)
            fit->y[i] = weight_of_empty_row(run, i);
        else if (!psc_is_hard(run, i) || !fit->has_y)
            fit->y[i] = run->workspace.w[i];
    if (has_bounds && fit->has_y && fit->has_hard_rows)
        sweep_dust(run, fit->y);
}

/* A soft row with the penalty F is violated by sqrt(2 F / modulus) + F / knee at most. */
static double slack_of_row(const psc_implication *given, int64_t row, double bound) {
    const psc_evaluator *e = given->user;
    double norm = psc_row_norm(psc_shards_of(e)->matrix, row), penalty = given->penalty;
    if (e->hard.stiffness && e->hard.stiffness[row] > 0)
        return psc_tolerance_for(e->tolerance, norm, bound);
    double violation = sqrt(2 * penalty / e->weights.type->modulus(&e->weights, row)) +
                       penalty / psc_knee(&e->weights, row);
    return 1.01 * violation / psc_row_scale(e, norm);
}

/* Only a point with a lower sum than x could refute the bound. Its penalty is at most that sum,
 * less the least value of the linear terms. */
static double most_penalty(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    double penalty = psc_has_function(fit) ? INFINITY : fabs(whole_sum(run));
    for (int64_t j = 0; psc_has_quadratic(fit) && j < run->space.length; j++) {
        double cost = fit->quadratic.cost[j];
        double side = cost > 0 ? psc_lower_side(&run->domain, j) : psc_upper_side(&run->domain, j);
        penalty += cost != 0 ? fmax(-cost * side, 0) : 0;
    }
    return penalty;
}

static psc_domain implied_domain(psc_fit_proof *self, const psc_run *run) {
    psc_implication rows = {&run->evaluator, &run->domain, slack_of_row, most_penalty(run)};
    double *const room[] = {self->open, self->sides[0], self->sides[1], self->move};
    psc_domain box;
    return psc_imply_box(&rows, run->point.x, room, &box) ? box : run->domain;
}

/* Marks the variables whose slope is in doubt, and sets how much each lacks, in the metric. Those
 * that were marked stay so. False if one is open on both sides. */
static bool find_shortfalls(psc_fit_proof *self, const psc_run *run, const psc_domain *box) {
    const psc_minorant *m = self->minorant;
    const psc_objective *objective = &psc_fit_of(run)->objective;
    for (int64_t j = 0; j < run->space.length; j++) {
        bool has_lower = psc_lower_side(box, j) > -NO_BOUND,
             has_upper = psc_upper_side(box, j) < NO_BOUND;
        psc_kink kink = psc_nearest_kink(objective, m->x, j); /* is as good as a side */
        has_lower |= kink.weight > 0 && m->x[j] >= kink.place;
        has_upper |= kink.weight > 0 && m->x[j] <= kink.place;
        has_upper |= psc_weight_of_kind(objective, PSC_TERM_ENTROPY, j) > 0;
        double error = psc_slope_error(m, run, j), sign = has_lower ? 1 : -1;
        self->krylov->residual[j] = 0;
        if ((has_lower && has_upper) || (m->curvature && m->curvature[j] > 0) || error == 0)
            continue;
        if (!has_lower && !has_upper)
            return false;
        self->open[j] = self->open[j] != 0 || sign * m->slope[j] < 1e3 * error;
        double wanted = fmax(sign * m->slope[j], 4 * error);
        self->krylov->residual[j] =
            self->open[j] * (sign * wanted - m->slope[j]) * run->metric.inverse[j];
    }
    return true;
}

typedef struct tilting {
    psc_fit_proof *proof;
    psc_run *run;
} tilting;

static bool gram(void *context, const double *in, double *out) {
    psc_fit_proof *self = ((tilting *)context)->proof;
    psc_run *run = ((tilting *)context)->run;
    psc_multiply(run->space, self->move, 1, in, run->metric.inverse);
    psc_gram_product(&run->workspace, self->move, out);
    psc_multiply(run->space, out, 1, out, run->metric.inverse);
    psc_multiply(run->space, out, 1, out, self->open);
    return !run->control->halt;
}

/* y <- y + K A d, where A^T K A d is the shortfall on the marked variables. */
static void tilt(psc_fit_proof *self, psc_run *run, double budget) {
    psc_shards *shards = &run->workspace.shards;
    psc_krylov *krylov = self->krylov;
    psc_copy(shards->rows, run->workspace.w, self->tilted);
    psc_weights_to_curvatures(&run->evaluator);
    psc_krylov_start(krylov, self->open);
    double enough = 1e-16 * krylov->squares;
    while (psc_krylov_work(krylov, psc_fit_of(run)->step_work) < budget &&
           psc_krylov_step(krylov, gram, &(tilting){self, run}) && krylov->squares > enough)
        continue;
    psc_multiply(run->space, self->move, 1, krylov->solution, run->metric.inverse);
    psc_forward(shards, psc_all_rows(shards), self->move, run->workspace.products);
    for (int64_t i = 0; i < shards->rows.length; i++) {
        double y = self->tilted[i] + run->workspace.w[i] * run->workspace.products[i];
        bool is_equality = psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
        self->tilted[i] = is_equality || y * self->tilted[i] > 0 ? y : 0;
    }
}

/* A soft row's multiplier is its weight, to all the digits that matter. */
static bool keeps_weights(const psc_fit_proof *self, psc_run *run) {
    const double *y = psc_fit_of(run)->y;
    double peaks[] = {0, 0};
    for (int64_t i = 0; i < run->workspace.shards.rows.length; i++)
        if (!psc_is_hard(run, i)) {
            peaks[0] = psc_max(peaks[0], fabs(self->tilted[i] - y[i]));
            peaks[1] = psc_max(peaks[1], fabs(y[i]));
        }
    return psc_reduce(run->control, NULL, 0, peaks, 2) && peaks[0] <= MOST_TILT * peaks[1];
}

static double tilted_bound(psc_fit_proof *self, psc_run *run, const psc_domain *box,
                           double budget) {
    enum { ROUNDS = 4 };
    psc_space rows = run->workspace.shards.rows;
    psc_copy(rows, self->tilted, psc_fit_of(run)->y);
    psc_fill(run->space, self->open, 0);
    for (int round = 0; round < ROUNDS && find_shortfalls(self, run, box); round++) {
        tilt(self, run, budget / ROUNDS);
        if (!keeps_weights(self, run))
            break;
        psc_find_minorant(self->minorant, run, run->point.x, self->tilted);
        double bound = psc_proved_bound(self->minorant, run, box);
        if (psc_closes_gap(run, bound)) {
            psc_copy(rows, psc_fit_of(run)->y, self->tilted);
            return bound;
        }
    }
    return -INFINITY;
}

/* The remedies take several slow passes, so they get a small part of what the run has cost. */
static double budget_of(const psc_run *run) {
    return SMALL_WORK + (double)run->iteration * psc_fit_of(run)->step_work / 64;
}

static double best_bound(psc_fit_proof *self, psc_run *run, bool is_optimal) {
    enum { REMEDY_STEPS = 32 };
    psc_minimiser *fit = psc_fit_of(run);
    bool has_budget = is_optimal && REMEDY_STEPS * fit->step_work <= budget_of(run);
    if (!has_budget && !fit->has_y && isinf(psc_bound_in_sight(self->minorant, run)))
        return -INFINITY;
    psc_find_minorant(self->minorant, run, run->point.x, fit->y);
    double bound = psc_proved_bound(self->minorant, run, &run->domain);
    if (!has_budget || psc_closes_gap(run, bound) || !psc_is_box(&run->domain))
        return bound;
    if (fit->objective.count == 0 && !fit->has_hard_rows) { /* then the tilt seldom fails */
        bound = fmax(bound, tilted_bound(self, run, &run->domain, budget_of(run) / 2));
        if (psc_closes_gap(run, bound))
            return bound;
        psc_find_minorant(self->minorant, run, run->point.x, fit->y);
    }
    psc_domain box = implied_domain(self, run);
    bound = fmax(bound, psc_proved_bound(self->minorant, run, &box));
    return psc_closes_gap(run, bound) ? bound
                                      : fmax(bound, tilted_bound(self, run, &box, budget_of(run)));
}

/* The multipliers of kinks are not returned, so nobody could check a bound that needs them. */
double psc_prove_last_point(psc_fit_proof *self, psc_run *run, bool is_optimal) {
    const psc_minimiser *fit = psc_fit_of(run);
    psc_gather_multipliers(run);
    if (is_optimal && psc_closes_gap(run, fit->floor))
        return fit->floor;
    PSC_FOR_EACH_TERM (a, &fit->objective, PSC_TERM_TOTAL_VARIATION)
        if (psc_has_kinks(a))
            return -INFINITY;
    if (psc_is_custom(&run->domain) && fit->kink_stiffness)
        return -INFINITY;
    double bound = best_bound(self, run, is_optimal);
    return run->control->halt ? -INFINITY : fmin(bound, whole_sum(run));
}
