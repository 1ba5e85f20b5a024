/* The life of a projector: create, multiply, free. */
#include "projectors/projector.h"

#include <inttypes.h>

#include "solver/structs.h"

/* The end of the struct in its first release. This never changes. */
#define FIRST_PROJECTION_SIZE PSC_END_OF(psc_projection, cancel_context)

static const psc_projection default_projection = {.size = sizeof(psc_projection),
                                                  .last_view = INT64_MAX};

void psc_projection_defaults(psc_projection *projection, size_t size) {
    psc_set_defaults(projection, size, &default_projection, sizeof default_projection);
}

static void take_parts(psc_projector *p) {
    psc_geometry *g = &p->geometry;
    bool is_cone = g->beam == PSC_BEAM_CONE;
    double *angles = psc_take_doubles(&p->arena, g->views);
    if (angles)
        g->angles = memcpy(angles, g->angles, (size_t)g->views * sizeof *angles);
    psc_trace_rays(&p->table, g, p->kernels->limits, &p->arena);
    if (is_cone || g->slices >= PSC_FEWEST_STACKED)
        psc_volume_init(p);
    if (!is_cone)
        psc_slice_init(p);
    int64_t depth = psc_max_count(1, psc_max_count(p->sum_bins.depth, p->value_bins.depth));
    p->bins = psc_take(&p->arena, p->table.all.count * depth, sizeof *p->bins);
}

static psc_projector *build(const psc_geometry *geometry, psc_control *control) {
    psc_projector parts = {.geometry = *geometry, .kernels = psc_choose_ray_kernels()};
    parts.geometry.threads = geometry->threads ? geometry->threads : psc_default_threads();
    take_parts(&parts);
    psc_projector *projector = psc_take(&parts.arena, 1, sizeof *projector);
    if (projector)
        return memcpy(projector, &parts, sizeof parts);
    psc_arena_free(&parts.arena);
    psc_fail(control, PSC_ERROR_MEMORY, "out of memory for the projector");
    return NULL;
}

psc_error psc_projector_create(const psc_geometry *given, psc_projector **projector,
                               char *message) {
    psc_control control = {0};
    psc_geometry geometry;
    if (!projector)
        psc_fail(&control, PSC_ERROR_NULL, "projector is NULL");
    else
        *projector =
            psc_read_geometry(&geometry, given, &control) ? build(&geometry, &control) : NULL;
    return psc_report(&control, message);
}

void psc_projector_free(psc_projector *projector) {
    if (projector) {
        psc_arena arena = projector->arena;
        psc_arena_free(&arena);
    }
}

static bool read_projection(psc_projection *known, const psc_projection *given,
                            const psc_geometry *geometry, psc_control *control) {
    *known = default_projection;
    if (!psc_read_struct(known, sizeof *known, given, FIRST_PROJECTION_SIZE, "projection", control))
        return false;
    if (!known->in || !known->out)
        return psc_fail(control, PSC_ERROR_NULL, "projection: in or out is NULL");
    if ((unsigned)known->value_type > PSC_FLOAT32)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "projection: unknown value type");
    if (known->threads < 0 || known->threads > PSC_MAX_THREADS)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "threads: %d is not between 1 and %d",
                        known->threads, PSC_MAX_THREADS);
    known->threads = known->threads ? known->threads : geometry->threads;
    known->last_view = known->last_view == INT64_MAX ? geometry->views : known->last_view;
    if (known->first_view < 0 || known->first_view >= known->last_view ||
        known->last_view > geometry->views)
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "projection: first_view %" PRId64 " and last_view %" PRId64
                        " do not enclose some of the %" PRId64 " views",
                        known->first_view, known->last_view, geometry->views);
    return true;
}

static psc_error multiply(psc_projector *projector, const psc_projection *given, bool is_adjoint,
                          char *message) {
    psc_control control = {0};
    psc_projection request;
    if (!projector) {
        psc_fail(&control, PSC_ERROR_NULL, "projector is NULL");
    } else if (PSC_EXCHANGE(&projector->is_busy, 1)) {
        psc_fail(&control, PSC_ERROR_BUSY,
                 "the projector is in another product; give each thread its own projector");
    } else {
        if (read_projection(&request, given, &projector->geometry, &control))
            psc_run_product(projector, &request, is_adjoint, &control);
        PSC_EXCHANGE(&projector->is_busy, 0);
    }
    return psc_report(&control, message);
}

psc_error psc_projector_forward(psc_projector *projector, const psc_projection *projection,
                                char *message) {
    return multiply(projector, projection, false, message);
}

psc_error psc_projector_adjoint(psc_projector *projector, const psc_projection *projection,
                                char *message) {
    return multiply(projector, projection, true, message);
}

static int serve_solver(void *context, const psc_product *product) {
    psc_projector *projector = context;
    int64_t view_size = projector->geometry.rows * projector->geometry.cells;
    psc_projection request = {sizeof request,
                              product->in,
                              product->out,
                              PSC_FLOAT64,
                              product->threads,
                              product->first_row / view_size,
                              product->last_row / view_size,
                              product->cancel,
                              product->cancel_context};
    psc_error error = multiply(projector, &request, product->is_adjoint, NULL);
    return error != PSC_OK && error != PSC_ERROR_CALLBACK;
}

/* The squares of the two weights of an interpolation sum to 2/3 on average. */
static double frobenius_norm(const psc_projector *projector) {
    const psc_geometry *g = &projector->geometry;
    double squares = 0, rows = (double)g->rows;
    for (int64_t view = 0; view < g->views; view++)
        squares += projector->table.views[view].squares * 2 / 3;
    if (g->beam == PSC_BEAM_CONE)
        rows = fmin(rows, (double)g->slices / psc_row_spacing(g)) * 2 / 3;
    return g->pixel_size * sqrt(squares * rows);
}

void psc_projector_problem(psc_projector *projector, psc_problem *given, size_t size) {
    psc_problem problem;
    psc_problem_defaults(&problem, sizeof problem);
    if (projector) {
        const psc_geometry *g = &projector->geometry;
        problem.row_group = g->rows * g->cells;
        problem.rows = g->views * problem.row_group;
        problem.columns = g->slices * g->height * g->width;
        problem.value_type = PSC_FLOAT32;
        problem.product = serve_solver;
        problem.operator_context = projector;
        problem.is_nonnegative = problem.is_matched = 1;
        problem.frobenius_norm = frobenius_norm(projector);
    }
    psc_set_defaults(given, size, &problem, sizeof problem);
}
