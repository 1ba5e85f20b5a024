#include "fit/sequential.h"

#include "fit/multipliers.h"
#include "fit/priced.h"
#include "fit/scales.h"

/* An entropy needs no secants. */
static int64_t order_of(const psc_run *run) {
    return psc_has_function(psc_fit_of(run)) ? run->space.length : 0;
}

void psc_sequential_init(psc_sequential *self, psc_run *run, psc_secant *secant) {
    double **vectors[] = {&self->terms.curvature, &self->terms.center, &self->terms.cost,
                          &self->target,          &self->gradient,     &self->diagonal};
    psc_take_vectors(&run->arena, vectors, PSC_COUNT(vectors), run->space.length);
    psc_model_init(&self->model, secant, order_of(run), &run->arena);
}

void psc_sequential_start(psc_sequential *self, const psc_run *run) {
    psc_model_start(&self->model, (psc_space){order_of(run), 1});
    self->least = self->near_bound = -INFINITY;
}

double psc_model_cost(const psc_run *run) {
    double n = (double)order_of(run);
    return n * n * fmin(n, 100);
}

/* The model's own part is f + gradient . d + diagonal . d^2 / 2 + |B d|^2 / 2, for d = z - x. */
static void sum_terms(psc_sequential *self, psc_run *run) {
    psc_objective *objective = &psc_fit_of(run)->objective;
    const psc_quadratic terms = self->terms;
    double energy = self->model.secant->energy / (double)run->space.length;
    psc_fill(run->space, self->gradient, 0);
    self->value = 0;
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        self->value +=
            a->type->is_modelled ? a->type->add(a, run->point.x, self->gradient).exact : 0;
    psc_sum_quadratic(objective, terms);
    for (int64_t j = 0; j < run->space.length; j++) {
        double own = self->diagonal[j] =
            psc_entropy_curvature(run, j, energy) +
            MODEL_DAMPING * run->metric.scale[j] * run->metric.scale[j];
        terms.curvature[j] += own;
        terms.center[j] +=
            own * psc_inverse_or_zero(terms.curvature[j]) * (run->point.x[j] - terms.center[j]);
        terms.cost[j] += self->gradient[j];
    }
}

static bool build_model(psc_sequential *self, psc_run *run, psc_direct *direct, double budget) {
    psc_model *model = &self->model;
    bool has_function = psc_has_function(psc_fit_of(run));
    psc_secant_start(model->secant, run, true);
    if (has_function && !psc_measure_variables(model, run))
        return false;
    psc_adopt_curvatures(run, model->secant);
    psc_set_firmness(run, 1);
    if (!psc_evaluate_again(run, PSC_ALL_ROWS) ||
        (has_function && !psc_factorise_model(model, run)) || !psc_copy_problem(direct, run))
        return false;
    sum_terms(self, run);
    if (has_function)
        psc_copy_model(direct, model->B, model->rank, run->point.x);
    return psc_direct_is_affordable(direct, run, budget);
}

static double row_of_model(const psc_run *run, const psc_direct *direct, int32_t i) {
    double product = 0;
    for (int32_t p = direct->starts[i]; p < direct->starts[i + 1]; p++)
        product +=
            direct->values[p] * (direct->x[direct->indices[p]] - run->point.x[direct->indices[p]]);
    return product;
}

/* Without B, at direct's x. */
static double separable_part(const psc_sequential *self, const psc_run *run,
                             const psc_direct *direct) {
    double rise = 0;
    for (int64_t j = 0; j < run->space.length; j++) {
        double d = direct->x[j] - run->point.x[j];
        rise += d * (self->gradient[j] + self->diagonal[j] * d / 2);
    }
    return self->value + rise;
}

