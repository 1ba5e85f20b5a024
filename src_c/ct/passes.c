#include "ct/passes.h"

#include "ct/denoise.h"
#include "ct/fbp.h"
#include "ct/model.h"
#include "ct/pulls.h"
#include <stdio.h>

typedef struct state {
    const psc_image_fit *fit;
    psc_control *control;
    psc_scan_model model;
    psc_pulls pulls;
    psc_denoiser denoiser;
    float *anchor; /* the relaxed image */
    float *slope;  /* the adjoint of the pulls */
    float *change; /* the adjoint of their move; then the target of the denoiser */
    float *spare;
    double column_norm;
    double step;    /* of the image, times the column norm squared */
    double caution; /* the factor on the rays' metric */
    psc_pass_figures figures;
    psc_ray_figures rays;
    double core; /* the sum without what outliers add, which no pass can lower */
} state;

double psc_image_fit_bytes(const psc_part *part) {
    enum { FLOATS = 5, BYTES_OF_A_TRACED_RAY = 48, BYTES_OF_A_RAY_IN_A_RUN = 12 };
    const psc_geometry *g = &part->geometry;
    bool is_cone = g->beam == PSC_BEAM_CONE;
    double plane = (double)(g->height * g->width), slices = (double)g->slices;
    double projector = is_cone ? 4 * (slices + 32) * (plane + 4 * (double)(g->height + g->width)) : 9 * plane;
    double run = (double)(psc_views_of_run(g) * (g->rows + (is_cone ? 32 : 0)) * g->cells);
    return (4 * FLOATS + 2 * (is_cone ? 3 : 2)) * plane * slices + projector +
           PSC_HELD_BYTES * (double)psc_rays_in(g) + BYTES_OF_A_RAY_IN_A_RUN * run +
           BYTES_OF_A_TRACED_RAY * (double)(g->views * g->cells) * !psc_prefers_fourier(g, psc_views_of_run(g));
}

static bool take_parts(state *s, psc_arena *arena) {
    const psc_part *part = s->fit->part;
    int64_t voxels = psc_voxels_in(&part->geometry);
    float **volumes[] = {&s->anchor, &s->slope, &s->change, &s->spare};
    psc_scan_model_init(&s->model, part, arena, s->control);
    psc_pulls_init(&s->pulls, part, s->fit->rays, s->fit->orbit, s->model.run, arena);
    psc_denoiser_init(&s->denoiser, part, arena);
    for (int k = 0; k < PSC_COUNT(volumes); k++)
        *volumes[k] = psc_take(arena, voxels, sizeof(float));
    if (!psc_agree_on_memory(s->control, arena->failed))
        return false;
    memcpy(s->anchor, s->fit->x, (size_t)voxels * sizeof(float));
    memset(s->slope, 0, (size_t)voxels * sizeof(float));
    return true;
}

static psc_totals sweep_voxels(const state *s, psc_chunk_fn *run) {
    const psc_geometry *g = &s->fit->part->geometry;
    return psc_sweep(g->threads, psc_voxels_in(g), run, s);
}

static double image_step(const state *s) {
    return s->step / (s->column_norm * s->column_norm);
}

static float smoothing(const state *s) {
    return (float)(PSC_CT_SMOOTHING * s->figures.noise / s->column_norm);
}

/* The first pass has no pulls to go on from, so it neither relaxes nor runs ahead. */
static float relaxation_of(int64_t pass) {
    return pass > 0 ? (float)PSC_CT_RELAXATION : 1;
}

static void set_noise(state *s, double noise) {
    s->figures.noise = noise;
    s->figures.weight = s->fit->weight > 0 ? s->fit->weight : PSC_CT_WEIGHT * s->column_norm * noise;
}

static psc_pull_step pull_step(const state *s) {
    int64_t pass = s->figures.passes;
    double knee = pass < PSC_CT_ROUGH_PASSES ? PSC_CT_ROUGH_KNEE : PSC_CT_KNEE;
    return (psc_pull_step){(float)(image_step(s) * s->caution),
                           (float)(knee * psc_max(s->figures.noise, s->rays.usual)),
                           (float)s->figures.noise, relaxation_of(pass - 1), relaxation_of(pass)};
}

static void add_spare(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const state *s = context;
    (void)totals;
    for (int64_t i = begin; i < end; i++)
        s->change[i] += s->spare[i];
}

/* Projects x, measures it, and unless the step is 0 moves the pulls and finds their change. */
static bool visit_rays(state *s, psc_pull_step step) {
    int64_t views = s->fit->part->geometry.views;
    for (int64_t first = 0; first < views; first += s->model.run) {
        psc_interval run = {first, psc_min_count(first + s->model.run, views)};
        if (!psc_project_run(&s->model, run, s->fit->x, s->control))
            return false;
        psc_move_pulls(&s->pulls, step, run, s->model.lines);
        if (step.step > 0 && psc_spread_run(&s->model, run, first ? s->spare : s->change, s->control) && first)
            sweep_voxels(s, add_spare);
    }
    s->rays = psc_collect_figures(&s->pulls, s->control);
    double variation = s->figures.weight * psc_smooth_variation(&s->denoiser, s->fit->x, smoothing(s), s->control);
    s->figures.penalty = s->rays.penalty, s->figures.max_violation = s->rays.max_violation;
    s->figures.objective = s->rays.penalty + variation;
    s->core = s->rays.core + variation;
    return s->control->halt == PSC_GO;
}

