#include "ct/pipeline.h"

#include "ct/fbp.h"
#include "ct/noise.h"
#include "ct/passes.h"
#include "ct/values.h"
#include "projectors/geometry.h"

/* In a fit's units, where rays are near 1. Beyond these limits float32 would tell nothing more. */
#define LARGEST_PIXEL 0x1p20
#define LEAST_NOISE 0x1p-20
#define WEIGHT_RANGE 0x1p40

typedef struct job {
    const psc_scan *scan;
    int64_t slice;
    psc_ct_result *result;
    psc_control *control;
    psc_survey survey;
    psc_part part;
    psc_held_rays rays;
    float *x;
} job;

double psc_reconstruction_bytes(const psc_geometry *grid, int ranks) {
    double most = 0,
           summary = (double)(grid->views + PSC_CT_SHADOW_VIEWS * grid->rows) * (double)grid->cells;
    for (int rank = 0; rank < ranks; rank++) {
        psc_part part = psc_part_of(grid, rank, ranks);
        double loading = PSC_HELD_BYTES * (double)psc_rays_in(&part.geometry) +
                         sizeof(float) * (double)psc_voxels_in(&part.geometry) +
                         psc_row_reader_bytes(grid, grid->rows) + sizeof(double) * summary;
        most = psc_max(most, psc_max(loading, psc_image_fit_bytes(&part)));
    }
    return most;
}

/* The caller's units for one of the fit's. */
static double pixel_unit(const job *j) {
    return j->survey.unit / j->scan->geometry.pixel_size;
}

static double weight_unit(const job *j) {
    return j->survey.unit * j->scan->geometry.pixel_size;
}

/* The slices of the caller's image, or of this one slice, that the part holds. */
static psc_interval held_slices(const job *j) {
    int64_t first = j->part.first_slice - j->survey.first_slice;
    int64_t count = j->scan->geometry.beam == PSC_BEAM_CONE ? j->scan->geometry.slices : 1;
    return (psc_interval){psc_min_count(psc_max_count(first, 0), count),
                          psc_min_count(psc_max_count(first + j->part.geometry.slices, 0), count)};
}

static float *line_in_grid(const job *j, int64_t z, int64_t y) {
    const psc_geometry *given = &j->scan->geometry, *g = &j->part.geometry;
    int64_t slice = z + j->survey.first_slice - j->part.first_slice;
    return j->x + (slice * g->height + y + (g->height - given->height) / 2) * g->width +
           (g->width - given->width) / 2;
}

static int64_t line_in_image(const job *j, int64_t z, int64_t y) {
    return ((j->slice + z) * j->scan->geometry.height + y) * j->scan->geometry.width;
}

static void write_image(const job *j) {
    const psc_ct_options *o = &j->scan->options;
    double unit = pixel_unit(j);
    for (int64_t z = held_slices(j).first; z < held_slices(j).last; z++)
        for (int64_t y = 0; y < j->scan->geometry.height; y++) {
            const float *line = line_in_grid(j, z, y);
            for (int64_t i = 0, first = line_in_image(j, z, y); i < j->scan->geometry.width; i++)
                psc_set_value(j->result->image, o->value_type, first + i,
                              psc_clip(unit * line[i], o->lower, o->upper));
        }
}

static float in_fit_units(const job *j, double pixel) {
    return (float)psc_clip(pixel / pixel_unit(j), -LARGEST_PIXEL, LARGEST_PIXEL);
}

static void read_start(const job *j) {
    const psc_ct_options *o = &j->scan->options;
    for (int64_t z = held_slices(j).first; z < held_slices(j).last; z++)
        for (int64_t y = 0; y < j->scan->geometry.height; y++) {
            float *line = line_in_grid(j, z, y);
            for (int64_t i = 0, first = line_in_image(j, z, y); i < j->scan->geometry.width; i++)
                line[i] = in_fit_units(j, psc_value_at(o->start, o->value_type, first + i));
        }
}

