#include "ct/call.h"

#include <inttypes.h>

#include "ct/grids.h"
#include "ct/values.h"
#include "projectors/geometry.h"
#include "solver/structs.h"

/* The end of each struct in its first release. These never change. */
#define FIRST_OPTIONS_SIZE PSC_END_OF(psc_ct_options, last_view)
#define FIRST_RESULT_SIZE PSC_END_OF(psc_ct_result, message)

static const psc_ct_options default_options = {.size = sizeof(psc_ct_options),
                                               .value_type = PSC_FLOAT32,
                                               .clean = 1,
                                               .upper = INFINITY,
                                               .max_passes = 200,
                                               .time_limit = INFINITY,
                                               .objective_rtol = 0.01,
                                               .max_bytes = INFINITY,
                                               .fill_gaps = 1,
                                               .ranks = 1,
                                               .last_view = INT64_MAX};
static const psc_ct_result default_result = {.size = sizeof(psc_ct_result)};

void psc_ct_options_defaults(psc_ct_options *options, size_t size) {
    psc_set_defaults(options, size, &default_options, sizeof default_options);
}

void psc_ct_result_defaults(psc_ct_result *result, size_t size) {
    psc_set_defaults(result, size, &default_result, sizeof default_result);
}

static bool check_size(const char *name, double value, bool may_be_infinite, psc_control *control) {
    return (value >= 0 && (may_be_infinite || value < INFINITY)) ||
           psc_fail(control, PSC_ERROR_ARGUMENT, "%s is %g; it must be %snot negative", name, value,
                    may_be_infinite ? "" : "finite and ");
}

static bool check_options(const psc_ct_options *o, psc_control *control) {
    if (!o->sinogram)
        return psc_fail(control, PSC_ERROR_NULL, "sinogram is NULL");
    if ((unsigned)o->value_type > PSC_FLOAT32)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "value_type: unknown kind %d",
                        (int)o->value_type);
    if ((unsigned)o->window > PSC_CT_HANN)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "window: unknown kind %d", (int)o->window);
    if (!(o->lower <= o->upper && o->lower < INFINITY && o->upper > -INFINITY))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "lower is %g and upper is %g, which no pixel meets", o->lower, o->upper);
    return check_size("noise", o->noise, false, control) &&
           check_size("weight", o->weight, false, control) &&
           check_size("max_passes", (double)o->max_passes, false, control) &&
           check_size("time_limit", o->time_limit, true, control) &&
           check_size("objective_rtol", o->objective_rtol, true, control) &&
           check_size("max_bytes", o->max_bytes, true, control);
}

static bool check_arrays(psc_scan *scan, psc_control *control) {
    const psc_ct_options *o = &scan->options;
    scan->least_ray_noise = INFINITY;
    for (int64_t i = 0; o->ray_noise && i < psc_rays_in(&scan->geometry); i++) {
        double noise = psc_value_at(o->ray_noise, o->value_type, i);
        if (!(noise >= 0))
            return psc_fail(control, PSC_ERROR_ARGUMENT, "ray_noise[%" PRId64 "] is %g", i, noise);
        scan->least_ray_noise = psc_min(scan->least_ray_noise, noise > 0 ? noise : INFINITY);
    }
    for (int64_t i = 0; o->start && i < psc_voxels_in(&scan->geometry); i++)
        if (!isfinite(psc_value_at(o->start, o->value_type, i)))
            return psc_fail(control, PSC_ERROR_ARGUMENT, "start[%" PRId64 "] is NaN or infinite",
                            i);
    return true;
}

