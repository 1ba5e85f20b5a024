/* Chambolle and Pock's method, in the form for a problem that is strongly convex on both sides. */
#include "ct/denoise.h"

#include "ct/wide.h"
#include "support/parallel.h"

enum { BAND_VOXELS = 1 << 14 };
#define FULL_FLUX 32767.0f

static int64_t plane_of(const psc_denoiser *d) {
    return d->part->geometry.height * d->part->geometry.width;
}

static int64_t lines_of_band(const psc_geometry *g) {
    return psc_stride_for(BAND_VOXELS, g->width);
}

static int band_count(const psc_geometry *g) {
    return (int)psc_stride_for(g->slices * g->height, lines_of_band(g));
}

static int16_t *take_zeros(psc_arena *arena, int64_t count) {
    int16_t *zeros = psc_take(arena, count, sizeof *zeros);
    return zeros ? memset(zeros, 0, (size_t)count * sizeof *zeros) : NULL;
}

void psc_denoiser_init(psc_denoiser *d, const psc_part *part, psc_arena *arena) {
    const psc_geometry *g = &part->geometry;
    bool is_volume = part->all_slices > 1, is_shared = part->all_slices > g->slices;
    *d = (psc_denoiser){part};
    for (int axis = 0; axis < 2 + is_volume; axis++)
        d->flux[axis] = take_zeros(arena, psc_voxels_in(g));
    d->below = take_zeros(arena, is_volume ? plane_of(d) : 0);
    d->above = psc_take(arena, is_shared ? plane_of(d) : 0, sizeof *d->above);
    d->packet = psc_take_doubles(arena, is_shared ? plane_of(d) : 0);
    d->variations = psc_take_doubles(arena, band_count(g));
}

/* The ranks can only sum, so at each border one of them sends and the rest add zeros. */
static void share_first_slices(const psc_denoiser *d, const float *x, psc_control *control) {
    for (int sender = 1; sender < control->ranks.count; sender++) {
        for (int64_t i = 0; i < plane_of(d); i++)
            d->packet[i] = control->ranks.rank == sender ? x[i] : 0;
        psc_reduce_vector(control, d->packet, plane_of(d));
        for (int64_t i = 0; control->ranks.rank == sender - 1 && i < plane_of(d); i++)
            d->above[i] = (float)d->packet[i];
    }
}

static void share_last_fluxes(const psc_denoiser *d, psc_control *control) {
    int64_t last = psc_voxels_in(&d->part->geometry) - plane_of(d);
    for (int sender = 0; sender < control->ranks.count - 1; sender++) {
        for (int64_t i = 0; i < plane_of(d); i++)
            d->packet[i] = control->ranks.rank == sender ? d->flux[2][last + i] : 0;
        psc_reduce_vector(control, d->packet, plane_of(d));
        for (int64_t i = 0; control->ranks.rank == sender + 1 && i < plane_of(d); i++)
            d->below[i] = (int16_t)psc_clip(d->packet[i], -FULL_FLUX, FULL_FLUX);
    }
}

typedef struct sweep sweep;
typedef double line_fn(const sweep *s, int64_t line);

struct sweep {
    const psc_denoiser *denoiser;
    line_fn *work;
    const float *image; /* whose differences are taken */
    psc_denoising problem;
    float keep, gain; /* a step takes this much of the old value, and this much of the new pull */
    float lead;       /* how far `spare` runs ahead of x */
};

/* A line of the image, and those that its differences reach: itself, at an edge. */
typedef struct stencil {
    const float *here, *down, *next;
} stencil;

static stencil stencil_of(const sweep *s, int64_t line) {
    const psc_part *part = s->denoiser->part;
    const psc_geometry *g = &part->geometry;
    int64_t y = line % g->height, z = line / g->height;
    const float *here = s->image + line * g->width;
    bool is_last = part->first_slice + z + 1 == part->all_slices;
    return (stencil){here, y + 1 < g->height ? here + g->width : here,
                     is_last             ? here
                     : z + 1 < g->slices ? here + plane_of(s->denoiser)
                                         : s->denoiser->above + y * g->width};
}

PSC_INLINE int16_t rounded(float value) {
    return (int16_t)(value + copysignf(0.5f, value));
}

/* `right` is 1, or 0 for the last pixel of a line. The maximum is written so that it vectorises. */
PSC_INLINE void raise_fluxes(stencil x, int16_t *restrict along, int16_t *restrict down,
                             int16_t *restrict next, psc_interval pixels, int right, bool is_volume,
                             float keep, float gain) {
    for (int64_t i = pixels.first; i < pixels.last; i++) {
        float a = keep * along[i] + gain * (x.here[i + right] - x.here[i]);
        float b = keep * down[i] + gain * (x.down[i] - x.here[i]);
        float c = is_volume ? keep * next[i] + gain * (x.next[i] - x.here[i]) : 0;
        float squares = a * a + b * b + c * c;
        float scale = FULL_FLUX / sqrtf((squares + 1 + fabsf(squares - 1)) / 2);
        along[i] = rounded(a * scale), down[i] = rounded(b * scale);
        if (is_volume)
            next[i] = rounded(c * scale);
    }
}

PSC_INLINE double step_flux(const sweep *s, int64_t line) {
    int16_t *const *flux = s->denoiser->flux;
    int64_t width = s->denoiser->part->geometry.width, first = line * width;
    int16_t *along = flux[0] + first, *down = flux[1] + first,
            *next = flux[2] ? flux[2] + first : NULL;
    stencil x = stencil_of(s, line);
    psc_interval inner = {0, width - 1}, edge = {width - 1, width};
    if (next)
        raise_fluxes(x, along, down, next, inner, 1, true, s->keep, s->gain);
    else
        raise_fluxes(x, along, down, next, inner, 1, false, s->keep, s->gain);
    raise_fluxes(x, along, down, next, edge, 0, next != NULL, s->keep, s->gain);
    return 0;
}

