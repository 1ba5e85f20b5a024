/* What the files of the simplex share. */
#ifndef PSC_SIMPLEX_H
#define PSC_SIMPLEX_H

#include "domains/groups.h"

/* Where variable j lies, and between which sides. A shifted simplex holds moves from its origin. */
typedef struct psc_slot {
    int64_t j;
    double floor, ceiling;
} psc_slot;

/* A plain group is contiguous and has no caps. Given as a constant, that lets a loop vectorise. */
static inline bool psc_is_plain(const psc_group *group) {
    return !group->members && !psc_is_capped(group->simplex);
}

PSC_INLINE psc_slot psc_slot_of(const psc_group *group, psc_values origin, int64_t k,
                                bool is_plain) {
    int64_t j = is_plain ? group->first + k : psc_member(group, k);
    double floor = 0 - psc_at(origin, j);
    bool has_cap = !is_plain && psc_is_capped(group->simplex);
    return (psc_slot){j, floor, has_cap ? floor + psc_at(group->simplex->caps, j) : INFINITY};
}

/* The weights w = 1 / scale^2, relative to that of the group's least scale, in the scratch vector.
 * They are 1 for NULL. */
void psc_weigh_group(const psc_group *group, const psc_metric *metric);

void psc_project_on_simplex(const psc_domain *simplex, const psc_metric *metric, double *x);
void psc_mend_simplex(const psc_domain *simplex, double *x);

psc_face psc_find_simplex_face(const psc_domain *simplex, const psc_face_query *query);
double psc_simplex_drift(const psc_domain *simplex, const double *x, const double *to);

/* Takes from v, which is 0 where pinned, its part along each group's normal. */
void psc_keep_sums(const psc_domain *simplex, const psc_tangent *face, double *v);

#endif
