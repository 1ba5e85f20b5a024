/* The starting point. Its one length scale comes from the worst violation at the point of the box
 * nearest to the objective's centre, and the problem is scaled to make that length one. */
#include "interior/state.h"

#include "support/vector.h"

static const double FIRST_MU = 1e-3;
static const double FIRST_MU_OF_OBJECTIVE = 1; /* the barriers must be a match for its pull */
static const double REACH = 0.3;               /* the length scale, as a share of that violation */
static const double NO_BOUND = 1e19;           /* from here on, users mean that there is none */
static const double OUT_OF_REACH = 1e40;       /* a bound this far away needs no barrier */

static void multiply(psc_interior *self) {
    psc_graph_multiply(&self->system.graph, self->point, self->product, self->magnitude);
}

static bool is_isolated(const psc_interior *self, int32_t node) {
    return psc_graph_degree(&self->system.graph, node) == 0;
}

static double fixed_part(const psc_interior_problem *problem, int32_t row) {
    double sum = 0;
    for (int32_t p = problem->starts[row]; p < problem->starts[row + 1]; p++) {
        int32_t j = problem->indices[p];
        if (psc_is_fixed_column(problem, j))
            sum += problem->values[p] * problem->x_lower[j];
    }
    return sum;
}

/* What the fixed columns add to the others' slopes, through P. */
static void find_fixed_slopes(const psc_interior_problem *problem, double *slopes) {
    const psc_interior_form *form = &problem->form;
    psc_fill((psc_space){problem->columns, 1}, slopes, 0);
    for (int32_t j = 0; form->diagonal && j < problem->columns; j++)
        for (int32_t p = form->starts[j]; p < form->starts[j + 1]; p++) {
            int32_t k = form->indices[p];
            slopes[j] +=
                psc_is_fixed_column(problem, k) ? form->values[p] * problem->x_lower[k] : 0;
            slopes[k] +=
                psc_is_fixed_column(problem, j) ? form->values[p] * problem->x_lower[j] : 0;
        }
}

static psc_interior_bend bend_of(const psc_interior *self, const psc_interior_goal *goal,
                                 int32_t row) {
    return !goal ? PSC_BEND_NONE : psc_is_term_row(&self->problem, row) ? PSC_BEND_CAP : goal->bend;
}

static bool is_hard(const psc_interior *self, const psc_interior_goal *goal, int32_t row) {
    return goal && isinf(goal->weights[row]) && !psc_is_term_row(&self->problem, row);
}

static double multiplier_for(const psc_interior *self, const psc_interior_goal *goal, int32_t row,
                             double violation) {
    psc_interior_bend bend = bend_of(self, goal, row);
    double weight = goal ? goal->weights[row] : 1;
    double y = violation == 0 || is_hard(self, goal, row) ? 0 : violation * weight;
    if (y == 0 || bend == PSC_BEND_NONE)
        return y;
    double knee = goal->knees[row];
    return copysign(bend == PSC_BEND_CAP ? fmin(fabs(y), knee) : knee * log1p(fabs(y) / knee), y);
}

static double entry_or_zero(const double *values, int32_t j) {
    return values ? values[j] : 0;
}

/* P's diagonal entry counts as one more distance, from zero. A column without edges has its own
 * answer. */
static void load_column(psc_interior *self, const psc_interior_goal *goal, int32_t j,
                        double fixed_slope) {
    psc_variable *x = &self->variables[j];
    double lower = self->problem.x_lower[j], upper = self->problem.x_upper[j];
    double of_form = fmax(entry_or_zero(self->problem.form.diagonal, j), 0);
    double of_distances = entry_or_zero(goal->curvatures, j), q = of_distances + of_form;
    double c = entry_or_zero(goal->slopes, j) + fixed_slope, scale = self->scale[j];
    double centre = entry_or_zero(goal->centres, j) * (of_form > 0 ? of_distances / q : 1);
    if (is_isolated(self, j)) {
        double best = psc_interior_clip(c != 0 ? centre - c / q : centre, lower, upper);
        *x = (psc_variable){.ray = isinf(best) ? copysign(1, best) : 0};
        x->constant = isinf(best) ? psc_interior_clip(centre, lower, upper) : best;
    } else {
        *x = (psc_variable){lower / scale,
                            upper / scale,
                            .stiffness = q * scale * scale,
                            .centre = centre / scale,
                            .slope = c * scale,
                            .form_stiffness = of_form * scale * scale};
    }
    self->has_slopes |= x->slope != 0 || x->ray != 0;
    self->has_objective |= self->has_slopes || x->stiffness > 0;
    self->point[j] = x->value = psc_interior_clip(x->centre, x->lower, x->upper);
}

