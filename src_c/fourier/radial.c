#include "fourier/radial.h"

/* The taps of a place start this far below its whole part. A band keeps as many points before its
 * transform, and the other taps after it, as copies of the far end. */
enum { TAPS_BELOW = PSC_TAPS / 2 - 1, TABLE_PLACES = 1 << PSC_TABLE_BITS };

#define GRID_UNIT ((int64_t)1 << PSC_GRID_POINT)

/* The window */

/* Puts the end of the main lobe at the nearest alias (Beatty, Nishimura and Pauly's choice). */
static double window_shape(void) {
    double reach = PSC_TAPS * (1 - 0.5 / PSC_OVERSAMPLING);
    return PSC_TWO_PI / 2 * sqrt(reach * reach - 0.8);
}

/* I0 of the root of `square`. */
static double bessel(double square) {
    double sum = 1, term = 1;
    for (int k = 1; term > 1e-9 * sum; k++)
        sum += term *= square / (4 * k * k);
    return sum;
}

/* The window is even, so the later half of the taps mirrors the earlier. */
static void tabulate_window(float *weights) {
    double shape = window_shape(), peak = bessel(shape * shape);
    for (int place = 0; place <= TABLE_PLACES; place++)
        for (int tap = 0; tap < PSC_TAPS / 2; tap++) {
            double t = (tap - TAPS_BELOW - (double)place / TABLE_PLACES) / (PSC_TAPS / 2);
            weights[place * PSC_TAPS + tap] =
                weights[(TABLE_PLACES - place + 1) * PSC_TAPS - 1 - tap] =
                    (float)(bessel(shape * shape * (1 - t * t)) / peak);
        }
}

static void init_axis(psc_radial_axis *axis, int64_t pixels, psc_arena *arena) {
    double shape = window_shape(), peak = bessel(shape * shape);
    psc_fft_init(&axis->fft, psc_radial_length(pixels), arena);
    axis->pixels = pixels;
    axis->factors = psc_take(arena, pixels, sizeof *axis->factors);
    for (int64_t j = 0; axis->factors && j < pixels; j++) {
        double t = PSC_TWO_PI / 2 * PSC_TAPS * (double)(j - pixels / 2) / (double)axis->fft.length;
        double root = sqrt(shape * shape - t * t);
        axis->factors[j] = (float)(peak * root / (PSC_TAPS * sinh(root)));
    }
}

int64_t psc_radial_length(int64_t pixels) {
    return psc_fft_length(
        psc_max_count(2 * PSC_TAPS, (int64_t)ceil(PSC_OVERSAMPLING * (double)pixels)));
}

void psc_radial_init(psc_radial *r, int64_t height, int64_t width, double reach, int threads,
                     psc_arena *arena) {
    enum { TABLE_FLOATS = (TABLE_PLACES + 1) * PSC_TAPS + 2 * PSC_FFT_LANES };
    init_axis(&r->x, width, arena);
    init_axis(&r->y, height, arena);
    int64_t length = r->y.fft.length;
    int64_t bands =
        psc_pieces((int64_t)ceil(reach * (double)r->x.fft.length) + PSC_TAPS, PSC_FFT_LANES);
    r->rows = (psc_spectra){psc_take(arena, bands * height, sizeof(psc_fft_point)), -TAPS_BELOW,
                            bands, 1, height};
    r->row_places = psc_take(arena, height, sizeof *r->row_places);
    psc_fft_scratch_init(&r->scratch, psc_max_count(r->x.fft.length, length + PSC_TAPS), threads,
                         arena);
    float *table = psc_take(arena, TABLE_FLOATS, sizeof *table);
    if (arena->failed)
        return;
    memset(table, 0, TABLE_FLOATS * sizeof *table);
    tabulate_window(r->weights = table + PSC_FFT_LANES);
    for (int64_t y = 0; y < height; y++)
        r->row_places[y] = r->y.fft.places[(y - height / 2 + length) % length];
}

/* The transforms */

typedef struct call {
    const psc_radial *radial;
    psc_sheet image;
    psc_spokes spokes;
    int64_t parity; /* of the bands that are sampled at once */
} call;

static call start_call(const psc_radial *r, const float *image, psc_spokes spokes) {
    return (call){r, {(float *)image, r->y.pixels, r->x.pixels, r->x.pixels}, spokes};
}

static psc_placing placing_of(const psc_radial_axis *axis) {
    return (psc_placing){axis->pixels / 2, axis->factors};
}

static void analyse_rows(const void *context, int64_t batch, psc_fft_point *points) {
    const call *c = context;
    const psc_radial *r = c->radial;
    psc_analyse_batch(&r->x.fft, c->image, placing_of(&r->x), r->rows, batch, points);
}

static void synthesise_rows(const void *context, int64_t batch, psc_fft_point *points) {
    const call *c = context;
    const psc_radial *r = c->radial;
    psc_synthesise_batch(&r->x.fft, c->image, placing_of(&r->x), r->rows, batch, points);
}

static void clear_samples(const void *context, int64_t batch, psc_fft_point *unused) {
    const psc_spokes *s = &((const call *)context)->spokes;
    int64_t first = batch * PSC_REAL_BATCH;
    psc_clear_points(s->samples + first * s->pitch,
                     psc_min_count(PSC_REAL_BATCH, s->count - first) * s->pitch);
    (void)unused;
}

