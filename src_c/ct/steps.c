/* The calls of psc_ct.h. */
#include "ct/steps.h"

#include <inttypes.h>

#include "ct/axis.h"
#include "ct/call.h"
#include "ct/fbp.h"
#include "ct/gaps.h"
#include "ct/grids.h"
#include "ct/pipeline.h"
#include "ct/redundancy.h"
#include "ct/survey.h"
#include "ct/values.h"
#include "projectors/geometry.h"

static bool has_buffer(psc_ct_call *call, const void *buffer, const char *name) {
    return buffer || psc_fail(&call->control, PSC_ERROR_NULL, "result: %s is NULL", name);
}

/* How many images are reconstructed apart. */
static int64_t image_count(const psc_geometry *g) {
    return g->beam == PSC_BEAM_CONE ? 1 : g->slices;
}

static uint64_t hash_of(const psc_scan *scan) {
    const psc_geometry *g = &scan->geometry;
    const psc_ct_options *o = &scan->options;
    double numbers[] = {(double)g->views,
                        (double)g->rows,
                        (double)g->cells,
                        (double)g->slices,
                        (double)g->height,
                        (double)g->width,
                        g->pixel_size,
                        g->cell_size,
                        g->row_size,
                        g->source_distance,
                        g->detector_distance,
                        g->center,
                        g->center_row,
                        g->center_slice,
                        o->clean != 0,
                        o->noise,
                        o->weight,
                        o->lower,
                        o->upper,
                        (double)o->max_passes,
                        o->objective_rtol};
    uint64_t hash = 0;
    for (int k = 0; k < PSC_COUNT(numbers); k++)
        hash = psc_hash(hash, numbers[k]);
    for (int64_t view = 0; view < g->views; view++)
        hash = psc_hash(hash, g->angles[view]);
    return hash;
}

static bool has_usable_ray(const psc_scan *scan) {
    const psc_ct_options *o = &scan->options;
    for (int64_t i = 0; i < psc_rays_in(&scan->geometry); i++)
        if (isfinite(psc_value_at(o->sinogram, o->value_type, i)) &&
            (!o->ray_noise || isfinite(psc_value_at(o->ray_noise, o->value_type, i))))
            return true;
    return false;
}

static void reconstruct(psc_ct_call *call) {
    psc_control *control = &call->control;
    has_buffer(call, call->result.image, "image");
    if (!has_usable_ray(&call->scan))
        psc_fail(control, PSC_ERROR_ARGUMENT,
                 "sinogram: no ray has a finite value and finite noise");
    if (control->ranks.count > 1 && call->scan.geometry.beam != PSC_BEAM_CONE)
        psc_fail(control, PSC_ERROR_UNSUPPORTED,
                 "ranks: only a cone is shared; give each rank its own slices");
    if (!psc_same_on_all_ranks(control, hash_of(&call->scan)))
        psc_fail(control, PSC_ERROR_ARGUMENT,
                 "ranks: the geometry or the options are not the same on all");
    for (int64_t slice = 0; slice < image_count(&call->scan.geometry); slice++)
        if (!psc_agree(control) ||
            !psc_reconstruct_slice(&call->scan, slice, &call->result, &call->repairs, control))
            return;
    psc_reduce_repairs(&call->repairs, control);
}

psc_error psc_ct_reconstruct(const psc_geometry *geometry, const psc_ct_options *options,
                             psc_ct_result *result) {
    return psc_run_ct_call(geometry, options, result, reconstruct, true, NULL);
}

static psc_row_reader take_reader(psc_ct_call *call, int64_t most) {
    return psc_take_row_reader(&call->scan, most, &call->arena);
}

static psc_sinogram take_summary(psc_ct_call *call, psc_interval rows, psc_room *room) {
    call->scan.options.clean = 0; /* the repairs need the axis */
    psc_row_reader reader = take_reader(call, 1);
    if (call->arena.failed)
        return (psc_sinogram){0};
    *room = reader.rows->room;
    return psc_take_summary(&reader, rows, &call->arena);
}