/* For any multipliers u of the model's rows, |B d|^2 / 2 >= u . B d - |u|^2 / 2. */
static double bound_model(const psc_sequential *self, psc_run *run, const psc_direct *direct,
                          psc_minorant *minorant) {
    psc_find_direct_minorant(minorant, run, direct);
    minorant->curvature = self->terms.curvature;
    minorant->value += separable_part(self, run, direct);
    minorant->of_objective += fabs(self->value);
    for (int64_t j = 0; j < run->space.length; j++) {
        minorant->slope[j] +=
            self->gradient[j] + self->diagonal[j] * (direct->x[j] - run->point.x[j]);
        minorant->sizes[j] += fabs(self->gradient[j]);
    }
    for (int32_t i = direct->first_model_row; i < direct->first_model_row + self->model.rank; i++) {
        double u = direct->y[i];
        minorant->value += u * (row_of_model(run, direct, i) - u / 2);
        for (int32_t p = direct->starts[i]; p < direct->starts[i + 1]; p++) {
            minorant->slope[direct->indices[p]] += u * direct->values[p];
            minorant->sizes[direct->indices[p]] += fabs(u * direct->values[p]);
        }
    }
    return psc_estimated_bound(minorant, run);
}

/* Of the model, from the point to direct's x. Infinite if that misses a hard row. */
static double rise_to(const psc_sequential *self, psc_run *run, const psc_direct *direct) {
    psc_copy(run->space, run->trial.x, direct->x);
    if (!psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) ||
        !psc_hard_rows_are_met(run, &run->trial))
        return INFINITY;
    double sum = psc_sum_at(&run->trial) + separable_part(self, run, direct);
    for (int32_t i = direct->first_model_row; i < direct->first_model_row + self->model.rank; i++)
        sum += pow(row_of_model(run, direct, i), 2) / 2;
    return sum - psc_sum_at(&run->point);
}

static void minimise_model(psc_sequential *self, psc_run *run, psc_direct *direct,
                           psc_minorant *minorant) {
    psc_minimiser *fit = psc_fit_of(run);
    const psc_quadratic terms = self->terms;
    double sum = psc_sum_at(&run->point), energy = self->model.secant->energy;
    psc_direct_start(direct, run,
                     &(psc_direct_terms){run->options->hard, terms.curvature, terms.center,
                                         terms.cost, psc_curved_norms(run)});
    self->rise = INFINITY;
    self->bound = -INFINITY;
    for (int extra_steps = 0; extra_steps < COSTLY_EXTRA && !run->control->halt;) {
        bool has_more = psc_direct_step(direct, run);
        double bound = bound_model(self, run, direct, minorant);
        if (bound > self->bound || isinf(self->bound))
            psc_copy(run->workspace.shards.rows, fit->y, direct->y);
        self->bound = fmax(self->bound, bound);
        psc_follow_size(run, direct->x);
        double rise = rise_to(self, run, direct);
        double miss = isfinite(self->bound) ? fabs(sum + rise - self->bound) : rise;
        double old_miss = isfinite(self->bound) ? fabs(sum + self->rise - self->bound) : self->rise;
        if (miss < old_miss + SECANT_ENERGY * energy) {
            self->rise = rise;
            psc_copy(run->space, self->target, direct->x);
        }
        double gap = sum + self->rise - self->bound;
        extra_steps +=
            !has_more ? COSTLY_EXTRA : gap <= fmax(energy / 8, -SECANT_ENERGY * self->rise);
    }
    fit->has_y = isfinite(self->bound);
}

static bool try_point(psc_run *run) {
    psc_domain_mend(&run->domain, run->trial.x);
    return psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) &&
           psc_is_finite(&run->trial);
}

/* Beside a pole, Newton's step only doubles the distance from it. `move` is overwritten. */
static void go_further(psc_run *run, double *move, double least_gain) {
    for (;; psc_combine(run->space, move, 4, move, 0, move)) {
        psc_combine(run->space, run->trial.x, 1, run->point.x, 1, move);
        if (psc_poll(run->control) || !try_point(run) || !psc_hard_rows_are_met(run, &run->trial) ||
            !(psc_sum_at(&run->trial) < psc_sum_at(&run->point) - least_gain) ||
            !(psc_norm(run->space, move) < FOR_EVER * psc_fit_of(run)->length))
            return;
        psc_swap_points(&run->point, &run->trial);
    }
}

/* Armijo's rule: sum(x + t d) - sum(x) <= t (rise + 0.99 |rise|). The model rises only on the way
 * to the hard rows. */
