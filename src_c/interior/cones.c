#include "interior/cones.h"

#include "support/parallel.h"

typedef psc_cone_vector vector;
enum { ROWS = PSC_MOST_CONE_ROWS };

static double tail_dot(vector a, vector b) {
    double sum = 0;
    for (int i = 0; i < ROWS; i++)
        sum += a.tail[i] * b.tail[i];
    return sum;
}

static double dot(vector a, vector b) {
    return a.head * b.head + tail_dot(a, b);
}

/* (head, s a.tail + t b.tail) */
static vector with_head(double head, double s, vector a, double t, vector b) {
    vector out = {head};
    for (int i = 0; i < ROWS; i++)
        out.tail[i] = s * a.tail[i] + t * b.tail[i];
    return out;
}

static vector combine(double s, vector a, double t, vector b) {
    return with_head(s * a.head + t * b.head, s, a, t, b);
}

static double determinant(vector a) {
    double length = sqrt(tail_dot(a, a));
    return (a.head - length) * (a.head + length);
}

static vector jordan_product(vector a, vector b) {
    return with_head(dot(a, b), a.head, b, b.head, a);
}

/* The x with a o x = b. */
static vector jordan_quotient(vector a, vector b) {
    double head = (a.head * b.head - tail_dot(a, b)) / determinant(a);
    return with_head(head, 1 / a.head, b, -head / a.head, a);
}

/* The hyperbolic rotation that takes (1, 0) to w, of determinant 1; with sign -1, its inverse. */
static vector rotate(vector w, double sign, double factor, vector a) {
    double along = tail_dot(w, a);
    return with_head(factor * (w.head * a.head + sign * along), factor, a,
                     factor * (sign * a.head + along / (1 + w.head)), w);
}

/* One over the length of the step at which `a` leaves the cone. */
static double rate_of(vector a, vector step) {
    double inverse = 1 / sqrt(determinant(a));
    vector seen = rotate(combine(inverse, a, 0, a), -1, inverse, step);
    return sqrt(tail_dot(seen, seen)) - seen.head;
}

/* (head, -values) */
static vector dual_vector(const psc_cone *cone, double head, const double *values) {
    vector out = {head};
    for (int i = 0; i < ROWS; i++)
        out.tail[i] = i < cone->size ? -values[cone->first + i] : 0;
    return out;
}

static vector primal_step(const psc_cone *cone, int heading, vector dz) {
    double squared = cone->eta * cone->eta;
    vector resistance = combine(2 * squared * tail_dot(cone->w, dz), cone->w, squared, dz);
    return combine(1, combine(1, cone->pulls[heading], -1, cone->u), -1, resistance);
}

void psc_add_cone(psc_cones *self, int32_t first, int32_t size, double knee, double mu) {
    self->each[self->count++] = (psc_cone){first, size, knee, .u = {mu / knee}};
}

void psc_subtract_cone_violations(const psc_cones *self, double *products) {
    for (const psc_cone *cone = self->each; cone < self->each + self->count; cone++)
        for (int i = 0; i < cone->size; i++)
            products[cone->first + i] -= cone->u.tail[i];
}

typedef struct job {
    psc_cone *cones;
    const double *y, *dy;
    psc_aim aim;
    psc_augmented *system;
    psc_graph *graph;
    double *right_side;
} job;

/* The edges within a cone end each member's list, in rising order. */
static void set_edges(const psc_cone *cone, double factor, psc_graph *graph) {
    for (int i = 0; i < cone->size; i++) {
        double *edge = graph->values + graph->starts[cone->first + i + 1] - (cone->size - 1);
        for (int other = 0; other < cone->size; other++)
            if (other != i)
                *edge++ = factor * cone->w.tail[i] * cone->w.tail[other];
    }
}

static void scale_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const job *work = context;
    psc_augmented *system = work->system;
    (void)totals;
    for (psc_cone *cone = work->cones + begin; cone < work->cones + end; cone++) {
        vector z = dual_vector(cone, cone->knee, work->y), u = cone->u;
        double of_u = sqrt(determinant(u)), of_z = sqrt(determinant(z)), squared = of_u / of_z;
        double norm = sqrt(2 + 2 * dot(u, z) / (of_u * of_z));
        cone->eta = sqrt(squared);
        cone->w = with_head((u.head / of_u + z.head / of_z) / norm, 1 / (of_u * norm), u,
                            -1 / (of_z * norm), z);
        for (int32_t i = 0, k = cone->first; i < cone->size; i++, k++) {
            system->diagonal[k] -= squared * (1 + 2 * cone->w.tail[i] * cone->w.tail[i]);
            system->floors[k] -= squared;
            system->allowed[k] += PSC_HARMLESS * sqrt(work->aim.mu * squared);
        }
        set_edges(cone, -2 * squared, &system->graph);
    }
}