/* The caller's start covers only the caller's image, so the rest of the grid keeps this one. */
static void find_start(const job *j, float lower, float upper) {
    const psc_geometry *g = &j->part.geometry;
    memset(j->x, 0, (size_t)psc_voxels_in(g) * sizeof *j->x);
    psc_add_fbp(g, (psc_fbp_input){j->rays.pulls, PSC_FLOAT32, 0, g->views, 1, PSC_CT_HANN}, j->x,
                j->control);
    if (j->scan->options.start)
        read_start(j);
    for (int64_t i = 0; i < psc_voxels_in(g); i++)
        j->x[i] = (float)psc_clip(j->x[i], lower, upper);
}

static void write_residual(const job *j) {
    const psc_geometry *given = &j->scan->geometry, *g = &j->part.geometry;
    int64_t count = j->part.own_rows * g->cells;
    for (int64_t view = 0; view < g->views; view++) {
        int64_t first = (view * given->rows + j->slice + j->part.first_row) * g->cells;
        for (int64_t i = 0; i < count; i++)
            psc_set_value(j->result->residual, j->scan->options.value_type, first + i,
                          j->survey.unit * j->rays.pulls[view * g->rows * g->cells + i]);
    }
}

/* With more ranks than slices, each works alone, and the first writes. */
static bool share_grid(job *j) {
    const psc_geometry *grid = &j->survey.grid;
    psc_ranks *ranks = &j->control->ranks;
    psc_geometry checked;
    if (ranks->count > grid->slices)
        *ranks = (psc_ranks){.count = 1};
    j->part = psc_part_of(grid, ranks->rank, ranks->count);
    double bytes = psc_reconstruction_bytes(grid, ranks->count);
    j->result->bytes = psc_max(j->result->bytes, bytes);
    if (bytes > j->scan->options.max_bytes)
        psc_fail(j->control, PSC_ERROR_MEMORY, "max_bytes: the fit needs %.3g", bytes);
    psc_read_geometry(&checked, &j->part.geometry, j->control);
    return psc_agree(j->control);
}

static bool load(job *j, psc_arena *arena, psc_repairs *repairs) {
    psc_arena scratch = {0};
    const psc_geometry *g = &j->scan->geometry;
    psc_row_reader reader =
        psc_take_row_reader(j->scan, g->beam == PSC_BEAM_CONE ? g->rows : 1, &scratch);
    if (!scratch.failed)
        j->survey = psc_take_survey(&reader, j->slice, &scratch);
    if (psc_agree_on_memory(j->control, scratch.failed) && share_grid(j)) {
        j->rays = psc_take_held_rays(&j->part, arena);
        j->x = psc_take(arena, psc_voxels_in(&j->part.geometry), sizeof *j->x);
        if (psc_agree_on_memory(j->control, arena->failed))
            psc_load_rays(&j->rays, &j->part, &reader, &j->survey, j->slice + j->part.first_row,
                          repairs, j->control);
    }
    psc_arena_free(&scratch);
    return j->control->halt == PSC_GO && psc_agree(j->control);
}

static bool observe(void *context, const psc_pass_figures *figures) {
    const job *j = context;
    const psc_ct_options *o = &j->scan->options;
    double unit = j->survey.unit;
    if (!o->progress)
        return false;
    if (o->show_image)
        write_image(j);
    psc_ct_progress progress = {sizeof progress, j->slice, figures->passes,
                                figures->penalty * unit * unit, figures->max_violation * unit};
    return o->progress(o->progress_context, &progress) != 0;
}

static bool is_widened(const job *j) {
    const psc_geometry *given = &j->scan->geometry;
    return j->survey.grid.height > given->height || j->survey.grid.width > given->width;
}

