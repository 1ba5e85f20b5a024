#include "methods/columns.h"

static bool has_enough_equalities(const psc_run *run) {
    int64_t equalities = 0;
    for (int64_t i = 0; i < run->workspace.shards.rows.length && equalities < run->space.length;
         i++)
        equalities += psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
    return equalities >= run->space.length;
}

static int64_t short_side(const psc_matrix *matrix) {
    return psc_min_count(matrix->rows, matrix->columns);
}

/* A sparse matrix with two long sides has too many free variables. */
static bool suits(const psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double places = (double)matrix->rows * (double)matrix->columns;
    return (psc_is_box(&run->domain) || run->domain.groups == 1) && !psc_is_operator(matrix) &&
           !run->control->ranks.reduce && !run->options->within && matrix->nonzeros > 0 &&
           matrix->columns <= INT32_MAX && (!matrix->low_memory || places <= LOW_MEMORY_NONZEROS) &&
           (short_side(matrix) <= PSC_MOST_COLUMNS ||
            (double)matrix->nonzeros >= PSC_FULL_SHARE * places);
}

/* No more variables than rows are off their sides, unless a distance holds them there. */
void psc_columns_init(psc_columns *self, psc_run *run, psc_columns_goal goal) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_arena before = run->arena;
    *self = (psc_columns){goal, {goal.descent}};
    if (!suits(run))
        return;
    int64_t most = psc_min_count(short_side(matrix), PSC_MOST_COLUMNS);
    self->choice.capacity = (int32_t)psc_min_count(matrix->columns, psc_grown_set(most));
    psc_columns_model_init(&self->model, run, self->choice.capacity, goal.has_objective);
    self->model.curvatures = goal.curvatures;
    self->may_speculate = self->model.is_quadratic && psc_is_box(&run->domain);
    self->is_determined = goal.has_objective || has_enough_equalities(run);
    self->tableau = psc_tableau_create(&self->model.system, &run->arena);
    self->choice.steepness = psc_take_doubles(&run->arena, matrix->columns);
    self->first_x = psc_take_doubles(&run->arena, matrix->columns);
    self->last_x = psc_take_doubles(&run->arena, matrix->columns);
    if (run->arena.failed && !before.failed && self->choice.capacity > 8 * PSC_FEWEST_COLUMNS) {
        psc_arena_rewind(&run->arena, before);
        self->choice.capacity = 0;
    }
}

static bool evaluate_trial(psc_run *run) {
    return psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS | PSC_KEEP_W) &&
           psc_is_finite(&run->trial);
}

/* Armijo's rule. Returns the length of the step, or 0. */
static double search(psc_columns *self, psc_run *run, const double *z) {
    const psc_columns_model *model = &self->model;
    double value = psc_value_of(&run->point);
    double noise =
        8 * DBL_EPSILON *
        (sqrt(run->point.summary.work) * self->goal.descent->size + run->point.objective.magnitude);
    for (double t = 1; t > 1e-6 && !run->control->halt; t /= 4) {
        psc_copy(run->space, run->trial.x, run->point.x);
        for (int32_t a = 0; a < model->system.columns; a++)
            run->trial.x[model->members[a]] =
                model->unit[model->members[a]] *
                (t == 1 ? z[a] : model->here[a] + t * (z[a] - model->here[a]));
        psc_domain_mend(&run->domain, run->trial.x);
        if (evaluate_trial(run) &&
            value - psc_value_of(&run->trial) >= 1e-4 * t * self->gain - noise) {
            psc_swap_points(&run->point, &run->trial);
            return t;
        }
    }
    return 0;
}

/* The model holds in one orthant, so it tells nothing of what lies beyond a kink that z reaches. */
static bool reaches_kink(const psc_columns *self, const psc_run *run, const double *z) {
    const psc_domain *orthant = self->goal.descent->domain;
    const psc_columns_model *model = &self->model;
    for (int32_t a = 0; a < model->system.columns; a++) {
        int64_t j = model->members[a];
        if ((z[a] < model->here[a] && z[a] <= model->system.lower[a] &&
             psc_lower_side(orthant, j) > psc_lower_side(&run->domain, j)) ||
            (z[a] > model->here[a] && z[a] >= model->system.upper[a] &&
             psc_upper_side(orthant, j) < psc_upper_side(&run->domain, j)))
            return true;
    }
    return false;
}

/* One call of psc_solve_on_columns. */
typedef struct attempt {
    double budget, first_cost, first_value;
    bool is_speculative;
    bool is_factorised, is_solved; /* the model has all columns and stays; and the tableau has it */
    bool
        is_damped; /* the last model: it hides what weak directions gain, and runs far along rays */
    int steps, short_steps;
    enum { GOING, SETTLED, OUT_OF_BUDGET, FAILED } state;
} attempt;

static bool move_to(psc_run *run, const double *x) {
    psc_copy(run->space, run->trial.x, x);
    bool is_evaluated = evaluate_trial(run);
    if (is_evaluated)
        psc_swap_points(&run->point, &run->trial);
    return is_evaluated;
}

