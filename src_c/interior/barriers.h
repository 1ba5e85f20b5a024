/* The finite bounds of one kind, with an entry for each node. A bound adds
 * mu (slack / home - log slack) to the objective, which is least at slack = home, so nothing is
 * pushed along an unbounded ray. Only the spans that have such a bound are touched. In them, a node
 * without one has a huge slack, and zeros for the rest. */
#ifndef PSC_INTERIOR_BARRIERS_H
#define PSC_INTERIOR_BARRIERS_H

#include "interior/spans.h"

/* A cap on a row's y is two bounds, whose duals take up the rest of the row's violation. */
typedef enum psc_side { PSC_LOWER, PSC_UPPER, PSC_LOWER_CAP, PSC_UPPER_CAP, PSC_SIDES } psc_side;

typedef struct psc_barriers {
    psc_side side;
    double sign;   /* +1 for a lower bound, -1 for an upper one */
    double *slack; /* kept apart from the value, so that it can fall below the value's rounding */
    double *dual, *inverse_home;
    double *targets[2]; /* for each heading: what it aims slack * dual at */
    bool *is_active;    /* the last predictor took its slack towards zero; for a cap, its dual */
} psc_barriers;

/* How far a step goes for the values and their slacks, and for the multipliers. */
typedef struct psc_lengths {
    double primal, dual;
} psc_lengths;

/* The targets of a heading, from those of another. */
typedef struct psc_aim {
    enum { PSC_PREDICT, PSC_CORRECT, PSC_RECENTRE } kind;
    int from, to;
    double mu;
    double emphasis;     /* of the corrector: the factor on the predictor's second-order term */
    psc_lengths lengths; /* at which to recentre */
} psc_aim;

/* The places of a heading's figures in a tally. The sum of the products slack * dual changes by
 * primal BY_PRIMAL + dual BY_DUAL + primal dual BY_BOTH; a rate is one over the longest step. */
enum { PSC_BY_PRIMAL, PSC_BY_DUAL, PSC_BY_BOTH, PSC_CHECKSUM };
enum { PSC_PRIMAL_RATE, PSC_DUAL_RATE, PSC_LARGEST_X, PSC_LARGEST_STEP };

static inline bool psc_is_cap(const psc_barriers *self) {
    return self->side >= PSC_LOWER_CAP;
}

static inline bool psc_span_has(const psc_span *span, psc_side side) {
    return span->sides >> side & 1;
}

void psc_barriers_init(psc_barriers *self, psc_side side, int32_t nodes, psc_arena *arena);

/* Puts node k's bound on the central path of mu. */
void psc_add_barrier(const psc_barriers *self, psc_span *span, int32_t k, double slack, double mu);

/* Adds dual / slack. */
void psc_add_barrier_curvatures(const psc_barriers *self, const psc_span *span, double *curvatures);

/* In the next three, `steps` are those of the bounded values along the heading that is read. This
 * one sets the targets, and adds the bounds' forces in the Newton step; those of caps negated. */
void psc_aim_barriers(const psc_barriers *self, const psc_span *span, const psc_aim *aim,
                      const double *steps, double *forces);

/* Adds to the span's tally. */
void psc_measure_barriers(const psc_barriers *self, psc_span *span, int heading,
                          const double *steps);

/* Returns the sum of the new products. */
double psc_move_barriers(const psc_barriers *self, const psc_span *span, int heading,
                         const double *steps, psc_lengths lengths);

#endif