/* An isolated node stays in the system as a variable fixed at zero. */
static void load_bounds(psc_interior *self, const psc_interior_goal *goal) {
    const psc_interior_problem *problem = &self->problem;
    self->has_objective = self->has_slopes = false;
    double *fixed_slopes = self->direction;
    find_fixed_slopes(problem, fixed_slopes);
    for (int32_t j = 0; j < self->columns; j++)
        load_column(self, goal ? goal : &(psc_interior_goal){0}, j, fixed_slopes[j]);
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        psc_variable *s = &self->variables[k];
        double fixed = fixed_part(problem, i);
        double lower = problem->lower[i] - fixed, upper = problem->upper[i] - fixed;
        *s = (psc_variable){.softness = 1};
        if (is_isolated(self, k)) {
            s->constant = multiplier_for(self, goal, i, -psc_interior_clip(0, lower, upper));
        } else {
            s->lower = lower * self->scale[k];
            s->upper = upper * self->scale[k];
            s->is_hard = is_hard(self, goal, i);
            self->has_objective |= psc_is_term_row(problem, i);
        }
        self->point[k] = 0;
    }
}

/* Zero if no row is violated. A cautious length follows the smallest violation instead. */
static double length_scale(psc_interior *self, bool cautious) {
    double most = 0, least = INFINITY;
    multiply(self);
    for (int32_t k = self->columns; k < self->nodes; k++) {
        const psc_variable *s = &self->variables[k];
        double violation = fmax(s->lower - self->product[k], self->product[k] - s->upper);
        most = fmax(most, violation);
        least = violation > 0 ? fmin(least, violation) : least;
    }
    return REACH * (cautious ? psc_interior_clip(least, 1e-12 * most, 1e-4 * most) : most);
}

/* On an ill-conditioned matrix a small violation takes a long move to remove, and an iterate finds
 * that scale only slowly. So this is the largest entry of the shortest such move, within the box.
 */
static double scout_length(psc_interior *self) {
    const double damping = 1e-9;
    psc_augmented *system = &self->system;
    double *move = self->direction, most = 0;
    for (int32_t k = 0; k < self->nodes; k++) {
        const psc_variable *v = &self->variables[k];
        double at = self->product[k];
        move[k] = k < self->columns ? 0 : psc_interior_clip(at, v->lower, v->upper) - at;
        bool is_slack = move[k] == 0 && (psc_variable_moves(v) ||
                                         psc_is_term_row(&self->problem, k - self->columns));
        system->diagonal[k] = k < self->columns ? damping : is_slack ? -1 / damping : -1;
    }
    if (!psc_ldl_factorise(&system->ldl, &system->graph, system->diagonal, system->diagonal))
        return 0;
    psc_ldl_solve(&system->ldl, move);
    for (int32_t j = 0; j < self->columns; j++) {
        const psc_variable *x = &self->variables[j];
        double reached = psc_interior_clip(x->value + move[j], x->lower, x->upper);
        most = fmax(most, isfinite(move[j]) ? fabs(reached - x->value) : 0);
    }
    return most;
}

/* A linear term drives x to some bounds, so the median distance to one is a length too. */
static double typical_distance(const psc_interior *self) {
    enum { OCTAVES = 128 };
    int64_t counts[2 * OCTAVES] = {0}, total = 0;
    for (int32_t k = 0; k < self->nodes; k++) {
        const psc_variable *v = &self->variables[k];
        if (psc_is_term_row(&self->problem, k - self->columns))
            continue;
        double at = k < self->columns ? self->point[k] : self->product[k];
        double distances[] = {fabs(at - v->lower), fabs(v->upper - at)};
        for (int side = 0; side < 2; side++)
            if (distances[side] > 0 && distances[side] < NO_BOUND) {
                counts[OCTAVES + (int)fmax(logb(distances[side]), -OCTAVES)]++;
                total++;
            }
    }
    int octave = 0;
    for (int64_t seen = counts[0]; 2 * seen < total; seen += counts[octave])
        octave++;
    return total > 0 ? ldexp(1, octave - OCTAVES) : 1;
}

/* P pulls towards zero, and the point's distance from there is a length too. */
static double distance_in_form(const psc_interior *self) {
    double most = 0;
    for (const psc_variable *x = self->variables; x < self->variables + self->columns; x++)
        most = fmax(most, x->form_stiffness > 0 ? fabs(x->value) : 0);
    return most;
}

static void divide_lengths(psc_interior *self, double length) {
    for (int32_t k = 0; k < self->nodes; k++) {
        self->scale[k] *= k < self->columns ? length : 1 / length;
        self->variables[k].lower /= length;
        self->variables[k].upper /= length;
        self->variables[k].value /= length;
        self->variables[k].centre /= length;
        self->variables[k].slope *= length;
        self->variables[k].stiffness *= length * length;
        self->variables[k].form_stiffness *= length * length;
        self->point[k] /= length;
    }
}

static bool is_soft(const psc_interior *self, int32_t k) {
    return !is_isolated(self, k) && !self->variables[k].is_hard;
}

