/* Checks a solve's options, and sets it up. */
#include <inttypes.h>

#include "solver/solver.h"

static bool check_number(psc_control *control, const char *name, double value, bool is_valid,
                         const char *rule) {
    return is_valid ||
           psc_fail(control, PSC_ERROR_ARGUMENT, "%s is %g; it must be %s", name, value, rule);
}

static bool check_size(psc_control *control, const char *name, double value) {
    return check_number(control, name, value, value >= 0 && isfinite(value),
                        "finite and not negative");
}

static bool check_numbers(const psc_options *o, psc_control *control) {
    return check_number(control, "relaxation", o->relaxation,
                        o->relaxation > 0 && o->relaxation < 2, "strictly between 0 and 2") &&
           check_size(control, "step", o->step) &&
           (o->atol < 0 || check_size(control, "atol", o->atol)) &&
           check_size(control, "rtol", o->rtol) &&
           check_size(control, "penalty_rtol", o->penalty_rtol) &&
           check_size(control, "objective_rtol", o->objective_rtol) &&
           check_size(control, "noise_level", o->noise_level) &&
           check_size(control, "max_iter", (double)o->max_iter) &&
           check_number(control, "time_limit", o->time_limit, o->time_limit >= 0, "at least 0") &&
           check_number(control, "threads", o->threads,
                        o->threads >= 0 && o->threads <= PSC_MAX_THREADS, "between 1 and 1024");
}

static bool check_inputs(const psc_run *run) {
    const psc_options *options = run->options;
    const psc_shards *shards = &run->workspace.shards;
    int64_t bad = options->x0 ? psc_find_nonfinite(run->space, options->x0) : -1;
    if (bad >= 0)
        return psc_fail(run->control, PSC_ERROR_ARGUMENT, "x0[%" PRId64 "] is NaN or infinite",
                        bad);
    if (options->normalize && psc_is_operator(shards->matrix))
        return psc_fail(run->control, PSC_ERROR_UNSUPPORTED,
                        "normalize needs the rows of a stored matrix; with an operator, pass 1 / "
                        "|row|^2 as weights");
    return psc_check_interval(shards->rows, options->lower, options->upper, "", run->control);
}

static void init_screens(psc_session *session) {
    psc_run *run = &session->run;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    if (!run->options->screen || !psc_screening_pays(matrix) || run->evaluator.weights.weigh ||
        run->evaluator.target || psc_has_trait(run, PSC_SEQUENTIAL))
        return;
    psc_screen_init(&run->screen, matrix, psc_has_trait(run, PSC_SELF_SUFFICIENT), &run->arena);
    run->evaluator.screen = &run->screen;
    if (run->screen.guesses && run->options->progress && run->options->exact_progress)
        psc_screen_init(&session->observer_screen, matrix, false, &run->arena);
}

bool psc_session_init(psc_session *session, psc_matrix *matrix, double *violation) {
    psc_run *run = &session->run;
    const psc_options *options = run->options;
    psc_arena *arena = &run->arena;
    if (!check_numbers(options, run->control))
        return false;
    run->tolerance_options = options;
    psc_workspace_init(&run->workspace, matrix, options->threads, run->control, arena);
    run->space = run->workspace.shards.columns;
    run->evaluator = (psc_evaluator){&run->workspace,
                                     options->lower,
                                     options->upper,
                                     &run->tolerance,
                                     1,
                                     .normalize = options->normalize != 0};
    run->evaluator.violation = violation ? violation : psc_take_doubles(arena, matrix->rows);
    if (options->within)
        run->evaluator.target = psc_target_create(options, &run->workspace.shards, arena);
    psc_metric_init(&run->metric, matrix->columns, arena);
    psc_point_init(&run->point, matrix->columns, arena);
    psc_point_init(&run->trial, matrix->columns, arena);
    if (!check_inputs(run) ||
        !psc_domain_init(&run->domain, options, run->space, run->control, arena) ||
        !psc_weights_init(&run->evaluator.weights, options, matrix->rows, run->control) ||
        !psc_method_init(run))
        return false;
    if (run->evaluator.weights.weigh)
        run->evaluator.weights.given = psc_take_doubles(arena, matrix->rows);
    init_screens(session);
    if (psc_minimises(run))
        return true;
    psc_evidence_init(&run->evidence, &run->evaluator, &run->domain, run->metric,
                      options->penalty_rtol, arena);
    psc_probe_init(&run->probe, &run->evidence, arena);
    psc_monitor_init(&session->monitor, run);
    return psc_superiorizer_init(&session->superiorizer, options, &run->domain, arena);
}

