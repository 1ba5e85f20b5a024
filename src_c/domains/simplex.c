/* x >= 0 and sum x = total; or, with an origin, the moves from it that stay in that set. */
#include "domains/domain.h"

static bool check(const psc_domain *simplex) {
    if (!(simplex->total > 0 && isfinite(simplex->total)))
        return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                        "domain: the simplex's total is %g; it must be finite and positive",
                        simplex->total);
    if (simplex->space.length == 0)
        return psc_fail(simplex->control, PSC_ERROR_ARGUMENT,
                        "domain: a simplex needs at least one variable");
    return true;
}

/* Entries known to lie above the level. */
typedef struct support {
    double count, sum;
} support;

/* Keeps the candidates above the level that they would give if all were in the support. */
static int64_t drop_below_mean(double *candidates, int64_t count, double total) {
    double sum = 0;
    int64_t kept = 0;
    for (int64_t j = 0; j < count; j++)
        sum += candidates[j];
    double level = (sum - total) / (double)count;
    for (int64_t j = 0; j < count; j++) {
        candidates[kept] = candidates[j];
        kept += candidates[j] >= level;
    }
    return kept;
}

/* The level t with sum max(v - t, 0) = total, by selection with random pivots: expected linear
 * time. Overwrites `v`, whose largest entry is 0. */
static double find_level(double *v, int64_t count, double total) {
    support above = {0};
    count = drop_below_mean(v, count, total);
    for (uint64_t draw = 0; count > 0; draw++) {
        double pivot = v[psc_mix(draw) % (uint64_t)count];
        support with_pivot = above;
        for (int64_t j = 0; j < count; j++) {
            with_pivot.count += v[j] >= pivot;
            with_pivot.sum += v[j] >= pivot ? v[j] : 0;
        }
        bool pivot_is_above = with_pivot.sum - with_pivot.count * pivot < total;
        int64_t kept = 0;
        for (int64_t j = 0; j < count; j++) {
            v[kept] = v[j];
            kept += pivot_is_above ? v[j] < pivot : v[j] > pivot;
        }
        count = kept;
        above = pivot_is_above ? with_pivot : above;
    }
    return (above.sum - total) / above.count;
}

/* Entries are taken relative to the largest, so that a far point does not swallow the total. */
static void project_point(const psc_domain *simplex, double *x) {
    int64_t n = simplex->space.length;
    double top = -INFINITY, sum = 0;
    for (int64_t j = 0; j < n; j++)
        top = psc_max(x[j], top);
    for (int64_t j = 0; j < n; j++)
        simplex->scratch[j] = psc_max(x[j] - top, -simplex->total);
    double level = find_level(simplex->scratch, n, simplex->total);
    for (int64_t j = 0; j < n; j++) {
        x[j] = psc_max(0, (x[j] - top) - level);
        sum += x[j];
    }
    psc_combine(simplex->space, x, simplex->total / sum, x, 0, x);
}

/* The level of origin + move tells the support. Found again from the move alone, it is exact
 * relative to the move. */
static void project_move(const psc_domain *simplex, double *move) {
    const double *origin = simplex->origin;
    int64_t n = simplex->space.length;
    double top = -INFINITY, sum = 0, count = 0;
    for (int64_t j = 0; j < n; j++)
        top = psc_max(origin[j] + move[j], top);
    for (int64_t j = 0; j < n; j++)
        simplex->scratch[j] = psc_max(origin[j] + move[j] - top, -simplex->total);
    double level = find_level(simplex->scratch, n, simplex->total);
    for (int64_t j = 0; j < n; j++) {
        bool is_free = origin[j] + move[j] - top > level;
        sum += is_free ? move[j] : -origin[j];
        count += is_free;
    }
    for (int64_t j = 0; j < n; j++)
        move[j] = psc_max(move[j] - sum / count, -origin[j]);
}

static void project(const psc_domain *simplex, double *x) {
    (simplex->origin ? project_move : project_point)(simplex, x);
}

static void face_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_face_work w = *(const psc_face_work *)context;
    double count = 0, sum = 0, dust = 4 * DBL_EPSILON * w.domain->total; /* left by a projection */
    const psc_values origin = {w.domain->origin, 0};
    PSC_SIMD_SUM(count, sum)
    for (int64_t j = begin; j < end; j++) {
        double free = ((w.x[j] + psc_at(origin, j) > dust) | (w.g[j] < w.multiplier)) ? 1 : 0;
        w.free[j] = free;
        w.reduced[j] = w.g[j] - w.multiplier;
        count += free;
        sum += free * w.g[j];
    }
    totals->sum[0] = count;
    totals->sum[1] = sum;
}

/* The multiplier of the sum is the mean of g over the free variables, which depend on it. */
static double find_face(const psc_domain *simplex, const double *x, const double *g, double step,
                        double *reduced, double *free) {
    enum { ROUNDS = 6 };
    psc_face_work work = {simplex, x, g, reduced, free, -DBL_MAX};
    double count = 0, previous = -1;
    (void)step;
    for (int round = 0; round < ROUNDS && (round < 2 || count != previous); round++) {
        psc_totals totals =
            psc_sweep(simplex->space.threads, simplex->space.length, face_chunk, &work);
        previous = count;
        count = totals.sum[0];
        work.multiplier = totals.sum[1] / count;
    }
    return (double)simplex->space.length - count;
}

static psc_descent_bound bound_descent(const psc_domain *simplex, const psc_descent_query *query) {
    double least = INFINITY;
    for (int64_t j = 0; j < simplex->space.length; j++)
        least = psc_min(query->g[j] - (query->error ? query->error[j] : 0), least);
    double gap = psc_dot(simplex->space, query->g, query->x) - simplex->total * least;
    if (query->error)
        gap += psc_dot(simplex->space, query->error, query->x);
    psc_fill(simplex->space, query->open, 0);
    return (psc_descent_bound){gap, 0};
}

static void shift(psc_domain *simplex, const double *origin, double *const room[2]) {
    (void)room;
    simplex->origin = origin;
}

const psc_domain_type psc_simplex = {check, project, find_face, bound_descent, shift};
