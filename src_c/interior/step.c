/* Mehrotra's predictor and corrector, with Gondzio's centrality correctors. */
#include "interior/state.h"

#include <float.h>

enum { MAX_CORRECTORS = 2, PATIENCE = 60, PATIENCE_IN_NOISE = 6 };

static const double PROXIMITY = 1e-2, GIVE = 1e-4;     /* of the proximal terms on x and y */
static const double MOST_GROWTH = 100, RUNAWAY = 1e30; /* of x in a step, and in all */

static double slack_step(const psc_interior *self, const psc_barrier *barrier) {
    int32_t k = barrier->node;
    return barrier->sign * (barrier->is_on_y ? self->direction[k] : self->variables[k].step);
}

static double product_after(const psc_interior *self, const psc_barrier *barrier, double length) {
    return (barrier->slack + length * slack_step(self, barrier)) *
           (barrier->dual + length * barrier->dual_step);
}

/* Without barriers mu only weighs the proximal term, and can fall at will. */
static double mu_after(const psc_interior *self, double length) {
    double sum = 0;
    for (int64_t b = 0; b < self->barrier_count; b++)
        sum += product_after(self, &self->barriers[b], length);
    return self->barrier_count > 0 ? sum / (double)self->barrier_count : 1e-4 * self->mu;
}

/* The length at which a slack or a dual reaches zero, but at most 2. */
static double longest_step(const psc_interior *self) {
    double rate = 0.5;
    for (const psc_barrier *b = self->barriers; b < self->barriers + self->barrier_count; b++)
        rate = fmax(rate, fmax(-slack_step(self, b) / b->slack, -b->dual_step / b->dual));
    return 1 / rate;
}

/* dr / dy, on the tangent if the row bends as a logarithm. */
static double slope_of(const psc_variable *s) {
    return s->anchor != 0 ? s->softness * exp(fabs(s->anchor) / s->knee) : s->softness;
}

static double violation_for(const psc_variable *s, double y) {
    double at_anchor = s->anchor != 0 ? s->knee * expm1(fabs(s->anchor) / s->knee) : 0;
    return s->softness * copysign(at_anchor, s->anchor) + slope_of(s) * (y - s->anchor);
}

/* Newton's method overshoots on an exponential when it climbs, and on a logarithm when it falls. So
 * the tangent follows r outwards, and y inwards. */
static void move_anchor(psc_variable *s, double y) {
    double from = s->anchor * y > 0 ? fabs(s->anchor) : 0, climb = fabs(y) - from;
    s->anchor = climb > 0 ? copysign(from + s->knee * log1p(climb / s->knee), y) : y;
}

/* A hard row gives way by this times its multiplier, which vanishes with mu. So rows may depend on
 * each other, and then get the shortest multipliers that will do. */
static double give_of(const psc_interior *self, int32_t k) {
    double size = 1 + fabs(self->point[k]);
    double rounding = 4 * DBL_EPSILON * (self->magnitude[k] + self->mu);
    return (GIVE * fmin(self->mu, 1) / size + rounding) / size + 1e-30;
}

/* Hard rows that depend on each other conflict within the rounding of their sums. To chase that
 * would drive their multipliers out along the dependence. */
static double row_residual(const psc_interior *self, int32_t k) {
    const psc_variable *s = &self->variables[k];
    double residual = s->value + violation_for(s, self->point[k]) - s->cap_force - self->product[k];
    if (!s->is_hard)
        return residual;
    double rounding =
        sqrt(psc_graph_degree(&self->system.graph, k)) * DBL_EPSILON * self->magnitude[k];
    return (fabs(residual) > rounding ? residual : 0) + give_of(self, k) * self->point[k];
}

static double rounding_of_form(const psc_interior *self, int32_t k) {
    double entries = 1 + psc_graph_degree(&self->system.graph, k);
    return 4 * DBL_EPSILON * entries * self->variables[k].form_stiffness;
}

/* A proximal term keeps free variables from moving further than mu, or the rounding of A^T y,
 * can justify. It also outweighs the rounding of P's entries, which leaves a singular P indefinite.
 */
