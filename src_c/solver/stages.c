/* A fit in two stages: a solve of the hard rows alone, which proves it if they conflict, and then
 * the minimisation. */
#include "fit/fit.h"
#include "solver/solver.h"
#include "solver/structs.h"

/* Every rank needs a mask once one has it. */
static const unsigned char *mask_of(const psc_options *options, bool all_are_hard, int64_t rows,
                                    psc_arena *arena) {
    if (options->hard && !all_are_hard)
        return options->hard;
    unsigned char *mask = psc_take(arena, rows, 1);
    return mask ? memset(mask, all_are_hard, (size_t)rows) : NULL;
}

/* `values` on the hard rows, and `other` on the soft ones. */
static psc_values on_hard_rows(psc_values values, double other, const unsigned char *hard,
                               int64_t rows, psc_arena *arena) {
    double *each = psc_take_doubles(arena, rows);
    for (int64_t i = 0; each && i < rows; i++)
        each[i] = hard[i] ? psc_at(values, i) : other;
    return (psc_values){each, 0};
}

/* A hard row must hold even if it has no weight. */
static psc_values without_zeros(psc_values values, int64_t rows, psc_arena *arena) {
    double *each = values.each ? psc_take_doubles(arena, rows) : NULL;
    for (int64_t i = 0; each && i < rows; i++)
        each[i] = values.each[i] == 0 ? 1 : values.each[i];
    return (psc_values){each, values.all == 0 ? 1 : values.all};
}

static psc_options options_of_hard_rows(psc_options options, bool all_are_hard, int64_t rows,
                                        psc_arena *arena) {
    if (!all_are_hard && !options.within) {
        options.lower = on_hard_rows(options.lower, -INFINITY, options.hard, rows, arena);
        options.upper = on_hard_rows(options.upper, INFINITY, options.hard, rows, arena);
    }
    options.weight_scale = without_zeros(options.weight_scale, rows, arena);
    options.weight_shape = without_zeros(options.weight_shape, rows, arena);
    options.noise_level = 0;
    return options;
}

static bool has_hard_row(const psc_options *options, int64_t rows) {
    for (int64_t i = 0; options->hard && i < rows; i++)
        if (options->hard[i])
            return true;
    return false;
}

/* The caller's psc_problem may be shorter than ours. */
static bool read_matrices(psc_options *options, psc_control *control, psc_arena *arena) {
    psc_term *terms = (psc_term *)options->terms; /* our own copy */
    for (int64_t k = 0; k < options->term_count; k++) {
        if (terms[k].kind != PSC_TERM_QUADRATIC || !terms[k].matrix)
            continue;
        psc_problem *known = psc_take(arena, 1, sizeof *known);
        if (!known || !psc_read_problem(known, terms[k].matrix, control))
            return false;
        terms[k].matrix = known;
    }
    return true;
}

/* An entropy confines x to the orthant, so the hard rows must be met there. */
static bool narrow_box(psc_options *options, int64_t columns, psc_control *control,
                       psc_arena *arena) {
    bool has_entropy = false;
    for (int64_t k = 0; k < options->term_count; k++)
        has_entropy |= options->terms[k].kind == PSC_TERM_ENTROPY;
    if (!has_entropy || options->domain != PSC_DOMAIN_BOX)
        return true;
    double *lower = psc_take_doubles(arena, columns);
    for (int64_t j = 0; lower && j < columns; j++) {
        lower[j] = psc_max(0, psc_at(options->box_lower, j));
        if (psc_at(options->box_upper, j) < 0)
            return psc_fail(control, PSC_ERROR_ARGUMENT,
                            "domain: an entropy needs x >= 0, but the box's upper[%lld] is %g",
                            (long long)j, psc_at(options->box_upper, j));
    }
    options->box_lower.each = lower;
    return lower != NULL;
}

bool psc_stages_init(psc_stages *stages, psc_matrix *matrix, bool all_are_hard, double *violation) {
    psc_run *run = &stages->minimising.run;
    psc_arena *arena = &run->arena;
    psc_options *options = &stages->options;
    *options = *run->options;
    bool has_hard = psc_any_rank(run->control, all_are_hard || has_hard_row(options, matrix->rows));
    options->hard = has_hard ? mask_of(options, all_are_hard, matrix->rows, arena) : NULL;
    run->options = options;
    run->method = &psc_fit_method;
    stages->start = psc_take_doubles(arena, matrix->columns);
    if (run->control->error || arena->failed || !psc_read_terms(options, run->control, arena) ||
        !read_matrices(options, run->control, arena) ||
        !narrow_box(options, matrix->columns, run->control, arena) ||
        !psc_session_init(&stages->minimising, matrix, violation) || arena->failed || !has_hard)
        return !run->control->error;
    stages->hard_options = options_of_hard_rows(*options, all_are_hard, matrix->rows, arena);
    stages->hard.run = (psc_run){&stages->hard_options, run->control, .memo = run->memo};
    stages->hard.is_first_stage = true;
    run->tolerance_options = &stages->hard_options;
    return !arena->failed && psc_session_init(&stages->hard, matrix, violation);
}

