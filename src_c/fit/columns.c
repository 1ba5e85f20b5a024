#include "fit/columns.h"

#include "evaluation/gram.h"
#include "fit/multipliers.h"
#include "fit/orthant.h"
#include "methods/direct.h"

/* Without an objective, many points may meet the rows, and an active set would pick an extreme one.
 */
static bool suits(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    const psc_matrix *matrix = run->workspace.shards.matrix;
    for (int64_t k = 0; k < fit->objective.count; k++) {
        psc_term_kind kind = fit->objective.addends[k].term.kind;
        if (kind != PSC_TERM_DISTANCE && kind != PSC_TERM_LINEAR &&
            !(kind == PSC_TERM_L1 && psc_is_box(&run->domain)))
            return false;
    }
    return !fit->has_hard_rows && (psc_is_box(&run->domain) || run->domain.groups == 1) &&
           !psc_is_operator(matrix) && !matrix->low_memory && !run->control->ranks.reduce &&
           run->options->noise_level == 0 && !run->options->within && matrix->nonzeros > 0 &&
           psc_min_count(matrix->rows, matrix->columns) <= MOST_COLUMNS &&
           (fit->objective.count > 0 || psc_is_determined(run));
}

static double cost_of(const psc_matrix *matrix, double order) {
    double share = order / (double)matrix->columns;
    return psc_gram_matrix_cost(matrix, (double)matrix->rows, share * (double)matrix->nonzeros,
                                order) +
           4 * order * order * order / DENSE_SPEED;
}

static int32_t padded(int64_t order) {
    return (int32_t)((order + PSC_TABLEAU_LANES - 1) / PSC_TABLEAU_LANES * PSC_TABLEAU_LANES);
}

static void take_memory(psc_columns *self, psc_run *run) {
    psc_arena *arena = &run->arena;
    psc_small_system *system = &self->system;
    int64_t order = self->capacity, width = padded(order);
    *system = (psc_small_system){self->capacity, self->capacity, .width = padded(order)};
    double **by_member[] = {&system->lower, &system->upper, &system->start, &system->cost,
                            &self->pivots,  &self->target,  &self->here,    &system->share};
    for (int k = 0; k < PSC_COUNT(by_member) - psc_is_box(&run->domain); k++)
        *by_member[k] = psc_take_doubles(arena, width);
    system->r = psc_take_doubles(arena, order * width);
    self->factor = psc_take_doubles(arena, order * order);
    self->unit = psc_take_doubles(arena, run->space.length);
    self->steepness = psc_take_doubles(arena, run->space.length);
    self->place = psc_take(arena, run->space.length, sizeof *self->place);
    self->members = psc_take(arena, order, sizeof *self->members);
    self->tableau = psc_tableau_create(system, arena);
    psc_gram_matrix_init(&self->gram, &run->workspace.shards, self->capacity, arena);
}

/* No more variables than rows are off their sides, unless a distance holds them there. */
void psc_columns_init(psc_columns *self, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    *self = (psc_columns){0};
    if (!suits(run))
        return;
    double pass = 4 * (double)matrix->nonzeros * matrix->entry_cost;
    int64_t most = psc_min_count(matrix->rows, matrix->columns);
    psc_arena before = run->arena;
    self->capacity = (int32_t)psc_min_count(matrix->columns, most + most / 2 + FEWEST_COLUMNS);
    self->cost = cost_of(matrix, (double)most);
    self->takes_all =
        self->capacity == matrix->columns &&
        cost_of(matrix, self->capacity) <= WORKING_SET_PASSES * pass + PSC_SLIGHT_COST;
    self->dense = (psc_dense){psc_dense_kernels_for(matrix->kernel_set),
                              run->workspace.shards.count, run->control};
    self->is_quadratic = !run->evaluator.weights.type->knee;
    for (int64_t i = 0; self->is_quadratic && i < matrix->rows; i++)
        self->is_quadratic = psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
    take_memory(self, run);
    self->system.uses_avx2 = matrix->kernel_set != &psc_portable_kernels;
    if (run->arena.failed && !before.failed && self->capacity > FEWEST_COLUMNS * 8) {
        psc_arena_rewind(&run->arena, before);
        self->capacity = 0;
    }
}

bool psc_columns_are_due(const psc_columns *self, const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double descent = DESCENT_PASSES * 4 * (double)matrix->nonzeros * matrix->entry_cost;
    return self->capacity > 0 && !psc_fit_of(run)->is_settled &&
           self->cost <= (self->is_quadratic ? SMALL_COST + descent : 0) +
                             psc_run_cost(run) / (self->is_quadratic ? 1 : 4);
}

static bool is_on_side(const psc_domain *domain, const double *x, int64_t j) {
    return x[j] <= psc_lower_side(domain, j) || x[j] >= psc_upper_side(domain, j);
}

