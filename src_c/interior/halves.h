/* Two sets of whole subtrees of a factor, which two threads can work on at once, and the top that
 * joins them. They depend on the pattern alone, so sums have the same bits on any threads. */
#ifndef PSC_INTERIOR_HALVES_H
#define PSC_INTERIOR_HALVES_H

#include "interior/pattern.h"

enum { PSC_HALVES = 2, PSC_TOP = PSC_HALVES };

/* Sets each supernode's `half`. False, with all in the top, if a solve would gain too little.
 * `subtrees` is scratch, with a place for each supernode. */
bool psc_find_halves(psc_pattern *pattern, double *subtrees);

#endif