/* Relaxes the anchor and the slope, and aims the denoiser. Sums the squares of the image's last move,
 * and of the change. */
static void aim(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const state *s = context;
    const float *restrict x = s->fit->x;
    float *restrict anchor = s->anchor, *restrict slope = s->slope, *restrict change = s->change;
    float catch_up = relaxation_of(s->figures.passes - 1), relaxation = relaxation_of(s->figures.passes);
    float step = (float)image_step(s), lead = s->figures.passes ? 2 : 1;
    double moved = 0, changed = 0;
    PSC_SIMD_SUM(moved, changed)
    for (int64_t i = begin; i < end; i++) {
        float move = x[i] - anchor[i], pull = change[i];
        anchor[i] = psc_flushed(anchor[i] + catch_up * move);
        change[i] = anchor[i] - step * (slope[i] + lead * pull);
        slope[i] += relaxation * pull;
        moved += (double)move * move, changed += (double)pull * pull;
    }
    totals->sum[0] = moved, totals->sum[1] = changed;
}

/* Moves x. Returns whether the pass before had come near the least sum.
 *
 * The method converges if the metric lies above A A^T. A direction in which it does not would grow
 * until it fills the pulls' move, so the ratio of the two along that move shows it first. */
static bool visit_image(state *s) {
    const psc_image_fit *fit = s->fit;
    psc_totals totals = sweep_voxels(s, aim);
    psc_reduce(s->control, totals.sum, 2, NULL, 0);
    double step = image_step(s), moved = totals.sum[0] / step, before = s->figures.noise;
    double coupling = step * totals.sum[1] * psc_inverse_or_zero(s->rays.energy);
    double pass = (double)s->figures.passes;
    if (coupling > PSC_CT_MOST_COUPLING)
        s->caution *= coupling / PSC_CT_SAFE_COUPLING;
    if (pass >= K("TR", 0))
        set_noise(s, psc_max(fit->noise, psc_min(s->rays.usual, K("CAP", 1e9) * fit->noise)));
    psc_denoise(&s->denoiser,
                (psc_denoising){s->change, fit->x, s->spare, (float)(step * s->figures.weight),
                                smoothing(s), fit->lower, fit->upper},
                s->control);
    double gap = pass * (moved + s->rays.energy) * PSC_CT_FORECAST;
    if (K("LOG", 0))
        printf("L %g %g %g %g %g %g %g %g\n", pass, s->core, moved, s->rays.energy, coupling, s->step, s->rays.usual / fit->noise, s->caution), fflush(stdout);
    if (pass >= K("AP", 2) && s->rays.energy > 0)
        s->step = psc_clip(s->step * psc_clip(pow(moved / s->rays.energy / K("BAL", 1), K("AE", 0)), 0.5, 2), K("MS", .5), PSC_CT_LONGEST_STEP);
    return pass > 0 && gap <= fit->objective_rtol * s->core && fabs(s->figures.noise / before - 1) < 0.05;
}

static bool is_stopped(const state *s) {
    return psc_any_rank(s->control, s->fit->observe(s->fit->context, &s->figures));
}

static psc_status run_passes(state *s) {
    double deadline = psc_seconds() + s->fit->time_limit;
    while (s->figures.passes < s->fit->max_passes) {
        if (psc_any_rank(s->control, psc_seconds() >= deadline))
            return PSC_TIME_LIMIT;
        if (!visit_rays(s, pull_step(s)) || is_stopped(s))
            return PSC_STOPPED;
        bool is_settled = visit_image(s);
        s->figures.passes++;
        if (is_settled)
            return PSC_OPTIMAL;
    }
    return PSC_MAX_ITER;
}

bool psc_fit_image(const psc_image_fit *fit, psc_pass_figures *figures, psc_control *control) {
    psc_arena arena = {0};
    state s = {fit, control, .column_norm = psc_column_norm(&fit->part->geometry), .step = PSC_CT_STEP,
               .caution = 1, .rays.usual = PSC_CT_FIRST_RESIDUAL};
    set_noise(&s, fit->noise);
    if (take_parts(&s, &arena)) {
        s.figures.status = run_passes(&s);
        psc_pull_step measure = {.noise = (float)s.figures.noise};
        if (control->halt == PSC_GO && visit_rays(&s, measure) && s.figures.status != PSC_STOPPED && is_stopped(&s))
            s.figures.status = PSC_STOPPED;
    }
    psc_scan_model_free(&s.model);
    psc_arena_free(&arena);
    *figures = s.figures;
    return control->halt == PSC_GO;
}
