/* The face of a simplex. The multiplier of a group's sum is the weighted mean of g over its free
 * variables, which depend on that mean. */
#include "domains/simplex.h"

typedef struct facing {
    psc_group group;
    psc_face_query query;
    double mean;
} facing;

/* A projection leaves dust on the variables in proportion to their weights. */
PSC_INLINE bool has_room(double room, double total, double weight) {
    return room > 4 * DBL_EPSILON * total * psc_min(weight, 1);
}

/* One weight can make the mean equal to that variable's slope, which must then stay free.
 * `reduced` is 0 where pinned: the multiplier over a weak column's scale would swamp the pairs. */
PSC_INLINE psc_totals free_entries(facing f, int64_t begin, int64_t end, bool is_plain) {
    const psc_values origin = {f.group.simplex->origin, 0};
    const double *w = f.group.simplex->scratch, *x = f.query.x, *g = f.query.g;
    const double most = f.mean + 1e-12 * fabs(f.mean), least = f.mean - 1e-12 * fabs(f.mean);
    double count = 0, sum = 0, weight = 0;
    PSC_SIMD_SUM(count, sum, weight)
    for (int64_t k = begin; k < end; k++) {
        const int64_t j = psc_slot_of(&f.group, origin, k, is_plain).j;
        const double floor = psc_slot_of(&f.group, origin, k, is_plain).floor;
        const double ceiling = psc_slot_of(&f.group, origin, k, is_plain).ceiling;
        bool can_fall = has_room(x[j] - floor, f.group.total, w[j]);
        bool can_rise = is_plain | has_room(ceiling - x[j], f.group.total, w[j]);
        bool is_free = (can_fall & (can_rise | (g[j] >= least))) | (can_rise & (g[j] <= most));
        double free = is_free ? 1 : 0;
        f.query.free[j] = free;
        f.query.reduced[j] = free * (g[j] - f.mean);
        count += free;
        sum += free * w[j] * g[j];
        weight += free * w[j];
    }
    return (psc_totals){.sum = {count, sum, weight}};
}

static void face_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const facing f = *(const facing *)context;
    *totals = psc_is_plain(&f.group) ? free_entries(f, begin, end, true)
                                     : free_entries(f, begin, end, false);
}

/* The first round takes the support, the second adds to it, and the others only drop variables.
 * Returns how many are free. */
static double free_without_caps(facing *f) {
    double count = 0, previous = 0;
    f->mean = -DBL_MAX / 2;
    for (int round = 0; round < 2 || (round == 2 ? count != previous : count < previous); round++) {
        psc_totals totals = psc_sweep_group(&f->group, face_chunk, f);
        previous = count;
        count = totals.sum[0];
        f->mean = totals.sum[1] / totals.sum[2];
    }
    return count;
}

/* The moves w (mean - g), cut off at 0 for a variable at a side, sum to 0. */
static double free_with_caps(facing *f) {
    const psc_domain *simplex = f->group.simplex;
    psc_ramp *ramps = simplex->ramps + f->group.first;
    int64_t count = 0;
    for (int64_t k = 0; k < f->group.space.length; k++) {
        psc_slot s = psc_slot_of(&f->group, (psc_values){simplex->origin, 0}, k, false);
        double x = f->query.x[s.j], g = f->query.g[s.j], w = simplex->scratch[s.j];
        bool can_fall = has_room(x - s.floor, f->group.total, w);
        bool can_rise = has_room(s.ceiling - x, f->group.total, w);
        ramps[count] =
            (psc_ramp){can_rise ? -INFINITY : -g, can_fall ? INFINITY : -g, 0, 0, -w * g, w};
        count += can_fall | can_rise;
    }
    f->mean = -psc_find_level(ramps, count, 0);
    return psc_sweep_group(&f->group, face_chunk, f).sum[0];
}

static double count_pinned(const psc_group *group, const void *context) {
    facing f = {*group, *(const psc_face_query *)context, 0};
    psc_weigh_group(group, &f.query.metric);
    double free = psc_is_capped(group->simplex) ? free_with_caps(&f) : free_without_caps(&f);
    group->simplex->multipliers[group->index] = -f.mean;
    return (double)group->space.length - free;
}

psc_face psc_find_simplex_face(const psc_domain *simplex, const psc_face_query *query) {
    return (psc_face){psc_sum_over_groups(simplex, count_pinned, query), false, 1};
}

typedef struct drifting {
    psc_group group;
    const double *x, *to;
} drifting;

static void drift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const drifting d = *(const drifting *)context;
    double change = 0;
    PSC_SIMD_SUM(change)
    for (int64_t k = begin; k < end; k++)
        change += d.to[psc_member(&d.group, k)] - d.x[psc_member(&d.group, k)];
    totals->sum[0] = change;
}

static double drift_of_group(const psc_group *group, const void *context) {
    drifting d = *(const drifting *)context;
    d.group = *group;
    return group->simplex->multipliers[group->index] *
           psc_sweep_group(group, drift_chunk, &d).sum[0];
}

double psc_simplex_drift(const psc_domain *simplex, const double *x, const double *to) {
    return psc_sum_over_groups(simplex, drift_of_group, &(drifting){.x = x, .to = to});
}

typedef struct restriction {
    psc_group group;
    const double *inverse, *free;
    double *v;
    double along;
} restriction;

/* Takes `along` normals from v. Sums v . normal, |normal|^2 and the free variables of scale 0. */
static void restrict_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const restriction r = *(const restriction *)context;
    double dot = 0, squares = 0, unscaled = 0;
    PSC_SIMD_SUM(dot, squares, unscaled)
    for (int64_t k = begin; k < end; k++) {
        int64_t j = psc_member(&r.group, k);
        double free = r.free[j], normal = free * r.inverse[j];
        r.v[j] -= r.along * normal;
        dot += r.v[j] * normal;
        squares += normal * normal;
        unscaled += normal > 0 ? 0 : free;
    }
    *totals = (psc_totals){.sum = {dot, squares, unscaled}};
}

/* The last round removes the rounding of the one before. A free variable of scale 0 makes up for
 * any move of the others at no cost, which leaves them unrestricted. */
static double keep_sum(const psc_group *group, const void *context) {
    restriction r = *(const restriction *)context;
    r.group = *group;
    for (int round = 0; round < 3; round++) {
        psc_totals t = psc_sweep_group(group, restrict_chunk, &r);
        r.along = t.sum[0] * psc_inverse_or_zero(t.sum[1]);
        if (r.along == 0 || t.sum[2] > 0)
            break;
    }
    return 0;
}

void psc_keep_sums(const psc_domain *simplex, const psc_tangent *face, double *v) {
    restriction r = {.inverse = face->metric.inverse, .free = face->free, .v = v};
    psc_sum_over_groups(simplex, keep_sum, &r);
}