static bool search(psc_sequential *self, psc_run *run, double credit) {
    enum { TRIALS = 40 };
    double sum = psc_sum_at(&run->point), t = 1;
    double slope = fmax(self->rise + 0.99 * fabs(self->rise), credit);
    double noise = 8 * DBL_EPSILON * (fabs(sum) + run->point.objective.magnitude);
    for (int trial = 0; trial < TRIALS && !run->control->halt; trial++, t /= 2) {
        psc_combine(run->space, run->trial.x, 1 - t, run->point.x, t, self->target);
        if (!try_point(run) || psc_sum_at(&run->trial) - sum > t * slope + noise)
            continue;
        psc_combine(run->space, self->target, 1, self->target, -1, run->point.x);
        psc_swap_points(&run->point, &run->trial);
        if (trial == 0 && psc_sum_at(&run->point) - sum < 1.2 * self->rise && self->rise < 0)
            go_further(run, self->target, self->model.secant->energy);
        return true;
    }
    return false;
}

/* What the point's sum gains by violating the hard rows, within their tolerances or not: y . v. */
static double credit_of_violations(psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    psc_shards *shards = &run->workspace.shards;
    double credit = 0;
    if (!fit->has_hard_rows || !fit->has_y)
        return 0;
    psc_forward(shards, psc_all_rows(shards), run->point.x, run->workspace.products);
    for (int64_t i = 0; i < shards->rows.length; i++)
        if (psc_is_hard(run, i))
            credit += fit->y[i] * psc_violation_of(run, i, run->workspace.products[i]);
    return credit;
}

static double bound_at(psc_run *run, psc_minorant *minorant, const double *x) {
    psc_find_minorant(minorant, run, x, psc_fit_of(run)->y);
    return psc_estimated_bound(minorant, run);
}

/* The answer goes exactly onto its sides, unless the function is too steep there for a bound. */
static void round_answer(const psc_sequential *self, psc_run *run, psc_direct *direct,
                         psc_minorant *minorant) {
    double energy = self->model.secant->energy, bound = bound_at(run, minorant, run->point.x);
    psc_direct_round(direct, run);
    psc_copy(run->space, run->trial.x, direct->rounded_x);
    if (try_point(run) && psc_hard_rows_are_met(run, &run->trial) &&
        psc_sum_at(&run->trial) <= psc_sum_at(&run->point) + energy &&
        bound_at(run, minorant, run->trial.x) >= bound - psc_allowed_gap(run, &run->point) / 4)
        psc_swap_points(&run->point, &run->trial);
}

bool psc_sequential_step(psc_sequential *self, psc_run *run, psc_direct *direct,
                         psc_minorant *minorant, double budget) {
    enum { MOST_IDLE_STEPS = 8, MOST_POLISHING_STEPS = 3 };
    if (!build_model(self, run, direct, budget))
        return false;
    psc_fit_of(run)->objective.skips_modelled = true;
    minimise_model(self, run, direct, minorant);
    psc_fit_of(run)->objective.skips_modelled = false;
    double sum = psc_sum_at(&run->point), energy = self->model.secant->energy;
    double credit = credit_of_violations(run), gain = sum + credit - self->bound;
    double rounding =
        fmin(2 * psc_usual_rounding(minorant, run), psc_allowed_gap(run, &run->point) / 2);
    bool is_met = psc_hard_rows_are_met(run, &run->point);
    bool is_near = is_met && gain <= energy / 4 + rounding;
    bool is_polished = credit - self->rise <= SECANT_ENERGY * energy;
    bool has_moved = isfinite(self->rise) && search(self, run, credit);
    bool has_gained = fabs(psc_sum_at(&run->point) - sum) > energy;
    self->idle_steps = has_gained ? 0 : self->idle_steps + 1;
    self->near_bound = gain <= IDLE_GAIN * energy + rounding ? self->bound : self->near_bound;
    is_near |= is_met && self->idle_steps > 1 &&
               fabs(sum + credit - self->near_bound) <= IDLE_GAIN * energy;
    self->least = is_near ? self->near_bound : has_gained ? -INFINITY : self->least;
    self->polishing_steps = isfinite(self->least) ? self->polishing_steps + 1 : 0;
    if (has_moved && self->idle_steps < MOST_IDLE_STEPS && !(is_near && is_polished) &&
        self->polishing_steps < MOST_POLISHING_STEPS)
        return true;
    if (is_near)
        round_answer(self, run, direct, minorant);
    return false;
}