static int64_t count_above(const psc_columns *self, psc_space space, double level) {
    int64_t count = 0;
    for (int64_t j = 0; j < space.length; j++)
        count += self->steepness[j] > level;
    return count;
}

/* A level of steepness with at most `most` variables above it, and not far fewer. */
static double find_level(const psc_columns *self, psc_space space, double steepest, int64_t most) {
    double low = 0, high = steepest;
    if (count_above(self, space, 0) <= most)
        return 0;
    for (int step = 0; step < 12; step++) {
        double middle = (low + high) / 2;
        *(count_above(self, space, middle) <= most ? &high : &low) = middle;
    }
    return high;
}

/* Returns how many variables that would move are left out, or -1 if the others do not fit. Among
 * equally steep ones the first are taken. */
static int64_t choose_set(psc_columns *self, psc_run *run) {
    psc_descent *descent = &psc_fit_of(run)->descent;
    int64_t held = 0, left_out = 0;
    double steepest = 0;
    psc_descent_find_face(descent);
    for (int64_t j = 0; j < run->space.length; j++) {
        bool is_held = self->takes_all || !is_on_side(descent->domain, run->point.x, j);
        double slope = descent->free[j] * fabs(descent->reduced[j]) * run->metric.inverse[j];
        self->steepness[j] = is_held ? INFINITY : slope;
        steepest = is_held ? steepest : psc_max(slope, steepest);
        held += is_held;
    }
    int64_t most = psc_min_count(self->capacity, held + psc_max_count(FEWEST_COLUMNS, held / 2));
    if (held > self->capacity)
        return -1;
    double level = find_level(self, run->space, steepest, most);
    int64_t ties = most - count_above(self, run->space, level);
    int32_t order = 0;
    for (int64_t j = 0; j < run->space.length; j++) {
        bool is_in =
            self->steepness[j] > level || (self->steepness[j] > 0.999 * level && ties-- > 0);
        left_out += !is_in && self->steepness[j] > 0;
        self->place[j] = is_in ? order : -1;
        if (is_in)
            self->members[order++] = (int32_t)j;
    }
    self->system.rows = self->system.columns = order;
    self->system.width = padded(order);
    return left_out;
}

/* The Hessian of the distances; and on a simplex that of its sum, which changes nothing there. */
static void add_terms(psc_columns *self, const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    int64_t order = self->system.columns;
    double largest = 0;
    for (int64_t a = 0; a < order; a++)
        largest = psc_max(self->unit[self->members[a]], largest);
    for (int64_t a = 0; a < order; a++) {
        double unit = self->unit[self->members[a]], *column = self->factor + a * order;
        column[a] +=
            MODEL_DAMPING * 8 +
            (psc_has_quadratic(fit) ? fit->quadratic.curvature[self->members[a]] * unit * unit : 0);
        for (int64_t b = a; self->system.share && b < order; b++)
            column[b] += unit / largest * (self->unit[self->members[b]] / largest);
        self->target[a] = MODEL_DAMPING * 8;
    }
}

/* R^T R is the Hessian in z. The units are powers of two, which keep the sides exact. */
static bool factorise(psc_columns *self, psc_run *run) {
    psc_small_system *system = &self->system;
    int64_t order = system->columns;
    for (int64_t j = 0; j < run->space.length; j++)
        self->unit[j] =
            isnormal(run->metric.scale[j]) ? ldexp(1, -ilogb(run->metric.scale[j]) - 1) : 1;
    if (self->is_quadratic)
        psc_fill(run->workspace.shards.rows, run->workspace.w, 0);
    else if (!psc_refresh_weights(run))
        return false;
    psc_weights_to_curvatures(&run->evaluator);
    psc_column_map map = {system->columns, self->takes_all ? NULL : self->place, self->unit};
    if (!psc_sum_gram_matrix(&self->gram, run->workspace.w, map, self->factor))
        return false;
    add_terms(self, run);
    if (!psc_dense_factorise(&self->dense, system->columns, (psc_block){self->factor, order},
                             self->target, self->pivots))
        return false;
    system->is_regular = true;
    for (int64_t a = 0; a < order; a++) {
        double *row = system->r + a * system->width, root = sqrt(self->pivots[a]);
        for (int64_t b = 0; b < system->width; b++)
            row[b] = b < a || b >= order ? 0 : b == a ? root : root * self->factor[b + a * order];
        system->is_regular &= root > REGULAR_PIVOT;
    }
    return true;
}