/* One factor of all columns serves every step if the Hessian is constant. It is taken if it costs
 * no more than growing sets would add, or once two sets have shown no dependent columns. */
static bool prefers_all(const psc_columns *self, const psc_run *run, const attempt *a) {
    double cost = psc_columns_model_cost(run, self->choice.capacity);
    return self->choice.capacity == run->space.length && !self->choice.is_singular &&
           cost <= a->budget &&
           (cost <= PSC_WORKING_SET_PASSES * psc_pass_cost(run) + PSC_SLIGHT_COST || a->steps > 1);
}

static double left_of(const attempt *a, const psc_run *run) {
    bool is_behind = a->is_speculative && psc_value_of(&run->point) >= a->first_value;
    return (is_behind ? 1 : PSC_OVERRUN) * a->budget - (psc_run_cost(run) - a->first_cost);
}

/* A speculation must get below the first point for twice what the run had cost until then. */
static bool may_go_on(psc_columns *self, const psc_run *run, const attempt *a, int32_t order) {
    double cost = psc_columns_model_cost(run, order);
    if (a->is_speculative && psc_run_cost(run) + cost > 3 * a->first_cost &&
        psc_value_of(&run->point) >= a->first_value)
        return self->may_speculate = false;
    return cost <= left_of(a, run);
}

/* A constant Hessian does not depend on them. */
static bool has_weights(const psc_columns *self, psc_run *run) {
    return (self->model.is_quadratic && !self->model.q) ||
           run->workspace.w_stamp == run->point.stamp || move_to(run, run->point.x);
}

/* Leaves the model of a working set, unless it ends the attempt. */
static psc_working_columns build_model(psc_columns *self, psc_run *run, attempt *a) {
    self->choice.takes_all |= prefers_all(self, run, a);
    bool has_slopes = has_weights(self, run);
    if (has_slopes && self->goal.prepare)
        self->goal.prepare(run);
    psc_working_columns set = {0};
    if (has_slopes && a->is_factorised) {
        psc_descent_find_face(self->goal.descent);
        return (psc_working_columns){self->choice.capacity, self->choice.capacity};
    }
    if (has_slopes)
        set = psc_choose_columns(&self->choice, run, &self->model);
    if (set.order == 0 || !may_go_on(self, run, a, set.order))
        a->state = OUT_OF_BUDGET;
    else if (!psc_factorise_columns(&self->model, run, self->goal.descent->domain, set,
                                    !self->choice.takes_all))
        a->state = FAILED;
    a->is_factorised = self->choice.takes_all && self->model.is_quadratic;
    return set;
}

/* Moves the variables that have a side or a kink near zero there. False if most have none. */
static bool go_to_vertex(psc_columns *self, psc_run *run) {
    int64_t held = 0, kept = 0;
    for (int64_t j = 0; j < run->space.length; j++) {
        double x = run->point.x[j];
        double nearest =
            psc_clip(0, psc_lower_side(&run->domain, j), psc_upper_side(&run->domain, j));
        bool can_rest = self->goal.has_kinks || psc_is_on_side(&run->domain, nearest, j);
        bool is_held = !psc_is_on_side(&run->domain, x, j) && !(can_rest && x == nearest);
        self->choice.steepness[j] = is_held && can_rest && run->metric.scale[j] > 0 ? nearest : x;
        held += is_held;
        kept += !can_rest;
    }
    return psc_is_box(&run->domain) && held > psc_grown_set(kept) &&
           move_to(run, self->choice.steepness);
}

/* The model's minimiser, or NULL. */
static const double *minimise_model(psc_columns *self, psc_run *run, attempt *a) {
    psc_small_system *system = &self->model.system;
    double least, of_step = PSC_TABLEAU_COST * system->width * (system->rows + 1.0);
    psc_pose_columns(&self->model, run, self->goal.descent->domain);
    system->most_steps = 1 + (int64_t)fmin(PSC_STEPS_PER_VARIABLE * system->columns,
                                           fmax(left_of(a, run), 0) / of_step);
    psc_tableau_pose(self->tableau, system);
    const double *z =
        a->is_solved && system->cost
            ? psc_tableau_resume(self->tableau, self->model.here, self->model.target, &least)
            : psc_tableau_solve(self->tableau, self->model.target, &least);
    a->is_solved = z && a->is_factorised;
    psc_count_cost(run, of_step * (double)psc_tableau_steps(self->tableau));
    self->gain = z ? psc_columns_gain(&self->model, z) : NAN;
    return z;
}

