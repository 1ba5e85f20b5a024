/* An active-set method for a small system:
 *
 *     minimise 1/2 |target - R z|^2 + cost . z,   lower <= z <= upper,   share . z = total
 *
 * R has no more rows than columns, so it reflects a copy of R itself and needs no Q. */
#ifndef PSC_INTERIOR_TABLEAU_H
#define PSC_INTERIOR_TABLEAU_H

#include "interior/tuning.h"
#include "support/arena.h"
#include "support/control.h"

enum { PSC_TABLEAU_LANES = 8 };

typedef struct psc_small_system {
    int32_t rows, columns;
    int32_t width; /* of a row of R: a multiple of the lanes, padded with zeros */
    double *r;     /* row after row, zero below the diagonal; column norms are 1/2 to 1, or 0 */
    double *lower, *upper; /* for each column, as are the next three */
    double *start;         /* within the bounds */
    double *cost;          /* or NULL */
    double *share, total;  /* positive and in the row space of R, with lower = 0; or NULL */
    bool is_regular;       /* R is a square upper triangle without a small pivot */
    bool uses_avx2;        /* which changes no bits */
    int64_t most_steps;
    psc_control *control; /* polled between steps, or NULL */
} psc_small_system;

typedef struct psc_tableau psc_tableau;

/* The room of one thread. The caller checks the arena. */
psc_tableau *psc_tableau_create(const psc_small_system *system, psc_arena *arena);

/* Changes to another system, which is no larger than the first. */
void psc_tableau_pose(psc_tableau *self, const psc_small_system *system);

/* Returns z, which lasts until the next call, and sets the least value. Returns NULL unless the
 * conditions of optimality hold to rounding, when computed from R itself. */
const double *psc_tableau_solve(psc_tableau *self, const double *target, double *least);

/* That the last call took. */
int64_t psc_tableau_steps(const psc_tableau *self);

#endif
