/* The exact Hessian of a few variables, as an addition to the Newton model.
 *
 * What a long descent has left to do often lies in a few weak directions that involve few
 * variables. Those are the ones that keep moving, so the patch takes the variables whose net moves
 * were largest, if they hold most of the move. It only shapes the steps. */
#ifndef PSC_PATCH_H
#define PSC_PATCH_H

#include "dense/dense.h"
#include "domains/domain.h"
#include "matrix/gram_matrix.h"

typedef struct psc_patch {
    psc_space space;
    int32_t order; /* of the factor; 0 if there is none */
    bool has_mark, has_shares;
    double *mark;     /* x at the last look */
    double *shares;   /* of the squared net moves, by column; they fade from look to look */
    int32_t *place;   /* of each column in the factor, or -1 */
    int64_t *columns; /* at each place */
    double *factor, *pivots, *solution, *scratch;
} psc_patch;

void psc_patch_init(psc_patch *self, psc_space columns, int32_t capacity, psc_arena *arena);
void psc_patch_forget(psc_patch *self);

/* Notes the move to x since the last look. Returns the least share of the at most `most` free
 * variables that are worth a patch, or infinity, and drops the patch, if the move is not that
 * local. */
double psc_patch_look(psc_patch *self, psc_metric metric, const double *x, const double *free,
                      int32_t most);

/* Collective. Sums the Hessian, in the metric, of the free variables with at least that share. */
void psc_patch_sum(psc_patch *self, const psc_gram_matrix *gram, const double *curvatures,
                   psc_metric metric, const double *free, double least_share);

/* Factorises that sum, with `own_curvature` added to its diagonal. */
void psc_patch_factorise(psc_patch *self, const psc_dense *dense, double own_curvature);

/* q += the patch's step for the slope q, in three parts, so that others may change q meanwhile. */
void psc_patch_take_slope(psc_patch *self, const double *q);
void psc_patch_solve(psc_patch *self, const psc_dense *dense);
void psc_patch_add_step(const psc_patch *self, const double *free, double *q);

/* y . (the patch's step for y), over the free variables. It may run beside psc_patch_solve. */
double psc_patch_energy(const psc_patch *self, const psc_dense *dense, const double *free,
                        const double *y);

/* s . (L D L^T)^-1 s = |D^-1/2 L^-1 s|^2, by half a solve. Overwrites s. */
double psc_inverse_energy(const psc_dense *dense, int32_t order, psc_block factor,
                          const double *pivots, double *s);

#endif
