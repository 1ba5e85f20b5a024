#include "ct/pulls.h"

/* A size is counted by its exponent and four more bits. */
enum { LANES = PSC_METRIC_LANES, DROPPED_BITS = 19, SIZES = 1 << (31 - DROPPED_BITS) };
enum { PENALTY, CORE, ENERGY };

void psc_pulls_init(psc_pulls *p, const psc_part *part, psc_held_rays rays, psc_orbit orbit,
                    int64_t views, psc_arena *arena) {
    const psc_geometry *g = &part->geometry;
    int64_t groups = psc_stride_for(views * g->rows, LANES);
    *p = (psc_pulls){part, rays, psc_take_ray_metric(g, orbit, arena)};
    p->workers = (int)psc_min_count(g->threads, 1 + groups * g->cells / 1024);
    p->cells = psc_take(arena, p->workers * g->cells, sizeof *p->cells);
    p->counts = psc_take_doubles(arena, p->workers * SIZES);
    p->totals = psc_take(arena, groups, sizeof *p->totals);
    if (arena->failed)
        return;
    memset(p->counts, 0, (size_t)p->workers * SIZES * sizeof *p->counts);
    memset(rays.pulls, 0, (size_t)psc_rays_in(g) * sizeof *rays.pulls);
    memset(rays.lags, 0, (size_t)psc_rays_in(g) * sizeof *rays.lags);
}

typedef struct run {
    const psc_pulls *pulls;
    psc_pull_step step;
    int64_t first_line, lines, cells;
    float *values;
} run;

/* One line of the detector, as a lane of the worker's cells. */
typedef struct line {
    psc_held_rays rays;
    float *values;
    psc_metric_cell *cells;
    int lane;
} line;

static line line_of(const run *r, int64_t index, psc_metric_cell *cells) {
    const psc_held_rays *all = &r->pulls->rays;
    int64_t first = (r->first_line + index) * r->cells;
    return (line){{all->data + first, all->factors + first, all->pulls + first, all->lags + first},
                  r->values + index * r->cells,
                  cells,
                  (int)(index % LANES)};
}

static bool is_own(const run *r, int64_t index) {
    return index % r->pulls->part->geometry.rows < r->pulls->part->own_rows;
}

static void subtract_data(line l, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        float left = l.values[i] - l.rays.data[i];
        l.values[i] = left == left ? left : 0;
    }
}

static void measure_line(line l, int64_t count, psc_pull_step s, double *counts,
                         psc_totals *totals) {
    float knee = (float)PSC_CT_KNEE * s.noise, peak = 0;
    double penalty = 0, core = 0;
    for (int64_t i = 0; i < count; i++) {
        float left = fabsf(l.values[i]), size = left / psc_from_brief(l.rays.factors[i]);
        float inside = size < knee ? size : knee;
        uint32_t bits;
        memcpy(&bits, &size, sizeof bits);
        counts[bits >> DROPPED_BITS & (SIZES - 1)] += fabsf(l.rays.data[i]) > s.air;
        penalty += inside * (size - inside / 2);
        float near = size < s.knee ? size : s.knee;
        core += near * near / 2;
        peak = left > peak ? left : peak;
    }
    totals->sum[PENALTY] += penalty, totals->sum[CORE] += core;
    totals->peak = psc_max(totals->peak, peak);
}

/* Leaves the relaxed residual in the line's values. */
static void pose_line(line l, int64_t count, psc_pull_step s) {
    for (int64_t i = 0; i < count; i++) {
        float factor = psc_from_brief(l.rays.factors[i]), pull = l.rays.pulls[i];
        float before = psc_from_brief(l.rays.lags[i]) + factor * factor * pull;
        float beyond = fabsf(l.values[i]) / s.knee;
        float variance = factor * (beyond > factor ? beyond : factor);
        l.values[i] = before + s.catch_up * (l.values[i] - before);
        l.cells[i].given[l.lane] = l.values[i] - variance * pull;
        l.cells[i].extra[l.lane] = isnan(l.rays.data[i]) ? INFINITY : variance;
    }
}

/* Leaves d in the line's values, and returns its energy. */
static double move_line(line l, int64_t count, float relaxation) {
    double energy = 0;
    for (int64_t i = 0; i < count; i++) {
        float factor = psc_from_brief(l.rays.factors[i]), extra = l.cells[i].extra[l.lane];
        float move = extra < INFINITY ? l.cells[i].found[l.lane] : 0;
        l.rays.pulls[i] += relaxation * move;
        l.rays.lags[i] = psc_to_brief(l.values[i] - factor * factor * l.rays.pulls[i]);
        l.values[i] = move;
        energy += extra < INFINITY ? move * (l.cells[i].given[l.lane] - extra * move) : 0;
    }
    return energy;
}