static void step(psc_columns *self, psc_run *run, attempt *a) {
    psc_columns_model *model = &self->model;
    psc_working_columns set = build_model(self, run, a);
    if (a->state != GOING)
        return;
    self->choice.is_singular |=
        !psc_is_regular(model) && set.order <= run->workspace.shards.rows.length;
    if (self->choice.takes_all && !psc_is_regular(model) && !model->is_orthogonal) {
        self->choice.is_singular = true;
        self->choice.takes_all = a->is_factorised = false;
        go_to_vertex(self, run);
        return;
    }
    a->is_damped = !model->is_orthogonal && model->system.regular < set.held;
    const double *z = minimise_model(self, run, a);
    double resolution = self->goal.resolution(run);
    bool is_idle = z && fabs(self->gain) <= resolution && !reaches_kink(self, run, z);
    bool is_settled = is_idle && set.left_out == 0;
    bool is_exact = is_settled && self->gain <= DBL_EPSILON * fabs(psc_value_of(&run->point));
    double value = psc_value_of(&run->point), length = z && !is_exact ? search(self, run, z) : 0;
    self->gain -= value - psc_value_of(&run->point);
    a->short_steps += length < 0.1 || is_idle;
    if (is_settled)
        a->state = a->is_damped ? FAILED : SETTLED;
    else if (left_of(a, run) <= 0)
        a->state = OUT_OF_BUDGET;
    else if (length == 0 || a->short_steps == PSC_SHORT_COLUMN_STEPS)
        a->state = FAILED;
}

static bool meets_rows(const psc_columns *self, const psc_run *run) {
    return !self->goal.has_objective && run->point.summary.excess <= 0;
}

/* A descent leaves few variables on their sides, so sets do not grow from its point. */
static void take_steps(psc_columns *self, psc_run *run, attempt *a) {
    self->choice.takes_all = prefers_all(self, run, a);
    if (!self->choice.takes_all && run->iteration > 0 && self->model.is_quadratic) {
        if (self->failed_budget > 0)
            move_to(run, self->last_x);
        else
            go_to_vertex(self, run);
    }
    for (; a->state == GOING && !run->control->halt; a->steps++) {
        step(self, run, a);
        if (a->state == GOING &&
            (a->steps == PSC_COLUMN_STEPS || (meets_rows(self, run) && !self->is_determined)))
            a->state = FAILED;
    }
}

/* Where the Hessian changes, each of several steps needs its own factor. */
static double cost_of_largest(const psc_columns *self, const psc_run *run) {
    double order = (double)short_side(run->workspace.shards.matrix);
    return order > self->choice.capacity || self->choice.capacity == 0
               ? INFINITY
               : psc_columns_model_cost(run, order) *
                     (self->model.is_quadratic ? 1 : PSC_NEWTON_STEPS);
}

/* After a halt no pass can be made, so the point is left unevaluated. */
static void return_to_first(psc_columns *self, psc_run *run, psc_point first) {
    if (move_to(run, self->first_x))
        return;
    psc_copy(run->space, run->point.x, self->first_x);
    run->point.summary = first.summary;
    run->point.objective = first.objective;
    run->point.stamp = -2;
}

static bool is_due(const psc_columns *self, psc_run *run, double budget, psc_direct *rival) {
    if (self->choice.capacity == 0 || budget <= 2 * self->failed_budget)
        return false;
    double cost = cost_of_largest(self, run);
    bool may_speculate =
        self->may_speculate && self->goal.outlook->steps_to_come >= PSC_SPECULATION;
    return (cost <= budget || may_speculate) &&
           (cost <= PSC_SLIGHT_COST || !rival ||
            !psc_direct_is_affordable(rival, run, fmin(cost, budget)));
}

psc_columns_outcome psc_solve_on_columns(psc_columns *self, psc_run *run, double budget,
                                         psc_direct *rival) {
    if (!is_due(self, run, budget, rival))
        return PSC_COLUMNS_UNMOVED;
    const psc_point first = run->point;
    attempt a = {budget, psc_run_cost(run), psc_value_of(&first),
                 cost_of_largest(self, run) > budget};
    psc_copy(run->space, self->first_x, first.x);
    self->model.q_budget = PSC_OVERRUN * budget;
    take_steps(self, run, &a);
    self->failed_budget = budget;
    psc_copy(run->space, self->last_x, run->point.x);
    self->choice.capacity = a.state == OUT_OF_BUDGET ? self->choice.capacity : 0;
    bool is_extreme = meets_rows(self, run) && !self->is_determined;
    bool is_kept = !is_extreme && !a.is_damped &&
                   (a.state == SETTLED || psc_value_of(&run->point) < a.first_value);
    if (!is_kept && psc_distance(run->space, run->point.x, self->first_x) > 0)
        return_to_first(self, run, first);
    if (is_kept)
        psc_descent_restart(self->goal.descent);
    else
        psc_descent_resume(self->goal.descent);
    return !is_kept             ? PSC_COLUMNS_UNMOVED
           : a.state == SETTLED ? PSC_COLUMNS_SETTLED
                                : PSC_COLUMNS_MOVED;
}

double *psc_columns_multipliers(psc_columns *self, psc_run *run) {
    psc_columns_model *model = &self->model;
    int32_t order = 0;
    if (!model->q || !psc_is_box(&run->domain) || !has_weights(self, run))
        return NULL;
    for (int32_t j = 0; j < run->space.length; j++) {
        bool is_free = model->place[j] >= 0 && !psc_is_on_side(&run->domain, run->point.x[j], j);
        model->place[j] = is_free ? order : -1;
        if (is_free)
            model->members[order++] = j;
    }
    return psc_orthogonal_weights(model, run, order);
}