/* A cone is nearly a fan in the rows about its source. */
static psc_interval rows_for_axis(const psc_geometry *g) {
    int64_t middle = (int64_t)psc_clip(rint(g->center_row), 0, (double)g->rows - 1);
    if (g->beam != PSC_BEAM_CONE)
        return (psc_interval){0, g->rows};
    return (psc_interval){psc_max_count(middle - 2, 0), psc_min_count(middle + 3, g->rows)};
}

static void find_center(psc_ct_call *call) {
    const psc_geometry *g = &call->scan.geometry;
    psc_room room;
    psc_sinogram summary = take_summary(call, rows_for_axis(g), &room);
    if (!call->arena.failed)
        psc_find_axis(summary, call->scan.orbit, psc_focus(g), &call->result.center, room,
                      &call->control);
}

psc_error psc_ct_find_center(const psc_geometry *geometry, const psc_ct_options *options,
                             psc_ct_result *result) {
    return psc_run_ct_call(geometry, options, result, find_center, false, NULL);
}

static void write_lines(const psc_ct_call *call, psc_sinogram lines, int64_t row, int64_t rows) {
    for (int64_t k = 0; k < lines.views; k++) {
        int64_t first = (call->scan.orbit.stops[k].view * rows + row) * lines.cells;
        for (int64_t cell = 0; cell < lines.cells; cell++)
            psc_set_value(call->result.sinogram, call->scan.options.value_type, first + cell,
                          psc_view_of(lines, k)[cell]);
    }
}

static void summarise(psc_ct_call *call) {
    psc_sinogram summary =
        take_summary(call, (psc_interval){0, call->scan.geometry.rows}, &(psc_room){0});
    if (!call->arena.failed && has_buffer(call, call->result.sinogram, "sinogram"))
        write_lines(call, summary, 0, 1);
}

psc_error psc_summarise_scan(const psc_geometry *geometry, const psc_ct_options *options,
                             psc_ct_result *result) {
    return psc_run_ct_call(geometry, options, result, summarise, false, NULL);
}

static void write_row(const void *context, const psc_row *row) {
    const psc_ct_call *call = context;
    const psc_ct_options *o = &call->scan.options;
    psc_room room = row->room;
    psc_sinogram lines = !o->fill_gaps ? row->data
                         : o->clean    ? row->whole
                                       : psc_borrow_whole(&room, row->data);
    write_lines(call, lines, row->index, call->scan.geometry.rows);
}

static void repair(psc_ct_call *call) {
    int64_t rows = call->scan.geometry.rows;
    psc_row_reader reader = take_reader(call, rows);
    if (!call->arena.failed && has_buffer(call, call->result.sinogram, "sinogram"))
        psc_visit_rows(&reader, (psc_interval){0, rows}, write_row, call, rows, &call->repairs,
                       &call->control);
}

psc_error psc_ct_repair(const psc_geometry *geometry, const psc_ct_options *options,
                        psc_ct_result *result) {
    return psc_run_ct_call(geometry, options, result, repair, false, NULL);
}

static void record_survey(psc_ct_call *call, int64_t slice, const psc_survey *survey) {
    psc_ct_result *r = &call->result;
    psc_geometry *widest = call->context;
    double weight = PSC_CT_WEIGHT * psc_column_norm(&survey->grid) * survey->noise;
    r->noise = psc_max(r->noise, survey->noise), r->weight = psc_max(r->weight, weight);
    if (r->slice_noise)
        r->slice_noise[slice] = survey->noise;
    if (r->slice_weight)
        r->slice_weight[slice] = weight;
    if (widest &&
        (slice == 0 || survey->grid.height + survey->grid.width > widest->height + widest->width))
        *widest = survey->grid;
}

static void survey_all(psc_ct_call *call) {
    psc_row_reader reader = take_reader(call, 1);
    psc_arena mark = call->arena;
    for (int64_t slice = 0; !mark.failed && slice < image_count(&call->scan.geometry); slice++) {
        psc_survey survey = psc_take_survey(&reader, slice, &call->arena);
        if (call->arena.failed || psc_poll(&call->control))
            return;
        record_survey(call, slice, &survey);
        psc_arena_rewind(&call->arena, mark);
    }
}

