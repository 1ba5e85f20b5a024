/* The iterate, in scaled units. Each node of the graph has one value: x_j for a column, and for a
 * row the s_i in [lower_i, upper_i] with A x - s = softness y. Every vector has an entry for each
 * node, of which only those that its comment names are touched. */
#ifndef PSC_INTERIOR_STATE_H
#define PSC_INTERIOR_STATE_H

#include "interior/cones.h"
#include "interior/interior.h"

/* A Newton direction. There are two, so that a corrector that does not gain can be dropped. */
typedef struct psc_heading {
    double *right_side, *direction; /* of x, then y */
    double *drift, *step;           /* of the rows: step = drift + compliance dy, of s */
    psc_tally tally;                /* see barriers.h */
} psc_heading;

struct psc_interior {
    psc_interior_problem problem;
    psc_augmented system;
    psc_spans spans;
    int32_t columns, nodes, most_cones;
    double *scale, y_unit; /* the caller's x is scale x, and the caller's y is y_unit scale y */
    double *lower, *upper, *value;
    double *point;     /* x, then y */
    bool *is_constant; /* its diagonal entry is the same in every step */
    double *constant;  /* the x or y of a node without edges, in the caller's units */

    /* Of the columns. */
    double *stiffness, *centre, *slope; /* of the objective, apart from P's edges */
    double *form_stiffness;             /* the part of the stiffness that is P's diagonal entry */
    signed char *ray; /* without edges: the direction in which its objective falls for ever */

    /* Of the rows. */
    double *softness;      /* 1 / v_i */
    bool *is_hard;         /* no softness and no cap */
    double *knee, *anchor; /* of one that bends as a logarithm, and the y of its tangent */
    double *compliance;    /* of s, in the Newton step */

    psc_barriers barriers[PSC_SIDES];
    psc_cones cones;
    int64_t pairs; /* barriers and cones */
    psc_heading headings[2];
    double *residual;  /* first the graph times the point, then what the equations lack */
    double *magnitude; /* of that product, with all terms positive */
    double mu, least_mu;
    int steps, idleness;
    bool is_graph_fresh; /* as the analysis filled it */
    bool weighted, finished, may_retry;
    bool has_objective, has_slopes; /* the latter: a linear term */
    bool is_linear;                 /* no curvature and no cap joins x to y */
    bool is_accurate;               /* the last step needed no refinement */
};

/* Scales the problem and sets the first iterate, which is on the central path but for A x - s. */
void psc_interior_begin(psc_interior *self, const psc_interior_goal *goal, bool cautious);

/* One predictor-corrector iteration. Sets finished when another would be of no use. */
void psc_interior_advance(psc_interior *self);

/* Sets the residual and the Newton system of the iterate, and factorises that. */
void psc_linearise(psc_interior *self);

static inline double psc_interior_clip(double value, double lower, double upper) {
    return fmin(fmax(value, lower), upper);
}

static inline bool psc_node_moves(const psc_interior *self, int32_t k) {
    return self->lower[k] < self->upper[k];
}

static inline double psc_objective_slope(const psc_interior *self, int32_t j) {
    return self->stiffness[j] * (self->value[j] - self->centre[j]) + self->slope[j];
}

#define PSC_FOR_EACH_SIDE(b, self, span)                                                           \
    for (const psc_barriers *b = (self)->barriers; b < (self)->barriers + PSC_SIDES; b++)          \
        if (psc_span_has(span, b->side))

#endif
