/* The starting point. Its one length scale comes from the worst violation at the point of the box
 * nearest to zero, and the problem is scaled to make that length one. */
#include "state.h"

static const double FIRST_MU = 1e-3;
static const double REACH = 0.3;         /* the length scale, as a share of that violation */
static const double OUT_OF_REACH = 1e40; /* a bound this far away needs no barrier */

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
        if (problem->x_lower[j] == problem->x_upper[j])
            sum += problem->values[p] * problem->x_lower[j];
    }
    return sum;
}

static double multiplier_for(const psc_interior_penalty *penalty, int32_t row, double violation) {
    double y = violation * (penalty ? penalty->weights[row] : 1);
    if (y == 0 || !penalty || penalty->bend == PSC_BEND_NONE)
        return y;
    double knee = penalty->knees[row];
    return copysign(
        penalty->bend == PSC_BEND_CAP ? fmin(fabs(y), knee) : knee * log1p(fabs(y) / knee), y);
}

/* An isolated node stays in the system as a variable fixed at zero. */
static void load_bounds(psc_interior *self, const psc_interior_penalty *penalty) {
    const psc_interior_problem *problem = &self->problem;
    for (int32_t j = 0; j < self->columns; j++) {
        psc_variable *x = &self->variables[j];
        *x = (psc_variable){0};
        if (!is_isolated(self, j)) {
            x->lower = problem->x_lower[j] / self->scale[j];
            x->upper = problem->x_upper[j] / self->scale[j];
        }
        self->point[j] = psc_interior_clip(0, x->lower, x->upper);
    }
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        psc_variable *s = &self->variables[k];
        double fixed = fixed_part(problem, i);
        double lower = problem->lower[i] - fixed, upper = problem->upper[i] - fixed;
        *s = (psc_variable){.softness = 1};
        if (is_isolated(self, k)) {
            s->constant_y = multiplier_for(penalty, i, -psc_interior_clip(0, lower, upper));
        } else {
            s->lower = lower * self->scale[k];
            s->upper = upper * self->scale[k];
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

static void divide_lengths(psc_interior *self, double length) {
    for (int32_t k = 0; k < self->nodes; k++) {
        self->scale[k] *= k < self->columns ? length : 1 / length;
        self->variables[k].lower /= length;
        self->variables[k].upper /= length;
        self->point[k] /= length;
    }
}

/* The stiffest row gets softness one. */
static void load_weights(psc_interior *self, const double *weights) {
    self->y_unit = 0;
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++)
        if (!is_isolated(self, k))
            self->y_unit = fmax(self->y_unit, weights[i] / self->scale[k] / self->scale[k]);
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++)
        if (!is_isolated(self, k))
            self->variables[k].softness =
                fmin(self->y_unit * self->scale[k] * self->scale[k] / weights[i], 1e100);
}

static void add_barrier(psc_interior *self, psc_barrier barrier) {
    barrier.home = barrier.slack;
    barrier.dual = self->mu / barrier.slack;
    if (barrier.slack < OUT_OF_REACH)
        self->barriers[self->barrier_count++] = barrier;
}

static void load_knees(psc_interior *self, const psc_interior_penalty *penalty) {
    for (int32_t i = 0, k = self->columns; k < self->nodes; i++, k++) {
        if (is_isolated(self, k) || isinf(penalty->knees[i]))
            continue;
        double knee = penalty->knees[i] / self->y_unit / self->scale[k];
        if (penalty->bend == PSC_BEND_LOG)
            self->variables[k].knee = knee;
        for (int sign = -1; sign <= 1 && penalty->bend == PSC_BEND_CAP; sign += 2)
            add_barrier(self, (psc_barrier){k, true, sign, -sign * knee, .slack = knee});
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
        add_barrier(self, (psc_barrier){node, false, sign, bound, .slack = slack});
    }
    return variable->value;
}

void psc_interior_begin(psc_interior *self, const psc_interior_penalty *penalty, bool cautious) {
    const double *weights = penalty ? penalty->weights : NULL;
    psc_graph_fill(&self->system.graph, &self->problem, weights);
    psc_graph_equilibrate(&self->system.graph, self->scale);
    load_bounds(self, penalty);
    self->system.ldl.twofold = false;
    self->barrier_count = self->idleness = 0;
    self->mu = self->least_mu = FIRST_MU;
    self->y_unit = 1;
    double length = length_scale(self, cautious);
    self->finished = !(length > 0 && isfinite(length));
    if (self->finished)
        return;
    divide_lengths(self, length);
    if (weights)
        load_weights(self, weights);
    if (penalty && penalty->bend != PSC_BEND_NONE)
        load_knees(self, penalty);
    for (int32_t j = 0; j < self->columns; j++)
        self->point[j] = place(self, j, self->point[j]);
    multiply(self);
    for (int32_t k = self->columns; k < self->nodes; k++)
        place(self, k, self->product[k]);
}
