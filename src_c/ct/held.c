#include "ct/held.h"

#include "ct/gaps.h"
#include "ct/noise.h"
#include "ct/values.h"

/* Within these limits no square of a fit leaves float32. Rays that far out pull like any outlier.
 */
#define LARGEST_RAY 0x1p16
#define FACTOR_RANGE 0x1p16

psc_held_rays psc_take_held_rays(const psc_part *part, psc_arena *arena) {
    int64_t count = psc_rays_in(&part->geometry);
    psc_held_rays rays = {psc_take(arena, count, sizeof(float))};
    rays.factors = psc_take(arena, count, sizeof(psc_brief));
    rays.pulls = psc_take(arena, count, sizeof(float));
    rays.lags = psc_take(arena, count, sizeof(psc_brief));
    return rays;
}

typedef struct loading {
    const psc_held_rays *rays;
    const psc_geometry *geometry;
    const psc_scan *scan;
    const psc_survey *survey;
    int64_t first_row;
} loading;

/* An exact ray weighs as much as the best of the others. */
static void read_factors(const loading *l, int64_t row, psc_sinogram factors) {
    const psc_ct_options *o = &l->scan->options;
    for (int64_t k = 0; k < factors.views; k++)
        for (int64_t cell = 0; cell < factors.cells; cell++) {
            double noise =
                psc_value_at(o->ray_noise, o->value_type, psc_line_start(l->scan, k, row) + cell);
            psc_view_of(factors, k)[cell] =
                psc_clip(psc_max(noise, l->scan->least_ray_noise) / l->survey->usual_ray_noise,
                         1 / FACTOR_RANGE, FACTOR_RANGE);
        }
}

/* False if the noise is even. */
static bool find_factors(const loading *l, const psc_row *row, psc_sinogram factors,
                         psc_room room) {
    if (l->survey->usual_ray_noise > 0) {
        read_factors(l, row->index, factors);
        return true;
    }
    return l->scan->options.noise == 0 && psc_noise_factors(row->whole, factors.values, room);
}

static void store_line(const double *values, int64_t count, double scale, float *out) {
    for (int64_t i = 0; i < count; i++)
        out[i] = (float)psc_clip(scale * values[i], -LARGEST_RAY, LARGEST_RAY);
}

static void load_row(const void *context, const psc_row *row) {
    const loading *l = context;
    int64_t cells = row->data.cells;
    psc_room room = row->room;
    psc_sinogram factors = psc_borrow_sinogram(&room, row->data.views, cells);
    bool is_uneven = find_factors(l, row, factors, room);
    for (int64_t k = 0; k < row->data.views; k++) {
        int64_t view = l->scan->orbit.stops[k].view;
        int64_t first = (view * l->geometry->rows + row->index - l->first_row) * cells;
        store_line(psc_view_of(row->data, k), cells, 1 / l->survey->unit, l->rays->data + first);
        store_line(psc_view_of(row->whole, k), cells, 1 / l->survey->unit, l->rays->pulls + first);
        for (int64_t cell = 0; cell < cells; cell++)
            l->rays->factors[first + cell] =
                psc_to_brief(is_uneven ? (float)psc_view_of(factors, k)[cell] : 1);
    }
}

void psc_load_rays(const psc_held_rays *rays, const psc_part *part, const psc_row_reader *reader,
                   const psc_survey *survey, int64_t first_row, psc_repairs *repairs,
                   psc_control *control) {
    loading l = {rays, &part->geometry, reader->scan, survey, first_row};
    psc_visit_rows(reader, (psc_interval){first_row, first_row + part->geometry.rows}, load_row, &l,
                   first_row + part->own_rows, repairs, control);
}

/* The outliers of a row are looked for in doubles. */
typedef struct judging {
    const psc_held_rays *rays;
    const psc_geometry *geometry;
    double noise;
    psc_sinogram data;
    double *residual, *deviations;
    psc_room room;
} judging;

static int64_t line_start(const psc_geometry *g, int64_t view, int64_t row) {
    return (view * g->rows + row) * g->cells;
}

static double deviations_of(const judging *j, int64_t ray) {
    return j->rays->pulls[ray] / (j->noise * psc_from_brief(j->rays->factors[ray]));
}

static bool has_far_ray(const judging *j, int64_t row) {
    const psc_geometry *g = j->geometry;
    bool has_any = false;
    for (int64_t view = 0; view < g->views; view++)
        for (int64_t cell = 0, first = line_start(g, view, row); cell < g->cells; cell++)
            has_any |= fabs(deviations_of(j, first + cell)) > PSC_CT_OUTLIER;
    return has_any;
}

static int64_t drop_outliers(const judging *j, int64_t row) {
    const psc_geometry *g = j->geometry;
    for (int64_t view = 0, i = 0; view < g->views; view++)
        for (int64_t cell = 0, ray = line_start(g, view, row); cell < g->cells;
             cell++, ray++, i++) {
            j->data.values[i] = j->rays->data[ray];
            j->residual[i] = j->rays->pulls[ray];
            j->deviations[i] = deviations_of(j, ray);
        }
    int64_t count = psc_drop_outliers(j->data, j->residual, j->deviations, j->room);
    for (int64_t view = 0; count && view < g->views; view++)
        store_line(psc_view_of(j->data, view), g->cells, 1,
                   j->rays->data + line_start(g, view, row));
    return count;
}

static void add_squares(const judging *j, int64_t row, psc_misfit *misfit) {
    const psc_geometry *g = j->geometry;
    for (int64_t view = 0; view < g->views; view++)
        for (int64_t cell = 0, ray = line_start(g, view, row); cell < g->cells; cell++, ray++) {
            double value = j->rays->data[ray], left = j->rays->pulls[ray];
            double factor = psc_from_brief(j->rays->factors[ray]);
            if (isnan(value))
                continue;
            misfit->residual += left * left;
            misfit->factors += factor * factor;
            misfit->data += value * value;
        }
}

bool psc_judge_rays(const psc_held_rays *rays, const psc_part *part, double noise,
                    psc_misfit *misfit) {
    const psc_geometry *g = &part->geometry;
    psc_arena arena = {0};
    judging j = {
        rays, g, noise, {psc_take_doubles(&arena, g->views * g->cells), g->views, g->cells}};
    j.residual = psc_take_doubles(&arena, g->views * g->cells);
    j.deviations = psc_take_doubles(&arena, g->views * g->cells);
    j.room = psc_take_room(&arena, g->views, g->cells);
    *misfit = (psc_misfit){0};
    for (int64_t row = 0; !arena.failed && row < part->own_rows; row++) {
        if (noise > 0 && has_far_ray(&j, row))
            misfit->outliers += (double)drop_outliers(&j, row);
        add_squares(&j, row, misfit);
    }
    psc_arena_free(&arena);
    return !arena.failed;
}