/* The model is cost . (z - here) + |R (z - here)|^2 / 2. */
static void pose(psc_columns *self, const psc_run *run) {
    const psc_domain *domain = psc_fit_of(run)->descent.domain;
    psc_small_system *system = &self->system;
    system->total = 0;
    for (int32_t a = 0; a < system->columns; a++) {
        int64_t j = self->members[a];
        double unit = self->unit[j];
        self->here[a] = run->point.x[j] / unit;
        system->lower[a] = psc_lower_side(domain, j) / unit;
        system->upper[a] = psc_upper_side(domain, j) / unit;
        system->cost[a] = run->point.g[j] * unit;
        system->start[a] = system->share ? 0 : self->here[a];
        system->total += run->point.x[j];
        if (system->share)
            system->share[a] = unit;
    }
    for (int64_t a = 0; a < system->columns; a++)
        self->target[a] =
            psc_dot((psc_space){system->columns, 1}, system->r + a * system->width, self->here);
    system->most_steps = 20 * (int64_t)system->columns;
    psc_tableau_pose(self->tableau, system);
}

/* What the model gains at z. */
static double gain_at(psc_columns *self, const double *z) {
    const psc_small_system *system = &self->system;
    psc_space space = {system->columns, 1};
    double *move = self->target;
    psc_combine(space, move, 1, z, -1, self->here);
    double gain = -psc_dot(space, system->cost, move);
    for (int64_t a = 0; a < space.length; a++)
        gain -= pow(psc_dot(space, system->r + a * system->width, move), 2) / 2;
    return gain;
}

/* Armijo's rule. Returns the length of the step, or 0. */
static double search(psc_columns *self, psc_run *run, const double *z, double gain) {
    double value = psc_value_of(&run->point);
    double noise = 8 * DBL_EPSILON *
                   (sqrt(run->point.summary.work) * psc_fit_of(run)->descent.size +
                    run->point.objective.magnitude);
    for (double t = 1; t > 1e-6 && !run->control->halt; t /= 4) {
        psc_copy(run->space, run->trial.x, run->point.x);
        for (int32_t a = 0; a < self->system.columns; a++)
            run->trial.x[self->members[a]] =
                self->unit[self->members[a]] *
                (t == 1 ? z[a] : self->here[a] + t * (z[a] - self->here[a]));
        psc_domain_mend(&run->domain, run->trial.x);
        if (psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS | PSC_KEEP_W) &&
            psc_is_finite(&run->trial) &&
            value - psc_value_of(&run->trial) >= 1e-4 * t * gain - noise) {
            psc_swap_points(&run->point, &run->trial);
            return t;
        }
    }
    return 0;
}

/* The model holds in one orthant, so it tells nothing of what lies beyond a kink that z reaches. */
static bool reaches_kink(const psc_columns *self, const psc_run *run, const double *z) {
    const psc_domain *orthant = psc_fit_of(run)->descent.domain;
    for (int32_t a = 0; a < self->system.columns; a++) {
        int64_t j = self->members[a];
        if ((z[a] < self->here[a] && z[a] <= self->system.lower[a] &&
             psc_lower_side(orthant, j) > psc_lower_side(&run->domain, j)) ||
            (z[a] > self->here[a] && z[a] >= self->system.upper[a] &&
             psc_upper_side(orthant, j) < psc_upper_side(&run->domain, j)))
            return true;
    }
    return false;
}

static bool advance(psc_columns *self, psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    bool is_factorised = self->steps++ > 0 && self->takes_all && self->is_quadratic;
    psc_choose_orthant(run);
    int64_t left_out = choose_set(self, run);
    if (left_out < 0 || self->system.columns == 0 || !(is_factorised || factorise(self, run)))
        return false;
    pose(self, run);
    double least, sum = psc_sum_at(&run->point), allowed = psc_allowed_gap(run, &run->point);
    const double *z = psc_tableau_solve(self->tableau, self->target, &least);
    double gain = z ? gain_at(self, z) : NAN;
    bool is_cut_short = z && reaches_kink(self, run, z);
    bool is_settled = left_out == 0 && !is_cut_short &&
                      fabs(gain) <= POLISH * allowed + psc_negligible_gap(run, &run->point);
    if (is_settled && gain <= DBL_EPSILON * fabs(sum)) {
        fit->least = sum - gain;
        return fit->is_settled = true;
    }
    double length = z ? search(self, run, z, gain) : 0;
    self->short_steps += length < 0.1 || (gain <= POLISH * allowed && !is_cut_short);
    fit->least = sum - gain;
    fit->is_settled = is_settled;
    return length > 0 || is_settled;
}

bool psc_columns_step(psc_columns *self, psc_run *run) {
    bool has_stepped = advance(self, run);
    psc_note_size(run);
    psc_descent_restart(&psc_fit_of(run)->descent);
    if (!has_stepped || self->steps == COLUMN_STEPS || self->short_steps == SHORT_COLUMN_STEPS)
        self->capacity = 0;
    return has_stepped;
}
