#include "ct/model.h"

#include "ct/fbp.h"

/* All ranks cut the views alike, as the whole grid would have it. */
static int64_t views_of_run(const psc_part *part) {
    const psc_geometry *g = &part->geometry;
    double voxels = (double)(part->all_slices * g->height * g->width);
    double rays = (double)(g->views * part->all_rows * g->cells);
    double most = psc_max(PSC_CT_RAYS_OF_A_RUN * voxels, PSC_CT_SHORTEST_RUN);
    return psc_stride_for(g->views, (int64_t)ceil(rays / most));
}

/* A projector has a padded copy of the image, buffers for a run, and a table of the rays in a
 * plane. */
double psc_scan_model_bytes(const psc_part *part) {
    enum { BYTES_OF_A_PIXEL = 9, BYTES_IN_A_RUN = 12, BYTES_IN_THE_TABLE = 48, PADDING = 32 };
    const psc_geometry *g = &part->geometry;
    int64_t run = views_of_run(part), padded = (g->height + 4) * (g->width + 4);
    double table =
        psc_prefers_fourier(g, run) ? 0 : (double)(g->views * g->cells * BYTES_IN_THE_TABLE);
    if (g->beam != PSC_BEAM_CONE)
        return table + (double)(BYTES_OF_A_PIXEL * padded + BYTES_IN_A_RUN * run * g->cells);
    return table + sizeof(float) * (double)((g->slices + PADDING) * padded) +
           BYTES_IN_A_RUN * (double)(run * (g->rows + PADDING) * g->cells);
}

void psc_scan_model_init(psc_scan_model *m, const psc_part *part, psc_arena *arena,
                         psc_control *control) {
    const psc_geometry *g = &part->geometry;
    char message[PSC_MESSAGE_SIZE];
    psc_error error;
    *m = (psc_scan_model){part, .run = views_of_run(part)};
    m->views = psc_take(arena, g->views, sizeof *m->views);
    m->lines = psc_take(arena, m->run * g->rows * g->cells, sizeof *m->lines);
    m->packet = psc_take_doubles(arena, control->ranks.reduce ? part->all_rows * g->cells : 0);
    for (int32_t view = 0; m->views && view < g->views; view++)
        m->views[view] = view;
    if (psc_prefers_fourier(g, m->run))
        psc_fourier_init(&m->fourier, g, PSC_FOURIER_JOSEPH, arena);
    else if ((error = psc_projector_create(g, &m->projector, message)))
        psc_fail(control, error, "%s", message);
}

void psc_scan_model_free(psc_scan_model *m) {
    psc_projector_free(m->projector);
}

static psc_subset subset_of(const psc_scan_model *m, psc_interval views) {
    return (psc_subset){m->views + views.first, views.last - views.first};
}

/* A ray may cross the slices of several ranks. */
static void sum_over_ranks(const psc_scan_model *m, float *view, psc_control *control) {
    int64_t cells = m->part->geometry.cells, count = m->part->geometry.rows * cells;
    double *own = m->packet + m->part->first_row * cells;
    memset(m->packet, 0, (size_t)(m->part->all_rows * cells) * sizeof *own);
    for (int64_t i = 0; i < count; i++)
        own[i] = view[i];
    psc_reduce_vector(control, m->packet, m->part->all_rows * cells);
    for (int64_t i = 0; i < count; i++)
        view[i] = (float)own[i];
}

bool psc_project_run(const psc_scan_model *m, psc_interval views, const float *image,
                     psc_control *control) {
    const psc_geometry *g = &m->part->geometry;
    if (m->projector)
        psc_forward_subset(m->projector, subset_of(m, views), image, m->lines, control);
    else
        psc_fourier_forward(&m->fourier, subset_of(m, views), image, m->lines, control);
    if (!psc_agree(control))
        return false;
    for (int64_t k = 0; control->ranks.reduce && k < views.last - views.first; k++)
        sum_over_ranks(m, m->lines + k * g->rows * g->cells, control);
    return true;
}

bool psc_spread_run(const psc_scan_model *m, psc_interval views, float *image,
                    psc_control *control) {
    return m->projector
               ? psc_adjoint_subset(m->projector, subset_of(m, views), m->lines, image, control)
               : psc_fourier_adjoint(&m->fourier, subset_of(m, views), m->lines, image, control);
}
