#include "ct/mirror.h"

#include "fourier/fft.h"

/* Transforms see (value - mean) scale, which keeps float32 in range. */
typedef struct transformer {
    psc_fft fft;
    psc_fft_point *points;
    double mean, scale;
} transformer;

static transformer take_transformer(psc_arena *arena, int64_t least, double mean, double span) {
    transformer t = {.mean = mean, .scale = psc_inverse_or_zero(span)};
    psc_fft_init(&t.fft, psc_fft_length(least), arena);
    t.points = psc_take(arena, psc_fft_length(least), sizeof *t.points);
    return t;
}

/* A lane for each of the views from `first` on. */
static void transform_views(const transformer *t, psc_sinogram s, int64_t first) {
    psc_clear_points(t->points, t->fft.length);
    for (int64_t lane = 0; lane < PSC_FFT_LANES && first + lane < s.views; lane++)
        for (int64_t cell = 0; cell < s.cells; cell++)
            t->points[cell].re[lane] =
                (float)((psc_view_of(s, first + lane)[cell] - t->mean) * t->scale);
    psc_fft_forward(&t->fft, t->points);
}

/* The place of the minimum, between the entries. */
static double least_place(const double *values, int64_t count) {
    int64_t k = 0;
    for (int64_t i = 1; i < count; i++)
        k = values[i] < values[k] ? i : k;
    if (count < 3)
        return (double)k;
    k = psc_min_count(psc_max_count(k, 1), count - 2);
    double bend = values[k - 1] - 2 * values[k] + values[k + 1];
    return (double)k +
           (bend > 0 ? psc_clip((values[k - 1] - values[k + 1]) / (2 * bend), -1, 1) : 0);
}

/* products[k] is the sum of views[j] others[k - j] over all j and all views. */
static void convolve_views(const transformer *a, const transformer *b, psc_sinogram views,
                           psc_sinogram others, double *products) {
    int64_t n = a->fft.length;
    double *re = products, *im = products + n;
    memset(products, 0, 2 * (size_t)n * sizeof *products);
    for (int64_t first = 0; first < views.views; first += PSC_FFT_LANES) {
        transform_views(a, views, first);
        transform_views(b, others, first);
        for (int64_t k = 0; k < n; k++)
            for (int lane = 0; lane < PSC_FFT_LANES; lane++) {
                const psc_fft_point *p = a->points + k, *q = b->points + k;
                re[k] += p->re[lane] * q->re[lane] - p->im[lane] * q->im[lane];
                im[k] += p->re[lane] * q->im[lane] + p->im[lane] * q->re[lane];
            }
    }
    psc_clear_points(a->points, n);
    for (int64_t k = 0; k < n; k++)
        a->points[k].re[0] = (float)re[k], a->points[k].im[0] = (float)im[k];
    psc_fft_backward(&a->fft, a->points);
    for (int64_t k = 0; k < n; k++)
        products[k] = a->points[k].re[0] / (double)n;
}

/* Running sums over the cells, from 0, of both sinograms' values and of their squares. */
static void sum_cells(const transformer *t, const psc_sinogram *both, double *sums,
                      double *squares) {
    sums[0] = squares[0] = 0;
    for (int64_t cell = 0; cell < both->cells; cell++) {
        sums[cell + 1] = sums[cell], squares[cell + 1] = squares[cell];
        for (int64_t k = 0; k < 2 * both->views; k++) {
            double value = (psc_view_of(both[k % 2], k / 2)[cell] - t->mean) * t->scale;
            sums[cell + 1] += value, squares[cell + 1] += value * value;
        }
    }
}

/* Entry k belongs to the axis k / 2, and sums over the cells that have a mirror image there. The
 * products turn into the mismatch. Air mirrors air about any axis; the floor makes that a poor
 * match. */
static void find_mismatch(const double *sums, const double *squares, psc_sinogram views,
                          double *variances, double *products) {
    int64_t n = views.cells, count = 2 * n - 1;
    double floor = 1e-300, worst = -INFINITY;
    for (int64_t k = 0; k < count; k++) {
        int64_t first = psc_max_count(k - n + 1, 0), last = psc_min_count(k + 1, n);
        double sum = sums[last] - sums[first], square = squares[last] - squares[first];
        variances[k] = square - sum * sum / (double)(2 * views.views * (last - first));
        products[k] = square - 2 * products[k];
        floor = psc_max(floor, 1e-3 * variances[k]);
    }
    for (int64_t k = 0; k < count; k++) {
        products[k] = (products[k] + floor) / (variances[k] + floor);
        worst = psc_max(worst, products[k]);
    }
    for (int64_t k = 0; k < count; k++)
        if ((double)psc_min_count(k + 1, count - k) < psc_max(PSC_CT_LEAST_OVERLAP * (double)n, 4))
            products[k] = worst;
}

double psc_best_mirror(psc_sinogram views, psc_sinogram others, double *mismatch) {
    int64_t n = views.cells, rays = psc_ray_count(views);
    double mean = 0, span = 0, center = NAN;
    for (int64_t i = 0; i < rays; i++)
        mean += (views.values[i] + others.values[i]) / (double)(2 * rays);
    for (int64_t i = 0; i < rays; i++)
        span = psc_max(span, psc_max(fabs(views.values[i] - mean), fabs(others.values[i] - mean)));
    psc_arena arena = {0};
    transformer a = take_transformer(&arena, 2 * n, mean, span), b = a;
    b.points = psc_take(&arena, a.fft.length, sizeof *b.points);
    double *products = psc_take_doubles(&arena, 2 * a.fft.length);
    double *sums = psc_take_doubles(&arena, 2 * n + 2),
           *variances = psc_take_doubles(&arena, 2 * n);
    if (!arena.failed) {
        convolve_views(&a, &b, views, others, products);
        sum_cells(&a, (psc_sinogram[]){views, others}, sums, sums + n + 1);
        find_mismatch(sums, sums + n + 1, views, variances, products);
        center = least_place(products, 2 * n - 1) / 2;
        *mismatch = INFINITY;
        for (int64_t k = 0; k < 2 * n - 1; k++)
            *mismatch = psc_min(*mismatch, products[k]);
    }
    psc_arena_free(&arena);
    return center;
}

