#include "ct/passes.h"

#include "ct/denoise.h"
#include "ct/model.h"
#include "ct/pulls.h"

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
    const psc_geometry *g = &part->geometry;
    size_t volumes = 5 * sizeof(float) + (g->beam == PSC_BEAM_CONE ? 3u : 2u) * sizeof(int16_t);
    return (double)volumes * (double)psc_voxels_in(g) + PSC_HELD_BYTES * (double)psc_rays_in(g) +
           psc_scan_model_bytes(part);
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

static float smoothing(const state *s) {
    return (float)(PSC_CT_SMOOTHING * s->figures.noise / s->column_norm);
}

/* A large weight shortens it, or the denoiser's few steps would end far from their answer. */
static double image_step(const state *s) {
    return psc_min(s->step / (s->column_norm * s->column_norm),
                   PSC_CT_MOST_STRENGTH * smoothing(s) / s->figures.weight);
}

/* The first pass has no pulls to go on from, so it neither relaxes nor runs ahead. */
static float relaxation_of(int64_t pass) {
    return pass > 0 ? (float)PSC_CT_RELAXATION : 1;
}

static void set_noise(state *s, double noise) {
    s->figures.noise = noise;
    s->figures.weight =
        s->fit->weight > 0 ? s->fit->weight : PSC_CT_WEIGHT * s->column_norm * noise;
}

static psc_pull_step pull_step(const state *s) {
    int64_t pass = s->figures.passes;
    double knee = pass <= PSC_CT_ROUGH_PASSES
                      ? PSC_CT_ROUGH_KNEE * psc_max(s->figures.noise, s->rays.usual)
                      : PSC_CT_KNEE * s->figures.noise;
    return (psc_pull_step){(float)(image_step(s) * s->caution),
                           (float)knee,
                           (float)s->figures.noise,
                           3 * (float)s->fit->noise,
                           relaxation_of(pass - 1),
                           relaxation_of(pass)};
}

static void add_spare(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const state *s = context;
    (void)totals;
    for (int64_t i = begin; i < end; i++)
        s->change[i] += s->spare[i];
}

static void add_to_change(const state *s, psc_interval run) {
    if (run.first == 0)
        psc_spread_run(&s->model, run, s->change, s->control);
    else if (psc_spread_run(&s->model, run, s->spare, s->control))
        sweep_voxels(s, add_spare);
}

/* Projects x, measures it, and unless the step is 0 moves the pulls and finds their change. */
static bool visit_rays(state *s, psc_pull_step step) {
    int64_t views = s->fit->part->geometry.views;
    for (int64_t first = 0; first < views; first += s->model.run) {
        psc_interval run = {first, psc_min_count(first + s->model.run, views)};
        if (!psc_project_run(&s->model, run, s->fit->x, s->control))
            return false;
        psc_move_pulls(&s->pulls, step, run, s->model.lines);
        if (step.step > 0)
            add_to_change(s, run);
    }
    s->rays = psc_collect_figures(&s->pulls, s->control);
    double variation =
        s->figures.weight * psc_smooth_variation(&s->denoiser, s->fit->x, smoothing(s), s->control);
    s->figures.penalty = s->rays.penalty, s->figures.max_violation = s->rays.max_violation;
    s->figures.objective = s->rays.penalty + variation;
    s->core = s->rays.core + variation;
    return s->control->halt == PSC_GO;
}

/* Relaxes the anchor and the slope, and aims the denoiser. Sums the squares of the image's last
 * move, of the change, and of the part of it that is felt by pixels off their bounds. */
static void aim(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const state *s = context;
    const float *restrict x = s->fit->x;
    float *restrict anchor = s->anchor, *restrict slope = s->slope, *restrict change = s->change;
    float catch_up = relaxation_of(s->figures.passes - 1),
          relaxation = relaxation_of(s->figures.passes);
    float step = (float)image_step(s), lead = s->figures.passes ? 2 : 1;
    float lower = s->fit->lower, upper = s->fit->upper;
    double moved = 0, changed = 0, felt = 0;
    PSC_SIMD_SUM(moved, changed, felt)
    for (int64_t i = begin; i < end; i++) {
        float move = x[i] - anchor[i], pull = change[i];
        anchor[i] = psc_flushed(anchor[i] + catch_up * move);
        change[i] = anchor[i] - step * (slope[i] + lead * pull);
        slope[i] += relaxation * pull;
        moved += (double)move * move, changed += (double)pull * pull;
        felt += (double)pull * pull * ((x[i] > lower) & (x[i] < upper));
    }
    totals->sum[0] = moved, totals->sum[1] = changed, totals->sum[2] = felt;
}

