/* A group's projection is clip(x - level w, floor, ceiling), at the level that gives it the right
 * sum. A first round brings x between its sides, and Michelot's rounds finish. */
#include "domains/simplex.h"
#include "domains/tuning.h"

enum { MOST_SHIFTS = DBL_MAX_10_EXP / DBL_DIG }; /* each gains all the digits of a double */

typedef struct weighing {
    psc_group group;
    const psc_metric *metric;
    double inverse_least;
} weighing;

static void least_scale_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const weighing v = *(const weighing *)context;
    double peak = 0;
    PSC_PRAGMA(omp simd reduction(max : peak))
    for (int64_t k = begin; k < end; k++)
        peak = psc_max(v.metric->inverse[psc_member(&v.group, k)], peak);
    totals->peak = peak;
}

static void weight_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const weighing v = *(const weighing *)context;
    const double *scales = v.metric ? v.metric->scale : NULL;
    double *w = v.group.simplex->scratch;
    (void)totals;
    for (int64_t k = begin; !scales && k < end; k++)
        w[psc_member(&v.group, k)] = 1;
    for (int64_t k = begin; scales && k < end; k++) {
        int64_t j = psc_member(&v.group, k);
        double scale = psc_relative_scale(scales[j], v.inverse_least);
        w[j] = 1 / (scale * scale);
    }
}

void psc_weigh_group(const psc_group *group, const psc_metric *metric) {
    weighing v = {*group, metric, 0};
    if (metric)
        v.inverse_least = psc_sweep_group(group, least_scale_chunk, &v).peak;
    psc_sweep_group(group, weight_chunk, &v);
}

typedef struct levelling {
    psc_group group;
    double *x;
    double level;
} levelling;

static double required_sum(const psc_group *group) {
    return group->simplex->origin ? 0 : group->total;
}

/* Lowers x in place, so that each round also corrects the rounding of the last. After the first,
 * an entry that has reached a side stays there. Sums x, and the weights and number of the others.
 */
PSC_INLINE psc_totals lower_entries(levelling l, int64_t begin, int64_t end, bool is_first,
                                    bool is_plain) {
    const psc_values origin = {l.group.simplex->origin, 0};
    const double *w = l.group.simplex->scratch;
    double sum = 0, weight = 0, count = 0;
    PSC_SIMD_SUM(sum, weight, count)
    for (int64_t k = begin; k < end; k++) {
        const int64_t j = psc_slot_of(&l.group, origin, k, is_plain).j;
        const double floor = psc_slot_of(&l.group, origin, k, is_plain).floor;
        const double ceiling = psc_slot_of(&l.group, origin, k, is_plain).ceiling;
        double lowered = l.x[j] - l.level * w[j];
        bool is_up = (is_first | (l.x[j] > floor)) & (lowered > floor);
        lowered = psc_min(lowered, floor + l.group.total);
        bool is_full = !is_plain && (l.x[j] >= ceiling || (is_up && lowered >= ceiling));
        sum += l.x[j] = is_full ? ceiling : is_up ? lowered : floor;
        weight += (is_up & !is_full) ? w[j] : 0;
        count += (is_up & !is_full) ? 1 : 0;
    }
    return (psc_totals){.sum = {sum, weight, count}};
}

static void first_round_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const levelling l = *(const levelling *)context;
    *totals = psc_is_plain(&l.group) ? lower_entries(l, begin, end, true, true)
                                     : lower_entries(l, begin, end, true, false);
}

static void round_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const levelling l = *(const levelling *)context;
    *totals = psc_is_plain(&l.group) ? lower_entries(l, begin, end, false, true)
                                     : lower_entries(l, begin, end, false, false);
}

/* Without caps, the level that would be right if some set of entries were the support is never
 * above the true one. These are for all entries, those that are positive now, and the best one. */
typedef struct first_levels {
    double of_all, of_positive, of_single;
    int64_t single;
} first_levels;

static first_levels find_first_levels(const psc_group *group, const double *x) {
    const psc_values origin = {group->simplex->origin, 0};
    const double *w = group->simplex->scratch;
    first_levels levels = {.of_single = -INFINITY, .single = psc_member(group, 0)};
    double sum = 0, weight = 0, clipped_sum = 0, positive_weight = 0;
    for (int64_t k = 0; k < group->space.length; k++) {
        int64_t j = psc_member(group, k);
        double floor = -psc_at(origin, j), level = (x[j] - floor - group->total) / w[j];
        sum += x[j];
        weight += w[j];
        clipped_sum += psc_max(x[j], floor);
        positive_weight += (x[j] > floor) * w[j];
        if (level > levels.of_single)
            levels.of_single = level, levels.single = j;
    }
    levels.of_all = (sum - required_sum(group)) / weight;
    levels.of_positive = (clipped_sum - required_sum(group)) / positive_weight;
    return levels;
}

/* Rounding would swallow the total beside an entry that is far out. So if the best single entry is,
 * this takes x to the level at which that entry is 0, which changes no projection. */
static bool bring_near(const psc_group *group, double *x, int64_t single) {
    const double *w = group->simplex->scratch;
    double floor = -psc_at((psc_values){group->simplex->origin, 0}, single);
    double height = x[single] - floor, level = height / w[single];
    if (fabs(height) <= 2 * group->total)
        return false;
    for (int64_t k = 0; k < group->space.length; k++)
        x[psc_member(group, k)] -= level * w[psc_member(group, k)];
    x[single] = floor;
    return true;
}