/* The largest force that a soft row or the objective exerts over the length scale becomes one. */
static void load_weights(psc_interior *self, const psc_interior_goal *goal) {
    const double *weights = goal->weights;
    double unit = 0;
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        double cap = psc_is_term_row(&self->problem, i) ? goal->knees[i] : INFINITY;
        if (is_soft(self, k))
            unit = fmax(unit, fmin(weights[i] / self->scale[k], cap) / self->scale[k]);
    }
    for (const psc_variable *x = self->variables; x < self->variables + self->columns; x++)
        unit = fmax(unit, x->stiffness + fabs(psc_objective_slope(x)));
    self->y_unit = unit = unit > 0 ? unit : 1;
    for (psc_variable *x = self->variables; x < self->variables + self->columns; x++) {
        x->stiffness /= unit;
        x->form_stiffness /= unit;
        x->slope /= unit;
    }
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++)
        if (!is_isolated(self, k))
            self->variables[k].softness =
                fmin(unit * self->scale[k] * self->scale[k] / weights[i], 1e100);
}

static void add_barrier(psc_interior *self, psc_barrier barrier) {
    barrier.home = barrier.slack;
    barrier.dual = self->mu / barrier.slack;
    if (barrier.slack < OUT_OF_REACH)
        self->barriers[self->barrier_count++] = barrier;
}

static void load_knees(psc_interior *self, const psc_interior_goal *goal) {
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        psc_interior_bend bend = bend_of(self, goal, i);
        if (bend == PSC_BEND_NONE || !is_soft(self, k) || isinf(goal->knees[i]))
            continue;
        double knee = fmax(goal->knees[i] / self->y_unit / self->scale[k], 1e-100);
        if (bend == PSC_BEND_LOG)
            self->variables[k].knee = knee;
        for (int sign = -1; sign <= 1 && bend == PSC_BEND_CAP; sign += 2)
            add_barrier(self, (psc_barrier){k, true, false, sign, -sign * knee, .slack = knee});
    }
}

/* Puts a variable near wanted but well inside its bounds, and adds their barriers. */
static double place(psc_interior *self, int32_t node, double wanted) {
    psc_variable *variable = &self->variables[node];
    double margin = fmin(1, (variable->upper - variable->lower) / 2);
    variable->value = psc_interior_clip(wanted, variable->lower + margin, variable->upper - margin);
    for (int sign = -1; sign <= 1 && psc_variable_moves(variable); sign += 2) {
        double bound = sign > 0 ? variable->lower : variable->upper;
        double slack = fmax(sign * (variable->value - bound), margin);
        add_barrier(self, (psc_barrier){node, false, false, sign, bound, .slack = slack});
    }
    return variable->value;
}

/* Soft rows have sizes of their own. Evening them out in full, where entries fade away as decays
 * do, would blow up the weak columns and put the start absurdly far out. */
static int sweeps_for(const psc_interior *self, const double *weights) {
    enum { FEW = 2, MANY = 30 };
    int32_t soft = 0;
    for (int32_t i = 0; weights && i < self->problem.rows; i++)
        soft += weights[i] > 0 && isfinite(weights[i]) && !psc_is_term_row(&self->problem, i);
    return 2 * soft > self->problem.rows - self->problem.term_rows ? FEW : MANY;
}

/* P's edges are zero until the objective has its unit. */
static void load_graph(psc_interior *self, const psc_interior_goal *goal) {
    const double *weights = goal ? goal->weights : NULL;
    psc_graph *graph = &self->system.graph;
    psc_graph_fill(graph, &self->problem, weights);
    psc_graph_equilibrate(graph, &self->problem, self->scale, sweeps_for(self, weights),
                          goal ? goal->column_norms : NULL);
    psc_graph_scale(graph, self->scale, 0);
}

static void load_objective(psc_interior *self, const psc_interior_goal *goal) {
    load_weights(self, goal);
    load_knees(self, goal);
    if (self->problem.form.diagonal) {
        psc_graph_fill(&self->system.graph, &self->problem, goal->weights);
        psc_graph_scale(&self->system.graph, self->scale, 1 / self->y_unit);
    }
}

void psc_interior_begin(psc_interior *self, const psc_interior_goal *goal, bool cautious) {
    load_graph(self, goal);
    load_bounds(self, goal);
    self->system.ldl.twofold = false;
    self->barrier_count = self->idleness = 0;
    self->mu = self->least_mu = self->has_objective ? FIRST_MU_OF_OBJECTIVE : FIRST_MU;
    self->y_unit = 1;
    double length = length_scale(self, cautious);
    if (length > 0 && !cautious)
        length = fmax(length, REACH * scout_length(self));
    if (self->has_slopes)
        length = fmax(length, REACH * typical_distance(self));
    length = fmax(length, REACH * distance_in_form(self));
    self->finished = !(length > 0 && isfinite(length));
    if (self->finished)
        return;
    divide_lengths(self, length);
    if (goal)
        load_objective(self, goal);
    for (int32_t j = 0; j < self->columns; j++)
        self->point[j] = place(self, j, self->point[j]);
    multiply(self);
    for (int32_t k = self->columns; k < self->nodes; k++)
        place(self, k, self->product[k]);
}
