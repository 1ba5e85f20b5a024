/* A reordering of the columns that spreads them over the cache.
 *
 * A ray through an image whose width is a power of two visits entries of x that all compete for a
 * few cache sets. The shuffle swaps the cache lines within each page of x by the page's number. It
 * is its own inverse, and leaves a last, partial page as it is. */
#ifndef PSC_SHUFFLE_H
#define PSC_SHUFFLE_H

#include "matrix/matrix.h"

enum { PSC_LINE_BITS = 3, PSC_PAGE_BITS = 9 }; /* of a column's number */

static inline int32_t psc_shuffled(int32_t column, int32_t columns) {
    int32_t page = column >> PSC_PAGE_BITS;
    int32_t lines = (page ^ page >> 6 ^ page >> 12) & 63;
    return column ^ (page < columns >> PSC_PAGE_BITS ? lines << PSC_LINE_BITS : 0);
}

/* Whether a sample of the rows would miss the cache far less often if shuffled. */
bool psc_shuffle_pays(const psc_matrix *matrix);

/* out[psc_shuffled(j)] = in[j] */
void psc_shuffle(psc_space columns, double *out, const double *in);

#endif