/* The first of `count` samples from which on k step >= distance. */
static int64_t first_beyond(int64_t distance, int64_t step, int64_t count) {
    int64_t k = (int64_t)psc_clip((double)distance / ((double)step + 1e-9), 0, (double)count);
    while (k < count && k * step < distance)
        k++;
    return k;
}

/* Half a place of the table is added, so that the kernels round to the nearest by cutting off. */
static psc_sample_run run_in_band(const call *c, int64_t i, int64_t band) {
    const psc_spoke *spoke = c->spokes.all + (c->spokes.chosen ? c->spokes.chosen[i] : i);
    int64_t half = GRID_UNIT / TABLE_PLACES / 2, height = c->radial->y.fft.length * GRID_UNIT;
    psc_sample_run run = {
        c->spokes.samples + i * c->spokes.pitch, .x = half - band * PSC_FFT_LANES * GRID_UNIT,
        .y = half + (spoke->up < 0 ? height : 0),
        .x_step = (int64_t)(spoke->across * (double)(c->radial->x.fft.length * GRID_UNIT)),
        .y_step = (int64_t)(spoke->up * (double)height)};
    run.first = first_beyond((1 - PSC_TAPS) * GRID_UNIT - run.x, run.x_step, spoke->count);
    run.last = first_beyond(PSC_FFT_LANES * GRID_UNIT - run.x, run.x_step, spoke->count);
    return run;
}

/* Each spoke's samples are fetched while the one before is at work. */
static void cross_band(const call *c, int64_t band, psc_fft_point *points, bool is_adjoint) {
    const psc_fourier_kernels *kernels = c->radial->x.fft.kernels;
    psc_sample_run run = {0}, next = {0};
    for (int64_t i = 0; i <= c->spokes.count; i++, run = next) {
        if (i < c->spokes.count) {
            next = run_in_band(c, i, band);
            for (int line = 0; line < 4; line++)
                psc_prefetch_item(next.samples, next.first / PSC_FFT_LANES * 2 + line,
                                  sizeof *points / 2);
        }
        if (run.first < run.last && is_adjoint)
            kernels->spread(points, c->radial->weights, &run);
        else if (run.first < run.last)
            kernels->gather(points, c->radial->weights, &run);
    }
}

/* Rows count downwards, so the backward transform gives frequencies that count upwards. */
static void sample_band(const void *context, int64_t task, psc_fft_point *points) {
    const call *c = context;
    const psc_radial *r = c->radial;
    int64_t band = 2 * task + c->parity, length = r->y.fft.length;
    psc_fft_point *column = points + TAPS_BELOW;
    psc_clear_points(column, length);
    r->y.fft.kernels->scale(r->rows.tiles + band * r->rows.tile_pitch, NULL, r->y.factors,
                            r->y.pixels, column, r->row_places);
    psc_fft_backward(&r->y.fft, column);
    memcpy(points, points + length, TAPS_BELOW * sizeof *points);
    memcpy(column + length, column, (PSC_TAPS - TAPS_BELOW) * sizeof *points);
    cross_band(c, band, points, false);
}

static void add_points(const psc_fft_point *in, int count, psc_fft_point *out) {
    for (int i = 0; i < count; i++)
        for (int lane = 0; lane < PSC_FFT_LANES; lane++)
            out[i].re[lane] += in[i].re[lane], out[i].im[lane] += in[i].im[lane];
}

static void spread_band(const void *context, int64_t band, psc_fft_point *points) {
    const call *c = context;
    const psc_radial *r = c->radial;
    int64_t length = r->y.fft.length;
    psc_fft_point *column = points + TAPS_BELOW;
    psc_clear_points(points, length + PSC_TAPS);
    cross_band(c, band, points, true);
    add_points(points, TAPS_BELOW, points + length);
    add_points(column + length, PSC_TAPS - TAPS_BELOW, column);
    psc_fft_forward(&r->y.fft, column);
    r->y.fft.kernels->scale(column, r->row_places, r->y.factors, r->y.pixels,
                            r->rows.tiles + band * r->rows.tile_pitch, NULL);
}

/* A sample may take taps from two neighbouring bands, so those never run at once. */
void psc_radial_forward(const psc_radial *r, const float *image, psc_spokes spokes) {
    call c = start_call(r, image, spokes);
    psc_share_fft_tasks(&r->scratch, psc_pieces(r->y.pixels, PSC_REAL_BATCH), analyse_rows, &c);
    psc_share_fft_tasks(&r->scratch, psc_pieces(spokes.count, PSC_REAL_BATCH), clear_samples, &c);
    for (c.parity = 0; c.parity < 2; c.parity++)
        psc_share_fft_tasks(&r->scratch, psc_pieces(r->rows.tile_count - c.parity, 2), sample_band,
                            &c);
}

void psc_radial_adjoint(const psc_radial *r, psc_spokes spokes, float *image) {
    call c = start_call(r, image, spokes);
    psc_share_fft_tasks(&r->scratch, r->rows.tile_count, spread_band, &c);
    psc_share_fft_tasks(&r->scratch, psc_pieces(r->y.pixels, PSC_REAL_BATCH), synthesise_rows, &c);
}
