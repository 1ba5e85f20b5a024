#include "objectives/total_variation.h"

#include <inttypes.h>

static double *take_padded(const psc_variation *self, int axis, psc_arena *arena) {
    double *room = psc_take_doubles(arena, self->stride[axis] + self->space.length);
    return room ? room + self->stride[axis] : NULL;
}

bool psc_variation_init(psc_variation *self, psc_space space, const psc_term *term,
                        bool has_multipliers, const char *name, psc_control *control,
                        psc_arena *arena) {
    const int64_t *grid = term->grid;
    if (grid[0] <= 0 || grid[1] <= 0 || grid[2] <= 0 ||
        (double)grid[0] * (double)grid[1] * (double)grid[2] != (double)space.length)
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "%s: a grid of shape %" PRId64 " x %" PRId64 " x %" PRId64
                        " does not hold the %" PRId64 " columns",
                        name, grid[0], grid[1], grid[2], space.length);
    *self = (psc_variation){space, .weight = term->weight.all, .smoothing = term->smoothing};
    for (int64_t k = 2, stride = 1; k >= 0; stride *= grid[k--]) {
        if ((grid[k] == 1 || term->skip_axis[k]) && (k > 0 || self->axes > 0))
            continue;
        int axis = self->axes++;
        self->extent[axis] = term->skip_axis[k] ? 1 : grid[k];
        self->stride[axis] = stride;
        self->flux[axis] = take_padded(self, axis, arena);
        self->multipliers[axis] = has_multipliers ? take_padded(self, axis, arena) : NULL;
    }
    return true;
}

void psc_variation_start(psc_variation *self) {
    for (int axis = 0; axis < self->axes; axis++) {
        int64_t padding = self->stride[axis];
        psc_fill((psc_space){padding, 1}, self->flux[axis] - padding, 0);
        if (self->multipliers[axis])
            psc_fill((psc_space){padding + self->space.length, self->space.threads},
                     self->multipliers[axis] - padding, 0);
    }
}

typedef struct field {
    const psc_variation *self;
    const double *x;
    double *g;
} field;

/* Cells [begin, end) whose neighbours lie at the same offsets. The offset of a missing neighbour is
 * 0, which makes its difference and its flux 0. */
typedef struct line {
    int64_t begin, end, after[3];
} line;

static line line_from(const psc_variation *self, int64_t begin, int64_t limit) {
    int64_t period = self->extent[0] * self->stride[0], end = begin - begin % period + period;
    int64_t last = end - self->stride[0];
    line l = {begin, psc_min_count(limit, begin < last ? last : end), {0}};
    for (int axis = 0; axis < self->axes; axis++)
        if (begin / self->stride[axis] % self->extent[axis] + 1 < self->extent[axis])
            l.after[axis] = self->stride[axis];
    return l;
}

/* `axes` and `shifts` are constants wherever this is called, so that the loop is vectorised. */
static inline void find_flux(const field *f, line l, int axes, bool shifts, psc_totals *totals) {
    const double *x = f->x, width = f->self->smoothing, least = psc_max(width, DBL_MIN);
    const double *p0 = f->self->multipliers[0], *p1 = f->self->multipliers[1];
    const double *p2 = f->self->multipliers[2];
    double *q0 = f->self->flux[0], *q1 = f->self->flux[1], *q2 = f->self->flux[2];
    double exact = 0, smooth = 0, gain = 0, size = 0;
    PSC_SIMD_SUM(exact, smooth, gain, size)
    for (int64_t j = l.begin; j < l.end; j++) {
        double d0 = x[j + l.after[0]] - x[j], d1 = axes > 1 ? x[j + l.after[1]] - x[j] : 0;
        double d2 = axes > 2 ? x[j + l.after[2]] - x[j] : 0;
        double m0 = shifts ? p0[j] : 0, m1 = shifts && axes > 1 ? p1[j] : 0;
        double m2 = shifts && axes > 2 ? p2[j] : 0;
        double u0 = d0 + width * m0, u1 = d1 + width * m1, u2 = d2 + width * m2;
        double inverse = 1 / psc_max(least, sqrt(u0 * u0 + u1 * u1 + u2 * u2));
        u0 *= inverse, u1 *= inverse, u2 *= inverse;
        double change = (u0 - m0) * (u0 - m0) + (u1 - m1) * (u1 - m1) + (u2 - m2) * (u2 - m2);
        smooth += u0 * d0 + u1 * d1 + u2 * d2 - width / 2 * change;
        exact += shifts ? sqrt(d0 * d0 + d1 * d1 + d2 * d2) : 0;
        gain += shifts ? width / 2 * change : 0;
        size += shifts ? width / 2 * (u0 * u0 + u1 * u1 + u2 * u2) : 0;
        q0[j] = u0;
        if (axes > 1)
            q1[j] = u1;
        if (axes > 2)
            q2[j] = u2;
    }
    totals->sum[0] += shifts ? exact : smooth;
    totals->sum[1] += smooth;
    totals->sum[2] += gain;
    totals->sum[3] += size;
}

static void flux_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const field *f = context;
    int axes = f->self->axes;
    bool shifts = f->self->multipliers[0] != NULL;
    for (line l; begin < end; begin = l.end) {
        l = line_from(f->self, begin, end);
        if (axes == 1)
            shifts ? find_flux(f, l, 1, true, totals) : find_flux(f, l, 1, false, totals);
        else if (axes == 2)
            shifts ? find_flux(f, l, 2, true, totals) : find_flux(f, l, 2, false, totals);
        else
            shifts ? find_flux(f, l, 3, true, totals) : find_flux(f, l, 3, false, totals);
    }
}

/* Before the first cell of an axis lies the last of another line, or the padding: no flux. */
static void divergence_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const field f = *(const field *)context;
    const double weight = f.self->weight;
    (void)totals;
    for (int axis = 0; axis < f.self->axes; axis++) {
        const double *flux = f.self->flux[axis], *before = flux - f.self->stride[axis];
        for (int64_t j = begin; j < end; j++)
            f.g[j] += weight * (before[j] - flux[j]);
    }
}

psc_variation_value psc_add_variation(const psc_variation *self, const double *x, double *g) {
    field f = {self, x, g};
    psc_totals t = psc_sweep(self->space.threads, self->space.length, flux_chunk, &f);
    psc_sweep(self->space.threads, self->space.length, divergence_chunk, &f);
    return (psc_variation_value){self->weight * t.sum[0], self->weight * t.sum[1],
                                 self->weight * t.sum[2], self->weight * t.sum[3]};
}

void psc_update_variation(psc_variation *self) {
    for (int axis = 0; axis < self->axes; axis++) {
        double *old = self->multipliers[axis];
        self->multipliers[axis] = self->flux[axis];
        self->flux[axis] = old;
    }
}