void psc_scale_cones(const psc_cones *self, const double *y, double mu, psc_augmented *system) {
    psc_sweep(self->threads, self->count, scale_chunk,
              &(job){self->each, y, .aim.mu = mu, .system = system});
}

/* target = (mu, 0) - emphasis (W^-1 du) o (W dz) */
static vector corrected_pull(const psc_cone *cone, const job *work) {
    vector dz = dual_vector(cone, 0, work->dy), du = primal_step(cone, work->aim.from, dz);
    vector second_order = jordan_product(rotate(cone->w, -1, 1, du), rotate(cone->w, 1, 1, dz));
    vector target = combine(1, (vector){work->aim.mu}, -work->aim.emphasis, second_order);
    vector scaled = rotate(cone->w, 1, 1, dual_vector(cone, cone->knee, work->y));
    return rotate(cone->w, 1, 1, jordan_quotient(scaled, target));
}

/* Recentring leaves cones alone. */
static void aim_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const job *work = context;
    (void)totals;
    for (psc_cone *cone = work->cones + begin; cone < work->cones + end; cone++) {
        vector pull = work->aim.kind == PSC_PREDICT   ? (vector){0}
                      : work->aim.kind == PSC_CORRECT ? corrected_pull(cone, work)
                                                      : cone->pulls[work->aim.from];
        cone->pulls[work->aim.to] = pull;
        for (int i = 0; i < cone->size; i++)
            work->right_side[cone->first + i] += pull.tail[i] - cone->u.tail[i];
    }
}

void psc_aim_cones(const psc_cones *self, const psc_aim *aim, const double *y, const double *dy,
                   double *right_side) {
    psc_sweep(self->threads, self->count, aim_chunk,
              &(job){self->each, y, dy, *aim, .right_side = right_side});
}

static void measure_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const job *work = context;
    for (const psc_cone *cone = work->cones + begin; cone < work->cones + end; cone++) {
        vector z = dual_vector(cone, cone->knee, work->y), dz = dual_vector(cone, 0, work->dy);
        vector du = primal_step(cone, work->aim.from, dz);
        totals->sum[PSC_BY_PRIMAL] += dot(du, z);
        totals->sum[PSC_BY_DUAL] += dot(cone->u, dz);
        totals->sum[PSC_BY_BOTH] += dot(du, dz);
        totals->peak = psc_max(psc_max(rate_of(cone->u, du), rate_of(z, dz)), totals->peak);
    }
}

void psc_measure_cones(const psc_cones *self, int heading, const double *y, const double *dy,
                       psc_tally *tally) {
    psc_totals totals = psc_sweep(self->threads, self->count, measure_chunk,
                                  &(job){self->each, y, dy, .aim.from = heading});
    for (int k = 0; k < PSC_COUNT(totals.sum); k++)
        tally->sum[k] += totals.sum[k];
    tally->peak[PSC_PRIMAL_RATE] = psc_max(totals.peak, tally->peak[PSC_PRIMAL_RATE]);
}

static void move_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const job *work = context;
    const double length = work->aim.lengths.primal;
    for (psc_cone *cone = work->cones + begin; cone < work->cones + end; cone++) {
        vector z = dual_vector(cone, cone->knee, work->y), dz = dual_vector(cone, 0, work->dy);
        cone->u = combine(1, cone->u, length, primal_step(cone, work->aim.from, dz));
        totals->sum[0] += dot(cone->u, combine(1, z, length, dz));
        set_edges(cone, 0, work->graph);
    }
}

double psc_move_cones(const psc_cones *self, int heading, const double *y, const double *dy,
                      double length, psc_graph *graph) {
    job work = {self->each, y, dy, {.from = heading, .lengths.primal = length}, .graph = graph};
    return psc_sweep(self->threads, self->count, move_chunk, &work).sum[0];
}
