/* The iterate, in scaled units. Each node of the graph has one variable: x_j for a column, and for
 * a row the s_i in [lower_i, upper_i] with A x - s = softness y. */
#ifndef PSC_INTERIOR_STATE_H
#define PSC_INTERIOR_STATE_H

#include "interior/augmented.h"

#include "interior/interior.h"

typedef struct {
    double lower, upper, value, step;
    double softness;                 /* of a row: 1 / v_i */
    bool is_hard;                    /* a row with no softness and no cap */
    double stiffness, centre, slope; /* of a column's objective, apart from P's edges */
    double form_stiffness;           /* the part of the stiffness that is P's diagonal entry */
    double knee, anchor; /* of a row that bends as a logarithm, and the y of its tangent */
    double cap_curvature, cap_force; /* of the barriers on a row's y */
    double curvature, force;         /* of the barrier function, in the Newton step */
    double constant;                 /* the x or y of a node without edges, in the caller's units */
    double ray; /* of such a column: the direction in which its objective falls for ever */
} psc_variable;

/* A finite bound of a variable that can move. It adds mu (slack / home - log slack) to the
 * objective, which is least at slack = home, so nothing is pushed along an unbounded ray.
 * A cap on a row's y is two adjacent barriers on y, whose duals take up the rest of the row's
 * violation. */
typedef struct {
    int32_t node;
    bool is_on_y;
    bool is_active; /* the last predictor took its slack towards zero; for a cap, its dual */
    double sign;    /* +1 for a lower bound, -1 for an upper one */
    double bound, home;
    double slack; /* kept apart from the value, so that it can fall below the value's rounding */
    double dual, dual_step;
    double target, previous_target; /* what the step aims slack * dual at */
} psc_barrier;

struct psc_interior {
    psc_interior_problem problem;
    psc_augmented system;
    psc_variable *variables;
    psc_barrier *barriers; /* the caps come first */
    int64_t barrier_count;
    int32_t columns, nodes;
    double *scale, y_unit; /* the caller's x is scale x, and the caller's y is y_unit scale y */
    double *point;         /* x, then y */
    double *product, *magnitude; /* the graph times the point; the same with all terms positive */
    double *right_side, *direction;
    double mu, least_mu;
    int steps, idleness;
    bool weighted, finished, may_retry;
    bool has_objective, has_slopes; /* the latter: a linear term */
};

/* Scales the problem and sets the first iterate, which is on the central path but for A x - s. */
void psc_interior_begin(psc_interior *self, const psc_interior_goal *goal, bool cautious);

/* One predictor-corrector iteration. Sets finished when another would be of no use. */
void psc_interior_advance(psc_interior *self);

static inline double psc_interior_clip(double value, double lower, double upper) {
    return fmin(fmax(value, lower), upper);
}

static inline bool psc_variable_moves(const psc_variable *variable) {
    return variable->lower < variable->upper;
}

static inline double psc_objective_slope(const psc_variable *x) {
    return x->stiffness * (x->value - x->centre) + x->slope;
}

#endif
