/* The quadratic model of a run's value on a set of columns, as a small system in z = x / unit. It
 * comes from the Gram matrix, which squares the condition number. So for plain least squares, small
 * or ill-conditioned sets are factorised as Q R instead. */
#ifndef PSC_COLUMNS_MODEL_H
#define PSC_COLUMNS_MODEL_H

#include "interior/problem.h"
#include "interior/triangle.h"
#include "matrix/gram_matrix.h"
#include "methods/plan.h"

typedef struct psc_working_columns {
    int32_t order;    /* 0 if the variables that are off their sides do not fit */
    int32_t held;     /* those, which come first */
    int64_t left_out; /* of the variables that would move */
} psc_working_columns;

typedef struct psc_ranked {
    double margin;
    int32_t member, column;
} psc_ranked;

typedef struct psc_columns_model {
    const double *curvatures; /* of the objective, by column, or NULL */
    bool is_quadratic; /* every row is an equality with a plain weight: the Hessian is constant */
    int32_t *place, *members; /* of the set; place is -1 outside it */
    psc_small_system system;
    double *unit; /* by column: powers of two, which keep the sides exact */
    double *here, *slopes, *move, *target; /* z and g at the point; a step; the target of R z */
    psc_ranked *ranks;
    psc_dense dense;
    psc_gram_matrix gram;
    double *factor, *pivots; /* with Q R, the latter hold Q^T side */
    bool is_orthogonal;      /* the last factor was Q R */
    int64_t q_entries;       /* that there is room for; 0 unless the value is plain least squares */
    double q_budget;         /* the most that Q R may cost */
    int32_t height;          /* of Q: the rows with a curvature, and one for a simplex's sum */
    double *q, *side;        /* side = -w / root */
    double *roots;           /* of the rows' curvatures */
} psc_columns_model;

void psc_columns_model_init(psc_columns_model *self, psc_run *run, int32_t capacity,
                            bool has_objective);

static inline bool psc_is_regular(const psc_columns_model *self) {
    return self->system.regular == self->system.columns;
}

/* Of a factor from the Gram matrix, and of solving with it. */
double psc_columns_model_cost(const psc_run *run, double order);

/* For the set in `members`, at the point, whose weights must be in the workspace unless the
 * Hessian is constant and there is no Q. If that takes Q R and `may_be_singular` is false, it
 * leaves the irregular Gram factor. It may reorder the members. False after a halt.
 */
bool psc_factorise_columns(psc_columns_model *self, psc_run *run, const psc_domain *domain,
                           psc_working_columns set, bool may_be_singular);

/* Sets the bounds, the cost and the target for the point, with the same conditions. */
void psc_pose_columns(psc_columns_model *self, const psc_run *run, const psc_domain *domain);

/* What the model gains from the point to z. */
double psc_columns_gain(psc_columns_model *self, const double *z);

/* The weights in the workspace, less their part along the first `order` members. It needs Q.
 * Returns NULL without the room, or after a halt. */
double *psc_orthogonal_weights(psc_columns_model *self, psc_run *run, int32_t order);

#endif