/* The method converges if the metric lies above A A^T. A direction in which it does not would grow
 * until it fills the pulls' move, so the ratio of the two along that move shows it first. */
static void check_metric(state *s, double pulled) {
    double coupling = pulled * psc_inverse_or_zero(s->rays.energy);
    if (coupling > PSC_CT_MOST_COUPLING)
        s->caution *= coupling / PSC_CT_SAFE_COUPLING;
}

/* After the rough passes the noise rises to the usual residual, and from then on it only falls, so
 * that the sum comes to rest. Returns whether it has changed by little. */
static bool follow_residual(state *s) {
    double before = s->figures.noise, first = s->fit->noise;
    double usual =
        first + PSC_CT_UNSEEN_ERROR * psc_max(s->rays.usual - PSC_CT_SEEN_NOISE * first, 0);
    if (s->figures.passes >= PSC_CT_ROUGH_PASSES)
        set_noise(s, s->figures.passes == PSC_CT_ROUGH_PASSES ? usual : psc_min(usual, before));
    return fabs(s->figures.noise / before - 1) < PSC_CT_STEADY_NOISE;
}

/* An image that moves while the rays hardly pull is drifting beyond the detector's ends. Only the
 * total variation drives it there, as fast as the step allows. On a limited arc longer steps only
 * ring. */
static void lengthen_step(state *s, double moved, double pulled) {
    int64_t pass = s->figures.passes;
    if (s->fit->is_cut_off && pass > PSC_CT_PASSES_A_STEP && pass % PSC_CT_PASSES_A_STEP == 0 &&
        moved > PSC_CT_DRIFT * pulled)
        s->step = psc_min(2 * s->step, PSC_CT_LONGEST_STEP);
}

/* The sum can still fall by about the last move's square times the passes to go at that pace. They
 * are taken to be a share of those that are done, and a growing one, since a long run is a slow
 * one. */
static double passes_to_go(int64_t done) {
    return PSC_CT_FORECAST * (double)done * psc_max(1, (double)done / PSC_CT_FEW_PASSES);
}

static bool is_settled(const state *s, double squares) {
    int64_t done = s->figures.passes;
    return done >= PSC_CT_ROUGH_PASSES &&
           passes_to_go(done) * squares <= s->fit->objective_rtol * s->core;
}

/* Measured rays contradict each other and the bounds, so their pulls have far to go when the image
 * has all but come to rest. A shorter step for the image is a longer one for them. */
static void shorten_step(state *s, double unsettled, double pulled) {
    if (is_settled(s, unsettled) && pulled > PSC_CT_PRESSURE * unsettled)
        s->step = psc_max(s->step / 2, PSC_CT_SHORTEST_STEP);
}

/* Moves x. Returns whether the pass before had come near the least sum. */
static bool visit_image(state *s) {
    psc_totals totals = sweep_voxels(s, aim);
    psc_reduce(s->control, totals.sum, 3, NULL, 0);
    double step = image_step(s), moved = totals.sum[0] / step, pulled = totals.sum[1] * step;
    bool is_steady = follow_residual(s);
    check_metric(s, pulled);
    lengthen_step(s, moved, pulled);
    shorten_step(s, moved + totals.sum[2] * step, pulled);
    psc_denoise(&s->denoiser,
                (psc_denoising){s->change, s->fit->x, s->spare, (float)(step * s->figures.weight),
                                smoothing(s), s->fit->lower, s->fit->upper},
                s->control);
    return is_steady && is_settled(s, moved + pulled);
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
        bool is_done = visit_image(s);
        s->figures.passes++;
        if (is_done)
            return PSC_OPTIMAL;
    }
    return PSC_MAX_ITER;
}

bool psc_fit_image(const psc_image_fit *fit, psc_pass_figures *figures, psc_control *control) {
    psc_arena arena = {0};
    state s = {fit,
               control,
               .column_norm = psc_column_norm(&fit->part->geometry),
               .step = PSC_CT_STEP,
               .caution = 1,
               .rays.usual = PSC_CT_FIRST_RESIDUAL};
    set_noise(&s, fit->noise);
    if (take_parts(&s, &arena)) {
        s.figures.status = run_passes(&s);
        psc_pull_step measure = {.noise = (float)s.figures.noise, .air = INFINITY};
        if (control->halt == PSC_GO && visit_rays(&s, measure) && s.figures.status != PSC_STOPPED &&
            is_stopped(&s))
            s.figures.status = PSC_STOPPED;
    }
    psc_scan_model_free(&s.model);
    psc_arena_free(&arena);
    *figures = s.figures;
    return control->halt == PSC_GO;
}