static uint64_t hash_groups(uint64_t hash, const psc_domain *simplex) {
    for (int64_t j = 0; j < simplex->space.length; j++)
        hash = psc_hash(hash, (double)psc_group_of(simplex, j));
    hash = psc_hash_values(hash, simplex->totals, simplex->groups);
    return psc_hash_values(hash, simplex->caps, simplex->space.length);
}

/* Ranks that differ in any of this would take different steps, and then wait for each other. */
static bool ranks_match(const psc_run *run) {
    const psc_options *o = run->options;
    if (!run->control->ranks.reduce)
        return true;
    const double shared[] = {o->domain,
                             o->ball_radius,
                             o->weights,
                             o->normalize != 0,
                             o->method,
                             o->relaxation,
                             o->step,
                             o->atol,
                             o->rtol,
                             o->penalty_rtol,
                             o->objective_rtol,
                             o->noise_level,
                             (double)o->max_iter,
                             o->objective,
                             (double)o->grid[0],
                             (double)o->grid[1],
                             o->perturbation,
                             o->perturbation_decay,
                             (double)o->perturbation_steps};
    const psc_values by_column[] = {{o->x0, 0}, o->box_lower, o->box_upper, o->ball_center};
    uint64_t hash = psc_hash_values(0, (psc_values){shared, 0}, PSC_COUNT(shared));
    for (int k = 0; k < PSC_COUNT(by_column); k++)
        hash = psc_hash_values(hash, by_column[k], run->space.length);
    if (psc_is_simplex(&run->domain))
        hash = hash_groups(hash, &run->domain);
    return psc_same_on_all_ranks(run->control, hash) ||
           psc_fail(run->control, PSC_ERROR_ARGUMENT,
                    "comm: x0, the domain and the options must be the same on every rank");
}

bool psc_session_start(psc_session *session) {
    psc_run *run = &session->run;
    if (!ranks_match(run))
        return false;
    session->wants_exact_progress =
        psc_any_rank(run->control, run->options->progress && run->options->exact_progress);
    session->last_penalty = 0;
    if (run->options->x0)
        psc_copy(run->space, run->point.x, run->options->x0);
    else
        psc_fill(run->space, run->point.x, 0);
    psc_domain_project(&run->domain, run->point.x);
    if (run->control->halt)
        return false;
    psc_set_tolerance(run, run->point.x);
    if (run->method->start)
        run->method->start(run);
    if (!psc_minimises(run))
        psc_find_metric(run->metric, &run->evaluator, run->memo);
    if (!psc_evaluate(&run->evaluator, &run->point, psc_usual_requests(run)))
        return false;
    if (session->is_for_figures)
        return true;
    if (!isfinite(run->point.objective.smooth))
        return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                        "objective: its value or gradient is not finite at the start; pass an x0 "
                        "where they are");
    if (!psc_is_finite(&run->point) || !isfinite(run->point.summary.empty_penalty))
        return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                        "the penalty overflows at the start: %s, x0, the domain or the "
                        "weights are too large; change the units",
                        run->options->within ? "within" : "lower, upper");
    if (run->point.summary.empty_excess > 0 && !psc_minimises(run))
        psc_prove_by_empty_row(&run->evidence);
    return true;
}
