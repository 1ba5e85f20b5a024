#include "interior/halves.h"

#include "interior/tuning.h"

/* Of a solve, in entries, with its share of a factorisation that tasks cannot share by rows. */
static double work_of(const psc_supernode *s) {
    double unshared = s->height < PSC_ROWS_PER_TASK ? s->cost : 0;
    return (double)s->width * s->height + PSC_FREE_ZEROS + unshared / PSC_SWEEPS_PER_FACTOR;
}

/* Each subtree of at most that work goes to the lighter half. Returns the work of the longer path.
 */
static double deal(psc_pattern *pattern, const double *subtrees, double most) {
    double work[PSC_HALVES + 1] = {0};
    for (int32_t k = pattern->count - 1; k >= 0; k--) {
        psc_supernode *s = &pattern->supernodes[k];
        s->half = s->parent >= 0 ? pattern->supernodes[s->parent].half : PSC_TOP;
        if (s->half == PSC_TOP && subtrees[k] <= most)
            s->half = work[1] < work[0];
        work[s->half] += work_of(s);
    }
    return work[PSC_TOP] + fmax(work[0], work[1]);
}

bool psc_find_halves(psc_pattern *pattern, double *subtrees) {
    static const double shares[] = {0.55, 0.25, 0.06};
    double total = 0, best = 0;
    memset(subtrees, 0, (size_t)pattern->count * sizeof *subtrees);
    for (int32_t k = 0; k < pattern->count; k++) {
        const psc_supernode *s = &pattern->supernodes[k];
        total += work_of(s);
        subtrees[k] += work_of(s);
        if (s->parent >= 0)
            subtrees[s->parent] += subtrees[k];
    }
    double least = total - PSC_EDGES_A_TASK;
    for (int k = 0; k < PSC_COUNT(shares); k++) {
        double work = deal(pattern, subtrees, shares[k] * total);
        best = work < least ? shares[k] : best;
        least = fmin(work, least);
    }
    deal(pattern, subtrees, best * total);
    return best > 0;
}
