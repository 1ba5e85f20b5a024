#include "ct/metric.h"

#include "ct/wide.h"
#include "projectors/geometry.h"

enum { KERNELS = PSC_KERNELS_OF_METRIC, LANES = PSC_METRIC_LANES };

/* Counts views near an angle. sums[k] is the sum of the orbit's first k angles. */
typedef struct census {
    psc_orbit orbit;
    const double *sums;
    double fan; /* half the angle that the image fills, seen from the source */
} census;

/* The sum over the views of how far `angle` is past each. */
static double ramp_sum(const census *c, double angle) {
    int64_t count = psc_stops_until(c->orbit, angle);
    return (double)count * angle - c->sums[count];
}

/* Each view counts by a triangle that is 1 at `angle`, and 0 from `reach` away. */
static double views_near(const census *c, double angle, double reach) {
    double count = 0;
    for (int turn = -2; turn <= 1; turn++) {
        double middle = angle + turn * PSC_TURN;
        if (middle + reach > 0 && middle - reach < PSC_TURN)
            count +=
                ramp_sum(c, middle + reach) - 2 * ramp_sum(c, middle) + ramp_sum(c, middle - reach);
    }
    return count / reach;
}

/* Opposite views see the same lines too, and a fan spreads them over its width. */
static double views_alike(const census *c, double angle, double reach) {
    reach = psc_min(reach, PSC_PI);
    return views_near(c, angle, reach) +
           views_near(c, angle + PSC_PI, reach + c->fan) * reach / (reach + c->fan);
}

/* Kernel k decays over lengths[k] cells, so its spectrum is a plateau up to 1 / (2 pi lengths[k]).
 */
typedef struct spectrum {
    double lengths[KERNELS], decays[KERNELS];
    double width;  /* of the image, in cells */
    double reach;  /* radians for each cell of a kernel's length */
    double single; /* the eigenvalue of one view alone */
    double least;  /* and the least it can be: rays that are pixels apart do not share any */
} spectrum;

static spectrum spectrum_of(const psc_geometry *g, double fan) {
    double side = (double)psc_max_count(g->height, g->width);
    double rows = g->beam == PSC_BEAM_CONE ? psc_min(psc_row_spacing(g), 1) : 1;
    spectrum s = {.width = side / psc_cell_spacing(g), .least = side * (1 + fan) / rows};
    double longest = psc_max(s.width / 4, 2),
           ratio = pow(longest / PSC_CT_SHORTEST_KERNEL, 1.0 / (KERNELS - 1));
    for (int k = 0; k < KERNELS; k++) {
        s.lengths[k] = PSC_CT_SHORTEST_KERNEL * pow(ratio, k);
        s.decays[k] = exp(-1 / s.lengths[k]);
    }
    s.reach = 4 * log(ratio) / (1 - 1 / ratio) / s.width; /* the plateaus then add up to 1 / f */
    s.single = s.least / psc_cell_spacing(g);
    return s;
}

static psc_line_metric metric_of_view(const census *c, const spectrum *s, double angle) {
    double counted = views_alike(c, angle, 2 / s->width);
    double flat = counted * psc_max(s->single, s->least);
    psc_line_metric m = {(float)(PSC_CT_FLAT_SHARE * flat)};
    for (int k = 0; k < KERNELS; k++) {
        double count = psc_max(views_alike(c, angle, s->reach * s->lengths[k]), counted);
        double plateau =
            (count - counted) * s->single * (k == KERNELS - 1 ? PSC_CT_LONGEST_KERNEL : 1);
        plateau += k == 0 ? (1 - PSC_CT_FLAT_SHARE) * flat : 0;
        m.heights[k] = (float)(plateau * (1 - s->decays[k]) / (1 + s->decays[k]));
        counted = count;
    }
    return m;
}