static void find_curvatures(psc_interior *self) {
    for (int32_t k = 0; k < self->nodes; k++) {
        double size = 1 + fabs(self->variables[k].value);
        double rounding = k < self->columns ? 4 * DBL_EPSILON * self->magnitude[k] : 0;
        self->variables[k].curvature = (PROXIMITY * self->mu / size + rounding) / size;
        self->variables[k].curvature += self->variables[k].stiffness + rounding_of_form(self, k);
        self->variables[k].cap_curvature = self->variables[k].cap_force = 0;
    }
    for (const psc_barrier *b = self->barriers; b < self->barriers + self->barrier_count; b++) {
        psc_variable *variable = &self->variables[b->node];
        *(b->is_on_y ? &variable->cap_curvature : &variable->curvature) += b->dual / b->slack;
        variable->cap_force += b->is_on_y ? b->sign * b->dual : 0;
    }
}

/* Eliminates s and the duals. An error below sqrt(mu * floor) moves no product slack * dual
 * by much, and one below the present residual does not hold up its fall. */
static void factorise(psc_interior *self) {
    psc_augmented *system = &self->system;
    for (int32_t k = 0; k < self->nodes; k++) {
        const psc_variable *variable = &self->variables[k];
        double harmless;
        if (k < self->columns) {
            system->diagonal[k] = variable->curvature;
            harmless = self->mu / (1 + fabs(variable->value));
        } else {
            system->diagonal[k] = -slope_of(variable) - variable->cap_curvature -
                                  (psc_variable_moves(variable) ? 1 / variable->curvature : 0);
            system->diagonal[k] -= variable->is_hard ? give_of(self, k) : 0;
            harmless = fabs(row_residual(self, k));
        }
        system->floors[k] = system->diagonal[k] - variable->form_stiffness;
        harmless += sqrt(self->mu * fabs(system->floors[k]));
        system->allowed[k] = 0.3 * harmless + 16 * DBL_EPSILON * self->magnitude[k];
    }
    psc_augmented_factorise(system);
}

/* The Newton step towards the barriers' targets and the central point of mu. */
static void find_direction(psc_interior *self, double mu) {
    psc_barrier *end = self->barriers + self->barrier_count;
    for (int32_t k = 0; k < self->nodes; k++) {
        self->variables[k].force =
            k < self->columns ? -self->product[k] - psc_objective_slope(&self->variables[k])
                              : self->point[k];
        self->variables[k].cap_force = 0;
    }
    for (psc_barrier *b = self->barriers; b < end; b++) {
        psc_variable *variable = &self->variables[b->node];
        *(b->is_on_y ? &variable->cap_force : &variable->force) +=
            b->sign * (b->target / b->slack - mu / b->home);
    }
    for (int32_t k = 0; k < self->nodes; k++) {
        const psc_variable *variable = &self->variables[k];
        double drift = psc_variable_moves(variable) ? variable->force / variable->curvature : 0;
        self->right_side[k] = k < self->columns ? variable->force : row_residual(self, k) + drift;
    }
    psc_augmented_solve(&self->system, self->right_side, self->direction);
    for (int32_t k = 0; k < self->nodes; k++) {
        psc_variable *variable = &self->variables[k];
        if (psc_variable_moves(variable))
            variable->step = k < self->columns
                                 ? self->direction[k]
                                 : (variable->force + self->direction[k]) / variable->curvature;
    }
    for (psc_barrier *b = self->barriers; b < end; b++)
        b->dual_step = (b->target - b->dual * slack_step(self, b)) / b->slack - b->dual;
}

/* Returns the factor by which the corrected direction aims to reduce mu. */
static double predict_and_correct(psc_interior *self) {
    psc_barrier *end = self->barriers + self->barrier_count;
    for (psc_barrier *b = self->barriers; b < end; b++)
        b->target = 0;
    find_direction(self, 0);
    /* The shares by which a slack and its dual fall add up to one. Where both tend to zero each is
     * a half, and the bound counts as active. */
    for (psc_barrier *b = self->barriers; b < end; b++)
        b->is_active =
            b->is_on_y ? b->dual_step < -0.35 * b->dual : slack_step(self, b) < -0.35 * b->slack;
    double length = fmin(1, longest_step(self));
    double centring = psc_interior_clip(pow(mu_after(self, length) / self->mu, 3), 1e-6, 1);
    /* Where slack and dual both tend to zero, as when the feasible set has no interior, Newton's
     * method only halves them. Three times the second-order term divides them by eight, and
     * matters little to the other pairs once the predictor is nearly a full step. */
    double emphasis = length > 0.95 ? 3 : 1;
    /* A predictor that runs far along a ray says little about the curve, and would blow up mu. */
    if (self->has_slopes && length < 0.1)
        emphasis = length;
    for (psc_barrier *b = self->barriers; b < end; b++)
        b->target = centring * self->mu - emphasis * slack_step(self, b) * b->dual_step;
    find_direction(self, centring * self->mu);
    return centring;
}

