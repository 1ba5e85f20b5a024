#include "methods/columns.h"

bool psc_is_determined(const psc_run *run) {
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

static int64_t grown(int64_t held) {
    return held + psc_max_count(PSC_FEWEST_COLUMNS, held / 2);
}

/* No more variables than rows are off their sides, unless a distance holds them there. */
void psc_columns_init(psc_columns *self, psc_run *run, psc_columns_goal goal) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_arena before = run->arena;
    *self = (psc_columns){goal};
    if (!suits(run))
        return;
    int64_t most = psc_min_count(short_side(matrix), PSC_MOST_COLUMNS);
    self->capacity = (int32_t)psc_min_count(matrix->columns, grown(most));
    psc_columns_model_init(&self->model, run, self->capacity, goal.has_objective);
    self->model.curvatures = goal.curvatures;
    self->may_speculate = self->model.is_quadratic && psc_is_box(&run->domain);
    self->is_determined = goal.has_objective || psc_is_determined(run);
    self->tableau = psc_tableau_create(&self->model.system, &run->arena);
    self->steepness = psc_take_doubles(&run->arena, matrix->columns);
    self->first_x = psc_take_doubles(&run->arena, matrix->columns);
    self->last_x = psc_take_doubles(&run->arena, matrix->columns);
    if (run->arena.failed && !before.failed && self->capacity > 8 * PSC_FEWEST_COLUMNS) {
        psc_arena_rewind(&run->arena, before);
        self->capacity = 0;
    }
}

static bool is_on_side(const psc_domain *domain, double x, int64_t j) {
    return x <= psc_lower_side(domain, j) || x >= psc_upper_side(domain, j);
}

static int64_t count_above(const psc_columns *self, psc_space space, double level) {
    int64_t count = 0;
    for (int64_t j = 0; j < space.length; j++)
        count += self->steepness[j] > level;
    return count;
}

/* A level of steepness with at most `most` variables above it, and not far fewer. */
static double find_level(const psc_columns *self, psc_space space, double largest, int64_t most) {
    double low = -2 * largest, high = largest;
    for (int step = 0; step < DBL_MANT_DIG; step++) {
        double middle = step == 0 ? 0 : (low + high) / 2;
        int64_t count = count_above(self, space, middle);
        *(count <= most ? &high : &low) = middle;
        if (count <= most && count >= most - PSC_FEWEST_COLUMNS / 8)
            break;
    }
    return high;
}

/* Infinite for a variable that is held, and else its slope: negative if that presses it to its
 * side. Where columns all but depend on each other, the steepest are copies of one, so they are
 * drawn at random, with a bias for steep ones. */
static double steepness_of(const psc_columns *self, const psc_run *run, int64_t j) {
    const psc_descent *descent = self->goal.descent;
    if (self->takes_all || !is_on_side(descent->domain, run->point.x[j], j))
        return INFINITY;
    double slope = fabs(descent->reduced[j]) * run->metric.inverse[j];
    if (slope == 0 || psc_lower_side(descent->domain, j) == psc_upper_side(descent->domain, j))
        return -INFINITY;
    double draw = self->is_singular ? psc_noise((uint64_t)run->point.stamp, j) : 1,
           square = draw * draw;
    return (descent->free[j] > 0 ? square * square * square + DBL_EPSILON : -1) * slope;
}

typedef struct working_set {
    int32_t order;    /* 0 if the variables that are off their sides do not fit */
    int32_t held;     /* those, which come first */
    int64_t left_out; /* of those that would move */
} working_set;

/* Among equally steep variables the first are taken. */
static void fill_set(psc_columns *self, psc_space space, double level, int64_t most,
                     working_set *set) {
    int64_t ties = most - count_above(self, space, level);
    for (int32_t j = 0, first = 0; j < space.length; j++) {
        double steepness = self->steepness[j];
        bool is_in =
            steepness > level || (steepness > 0.999 * level && steepness > 0 && ties-- > 0);
        set->left_out += !is_in && steepness > 0;
        self->model.place[j] = !is_in             ? -1
                               : isinf(steepness) ? first++
                                                  : set->held + set->order - first;
        set->order += is_in;
        if (is_in)
            self->model.members[self->model.place[j]] = j;
    }
}