/* The natural start is an entropy's prior, or a distance's centre. */
static void choose_start(psc_stages *stages) {
    psc_run *run = &stages->minimising.run;
    psc_minimiser *fit = psc_fit_of(run);
    const psc_addend *entropy =
        psc_next_term(&fit->objective, fit->objective.addends, PSC_TERM_ENTROPY);
    if (stages->options.x0 || !(entropy || psc_has_term(&fit->objective, PSC_TERM_DISTANCE)))
        return;
    psc_sum_quadratic(&fit->objective, fit->quadratic);
    for (int64_t j = 0; j < run->space.length; j++)
        stages->start[j] = entropy ? psc_at(entropy->term.prior, j) : fit->quadratic.center[j];
    stages->options.x0 = stages->hard_options.x0 = stages->start;
}

/* The feasible point may be far from a good start, or outside a custom term's own domain. */
static void hand_over(psc_stages *stages, bool goes_on) {
    psc_run *run = &stages->minimising.run, *first = &stages->hard.run;
    psc_minimiser *fit = psc_fit_of(run);
    bool keeps_start = psc_any_rank(run->control, stages->options.multipliers != NULL) ||
                       psc_has_term(&fit->objective, PSC_TERM_DISTANCE) ||
                       psc_has_modelled_term(fit);
    if (!goes_on || !keeps_start)
        stages->options.x0 = first->point.x;
    fit->length = psc_weighed_length(run, first->point.x);
    run->iteration = first->iteration;
    run->workspace.evaluations += first->workspace.evaluations;
    run->workspace.shards.passes += first->workspace.shards.passes;
}

/* The caller's own bounds and weights give the violation and the penalty. */
static void evaluate_plainly(psc_run *run) {
    psc_point point = run->point;
    psc_evaluator plain = run->evaluator;
    plain.lower = run->options->lower;
    plain.upper = run->options->upper;
    plain.hard = (psc_hard_rows){0};
    if (psc_fit_of(run)->has_hard_rows && psc_evaluate(&plain, &point, PSC_ALL_ROWS | PSC_KEEP_W))
        run->point.summary = point.summary;
}

/* Where the hard rows were never met, the multipliers are the plain weights, and prove nothing. */
void psc_write_stages(psc_stages *stages, psc_status status, psc_result *result) {
    psc_run *run = &stages->minimising.run;
    bool went_on = !stages->minimising.is_for_figures, is_proved = false;
    result->objective = psc_sum_at(&run->point) + run->point.summary.empty_penalty;
    if (went_on)
        result->lower_bound = psc_finish_fit(run, status, &is_proved);
    psc_write_verdict(went_on ? run : &stages->hard.run, status, result);
    const char *met = run->options->within ? " A x is in the set." : " Every hard row is met.";
    if (status == PSC_OPTIMAL)
        psc_describe_optimum(run->options->hard ? met : "", is_proved, result);
    evaluate_plainly(run);
    if (!went_on)
        psc_gather_multipliers(run);
    if (result->multipliers)
        psc_copy(run->workspace.shards.rows, result->multipliers, psc_fit_of(run)->y);
    if (!run->control->error)
        psc_write_figures(run, result);
}

/* PSC_STALLED if the hard rows must be solved alone after all. That step counts as an iteration. */
static psc_status fit_first(psc_stages *stages, psc_limits limits) {
    psc_run *run = &stages->minimising.run;
    psc_fit_of(run)->may_conflict = true;
    psc_status status = psc_session_start(&stages->minimising)
                            ? psc_iterate(&stages->minimising, limits)
                            : PSC_UNSOLVED;
    psc_fit_of(run)->may_conflict = false;
    stages->hard.run.iteration = run->iteration + 1;
    return status;
}

psc_status psc_run_stages(psc_stages *stages, psc_limits limits) {
    psc_run *run = &stages->minimising.run;
    psc_status status = PSC_FEASIBLE;
    if (run->control->ranks.reduce &&
        !psc_same_on_all_ranks(run->control, psc_hash_objective(&psc_fit_of(run)->objective)))
        psc_fail(run->control, PSC_ERROR_ARGUMENT,
                 "comm: the objective must be the same on every rank");
    choose_start(stages);
    if (stages->options.hard && !run->control->error && psc_fit_goes_first(run)) {
        psc_status first = fit_first(stages, limits);
        if (first != PSC_STALLED)
            return first;
    }
    if (stages->options.hard && !run->control->error && psc_session_start(&stages->hard)) {
        status = psc_iterate(&stages->hard, limits);
        hand_over(stages, status == PSC_FEASIBLE);
    }
    stages->minimising.is_for_figures = status != PSC_FEASIBLE;
    if (run->control->error || !psc_session_start(&stages->minimising))
        return PSC_UNSOLVED;
    return status == PSC_FEASIBLE ? psc_iterate(&stages->minimising, limits) : status;
}