psc_error psc_ct_estimate_noise(const psc_geometry *geometry, const psc_ct_options *options,
                                psc_ct_result *result) {
    return psc_run_ct_call(geometry, options, result, survey_all, false, NULL);
}

psc_error psc_find_fitted_grid(const psc_geometry *geometry, const psc_ct_options *options,
                               psc_ct_result *result, psc_geometry *grid) {
    return psc_run_ct_call(geometry, options, result, survey_all, false, grid);
}

double psc_bytes_of_grid(const psc_geometry *given, int ranks) {
    psc_geometry grid;
    if (!psc_read_geometry(&grid, given, &(psc_control){0}))
        return NAN;
    grid.threads = grid.threads ? grid.threads : psc_default_threads();
    psc_lengthen_grid(&grid, (psc_interval){0, grid.rows});
    if (grid.beam != PSC_BEAM_CONE)
        grid.rows = grid.slices = 1;
    return psc_reconstruction_bytes(&grid, ranks <= grid.slices ? ranks : 1);
}

/* The largest size among the values, or NaN after an error. */
static double find_peak(psc_ct_call *call, psc_fbp_input in) {
    const psc_geometry *g = &call->scan.geometry;
    double peak = 0;
    for (int64_t i = 0; i < (in.last_view - in.first_view) * g->rows * g->cells; i++) {
        double size = fabs(psc_value_at(in.values, in.type, i));
        if (size <= peak)
            continue;
        if (!isfinite(size)) {
            psc_fail(&call->control, PSC_ERROR_ARGUMENT, "sinogram[%" PRId64 "] is NaN or infinite",
                     i);
            return NAN;
        }
        peak = size;
    }
    return peak;
}

/* In float32 and in a unit near the peak, so that nothing overflows. */
static void backproject_by_copy(psc_ct_call *call, psc_fbp_input in, double peak) {
    const psc_geometry *g = &call->scan.geometry;
    double unit = psc_unit_near(peak);
    float *image = psc_take(&call->arena, psc_voxels_in(g), sizeof *image);
    in.scale = 1 / unit;
    if (!image || !psc_add_fbp(g, in, memset(image, 0, (size_t)psc_voxels_in(g) * sizeof *image),
                               &call->control))
        return;
    for (int64_t i = 0; i < psc_voxels_in(g); i++) {
        double before = call->scan.options.add ? psc_value_at(call->result.image, in.type, i) : 0;
        psc_set_value(call->result.image, in.type, i, before + unit / g->pixel_size * image[i]);
    }
}

static void backproject(psc_ct_call *call) {
    const psc_geometry *g = &call->scan.geometry;
    const psc_ct_options *o = &call->scan.options;
    psc_fbp_input in = {o->sinogram,       o->value_type,
                        o->first_view,     o->last_view == INT64_MAX ? g->views : o->last_view,
                        1 / g->pixel_size, o->window};
    if (in.first_view < 0 || in.first_view >= in.last_view || in.last_view > g->views)
        psc_fail(&call->control, PSC_ERROR_ARGUMENT,
                 "first_view %" PRId64 " and last_view %" PRId64
                 " do not enclose some of the %" PRId64 " views",
                 in.first_view, in.last_view, g->views);
    double peak = !call->control.error && has_buffer(call, call->result.image, "image")
                      ? find_peak(call, in)
                      : NAN;
    if (isnan(peak))
        return;
    if (in.type == PSC_FLOAT64 || (peak > 0 && fabs(logb(peak * in.scale)) > 50)) {
        backproject_by_copy(call, in, peak);
        return;
    }
    if (!o->add)
        memset(call->result.image, 0, (size_t)psc_voxels_in(g) * sizeof(float));
    psc_add_fbp(g, in, call->result.image, &call->control);
}

psc_error psc_ct_fbp(const psc_geometry *geometry, const psc_ct_options *options,
                     psc_ct_result *result) {
    return psc_run_ct_call(geometry, options, result, backproject, false, NULL);
}