static bool join_ranks(psc_ct_call *call, bool is_collective) {
    const psc_ct_options *o = &call->scan.options;
    psc_control *control = &call->control;
    if (o->ranks < 1 || o->rank < 0 || o->rank >= o->ranks || (o->ranks > 1 && !o->reduce))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "rank is %d of %d ranks; it must be one of them, and several need `reduce`",
                        o->rank, o->ranks);
    if (o->ranks > 1 && !is_collective)
        return psc_fail(control, PSC_ERROR_UNSUPPORTED,
                        "ranks: only psc_ct_reconstruct takes several");
    if (o->ranks > 1)
        control->ranks = (psc_ranks){o->reduce, o->reduce_context, o->rank, o->ranks,
                                     psc_take_doubles(&call->arena, psc_packet_length(o->ranks))};
    control->cancel = o->cancel, control->cancel_context = o->cancel_context;
    return true;
}

static bool open_call(psc_ct_call *call, const psc_geometry *geometry,
                      const psc_ct_options *options, bool is_collective) {
    psc_scan *scan = &call->scan;
    psc_geometry *g = &scan->geometry;
    psc_control *control = &call->control;
    if (!psc_read_struct(&scan->options, sizeof scan->options, options, FIRST_OPTIONS_SIZE,
                         "ct_options", control) ||
        !join_ranks(call, is_collective))
        return false;
    if (psc_read_geometry(g, geometry, control) && check_options(&scan->options, control) &&
        check_arrays(scan, control)) {
        g->threads = g->threads ? g->threads : psc_default_threads();
        scan->orbit = psc_unwind(g->angles, g->views, &call->arena);
        call->repairs = psc_take_repairs(&call->arena, g->views, g->cells);
    }
    return psc_agree_on_memory(control, call->arena.failed);
}

/* Keeps the caller's buffers, and clears the figures of an earlier call. */
static bool read_result(psc_ct_result *known, const psc_ct_result *given, psc_control *control) {
    enum { BUFFERS_END = offsetof(psc_ct_result, status) };
    psc_ct_result copy = default_result;
    if (!psc_read_struct(&copy, sizeof copy, given, FIRST_RESULT_SIZE, "ct_result", control))
        return false;
    memcpy(known, &copy, BUFFERS_END);
    known->size = given->size;
    return true;
}

static void report_repairs(psc_ct_call *call) {
    const psc_repairs *found = &call->repairs;
    psc_ct_result *r = &call->result;
    r->missing_rays = (int64_t)found->missing, r->outliers = (int64_t)found->outliers;
    r->gains = found->gains, r->offset = found->offset, r->drift = found->drift;
    for (int64_t cell = 0; cell < found->cells; cell++) {
        r->faulty_cell_count += found->cell_flags[cell] > 0;
        if (r->faulty_cells)
            r->faulty_cells[cell] = found->cell_flags[cell] > 0;
    }
    for (int64_t k = 0; k < found->views; k++) {
        r->faulty_view_count += found->view_flags[k] > 0;
        if (r->faulty_views)
            r->faulty_views[call->scan.orbit.stops[k].view] = found->view_flags[k] > 0;
    }
}

psc_error psc_run_ct_call(const psc_geometry *geometry, const psc_ct_options *options,
                          psc_ct_result *result, psc_ct_work_fn *work, bool is_collective,
                          void *context) {
    psc_ct_call call = {
        .scan.options = default_options, .control.ranks.count = 1, .context = context};
    psc_control *control = &call.control;
    if (!read_result(&call.result, result, control))
        return control->error;
    if (open_call(&call, geometry, options, is_collective))
        work(&call);
    if (call.arena.failed)
        psc_fail(control, PSC_ERROR_MEMORY, "out of memory");
    if (control->pending == PSC_HALT_STOP)
        psc_fail(control, PSC_ERROR_CALLBACK, "cancel: the call was cancelled");
    if (control->error)
        call.result.status = PSC_UNSOLVED;
    else
        report_repairs(&call);
    psc_arena_free(&call.arena);
    psc_error error = psc_report(control, call.result.message);
    memcpy(result, &call.result,
           result->size < sizeof call.result ? result->size : sizeof call.result);
    return error;
}
