/* A projector's matrix, entry by entry. */
#ifndef PSC_ENTRIES_H
#define PSC_ENTRIES_H

#include "psc_projectors.h"

/* The entries of one row, unsorted. Returns their count, which is at most four for each line of the
 * image's longer side. */
int64_t psc_row_entries(const psc_projector *projector, int64_t row, int64_t *columns,
                        float *values);

#endif