static psc_image_fit fit_of(job *j) {
    const psc_ct_options *o = &j->scan->options;
    double weight = psc_clip(o->weight / weight_unit(j), 1 / WEIGHT_RANGE, WEIGHT_RANGE);
    return (psc_image_fit){&j->part,
                           j->rays,
                           j->scan->orbit,
                           j->x,
                           .noise = psc_max(j->survey.noise / j->survey.unit, LEAST_NOISE),
                           .weight = o->weight > 0 ? weight : 0,
                           .lower = in_fit_units(j, o->lower),
                           .upper = in_fit_units(j, o->upper),
                           .is_cut_off = is_widened(j),
                           .max_passes = j->result->status == PSC_STOPPED ? 0 : o->max_passes,
                           .time_limit = o->time_limit,
                           .objective_rtol = o->objective_rtol,
                           .observe = observe,
                           .context = j};
}

static void describe_slice(const job *j, const psc_pass_figures *f, double misfit) {
    psc_ct_result *r = j->result;
    double unit = j->survey.unit;
    r->status = r->status == PSC_STOPPED ? PSC_STOPPED : f->status;
    r->worst_slice = j->slice, r->passes = f->passes, r->misfit = misfit;
    r->noise = f->noise * unit, r->weight = f->weight * weight_unit(j);
    r->objective = f->objective * unit * unit, r->penalty = f->penalty * unit * unit;
    r->max_violation = f->max_violation * unit;
}

/* A slice that does not fit is worse than any that does. */
static void record(const job *j, const psc_pass_figures *f, double misfit, bool fits) {
    const psc_geometry *given = &j->scan->geometry;
    psc_ct_result *r = j->result;
    bool is_like_worst = fits == (r->unfit_slices == 0);
    if (j->slice == 0 || (is_like_worst ? misfit > r->misfit : !fits))
        describe_slice(j, f, misfit);
    r->status = f->status == PSC_STOPPED ? PSC_STOPPED : r->status;
    r->unfit_slices += fits ? 0 : given->beam == PSC_BEAM_CONE ? given->slices : 1;
    r->is_widened |= is_widened(j);
    if (r->slice_noise)
        r->slice_noise[j->slice] = f->noise * j->survey.unit;
    if (r->slice_weight)
        r->slice_weight[j->slice] = f->weight * weight_unit(j);
}

static bool judge(const job *j, double first_noise, const psc_pass_figures *f,
                  psc_repairs *repairs) {
    psc_misfit m;
    bool has_memory = psc_judge_rays(&j->rays, &j->part, j->scan->options.clean ? f->noise : 0, &m);
    double squares[] = {m.residual, m.factors, m.data};
    if (!psc_agree_on_memory(j->control, !has_memory) ||
        !psc_reduce(j->control, squares, 3, NULL, 0))
        return false;
    repairs->outliers += m.outliers;
    record(j, f, sqrt(squares[0] * psc_inverse_or_zero(squares[2])),
           psc_explains(sqrt(squares[0]), first_noise * sqrt(squares[1]), sqrt(squares[2])));
    return true;
}

static void write_outputs(const job *j) {
    const psc_ct_options *o = &j->scan->options;
    if (o->rank != j->control->ranks.rank)
        return;
    write_image(j);
    if (j->result->residual)
        write_residual(j);
    j->result->first_slice = held_slices(j).first;
    j->result->last_slice = j->slice + held_slices(j).last;
}

bool psc_reconstruct_slice(const psc_scan *scan, int64_t slice, psc_ct_result *result,
                           psc_repairs *repairs, psc_control *control) {
    psc_arena arena = {0};
    job j = {scan, slice, result, control};
    if (load(&j, &arena, repairs)) {
        psc_image_fit fit = fit_of(&j);
        psc_pass_figures figures;
        find_start(&j, fit.lower, fit.upper);
        if (psc_agree(control) && psc_fit_image(&fit, &figures, control) &&
            judge(&j, fit.noise, &figures, repairs))
            write_outputs(&j);
    }
    psc_arena_free(&arena);
    return control->halt == PSC_GO;
}