/* Lengthens a short step by aiming the products that would be outliers back towards mu. */
static void recentre(psc_interior *self, double mu) {
    psc_barrier *end = self->barriers + self->barrier_count;
    double length = longest_step(self);
    for (int corrector = 0; corrector < MAX_CORRECTORS && length < 0.9; corrector++) {
        for (psc_barrier *b = self->barriers; b < end; b++) {
            double product = product_after(self, b, fmin(1, 1.5 * length + 0.1));
            b->previous_target = b->target;
            b->target += fmax(psc_interior_clip(product, mu / 10, mu * 10) - product, -10 * mu);
        }
        find_direction(self, mu);
        double previous_length = length;
        length = longest_step(self);
        if (length < previous_length) {
            for (psc_barrier *b = self->barriers; b < end; b++)
                b->target = b->previous_target;
            find_direction(self, mu);
            return;
        }
    }
}

static void move(psc_interior *self, double length) {
    for (int32_t k = 0; k < self->nodes; k++)
        self->variables[k].value += length * self->variables[k].step;
    for (psc_barrier *b = self->barriers; b < self->barriers + self->barrier_count; b++) {
        b->slack += length * slack_step(self, b);
        b->dual += length * b->dual_step;
        /* A slack that the rows force far out takes its home along, or the two would fight. */
        b->home = fmax(b->home, b->slack / 2);
        if (!b->is_on_y && b->slack < fabs(self->variables[b->node].value))
            self->variables[b->node].value = b->bound + b->sign * b->slack;
    }
    for (int32_t k = 0; k < self->nodes; k++)
        self->point[k] = k < self->columns ? self->variables[k].value
                                           : self->point[k] + length * self->direction[k];
    for (int32_t k = self->columns; k < self->nodes; k++)
        if (self->variables[k].knee > 0)
            move_anchor(&self->variables[k], self->point[k]);
}

/* mu may rise for a while as the iterate finds its scale, but not once it is down to the rounding
 * of A x. */
static bool is_exhausted(psc_interior *self) {
    double penalty = 0, noise = 0;
    for (int32_t k = self->columns; k < self->nodes; k++) {
        double y = fabs(self->point[k]), rounding = DBL_EPSILON * self->magnitude[k];
        penalty += self->variables[k].softness * y * y;
        noise += rounding * y;
        noise -= self->variables[k].is_hard ? 0 : rounding * rounding / self->system.diagonal[k];
    }
    if (self->mu < self->least_mu / 2) {
        self->least_mu = self->mu;
        self->idleness = 0;
    } else {
        self->idleness += self->mu < noise ? PATIENCE / PATIENCE_IN_NOISE : 1;
    }
    return self->idleness >= PATIENCE || self->mu < 1e-28 * penalty || self->mu < 1e-80;
}

/* Along a ray only the proximal term holds a step back, and less each time. */
static double limit_growth(const psc_interior *self, double length) {
    double size = 1, step = 0;
    for (int32_t j = 0; j < self->columns; j++) {
        size = fmax(size, fabs(self->point[j]));
        step = fmax(step, fabs(self->direction[j]));
    }
    return size > RUNAWAY ? 0 : fmin(length, MOST_GROWTH * size / step);
}

void psc_interior_advance(psc_interior *self) {
    psc_graph_multiply(&self->system.graph, self->point, self->product, self->magnitude);
    find_curvatures(self);
    factorise(self);
    double centring = predict_and_correct(self);
    recentre(self, centring * self->mu);
    double length = fmin(1, longest_step(self) * psc_interior_clip(1 - centring, 0.99, 0.999));
    length = self->has_slopes ? limit_growth(self, length) : length;
    double mu = mu_after(self, length), total = mu;
    for (int32_t k = 0; k < self->nodes; k++)
        total += self->direction[k];
    self->finished =
        !(mu > 0 && length > 0 && isfinite(total)) || self->system.ldl.dense.control->pending;
    if (self->finished)
        return;
    move(self, length);
    self->mu = mu;
    self->finished = is_exhausted(self);
}
