#include "verdict/probe.h"

void psc_probe_init(psc_probe *probe, psc_evidence *evidence, psc_arena *arena) {
    const psc_matrix *matrix = psc_shards_of(evidence->user)->matrix;
    *probe = (psc_probe){evidence, .evaluator = *evidence->user, .domain = *evidence->domain};
    psc_metric_init(&probe->metric, matrix->columns, arena);
    psc_point_init(&probe->point, matrix->columns, arena);
    psc_point_init(&probe->trial, matrix->columns, arena);
    psc_descent_init(&probe->descent, &probe->evaluator, &probe->domain, probe->metric,
                     &probe->point, &probe->trial, arena);
    double **vectors[] = {&probe->x, &probe->origin, &probe->domain_room[0],
                          &probe->domain_room[1]};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, matrix->columns);
    probe->lower = psc_take_doubles(arena, matrix->rows);
    probe->upper = psc_take_doubles(arena, matrix->rows);
}

static void move_origin(psc_probe *probe, const double *x) {
    const psc_domain *domain = probe->evidence->domain;
    psc_copy(domain->space, probe->x, x);
    psc_copy(domain->space, probe->origin, x);
    psc_fill(domain->space, probe->point.x, 0);
    probe->domain = *domain;
    domain->type->shift(&probe->domain, probe->origin, probe->domain_room);
}

static double widen(const psc_tolerance *tolerance, double norm, double bound, double share) {
    return isfinite(bound) ? share * psc_tolerance_for(tolerance, norm, bound) : 0;
}

static bool shift_bounds(psc_probe *probe, double widening) {
    psc_shards *shards = psc_shards_of(&probe->evaluator);
    const psc_tolerance *tolerance = probe->evaluator.tolerance;
    double *products = probe->evaluator.workspace->products;
    psc_forward(shards, psc_all_rows(shards), probe->origin, products);
    if (!psc_agree(shards->control))
        return false;
    for (int64_t i = 0; i < shards->rows.length; i++) {
        double lower = psc_at(tolerance->lower, i), upper = psc_at(tolerance->upper, i);
        double norm = psc_row_norm(shards->matrix, i);
        probe->lower[i] = (lower - products[i]) - widen(tolerance, norm, lower, widening);
        probe->upper[i] = (upper - products[i]) + widen(tolerance, norm, upper, widening);
    }
    return true;
}

/* A set stays where it is, and has no bounds; so `lower` is free for the product of the origin. */
static bool shift_target(psc_probe *probe) {
    psc_shards *shards = psc_shards_of(&probe->evaluator);
    probe->target = *probe->evidence->user->target;
    probe->target.origin = probe->lower;
    probe->evaluator.target = &probe->target;
    psc_forward(shards, psc_all_rows(shards), probe->origin, probe->lower);
    return psc_agree(shards->control);
}

static void observe(psc_probe *probe) {
    psc_observe(probe->evidence, &probe->evaluator, &probe->point, probe->x, probe->metric,
                probe->is_user_penalty);
}

static bool start(psc_probe *probe, const double *x, psc_weights weights, bool normalize,
                  double widening) {
    const psc_evaluator *user = probe->evidence->user;
    probe->evaluator =
        (psc_evaluator){user->workspace, {probe->lower, 0}, {probe->upper, 0},     user->tolerance,
                        1 - widening,    weights,           .normalize = normalize};
    psc_find_bounding_row(probe->evidence);
    move_origin(probe, x);
    psc_descent_restart(&probe->descent);
    psc_find_metric(probe->metric, &probe->evaluator, NULL);
    probe->evidence->retry_slope = INFINITY;
    probe->evidence->failed_attempts = 0;
    if (!(user->target ? shift_target(probe) : shift_bounds(probe, widening)) ||
        !psc_evaluate(&probe->evaluator, &probe->point, PSC_GRADIENT))
        return false;
    observe(probe);
    return true;
}

bool psc_probe_penalty(psc_probe *probe, const double *x) {
    const psc_evaluator *user = probe->evidence->user;
    probe->is_user_penalty = user->weights.type->has_penalty;
    return start(probe, x, probe->is_user_penalty ? user->weights : psc_plain_weights(),
                 user->normalize, 0);
}

bool psc_probe_feasibility(psc_probe *probe, const double *x, double widening) {
    probe->is_user_penalty = false;
    bool has_norms = !psc_is_operator(psc_shards_of(probe->evidence->user)->matrix);
    return !probe->evidence->user->target &&
           start(probe, x, psc_plain_weights(), has_norms, widening);
}

/* origin + (side - origin) may round to just inside the side. */
static void keep_on_sides(psc_probe *probe, const psc_domain *box) {
    for (int64_t j = 0; j < box->space.length; j++)
        if (probe->point.x[j] <= psc_at(probe->domain.lower, j))
            probe->x[j] = psc_at(box->lower, j);
        else if (probe->point.x[j] >= psc_at(probe->domain.upper, j))
            probe->x[j] = psc_at(box->upper, j);
}

bool psc_probe_step(psc_probe *probe) {
    const psc_domain *domain = probe->evidence->domain;
    psc_poll(domain->control);
    if (probe->point.summary.excess <= 0 || !psc_descent_step(&probe->descent))
        return false;
    psc_combine(domain->space, probe->x, 1, probe->origin, 1, probe->point.x);
    if (psc_is_box(domain))
        keep_on_sides(probe, domain);
    psc_domain_project_in(domain, probe->metric, probe->x);
    observe(probe);
    return true;
}
