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
    psc_graph_multiply(&self->system.graph, self->point, self->residual, self->magnitude);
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
    double lower = self->problem.x_lower[j], upper = self->problem.x_upper[j];
    double of_form = psc_max(entry_or_zero(self->problem.form.diagonal, j), 0);
    double of_distances = entry_or_zero(goal->curvatures, j), q = of_distances + of_form;
    double c = entry_or_zero(goal->slopes, j) + fixed_slope, scale = self->scale[j];
    double centre = entry_or_zero(goal->centres, j) * (of_form > 0 ? of_distances / q : 1);
    self->constant[j] = self->ray[j] = 0;
    if (is_isolated(self, j)) {
        double best = psc_interior_clip(c != 0 ? centre - c / q : centre, lower, upper);
        self->ray[j] = (signed char)(isinf(best) ? copysign(1, best) : 0);
        self->constant[j] = isinf(best) ? psc_interior_clip(centre, lower, upper) : best;
        lower = upper = q = centre = c = of_form = 0;
    }
    self->lower[j] = lower / scale;
    self->upper[j] = upper / scale;
    self->stiffness[j] = q * scale * scale;
    self->centre[j] = centre / scale;
    self->slope[j] = c * scale;
    self->form_stiffness[j] = of_form * scale * scale;
    self->has_slopes |= self->slope[j] != 0 || self->ray[j] != 0;
    self->has_objective |= self->has_slopes || self->stiffness[j] > 0;
    self->is_linear &= q == 0;
    self->point[j] = self->value[j] = psc_clip(self->centre[j], self->lower[j], self->upper[j]);
}

static void load_row(psc_interior *self, const psc_interior_goal *goal, int32_t i) {
    const psc_interior_problem *problem = &self->problem;
    const int32_t k = self->columns + i;
    double fixed = fixed_part(problem, i);
    double lower = problem->lower[i] - fixed, upper = problem->upper[i] - fixed;
    bool has_edges = !is_isolated(self, k);
    self->constant[k] =
        has_edges ? 0 : multiplier_for(self, goal, i, -psc_interior_clip(0, lower, upper));
    self->lower[k] = has_edges ? lower * self->scale[k] : 0;
    self->upper[k] = has_edges ? upper * self->scale[k] : 0;
    self->is_hard[k] = has_edges && is_hard(self, goal, i);
    self->softness[k] = 1;
    self->point[k] = self->value[k] = self->knee[k] = self->anchor[k] = 0;
    self->has_objective |= has_edges && psc_is_term_row(problem, i);
    self->is_linear &= !has_edges || self->is_hard[k];
}

/* An isolated node stays in the system as a variable fixed at zero. */
static void load_bounds(psc_interior *self, const psc_interior_goal *goal) {
    self->has_objective = self->has_slopes = false;
    self->is_linear = true;
    double *fixed_slopes = self->headings[0].direction;
    find_fixed_slopes(&self->problem, fixed_slopes);
    for (int32_t j = 0; j < self->columns; j++)
        load_column(self, goal ? goal : &(psc_interior_goal){0}, j, fixed_slopes[j]);
    for (int32_t i = 0; i < self->problem.rows; i++)
        load_row(self, goal, i);
}

