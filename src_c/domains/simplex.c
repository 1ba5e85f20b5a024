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

/* The weights w = 1 / scale^2, relative to that of the least scale, in the scratch vector. */
static void set_weights(const psc_domain *simplex, const psc_metric *metric) {
    if (!metric) {
        psc_fill(simplex->space, simplex->scratch, 1);
        return;
    }
    double inverse_least = 1 / psc_find_scale_range(simplex->space, *metric).least;
    for (int64_t j = 0; j < simplex->space.length; j++) {
        double scale = psc_relative_scale(metric->scale[j], inverse_least);
        simplex->scratch[j] = 1 / (scale * scale);
    }
}

/* The projection is max(x - level w, -origin), at the level that gives it the right sum. The level
 * that would be right if some set of entries were the support is never above that one. */
typedef struct levelling {
    const psc_domain *simplex;
    double *x;
    double level;
} levelling;

static double required_sum(const psc_domain *simplex) {
    return simplex->origin ? 0 : simplex->total;
}

/* Lowers x in place, so that each round also corrects the rounding of the last. After the first,
 * an entry that has left the support stays out. Sums x, and the weights and size of the support. */
PSC_INLINE psc_totals lower_entries(levelling l, int64_t begin, int64_t end, bool is_first) {
    const psc_values origin = {l.simplex->origin, 0};
    const double *w = l.simplex->scratch, total = l.simplex->total;
    double sum = 0, weight = 0, count = 0;
    PSC_SIMD_SUM(sum, weight, count)
    for (int64_t j = begin; j < end; j++) {
        double floor = 0 - psc_at(origin, j), lowered = l.x[j] - l.level * w[j];
        bool is_in = (is_first | (l.x[j] > floor)) & (lowered > floor);
        lowered = is_first ? psc_min(lowered, floor + total) : lowered;
        sum += l.x[j] = is_in ? lowered : floor;
        weight += is_in ? w[j] : 0;
        count += is_in ? 1 : 0;
    }
    return (psc_totals){.sum = {sum, weight, count}};
}

static void first_round_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    *totals = lower_entries(*(const levelling *)context, begin, end, true);
}

static void round_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    *totals = lower_entries(*(const levelling *)context, begin, end, false);
}

/* The levels for three supports: all entries, those that are positive now, and the best single one.
 */
typedef struct first_levels {
    double of_all, of_positive, of_single;
    int64_t single;
} first_levels;

static first_levels find_first_levels(const psc_domain *simplex, const double *x) {
    const psc_values origin = {simplex->origin, 0};
    const double *w = simplex->scratch;
    first_levels levels = {.of_single = -INFINITY};
    double sum = 0, weight = 0, clipped_sum = 0, positive_weight = 0;
    for (int64_t j = 0; j < simplex->space.length; j++) {
        double floor = -psc_at(origin, j), level = (x[j] - floor - simplex->total) / w[j];
        sum += x[j];
        weight += w[j];
        clipped_sum += psc_max(x[j], floor);
        positive_weight += (x[j] > floor) * w[j];
        if (level > levels.of_single)
            levels.of_single = level, levels.single = j;
    }
    levels.of_all = (sum - required_sum(simplex)) / weight;
    levels.of_positive = (clipped_sum - required_sum(simplex)) / positive_weight;
    return levels;
}

/* Rounding would swallow the total beside an entry that is far out. So if the best single entry is,
 * this takes x to the level at which that entry is 0, which changes no projection. */
static bool bring_near(const psc_domain *simplex, double *x, int64_t single) {
    double floor = -psc_at((psc_values){simplex->origin, 0}, single), height = x[single] - floor;
    if (fabs(height) <= 2 * simplex->total)
        return false;
    psc_combine(simplex->space, x, 1, x, -height / simplex->scratch[single], simplex->scratch);
    x[single] = floor;
    return true;
}

