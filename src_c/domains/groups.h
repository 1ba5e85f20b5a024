/* A simplex's variables, group by group. */
#ifndef PSC_GROUPS_H
#define PSC_GROUPS_H

#include "domains/domain.h"

typedef struct psc_group {
    const psc_domain *simplex;
    int64_t index;
    psc_space space;        /* its size, and the threads that it may use */
    int64_t first;          /* its place among the variables, when they are sorted by group */
    const int64_t *members; /* NULL if they are first, first + 1, ... */
    double total;
} psc_group;

/* Fills in a simplex's part of the domain. False, with the reason recorded, for bad labels. */
bool psc_groups_init(psc_domain *simplex, const psc_options *options, psc_arena *arena);

/* False, with the reason recorded, if the totals and the caps leave a group without a point. */
bool psc_check_groups(const psc_domain *simplex);

static inline psc_group psc_group_at(const psc_domain *simplex, int64_t index) {
    int64_t first = simplex->starts[index];
    return (psc_group){simplex,
                       index,
                       {simplex->starts[index + 1] - first, simplex->space.threads},
                       first,
                       simplex->members ? simplex->members + first : NULL,
                       psc_total_of(simplex, index)};
}

PSC_INLINE int64_t psc_member(const psc_group *group, int64_t k) {
    return group->members ? group->members[k] : group->first + k;
}

/* Its chunks count the group's members from 0. */
static inline psc_totals psc_sweep_group(const psc_group *group, psc_chunk_fn *run,
                                         const void *context) {
    return psc_sweep(group->space.threads, group->space.length, run, context);
}

/* Calls `run` for every group, from several threads, and sums what it returns in a fixed order. */
typedef double psc_group_fn(const psc_group *group, const void *context);
double psc_sum_over_groups(const psc_domain *simplex, psc_group_fn *run, const void *context);

#endif
