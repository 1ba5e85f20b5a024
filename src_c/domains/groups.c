#include "domains/groups.h"

#include <inttypes.h>

#include "domains/tuning.h"

/* Every group has a variable, so no label reaches their number. */
static bool count_groups(psc_domain *simplex, bool *is_sorted) {
    const int64_t *labels = simplex->labels;
    simplex->groups = 1;
    for (int64_t j = 0; labels && j < simplex->space.length; j++) {
        if (labels[j] < 0 || labels[j] >= simplex->space.length)
            return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                            "domain: the simplex's groups[%" PRId64 "] is %" PRId64
                            "; groups are numbered from 0 without gaps, so it must be from 0 to "
                            "%" PRId64,
                            j, labels[j], simplex->space.length - 1);
        *is_sorted &= labels[j] >= simplex->groups - 1;
        simplex->groups = psc_max_count(simplex->groups, labels[j] + 1);
    }
    return true;
}

/* A counting sort, which keeps the order within a group. */
static void sort_by_group(const psc_domain *simplex, int64_t *starts, int64_t *members) {
    memset(starts, 0, (size_t)(simplex->groups + 1) * sizeof *starts);
    for (int64_t j = 0; simplex->labels && j < simplex->space.length; j++)
        starts[simplex->labels[j] + 1]++;
    for (int64_t group = 1; group < simplex->groups; group++)
        starts[group] += starts[group - 1];
    if (members) {
        for (int64_t j = 0; j < simplex->space.length; j++)
            members[starts[simplex->labels[j]]++] = j;
        memmove(starts + 1, starts, (size_t)simplex->groups * sizeof *starts);
        starts[0] = 0;
    }
    starts[simplex->groups] = simplex->space.length;
}

/* A cap that is not below its group's total never binds. */
static bool has_binding_cap(const psc_domain *simplex) {
    bool has_caps = simplex->caps.each || simplex->caps.all < INFINITY;
    for (int64_t j = 0; has_caps && j < simplex->space.length; j++)
        if (psc_at(simplex->caps, j) < psc_total_of(simplex, psc_group_of(simplex, j)))
            return true;
    return false;
}

/* In a group, |x|^2 is at most the total times the largest entry. */
static void measure_extent(psc_domain *simplex) {
    simplex->radius = simplex->total = 0;
    for (int64_t index = 0; index < simplex->groups; index++) {
        psc_group group = psc_group_at(simplex, index);
        double share = psc_is_capped(simplex) ? 0 : 1;
        for (int64_t k = 0; share < 1 && k < group.space.length; k++)
            share = psc_max(psc_at(simplex->caps, psc_member(&group, k)) / group.total, share);
        simplex->radius = hypot(simplex->radius, group.total * sqrt(psc_min(share, 1)));
        simplex->total += group.total;
    }
}

bool psc_groups_init(psc_domain *simplex, const psc_options *options, psc_arena *arena) {
    int64_t length = simplex->space.length;
    bool is_sorted = true;
    simplex->labels = options->simplex_groups;
    simplex->totals = (psc_values){options->simplex_totals, options->simplex_total};
    simplex->caps = options->simplex_upper;
    if (length == 0)
        return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                        "domain: a simplex needs at least one variable");
    if (!count_groups(simplex, &is_sorted))
        return false;
    int64_t *starts = psc_take(arena, simplex->groups + 1, sizeof *starts);
    int64_t *members = is_sorted ? NULL : psc_take(arena, length, sizeof *members);
    simplex->multipliers = psc_take_doubles(arena, simplex->groups);
    if (has_binding_cap(simplex))
        simplex->ramps = psc_take(arena, length, sizeof *simplex->ramps);
    if (arena->failed)
        return true;
    sort_by_group(simplex, starts, members);
    simplex->starts = starts;
    simplex->members = members;
    measure_extent(simplex);
    return true;
}

static bool check_total(const psc_group *group) {
    const psc_domain *simplex = group->simplex;
    if (group->total > 0 && isfinite(group->total))
        return true;
    if (!simplex->totals.each)
        return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                        "domain: the simplex's total is %g; it must be finite and positive",
                        group->total);
    return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                    "domain: the simplex's total[%" PRId64
                    "] is %g; it must be finite and positive",
                    group->index, group->total);
}

/* Caps may fall short of the total by the rounding of their sum, as ten of 0.1 do of 1. */
static bool check_caps(const psc_group *group) {
    const psc_domain *simplex = group->simplex;
    double sum = 0;
    for (int64_t k = 0; k < group->space.length; k++) {
        int64_t j = psc_member(group, k);
        double cap = psc_at(simplex->caps, j);
        if (!(cap >= 0))
            return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                            "domain: the simplex's upper[%" PRId64
                            "] is %g; it must be 0 or more, or inf for no cap",
                            j, cap);
        sum += psc_min(cap, group->total);
    }
    return sum >= group->total * (1 - (double)group->space.length * DBL_EPSILON) ||
           psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                    "domain: the simplex's upper sums to %.15g in group %" PRId64
                    ", which cannot reach its total of %.15g",
                    sum, group->index, group->total);
}

bool psc_check_groups(const psc_domain *simplex) {
    /* Without `starts`, memory ran out, and the arena's owner reports that. */
    for (int64_t index = 0; simplex->starts && index < simplex->groups; index++) {
        psc_group group = psc_group_at(simplex, index);
        if (group.space.length == 0)
            return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                            "domain: the simplex's group %" PRId64
                            " is empty; groups are numbered from 0 without gaps",
                            index);
        if (!check_total(&group) || !check_caps(&group))
            return false;
    }
    return true;
}

typedef struct visit {
    const psc_domain *simplex;
    psc_group_fn *run;
    const void *context;
} visit;

static bool is_large(const psc_domain *simplex, int64_t index) {
    return simplex->starts[index + 1] - simplex->starts[index] >= PSC_LARGE_GROUP;
}

/* The small groups that start in the chunk. */
static void visit_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const visit v = *(const visit *)context;
    const int64_t *starts = v.simplex->starts;
    for (int64_t index = psc_count_below(starts, v.simplex->groups, begin); starts[index] < end;
         index++) {
        psc_group group = psc_group_at(v.simplex, index);
        group.space.threads = 1;
        totals->sum[0] += is_large(v.simplex, index) ? 0 : v.run(&group, v.context);
    }
}

/* A large group, or the only one, has all the threads to itself. */
double psc_sum_over_groups(const psc_domain *simplex, psc_group_fn *run, const void *context) {
    double sum = 0;
    bool has_small = false;
    for (int64_t index = 0; index < simplex->groups; index++) {
        if (simplex->groups == 1 || is_large(simplex, index)) {
            psc_group group = psc_group_at(simplex, index);
            sum += run(&group, context);
        } else {
            has_small = true;
        }
    }
    visit v = {simplex, run, context};
    if (has_small)
        sum += psc_sweep(simplex->space.threads, simplex->space.length, visit_chunk, &v).sum[0];
    return sum;
}
