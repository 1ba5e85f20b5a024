#include "projectors/fourier.h"

#include "projectors/projector.h"
#include "projectors/tuning.h"

/* A view repeats after this many cells, so no copy of the image's shadow may meet the detector. */
static int64_t period_of(const psc_geometry *g) {
    double shadow = (psc_image_radius(g) + PSC_RINGING_PIXELS) / psc_cell_spacing(g);
    double farthest = fmax(g->center, (double)(g->cells - 1) - g->center);
    return psc_fft_length(psc_max_count(g->cells, (int64_t)(farthest + shadow) + 2));
}

/* In cycles a pixel. Finer cells see beyond the pixels' own limit, up to where their mean is zero.
 */
static double reach_of(const psc_geometry *g) {
    return psc_clip(0.5 / psc_cell_spacing(g), 0.5, 1);
}

bool psc_fourier_is_faster(const psc_geometry *g, int64_t views) {
    if (g->beam != PSC_BEAM_PARALLEL)
        return false;
    double period = (double)period_of(g), spacing = psc_cell_spacing(g);
    double grid = (double)(psc_radial_length(g->height) * psc_radial_length(g->width));
    double view = period * (PSC_COST_OF_A_CELL + PSC_COST_OF_A_FREQUENCY * spacing * reach_of(g));
    double pixels = (double)(g->height * g->width);
    double steps = fmin(pixels / spacing, (double)g->cells * sqrt(pixels));
    double step = g->slices >= PSC_FEWEST_STACKED ? PSC_COST_OF_A_STACKED_STEP : 1;
    return PSC_COST_OF_A_GRID_POINT * grid * (0.5 + reach_of(g)) + (double)views * view <
           PSC_COST_OF_A_CONVERSION * pixels + (double)views * steps * step;
}

/* With the period P in pixels, frequency k is k / P cycles a pixel. A view is the real part of the
 * sum over k >= 0, with all terms but the first doubled. A spoke that would point left is taken
 * from the other side of the origin, where the spectrum is conjugate. */
static void plan_view(const psc_geometry *g, psc_fourier_model model, double period, double angle,
                      psc_spoke *spoke, psc_taper *taper) {
    double cosine = cos(angle), sine = sin(angle), spacing = psc_cell_spacing(g);
    double steepness = fmax(fabs(cosine), fabs(sine));
    double hat = model == PSC_FOURIER_JOSEPH ? steepness : spacing;
    double area = model == PSC_FOURIER_JOSEPH ? g->pixel_size : spacing;
    double resolved = psc_clip(0.5 / spacing, 0.5 / steepness, reach_of(g) / steepness);
    double highest = fmin(resolved, 1 / hat); /* the response is zero at 1 / hat */
    double shift =
        g->center * spacing + (g->width % 2 ? 0 : cosine / 2) - (g->height % 2 ? 0 : sine / 2);
    *spoke = (psc_spoke){fabs(cosine) / period, (cosine < 0 ? -sine : sine) / period,
                         (int64_t)ceil(highest * period)};
    *taper = (psc_taper){2 * area / period, -PSC_TWO_PI * shift / period,
                         PSC_TWO_PI / 2 * hat / period, cosine < 0};
}

void psc_fourier_init(psc_fourier *f, const psc_geometry *g, psc_fourier_model model,
                      psc_arena *arena) {
    int threads = g->threads ? g->threads : psc_default_threads();
    *f = (psc_fourier){g->slices, g->cells};
    psc_radial_init(&f->radial, g->height, g->width, reach_of(g), threads, arena);
    psc_fft_init(&f->fft, period_of(g), arena);
    psc_fft_scratch_init(&f->scratch, f->fft.length, threads, arena);
    psc_spoke *spokes = psc_take(arena, g->views, sizeof *spokes);
    f->tapers = psc_take(arena, g->views, sizeof *f->tapers);
    if (arena->failed)
        return;
    for (int64_t view = 0; view < g->views; view++) {
        plan_view(g, model, (double)f->fft.length * psc_cell_spacing(g), g->angles[view],
                  spokes + view, f->tapers + view);
        f->spokes.pitch =
            psc_max_count(f->spokes.pitch, psc_pieces(spokes[view].count, PSC_FFT_LANES));
    }
    f->spokes.all = spokes;
    f->spokes.samples = psc_take(arena, g->views * f->spokes.pitch, sizeof(psc_fft_point));
}

/* One slice's views. */
typedef struct call {
    const psc_fourier *fourier;
    psc_spokes spokes;
    psc_sheet views;
} call;

static call start_call(const psc_fourier *f, psc_subset subset, const float *sinogram,
                       int64_t slice) {
    call c = {f,
              f->spokes,
              {(float *)sinogram + slice * f->cells, subset.count, f->cells, f->slices * f->cells}};
    c.spokes.chosen = subset.views;
    c.spokes.count = subset.count;
    return c;
}

static psc_spectra spectra_of(const call *c) {
    return (psc_spectra){c->spokes.samples, 0, c->spokes.pitch, c->spokes.pitch, 1};
}

/* The transpose of a product with z is one with its conjugate, but conj(x) z is its own. */
static void taper_batch(const call *c, int64_t batch, bool is_adjoint) {
    int64_t first = batch * PSC_REAL_BATCH;
    for (int64_t i = first; i < psc_min_count(first + PSC_REAL_BATCH, c->spokes.count); i++) {
        int64_t view = c->spokes.chosen ? c->spokes.chosen[i] : i;
        psc_fft_point *samples = c->spokes.samples + i * c->spokes.pitch;
        psc_taper taper = c->fourier->tapers[view];
        taper.turn *= is_adjoint && !taper.conjugates ? -1 : 1;
        c->fourier->fft.kernels->taper(taper, samples, c->spokes.all[view].count);
        samples->re[0] /= 2, samples->im[0] /= 2;
    }
}

static void synthesise_views(const void *context, int64_t batch, psc_fft_point *points) {
    const call *c = context;
    taper_batch(c, batch, false);
    psc_synthesise_batch(&c->fourier->fft, c->views, (psc_placing){0}, spectra_of(c), batch,
                         points);
}

static void analyse_views(const void *context, int64_t batch, psc_fft_point *points) {
    const call *c = context;
    psc_analyse_batch(&c->fourier->fft, c->views, (psc_placing){0}, spectra_of(c), batch, points);
    taper_batch(c, batch, true);
}

static int64_t pixels_of(const psc_fourier *f) {
    return f->radial.x.pixels * f->radial.y.pixels;
}

bool psc_fourier_forward(const psc_fourier *f, psc_subset subset, const float *image,
                         float *sinogram, psc_control *control) {
    for (int64_t slice = 0; slice < f->slices; slice++) {
        if (psc_poll(control))
            return false;
        call c = start_call(f, subset, sinogram, slice);
        psc_radial_forward(&f->radial, image + slice * pixels_of(f), c.spokes);
        psc_share_fft_tasks(&f->scratch, psc_pieces(subset.count, PSC_REAL_BATCH), synthesise_views,
                            &c);
    }
    return true;
}

bool psc_fourier_adjoint(const psc_fourier *f, psc_subset subset, const float *sinogram,
                         float *image, psc_control *control) {
    for (int64_t slice = 0; slice < f->slices; slice++) {
        if (psc_poll(control))
            return false;
        call c = start_call(f, subset, sinogram, slice);
        psc_share_fft_tasks(&f->scratch, psc_pieces(subset.count, PSC_REAL_BATCH), analyse_views,
                            &c);
        psc_radial_adjoint(&f->radial, c.spokes, image + slice * pixels_of(f));
    }
    return true;
}