static psc_line_metric metric_of_line(const run *r, int64_t index) {
    psc_line_metric m =
        r->pulls->metric.views[(r->first_line + index) / r->pulls->part->geometry.rows];
    m.diagonal *= r->step.step;
    for (int k = 0; k < PSC_KERNELS_OF_METRIC; k++)
        m.heights[k] *= r->step.step;
    return m;
}

static void move_group(const run *r, psc_interval group, psc_metric_cell *cells,
                       psc_totals *totals) {
    psc_line_metric metrics[LANES];
    if (group.last - group.first < LANES)
        memset(cells, 0, (size_t)r->cells * sizeof *cells);
    for (int lane = 0; lane < LANES; lane++)
        metrics[lane] = metric_of_line(r, psc_min_count(group.first + lane, group.last - 1));
    for (int64_t index = group.first; index < group.last; index++)
        pose_line(line_of(r, index, cells), r->cells, r->step);
    psc_solve_lines(&r->pulls->metric, metrics, cells, r->cells);
    for (int64_t index = group.first; index < group.last; index++) {
        double energy = move_line(line_of(r, index, cells), r->cells, r->step.relaxation);
        totals->sum[ENERGY] += is_own(r, index) ? energy : 0;
    }
}

static void work_on_groups(const void *context, int worker) {
    const run *r = context;
    const psc_pulls *p = r->pulls;
    for (int64_t first = worker * LANES; first < r->lines; first += p->workers * LANES) {
        psc_interval group = {first, psc_min_count(first + LANES, r->lines)};
        psc_totals totals = {{0}};
        for (int64_t index = group.first; index < group.last; index++) {
            line l = line_of(r, index, NULL);
            subtract_data(l, r->cells);
            if (is_own(r, index))
                measure_line(l, r->cells, r->step, p->counts + worker * SIZES, &totals);
            if (r->step.step == 0)
                memcpy(l.rays.pulls, l.values, (size_t)r->cells * sizeof *l.values);
        }
        if (r->step.step > 0)
            move_group(r, group, p->cells + worker * r->cells, &totals);
        p->totals[first / LANES] = totals;
    }
}

void psc_move_pulls(psc_pulls *p, psc_pull_step step, psc_interval views, float *lines) {
    const psc_geometry *g = &p->part->geometry;
    run r = {p, step, views.first * g->rows, (views.last - views.first) * g->rows, g->cells, lines};
    psc_run_tasks(p->workers, work_on_groups, &r);
    for (int64_t group = 0; group < psc_stride_for(r.lines, LANES); group++) {
        p->figures.penalty += p->totals[group].sum[PENALTY];
        p->figures.core += p->totals[group].sum[CORE];
        p->figures.energy += p->totals[group].sum[ENERGY];
        p->figures.max_violation = psc_max(p->figures.max_violation, p->totals[group].peak);
    }
}

/* The first count is that of exact zeros, which say nothing. */
static double median_size(const double *counts) {
    double half = 0;
    for (int k = 1; k < SIZES; k++)
        half += counts[k] / 2;
    for (uint32_t k = 1; half > 0 && k < SIZES; half -= counts[k++])
        if (counts[k] >= half) {
            uint32_t bits =
                (k << DROPPED_BITS) + (uint32_t)(half / counts[k] * (1 << DROPPED_BITS));
            float size;
            memcpy(&size, &bits, sizeof size);
            return size;
        }
    return 0;
}

psc_ray_figures psc_collect_figures(psc_pulls *p, psc_control *control) {
    double sums[] = {p->figures.penalty, p->figures.core, p->figures.energy};
    double peak = p->figures.max_violation;
    for (int64_t k = SIZES; k < p->workers * SIZES; k++)
        p->counts[k % SIZES] += p->counts[k];
    psc_reduce_vector(control, p->counts, SIZES);
    psc_reduce(control, sums, PSC_COUNT(sums), &peak, 1);
    double usual = median_size(p->counts) / PSC_MEDIAN_SIZE;
    memset(p->counts, 0, (size_t)p->workers * SIZES * sizeof *p->counts);
    p->figures = (psc_ray_figures){0};
    return (psc_ray_figures){sums[0], peak, sums[1], sums[2], usual};
}