/* Brings every entry into [0, total]. */
static void start_without_caps(const psc_group *group, double *x) {
    first_levels levels = find_first_levels(group, x);
    for (int shifts = 0; shifts < MOST_SHIFTS && bring_near(group, x, levels.single); shifts++)
        levels = find_first_levels(group, x);
    levelling l = {*group, x, fmax(levels.of_single, fmax(levels.of_all, levels.of_positive))};
    psc_sweep_group(group, first_round_chunk, &l);
}

static void ramp_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const levelling l = *(const levelling *)context;
    const psc_domain *simplex = l.group.simplex;
    (void)totals;
    for (int64_t k = begin; k < end; k++) {
        psc_slot s = psc_slot_of(&l.group, (psc_values){simplex->origin, 0}, k, false);
        double x = l.x[s.j], w = simplex->scratch[s.j];
        simplex->ramps[l.group.first + k] =
            (psc_ramp){(x - s.ceiling) / w, (x - s.floor) / w, s.ceiling, s.floor, x, w};
    }
}

/* Lowers x without clipping it. Sums what the clipped entries would be, and their magnitudes. */
static void shift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const levelling l = *(const levelling *)context;
    const psc_domain *simplex = l.group.simplex;
    double sum = 0, magnitude = 0;
    for (int64_t k = begin; k < end; k++) {
        psc_slot s = psc_slot_of(&l.group, (psc_values){simplex->origin, 0}, k, false);
        l.x[s.j] -= l.level * simplex->scratch[s.j];
        double clipped = psc_clip(l.x[s.j], s.floor, s.ceiling);
        sum += clipped;
        magnitude += fabs(clipped);
    }
    *totals = (psc_totals){.sum = {sum, magnitude}};
}

/* With caps no guess is on a known side of the level, so it is searched for. Entries that are far
 * out blur it, and then the search is repeated on the lowered x, which has the same projection. */
static void start_with_caps(const psc_group *group, double *x) {
    const double required = required_sum(group);
    const double rounding = 4 * DBL_EPSILON * (double)group->space.length;
    levelling l = {*group, x, 0};
    for (int shifts = 0; shifts <= MOST_SHIFTS; shifts++) {
        psc_sweep_group(group, ramp_chunk, &l);
        l.level =
            psc_find_level(group->simplex->ramps + group->first, group->space.length, required);
        psc_totals t = psc_sweep_group(group, shift_chunk, &l);
        if (!(fabs(t.sum[0] - required) > rounding * (t.sum[1] + DBL_EPSILON * group->total)))
            return;
    }
}

typedef struct projection {
    const psc_metric *metric;
    double *x;
} projection;

/* Michelot's method, which is Newton's on the sum. Each round but the last divides the product of
 * the excess and the support's weight by four or more, so they are few. */
static double project_group(const psc_group *group, const void *context) {
    const projection *p = context;
    levelling l = {*group, p->x, 0};
    psc_weigh_group(group, p->metric);
    if (psc_is_capped(group->simplex))
        start_with_caps(group, p->x);
    else
        start_without_caps(group, p->x);
    for (double count = -1, excess = 0;;) {
        psc_totals t = psc_sweep_group(group, round_chunk, &l);
        if (t.sum[2] == count && !(excess > group->total && count > 0))
            return 0;
        count = t.sum[2];
        excess = t.sum[0] - required_sum(group);
        l.level = excess * psc_inverse_or_zero(t.sum[1]);
    }
}

void psc_project_on_simplex(const psc_domain *simplex, const psc_metric *metric, double *x) {
    psc_sum_over_groups(simplex, project_group, &(projection){metric, x});
}

/* Multiplies the entries below their caps by `factor`, and clips all. Sums those that are then
 * below their caps, and the others. */
static psc_totals scale_entries(const psc_group *group, double *x, double factor) {
    double below = 0, full = 0;
    for (int64_t k = 0; k < group->space.length; k++) {
        int64_t j = psc_member(group, k);
        double cap = psc_at(group->simplex->caps, j);
        x[j] = x[j] >= cap ? cap : psc_clip(factor * x[j], 0, cap);
        below += x[j] == cap ? 0 : x[j];
        full += x[j] == cap ? cap : 0;
    }
    return (psc_totals){.sum = {below, full}};
}

/* The scaling is repeated while it takes more entries to their caps. */
static double mend_group(const psc_group *group, const void *context) {
    const projection *p = context;
    psc_totals t = scale_entries(group, p->x, 1);
    for (int round = 0; round < PSC_MENDING_ROUNDS; round++) {
        double full = t.sum[1], factor = (group->total - full) / t.sum[0];
        if (fabs(t.sum[0] + full - group->total) <= 2 * DBL_EPSILON * group->total)
            return 0;
        if (!(factor > 0 && isnormal(factor)))
            break;
        t = scale_entries(group, p->x, factor);
        if (t.sum[1] == full)
            return 0;
    }
    return project_group(group, p);
}

void psc_mend_simplex(const psc_domain *simplex, double *x) {
    psc_sum_over_groups(simplex, mend_group, &(projection){NULL, x});
}
