/* The bounds of many problems. */
#ifndef PSC_MANY_BOUNDS_H
#define PSC_MANY_BOUNDS_H

#include "support/control.h"

/* A side with `each` and a stride has its own values for each problem. */
typedef struct psc_side {
    psc_values first;
    int64_t stride;
} psc_side;

typedef struct psc_many_bounds {
    psc_side lower, upper;
    int64_t count, rows;
} psc_many_bounds;

static inline psc_values psc_side_of(psc_side side, int64_t problem) {
    return side.stride ? (psc_values){side.first.each + problem * side.stride, 0} : side.first;
}

/* Records the first bad problem, if there is one. Otherwise counts those with lower = upper. */
bool psc_check_many_bounds(const psc_many_bounds *bounds, int threads, psc_control *control,
                           int64_t *equations);

/* Whether lower = upper in every row. The bounds must have been checked. */
bool psc_is_equation(const psc_many_bounds *bounds, int64_t problem);

/* Records the error of `cause` as that of one problem. */
bool psc_fail_in_problem(psc_control *control, int64_t problem, const psc_control *cause);

#endif