/* Brings every entry into [0, total]. */
static void take_first_round(const psc_domain *simplex, double *x) {
    enum { MOST_SHIFTS = DBL_MAX_10_EXP / DBL_DIG }; /* each gains all the digits of a double */
    first_levels levels = find_first_levels(simplex, x);
    for (int shifts = 0; shifts < MOST_SHIFTS && bring_near(simplex, x, levels.single); shifts++)
        levels = find_first_levels(simplex, x);
    levelling l = {simplex, x, fmax(levels.of_single, fmax(levels.of_all, levels.of_positive))};
    psc_sweep(simplex->space.threads, simplex->space.length, first_round_chunk, &l);
}

/* Michelot's method, which is Newton's on the sum. Each round but the last divides the product of
 * the excess and the support's weight by four or more, so they are few. */
static void project(const psc_domain *simplex, const psc_metric *metric, double *x) {
    levelling l = {simplex, x, 0};
    set_weights(simplex, metric);
    take_first_round(simplex, x);
    for (double count = -1, excess = 0;;) {
        psc_totals t = psc_sweep(simplex->space.threads, simplex->space.length, round_chunk, &l);
        if (t.sum[2] == count && !(excess > simplex->total))
            return;
        count = t.sum[2];
        excess = t.sum[0] - required_sum(simplex);
        l.level = excess * psc_inverse_or_zero(t.sum[1]);
    }
}

/* A projection leaves dust on the variables in proportion to their weights. One weight can make the
 * multiplier equal to that variable's slope, which must then stay free. */
static void face_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_face_work f = *(const psc_face_work *)context;
    const psc_values origin = {f.domain->origin, 0};
    const double *w = f.domain->scratch, dust = 4 * DBL_EPSILON * f.domain->total;
    const double limit = f.multiplier + 1e-12 * fabs(f.multiplier);
    double count = 0, sum = 0, weight = 0;
    PSC_SIMD_SUM(count, sum, weight)
    for (int64_t j = begin; j < end; j++) {
        bool is_positive = f.x[j] + psc_at(origin, j) > dust * psc_min(w[j], 1);
        double free = (is_positive | (f.g[j] <= limit)) ? 1 : 0;
        f.free[j] = free;
        f.reduced[j] = free * (f.g[j] - f.multiplier);
        count += free;
        sum += free * w[j] * f.g[j];
        weight += free * w[j];
    }
    *totals = (psc_totals){.sum = {count, sum, weight}};
}

/* The multiplier of the sum is the weighted mean of g over the free variables, which depend on it.
 * The first round takes the support, the second adds to it, and the others only drop variables.
 * `reduced` is 0 where pinned: the multiplier over a weak column's scale would swamp the pairs. */
static psc_face find_face(const psc_domain *simplex, const psc_face_query *query) {
    psc_face_work work = {simplex, query->x, query->g, query->reduced, query->free, -DBL_MAX / 2};
    double count = 0, previous = 0;
    set_weights(simplex, &query->metric);
    for (int round = 0; round < 2 || (round == 2 ? count != previous : count < previous); round++) {
        psc_totals totals =
            psc_sweep(simplex->space.threads, simplex->space.length, face_chunk, &work);
        previous = count;
        count = totals.sum[0];
        work.multiplier = totals.sum[1] / totals.sum[2];
    }
    return (psc_face){(double)simplex->space.length - count, false, -work.multiplier};
}

static void drift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_drift_work w = *(const psc_drift_work *)context;
    double change = 0;
    PSC_SIMD_SUM(change)
    for (int64_t j = begin; j < end; j++)
        change += w.to[j] - w.x[j];
    totals->sum[0] = change;
}

static double drift(const psc_domain *simplex, const double *x, const double *to) {
    return psc_sweep(simplex->space.threads, simplex->space.length, drift_chunk,
                     &(psc_drift_work){.x = x, .to = to})
        .sum[0];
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

const psc_domain_type psc_simplex = {check, project, find_face, bound_descent, shift, NULL, drift};