/* Zero if no row is violated. A cautious length follows the smallest violation instead. */
static double length_scale(psc_interior *self, bool cautious) {
    double most = 0, least = INFINITY;
    multiply(self);
    for (int32_t k = self->columns; k < self->nodes; k++) {
        double violation =
            fmax(self->lower[k] - self->residual[k], self->residual[k] - self->upper[k]);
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
    double *miss = self->headings[0].right_side, *move = self->headings[0].direction, most = 0;
    for (int32_t k = 0; k < self->nodes; k++) {
        double at = self->residual[k];
        miss[k] = k < self->columns ? 0 : psc_clip(at, self->lower[k], self->upper[k]) - at;
        bool is_slack = miss[k] == 0 && (psc_node_moves(self, k) ||
                                         psc_is_term_row(&self->problem, k - self->columns));
        system->diagonal[k] = k < self->columns ? damping : is_slack ? -1 / damping : -1;
    }
    if (!psc_ldl_factorise(&system->ldl, &system->graph, system->diagonal, system->diagonal))
        return 0;
    psc_ldl_solve(&system->ldl, &system->graph, miss, move);
    for (int32_t j = 0; j < self->columns; j++) {
        double reached = psc_clip(self->value[j] + move[j], self->lower[j], self->upper[j]);
        most = psc_max(isfinite(move[j]) ? fabs(reached - self->value[j]) : 0, most);
    }
    return most;
}

/* A linear term drives x to some bounds, so the median distance to one is a length too. */
static double typical_distance(const psc_interior *self) {
    enum { OCTAVES = 128 };
    int64_t counts[2 * OCTAVES] = {0}, total = 0;
    for (int32_t k = 0; k < self->nodes; k++) {
        if (psc_is_term_row(&self->problem, k - self->columns))
            continue;
        double at = k < self->columns ? self->point[k] : self->residual[k];
        double distances[] = {fabs(at - self->lower[k]), fabs(self->upper[k] - at)};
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
    for (int32_t j = 0; j < self->columns; j++)
        most = psc_max(self->form_stiffness[j] > 0 ? fabs(self->value[j]) : 0, most);
    return most;
}

static void divide_lengths(psc_interior *self, double length) {
    for (int32_t k = 0; k < self->nodes; k++) {
        self->scale[k] *= k < self->columns ? length : 1 / length;
        self->lower[k] /= length;
        self->upper[k] /= length;
        self->value[k] /= length;
        self->point[k] /= length;
    }
    for (int32_t j = 0; j < self->columns; j++) {
        self->centre[j] /= length;
        self->slope[j] *= length;
        self->stiffness[j] *= length * length;
        self->form_stiffness[j] *= length * length;
    }
}

static bool is_soft(const psc_interior *self, int32_t k) {
    return !is_isolated(self, k) && !self->is_hard[k];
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
    for (int32_t j = 0; j < self->columns; j++)
        unit = psc_max(self->stiffness[j] + fabs(psc_objective_slope(self, j)), unit);
    self->y_unit = unit = unit > 0 ? unit : 1;
    for (int32_t j = 0; j < self->columns; j++) {
        self->stiffness[j] /= unit;
        self->form_stiffness[j] /= unit;
        self->slope[j] /= unit;
    }
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++)
        if (!is_isolated(self, k))
            self->softness[k] = fmin(unit * self->scale[k] * self->scale[k] / weights[i], 1e100);
}

static void add_barrier(psc_interior *self, psc_side side, psc_span *span, int32_t k,
                        double slack) {
    if (!(slack < OUT_OF_REACH))
        return;
    psc_add_barrier(&self->barriers[side], span, k, slack, self->mu);
    self->pairs++;
}

static void load_knee(psc_interior *self, const psc_interior_goal *goal, psc_span *span,
                      int32_t k) {
    const int32_t i = k - self->columns, size = psc_cone_size(&self->problem, i);
    psc_interior_bend bend = bend_of(self, goal, i);
    if (bend == PSC_BEND_NONE || !is_soft(self, k) || isinf(goal->knees[i]))
        return;
    double knee = fmax(goal->knees[i] / self->y_unit / self->scale[k], 1e-100);
    if (bend == PSC_BEND_LOG) {
        self->knee[k] = knee;
    } else if (size == 1) {
        add_barrier(self, PSC_LOWER_CAP, span, k, knee);
        add_barrier(self, PSC_UPPER_CAP, span, k, knee);
    } else if (size > 1) {
        psc_add_cone(&self->cones, k, size, knee, self->mu);
        self->pairs++;
    }
}

/* Puts a value near `wanted` but well inside its bounds, and adds their barriers. */
static double place(psc_interior *self, psc_span *span, int32_t k, double wanted) {
    double lower = self->lower[k], upper = self->upper[k], margin = psc_min((upper - lower) / 2, 1);
    double value = self->value[k] = psc_clip(wanted, lower + margin, upper - margin);
    if (psc_node_moves(self, k)) {
        add_barrier(self, PSC_LOWER, span, k, psc_max(value - lower, margin));
        add_barrier(self, PSC_UPPER, span, k, psc_max(upper - value, margin));
    }
    return value;
}

static void place_all(psc_interior *self, const psc_interior_goal *goal) {
    psc_span *span = self->spans.each, *end = span + self->spans.count;
    for (; span < end && !span->has_rows; span++)
        for (int32_t j = span->begin; j < span->end; j++)
            self->point[j] = place(self, span, j, self->point[j]);
    memset(self->is_constant, false, (size_t)self->columns);
    multiply(self);
    for (; span < end; span++)
        for (int32_t k = span->begin; k < span->end; k++) {
            load_knee(self, goal, span, k);
            place(self, span, k, self->residual[k]);
            self->is_constant[k] = !self->is_hard[k] && !psc_node_moves(self, k) &&
                                   bend_of(self, goal, k - self->columns) == PSC_BEND_NONE;
        }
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
    for (int32_t i = 0; weights && i < self->problem.rows; i++)
        self->is_graph_fresh &= weights[i] != 0;
    if (!self->is_graph_fresh)
        psc_graph_fill(graph, &self->problem, weights);
    self->is_graph_fresh = false;
    psc_graph_equilibrate(graph, &self->problem, self->scale, sweeps_for(self, weights),
                          goal ? goal->column_norms : NULL);
    psc_graph_scale(graph, self->scale, 0);
}

static void load_objective(psc_interior *self, const psc_interior_goal *goal) {
    load_weights(self, goal);
    if (self->problem.form.diagonal) {
        psc_graph_fill(&self->system.graph, &self->problem, goal->weights);
        psc_graph_scale(&self->system.graph, self->scale, 1 / self->y_unit);
    }
}

void psc_interior_begin(psc_interior *self, const psc_interior_goal *goal, bool cautious) {
    load_graph(self, goal);
    load_bounds(self, goal);
    self->system.ldl.twofold = false;
    psc_forget_graph(&self->system.ldl.loader, NULL);
    self->is_accurate = true;
    self->pairs = self->cones.count = self->idleness = 0;
    psc_cut_spans(&self->spans, self->columns, self->nodes);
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
    place_all(self, goal);
    psc_forget_graph(&self->system.ldl.loader, self->is_constant);
}