psc_ray_metric psc_take_ray_metric(const psc_geometry *g, psc_orbit orbit, psc_arena *arena) {
    psc_ray_metric metric = {.views = psc_take(arena, g->views, sizeof *metric.views),
                             .is_wide = psc_is_wide()};
    double *sums = psc_take_doubles(arena, g->views + 1);
    census c = {orbit, sums, (double)psc_max_count(g->height, g->width) / 2 * psc_divergence(g)};
    spectrum s = spectrum_of(g, c.fan);
    if (arena->failed)
        return metric;
    sums[0] = 0;
    for (int64_t k = 0; k < g->views; k++)
        sums[k + 1] = sums[k] + orbit.stops[k].angle;
    for (int64_t k = 0; k < g->views; k++)
        metric.views[orbit.stops[k].view] = metric_of_view(&c, &s, orbit.stops[k].angle);
    for (int k = 0; k < KERNELS; k++)
        metric.decays[k] = (float)s.decays[k];
    return metric;
}

/* An exponential kernel is the covariance of a Markov process, so Kalman's filter factorises the
 * system, and its smoother solves it. Only the covariance's lower triangle is used. */
typedef struct filter {
    float decays[KERNELS];
    float diagonal[LANES], inflow[KERNELS][LANES];
    float mean[KERNELS][LANES], covariance[KERNELS][KERNELS][LANES];
} filter;

#define UNROLLED PSC_PRAGMA(GCC unroll 4)

PSC_INLINE void filter_cell(filter *restrict f, psc_metric_cell *restrict cell) {
    for (int lane = 0; lane < LANES; lane++) {
        float shared[KERNELS], variance = f->diagonal[lane] + cell->extra[lane];
        float surprise = cell->given[lane];
        UNROLLED for (int i = 0; i < KERNELS; i++) {
            shared[i] = f->covariance[i][0][lane];
            UNROLLED for (int j = 1; j < KERNELS; j++) {
                shared[i] += j < i ? f->covariance[i][j][lane] : f->covariance[j][i][lane];
            }
            variance += shared[i];
            surprise -= f->mean[i][lane];
        }
        float precision = 1 / variance;
        cell->found[lane] = surprise * precision;
        UNROLLED for (int i = 0; i < KERNELS; i++) {
            float gain = cell->gains[i][lane] = shared[i] * precision;
            f->mean[i][lane] = psc_flushed(f->decays[i] * (f->mean[i][lane] + gain * surprise));
            UNROLLED for (int j = 0; j <= i; j++) {
                float left =
                    f->decays[i] * f->decays[j] * (f->covariance[i][j][lane] - gain * shared[j]);
                f->covariance[i][j][lane] = i == j ? left + f->inflow[i][lane] : psc_flushed(left);
            }
        }
    }
}

PSC_INLINE void smooth_cell(filter *restrict f, psc_metric_cell *restrict cell) {
    for (int lane = 0; lane < LANES; lane++) {
        float found = cell->found[lane];
        UNROLLED for (int i = 0; i < KERNELS; i++) {
            found -= cell->gains[i][lane] * f->mean[i][lane];
        }
        UNROLLED for (int i = 0; i < KERNELS; i++) {
            f->mean[i][lane] = psc_flushed(f->decays[i] * (f->mean[i][lane] + found));
        }
        cell->found[lane] = found;
    }
}

PSC_INLINE void solve(filter *f, psc_metric_cell *cells, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        filter_cell(f, cells + i);
    memset(f->mean, 0, sizeof f->mean);
    for (int64_t i = count - 1; i >= 0; i--)
        smooth_cell(f, cells + i);
}

PSC_WIDE void solve_wide(filter *f, psc_metric_cell *cells, int64_t count) {
    solve(f, cells, count);
}

void psc_solve_lines(const psc_ray_metric *metric, const psc_line_metric *lines,
                     psc_metric_cell *cells, int64_t count) {
    filter f = {{0}};
    memcpy(f.decays, metric->decays, sizeof f.decays);
    for (int lane = 0; lane < LANES; lane++) {
        f.diagonal[lane] = lines[lane].diagonal;
        for (int k = 0; k < KERNELS; k++) {
            f.covariance[k][k][lane] = lines[lane].heights[k];
            f.inflow[k][lane] = lines[lane].heights[k] * (1 - f.decays[k] * f.decays[k]);
        }
    }
    (metric->is_wide ? solve_wide : solve)(&f, cells, count);
}
