/* A primal-dual interior-point method for small, ill-conditioned problems:
 *
 *   minimise 1/2 sum_i v_i r_i^2   subject to  lower <= A x - r <= upper,  x_lower <= x <= x_upper
 *
 * The row multipliers are y = V r, unless they bend away from that line (psc_interior_bend).
 * Nothing here allocates, and nothing here gives a verdict: the caller judges (x, y) after every
 * step. */
#ifndef PSC_INTERIOR_H
#define PSC_INTERIOR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The arrays are borrowed for the life of the psc_interior made from them. */
typedef struct {
    int32_t rows, columns;
    const int32_t *starts, *indices; /* CSR, sorted, no repeats */
    const double *values;
    const double *lower, *upper, *x_lower, *x_upper; /* full arrays, +-INFINITY where unbounded */
} psc_interior_problem;

/* How |y| grows with |r|, given a row's weight v and its knee k. */
typedef enum {
    PSC_BEND_NONE, /* v |r| */
    PSC_BEND_CAP,  /* min(v |r|, k) */
    PSC_BEND_LOG   /* k ln(1 + v |r| / k) */
} psc_interior_bend;

typedef struct {
    psc_interior_bend bend;
    const double *weights, *knees; /* a weight of zero ignores its row; a knee may be infinite */
} psc_interior_penalty;

typedef struct psc_interior psc_interior;

/* The size of a block that has room for a factor of up to factor_entries entries. */
size_t psc_interior_bytes(int64_t rows, int64_t columns, int64_t nonzeros, int64_t factor_entries);

/* Orders and analyses the problem inside block, which need not be initialised. Returns NULL if the
 * factor does not fit or one factorisation, or the ordering itself, would exceed max_flops. */
psc_interior *psc_interior_create(const psc_interior_problem *problem, void *block, size_t bytes,
                                  double max_flops);

/* The floating-point operations of a typical step. They rise up to tenfold during a run that has to
 * change to double-double arithmetic. */
double psc_interior_flops(const psc_interior *self);

/* Starts or restarts the method on a penalty. With NULL the method chooses v itself, to reach a
 * feasible point or a Farkas vector soonest. Must come before the first step. The row bounds are
 * read here, and may change between starts if free rows stay free. */
void psc_interior_start(psc_interior *self, const psc_interior_penalty *penalty);

/* Takes one step and writes finite x and y in the caller's units: x is inside its box, y_i > 0 only
 * where upper_i is finite and y_i < 0 only where lower_i is. The first step writes the
 * starting point. Returns false once no further progress is possible, and by step 200. */
bool psc_interior_step(psc_interior *self, double *x, double *y);

#endif