/* The spectrum of a sinogram is empty outside a double wedge (Vo's criterion). The energy there is
 * a correlation of the two halves of the turn, so one transform gives it for every axis. */
typedef struct wedge {
    transformer along_cells, along_views, along_axes;
    int64_t views, cells, frequencies;
    psc_fft_point *spectra; /* 16 frequencies of every view, then the next 16 */
} wedge;

enum { AXES_A_CELL = 8 };

static void find_spectra(const wedge *w, psc_sinogram whole) {
    const transformer *t = &w->along_cells;
    psc_clear_points(w->spectra, psc_stride_for(w->frequencies, PSC_FFT_LANES) * w->views);
    for (int64_t first = 0; first < w->views; first += PSC_FFT_LANES) {
        transform_views(t, whole, first);
        for (int64_t k = 0; k < w->frequencies; k++)
            for (int64_t lane = 0; lane < PSC_FFT_LANES && first + lane < w->views; lane++) {
                psc_fft_point *to = w->spectra + k / PSC_FFT_LANES * w->views + first + lane;
                to->re[k % PSC_FFT_LANES] = t->points[t->fft.places[k]].re[lane];
                to->im[k % PSC_FFT_LANES] = t->points[t->fft.places[k]].im[lane];
            }
    }
}

/* Point d becomes the sum of spectrum[v] spectrum[v + d], with no conjugate, times the length. */
static void correlate_views(const wedge *w, const psc_fft_point *spectra) {
    const transformer *t = &w->along_views;
    int64_t n = t->fft.length;
    psc_clear_points(t->points, n);
    memcpy(t->points, spectra, (size_t)w->views * sizeof *spectra);
    psc_fft_forward(&t->fft, t->points);
    for (int64_t h = 0; 2 * h <= n; h++) {
        psc_fft_point *p = t->points + t->fft.places[h],
                      *q = t->points + t->fft.places[(n - h) % n];
        for (int lane = 0; lane < PSC_FFT_LANES; lane++) {
            float re = p->re[lane] * q->re[lane] - p->im[lane] * q->im[lane];
            p->im[lane] = q->im[lane] = p->re[lane] * q->im[lane] + p->im[lane] * q->re[lane];
            p->re[lane] = q->re[lane] = re;
        }
    }
    psc_fft_backward(&t->fft, t->points);
}

/* The halves do not overlap, so what lies outside the wedge is minus what lies inside. Over views d
 * apart, the harmonics inside sum to Dirichlet's kernel. */
static void correlate_outside(const wedge *w, int64_t k) {
    double frequency = PSC_TURN * (double)k / (double)w->along_cells.fft.length;
    double inside = floor(1.1 * frequency * (double)w->cells / 2 + 2), re = 0, im = 0;
    for (int64_t d = 0; inside < (double)w->views && d < w->views; d++) {
        double angle = PSC_PI * (1 + (double)d / (double)w->views);
        double kernel = (d ? 2 : 1) * sin((inside + 0.5) * angle) / sin(angle / 2);
        re -= kernel * w->along_views.points[d].re[k % PSC_FFT_LANES];
        im -= kernel * w->along_views.points[d].im[k % PSC_FFT_LANES];
    }
    psc_fft_point *to = w->along_axes.points + w->along_axes.fft.places[k];
    to->re[0] = (float)re, to->im[0] = (float)im;
}

static double least_energy(const wedge *w, psc_sinogram whole, double *energies) {
    find_spectra(w, whole);
    psc_clear_points(w->along_axes.points, w->along_axes.fft.length);
    for (int64_t k = 0; k < w->frequencies; k++) {
        if (k % PSC_FFT_LANES == 0)
            correlate_views(w, w->spectra + k / PSC_FFT_LANES * w->views);
        correlate_outside(w, k);
    }
    psc_fft_backward(&w->along_axes.fft, w->along_axes.points);
    for (int64_t i = 0; i < AXES_A_CELL * w->cells; i++)
        energies[i] = w->along_axes.points[i].re[0];
    return least_place(energies, AXES_A_CELL * w->cells) / AXES_A_CELL;
}

double psc_smoothest_turn(psc_sinogram whole, double air) {
    psc_arena arena = {0};
    wedge w = {.views = whole.views, .cells = whole.cells};
    double span = psc_span_of(whole.values, psc_ray_count(whole));
    int64_t length = psc_fft_length(2 * w.cells);
    w.frequencies = psc_min_count(w.cells, w.views) * length / (2 * w.cells) + 1;
    w.along_cells = take_transformer(&arena, length, air, span * (double)w.cells);
    w.along_views = take_transformer(&arena, 2 * w.views, 0, 1);
    w.along_axes = take_transformer(&arena, length * AXES_A_CELL / 2, 0, 1);
    w.spectra =
        psc_take(&arena, psc_stride_for(w.frequencies, PSC_FFT_LANES) * w.views, sizeof *w.spectra);
    double *energies = psc_take_doubles(&arena, AXES_A_CELL * w.cells);
    double center = arena.failed ? NAN : least_energy(&w, whole, energies);
    psc_arena_free(&arena);
    return center;
}
