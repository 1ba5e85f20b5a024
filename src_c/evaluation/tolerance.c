/* The default atol. It follows the bounds that exclude zero, because those force x to be something:
 * a bound of 1e30 that stands for "none" has no say. Their geometric mean keeps one huge bound from
 * loosening the rest, and the same mean as a distance keeps large rows from excusing small ones. */
#include "evaluation/tolerance.h"

enum { SAMPLES = 2048, ENOUGH_SAMPLES = 32 };
#define NEGLIGIBLE 1e-8 /* of the largest forcing bound: smaller ones count as this */

typedef struct survey {
    const psc_tolerance *tolerance;
    const psc_matrix *matrix;
    bool forcing; /* else all finite bounds */
    double floor;
} survey;

static inline double finite_size(double bound) {
    return fabs(bound) < INFINITY ? fabs(bound) : 0;
}

static inline double bound_size(const survey *s, int64_t i) {
    double lower = psc_at(s->tolerance->lower, i), upper = psc_at(s->tolerance->upper, i);
    return s->forcing ? psc_max(0, psc_max(lower, -upper))
                      : psc_max(finite_size(lower), finite_size(upper));
}

static void largest_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const survey *s = context;
    const psc_values lower = s->tolerance->lower, upper = s->tolerance->upper;
    double peak = 0;
    if (s->forcing) /* without bound_size's clamp at zero, a branch that cannot be predicted */
        for (int64_t i = begin; i < end; i++)
            peak = psc_max(psc_max(psc_at(lower, i), -psc_at(upper, i)), peak);
    else
        for (int64_t i = begin; i < end; i++)
            peak = psc_max(bound_size(s, i), peak);
    totals->peak = peak;
}

static double largest_bound(const survey *s, psc_shards *shards) {
    double peak = psc_sweep(shards->count, shards->rows.length, largest_chunk, s).peak;
    psc_reduce(shards->control, NULL, 0, &peak, 1);
    return peak;
}

typedef struct means {
    double count, bound, distance; /* sums of logarithms, then geometric means */
} means;

static means sum_logarithms(const survey *s, int64_t stride) {
    means sums = {0};
    for (int64_t i = 0; i < s->matrix->rows; i += stride) {
        double size = bound_size(s, i), norm = psc_row_norm(s->matrix, i);
        if (size > 0 && norm > 0) {
            size = psc_max(size, s->floor);
            sums =
                (means){sums.count + 1, sums.bound + log(size), sums.distance + log(size / norm)};
        }
    }
    return sums;
}

/* A sample stands for all of this rank's rows. */
static means geometric_means(const survey *s, psc_control *control) {
    int64_t stride = (s->matrix->rows / SAMPLES) | 1;
    means local = sum_logarithms(s, stride);
    if (local.count < ENOUGH_SAMPLES && stride > 1)
        local = sum_logarithms(s, stride = 1);
    double share = (double)stride;
    double sums[] = {share * local.count, share * local.bound, share * local.distance};
    psc_reduce(control, sums, PSC_COUNT(sums), NULL, 0);
    if (sums[0] == 0)
        return (means){0, INFINITY, INFINITY};
    return (means){sums[0], exp(sums[1] / sums[0]), exp(sums[2] / sums[0])};
}

static means typical_sizes(psc_tolerance *tolerance, psc_shards *shards, const double *start) {
    survey s = {tolerance, shards->matrix, .forcing = true};
    s.floor = NEGLIGIBLE * largest_bound(&s, shards);
    means typical = geometric_means(&s, shards->control);
    tolerance->bound_distance = typical.distance;
    if (typical.count > 0)
        return typical;
    typical =
        geometric_means(&(survey){tolerance, shards->matrix, .forcing = false}, shards->control);
    tolerance->bound_distance = typical.distance;
    tolerance->follows_start = tolerance->atol < 0;
    typical.distance = fmin(typical.distance, psc_largest_magnitude(shards->columns, start));
    typical.bound = fmin(typical.bound, typical.distance * shards->matrix->largest_norm);
    return typical;
}

void psc_tolerance_init(psc_tolerance *tolerance, const psc_options *options, psc_shards *shards,
                        const double *start) {
    *tolerance = (psc_tolerance){options->lower, options->upper,       options->atol,
                                 options->rtol,  .distance = INFINITY, .cap = INFINITY};
    means typical = typical_sizes(tolerance, shards, start);
    tolerance->typical_bound = typical.bound;
    if (options->atol >= 0)
        return;
    double fraction = psc_clip(options->rtol, 1e-12, 1e-6);
    double largest = largest_bound(&(survey){tolerance, shards->matrix, .forcing = false}, shards);
    tolerance->atol = fraction * typical.bound;
    tolerance->distance = fraction * typical.distance;
    tolerance->cap = fmax(tolerance->atol, options->rtol * largest);
}