static working_set choose_set(psc_columns *self, psc_run *run) {
    int64_t held = 0, rows = run->workspace.shards.rows.length;
    double largest = 0;
    psc_descent_find_face(self->goal.descent);
    for (int64_t j = 0; j < run->space.length; j++) {
        double steepness = self->steepness[j] = steepness_of(self, run, j);
        largest = isinf(steepness) ? largest : psc_max(fabs(steepness), largest);
        held += steepness == INFINITY;
    }
    working_set set = {.held = (int32_t)held};
    int64_t most = psc_min_count(psc_min_count(self->capacity, grown(held)),
                                 psc_max_count(rows, held + PSC_FEWEST_COLUMNS));
    if (held <= self->capacity)
        fill_set(self, run->space, find_level(self, run->space, largest, most), most, &set);
    return set;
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
    double cost = psc_columns_model_cost(run, self->capacity);
    return self->capacity == run->space.length && !self->is_singular && cost <= a->budget &&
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
static working_set build_model(psc_columns *self, psc_run *run, attempt *a) {
    self->takes_all |= prefers_all(self, run, a);
    bool has_slopes = has_weights(self, run);
    if (has_slopes && self->goal.prepare)
        self->goal.prepare(run);
    working_set set = {0};
    if (has_slopes && a->is_factorised) {
        psc_descent_find_face(self->goal.descent);
        return (working_set){self->capacity};
    }
    if (has_slopes)
        set = choose_set(self, run);
    if (set.order == 0 || !may_go_on(self, run, a, set.order))
        a->state = OUT_OF_BUDGET;
    else if (!psc_factorise_columns(&self->model, run, self->goal.descent->domain, set.order,
                                    !self->takes_all))
        a->state = FAILED;
    a->is_factorised = self->takes_all && self->model.is_quadratic;
    return set;
}

/* Moves the variables that have a side or a kink near zero there. False if most have none. */
static bool go_to_vertex(psc_columns *self, psc_run *run) {
    int64_t held = 0, kept = 0;
    for (int64_t j = 0; j < run->space.length; j++) {
        double x = run->point.x[j];
        double nearest =
            psc_clip(0, psc_lower_side(&run->domain, j), psc_upper_side(&run->domain, j));
        bool can_rest = self->goal.has_kinks || is_on_side(&run->domain, nearest, j);
        bool is_held = !is_on_side(&run->domain, x, j) && !(can_rest && x == nearest);
        self->steepness[j] = is_held && can_rest && run->metric.scale[j] > 0 ? nearest : x;
        held += is_held;
        kept += !can_rest;
    }
    return psc_is_box(&run->domain) && held > grown(kept) && move_to(run, self->steepness);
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
    working_set set = build_model(self, run, a);
    if (a->state != GOING)
        return;
    self->is_singular |= model->q && !psc_is_regular(model) && set.order < model->height;
    if (self->takes_all && self->is_singular && !model->is_orthogonal) {
        self->takes_all = a->is_factorised = false;
        go_to_vertex(self, run);
        return;
    }
    if (!psc_is_regular(model))
        model->system.regular =
            self->takes_all ? 0 : (int32_t)psc_min_count(model->system.regular, set.held);
    const double *z = minimise_model(self, run, a);
    double resolution = self->goal.resolution(run);
    bool is_idle = z && fabs(self->gain) <= resolution && !reaches_kink(self, run, z);
    bool is_settled = is_idle && set.left_out == 0;
    bool is_exact = is_settled && self->gain <= DBL_EPSILON * fabs(psc_value_of(&run->point));
    double value = psc_value_of(&run->point), length = z && !is_exact ? search(self, run, z) : 0;
    self->gain -= value - psc_value_of(&run->point);
    a->short_steps += length < 0.1 || is_idle;
    if (is_settled)
        a->state = SETTLED;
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
    self->takes_all = prefers_all(self, run, a);
    if (!self->takes_all && run->iteration > 0 && self->model.is_quadratic) {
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
    return order > self->capacity || self->capacity == 0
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
    if (self->capacity == 0 || budget <= 2 * self->failed_budget)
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
    take_steps(self, run, &a);
    self->failed_budget = budget;
    psc_copy(run->space, self->last_x, run->point.x);
    self->capacity = a.state == OUT_OF_BUDGET ? self->capacity : 0;
    bool is_extreme = meets_rows(self, run) && !self->is_determined;
    bool is_kept = !is_extreme && (a.state == SETTLED || psc_value_of(&run->point) < a.first_value);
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