/* The fluxes out of a line's pixels, and into them from the lines before. */
typedef struct outflow {
    const int16_t *along, *down, *from_up, *next, *from_below;
} outflow;

/* The last line's flux downwards is always zero, so it serves where there is none. */
static outflow outflow_of(const psc_denoiser *d, int64_t line) {
    const psc_geometry *g = &d->part->geometry;
    int64_t first = line * g->width;
    const int16_t *zeros = d->flux[1] + (g->height - 1) * g->width;
    outflow f = {d->flux[0] + first, d->flux[1] + first, zeros, zeros, zeros};
    if (line % g->height)
        f.from_up = f.down - g->width;
    if (d->flux[2]) {
        f.next = d->flux[2] + first;
        f.from_below = line < g->height ? d->below + first : f.next - plane_of(d);
    }
    return f;
}

PSC_INLINE void move_pixels(const sweep *s, outflow f, const float *restrict target,
                            float *restrict x, float *restrict spare, psc_interval pixels,
                            int left) {
    float strength = s->problem.strength / FULL_FLUX, lower = s->problem.lower,
          upper = s->problem.upper;
    float keep = s->keep, gain = s->gain, lead = s->lead;
    for (int64_t i = pixels.first; i < pixels.last; i++) {
        int flow = f.along[i] - left * f.along[i - left] + f.down[i] - f.from_up[i] + f.next[i] -
                   f.from_below[i];
        float value = keep * x[i] + gain * (target[i] + strength * (float)flow);
        value = value > lower ? value : lower;
        value = value < upper ? value : upper;
        spare[i] = value + lead * (value - x[i]);
        x[i] = value;
    }
}

PSC_INLINE double step_image(const sweep *s, int64_t line) {
    int64_t width = s->denoiser->part->geometry.width, first = line * width;
    const psc_denoising *p = &s->problem;
    outflow f = outflow_of(s->denoiser, line);
    move_pixels(s, f, p->target + first, p->x + first, p->spare + first, (psc_interval){0, 1}, 0);
    move_pixels(s, f, p->target + first, p->x + first, p->spare + first, (psc_interval){1, width},
                1);
    return 0;
}

PSC_WIDE double step_flux_wide(const sweep *s, int64_t line) {
    return step_flux(s, line);
}

PSC_WIDE double step_image_wide(const sweep *s, int64_t line) {
    return step_image(s, line);
}

PSC_INLINE float smooth_length(stencil x, int64_t i, int right, float smoothing) {
    float a = x.here[i + right] - x.here[i], b = x.down[i] - x.here[i], c = x.next[i] - x.here[i];
    float length = sqrtf(a * a + b * b + c * c);
    float inside = (length + smoothing - fabsf(length - smoothing)) / 2;
    return length - inside + inside * inside * (0.5f / smoothing);
}

static double sum_lengths(const sweep *s, int64_t line) {
    int64_t last = s->denoiser->part->geometry.width - 1;
    stencil x = stencil_of(s, line);
    float smoothing = s->problem.smoothing, sum = smooth_length(x, last, 0, smoothing);
    PSC_SIMD_SUM(sum)
    for (int64_t i = 0; i < last; i++)
        sum += smooth_length(x, i, 1, smoothing);
    return sum;
}

static void sweep_band(const void *context, int band) {
    const sweep *s = context;
    const psc_geometry *g = &s->denoiser->part->geometry;
    int64_t first = band * lines_of_band(g);
    double sum = 0;
    for (int64_t line = first;
         line < psc_min_count(first + lines_of_band(g), g->slices * g->height); line++)
        sum += s->work(s, line);
    s->denoiser->variations[band] = sum;
}

static void run_sweep(const sweep *s) {
    const psc_geometry *g = &s->denoiser->part->geometry;
    psc_share_tasks((int)psc_min_count(g->threads, 1 + band_count(g) / 4), band_count(g),
                    sweep_band, s);
}

/* The first step puts x where the old flux would have it. Each further one shrinks the distance to
 * the answer by about 1 + rate / 2. */
void psc_denoise(const psc_denoiser *d, psc_denoising p, psc_control *control) {
    float rate = fminf(sqrtf(p.smoothing / p.strength / (d->flux[2] ? 3 : 2)), 2),
          keep = 2 / (2 + rate);
    sweep flux = {d,
                  psc_is_wide() ? step_flux_wide : step_flux,
                  p.spare,
                  p,
                  keep / FULL_FLUX,
                  (1 - keep) / p.smoothing};
    sweep image = {
        d, psc_is_wide() ? step_image_wide : step_image, NULL, p, keep, 1 - keep, 1 / (1 + rate)};
    int steps = (int)ceil(PSC_CT_DENOISING / rate);
    run_sweep(&(sweep){d, image.work, NULL, p, 0, 1, 0});
    for (int step = 0; step < steps; step++) {
        psc_poll(control);
        if (!psc_agree(control))
            return;
        share_first_slices(d, p.spare, control);
        run_sweep(&flux);
        share_last_fluxes(d, control);
        run_sweep(&image);
    }
}

double psc_smooth_variation(const psc_denoiser *d, const float *x, float smoothing,
                            psc_control *control) {
    double sum = 0;
    share_first_slices(d, x, control);
    run_sweep(&(sweep){d, sum_lengths, x, .problem.smoothing = smoothing});
    for (int band = 0; band < band_count(&d->part->geometry); band++)
        sum += d->variations[band];
    psc_reduce(control, &sum, 1, NULL, 0);
    return sum;
}
