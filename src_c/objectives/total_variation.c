#include "objectives/superiorize.h"

typedef struct field {
    int64_t extent[3], stride[3];
    const double *x;
    double *inverse_slope, *gradient;
} field;

/* The cells [begin, end) along the last axis of one line, and where that line has neighbours. The
 * offset to a neighbour that is missing is 0, which makes its difference 0. */
typedef struct line {
    int64_t begin, end, first, last;
    int64_t after[2], before[2];
} line;

static line line_from(const field *f, int64_t begin, int64_t limit) {
    line l = {begin, .first = begin - begin % f->extent[2]};
    l.last = l.first + f->extent[2] - 1;
    l.end = psc_min_count(limit, l.last + 1);
    for (int axis = 0; axis < 2; axis++) {
        int64_t place = begin / f->stride[axis] % f->extent[axis];
        l.after[axis] = place + 1 < f->extent[axis] ? f->stride[axis] : 0;
        l.before[axis] = place > 0 ? f->stride[axis] : 0;
    }
    return l;
}

static void slope_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const field f = *(const field *)context;
    double sum = 0;
    for (line l; begin < end; begin = l.end) {
        l = line_from(&f, begin, end);
        for (int64_t j = l.begin; j < l.end; j++) {
            double a = f.x[j + l.after[0]] - f.x[j], b = f.x[j + l.after[1]] - f.x[j];
            double c = f.x[j + (j < l.last)] - f.x[j], slope = sqrt(a * a + b * b + c * c);
            f.inverse_slope[j] = psc_inverse_or_zero(slope);
            sum += slope;
        }
    }
    totals->sum[0] = sum;
}

static void gradient_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const field f = *(const field *)context;
    (void)totals;
    for (line l; begin < end; begin = l.end) {
        l = line_from(&f, begin, end);
        for (int64_t j = l.begin; j < l.end; j++) {
            const int64_t after[] = {l.after[0], l.after[1], j < l.last};
            const int64_t before[] = {l.before[0], l.before[1], j > l.first};
            double sum = 0;
            for (int axis = 0; axis < 3; axis++)
                sum += (f.x[j] - f.x[j + after[axis]]) * f.inverse_slope[j] +
                       (f.x[j] - f.x[j - before[axis]]) * f.inverse_slope[j - before[axis]];
            f.gradient[j] = sum;
        }
    }
}

double psc_total_variation(psc_space space, const int64_t grid[3], const double *x,
                           double *gradient, double *scratch) {
    field f = {{grid[0], grid[1], grid[2]}, {grid[1] * grid[2], grid[2], 1}, x, scratch, gradient};
    double value = psc_sweep(space.threads, space.length, slope_chunk, &f).sum[0];
    psc_sweep(space.threads, space.length, gradient_chunk, &f);
    return value;
}
