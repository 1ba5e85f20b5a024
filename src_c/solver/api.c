/* The life of a solver: create, solve, free. */
#include "solver/api.h"

#include "solver/noise.h"
#include "solver/pursuit.h"
#include "solver/structs.h"
#include "solver/within.h"

static psc_error conclude(const psc_control *control, char *message) {
    if (message)
        memcpy(message, control->message, PSC_MESSAGE_SIZE);
    return control->error;
}

static bool join_ranks(const psc_problem *problem, psc_control *control, psc_arena *arena) {
    if (!problem->reduce)
        return true;
    control->ranks =
        (psc_ranks){problem->reduce, problem->reduce_context, problem->rank, problem->ranks, NULL};
    if (problem->rank < 0 || problem->rank >= problem->ranks)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "rank %d is not one of %d ranks",
                        problem->rank, problem->ranks);
    control->ranks.packet = psc_take_doubles(arena, psc_packet_length(problem->ranks));
    return true;
}

static psc_memo empty_memo(const psc_matrix *matrix, psc_arena *arena) {
    psc_memo memo = {.norms = psc_take_doubles(arena, matrix->columns)};
    memo.row_sums = psc_take_doubles(arena, matrix->rows);
    memo.column_sums = psc_take_doubles(arena, matrix->columns);
    return memo;
}

psc_solver psc_share_solver(const psc_solver *solver, psc_arena *arena) {
    psc_solver shared = {.matrix = solver->matrix, .memo = empty_memo(&solver->matrix, arena)};
    shared.matrix.block_reads = NULL;
    return shared;
}

static psc_solver *build(const psc_problem *problem, psc_control *control, psc_arena *arena) {
    join_ranks(problem, control, arena);
    psc_solver *solver = psc_take(arena, 1, sizeof *solver);
    if (!psc_agree_on_memory(control, arena->failed))
        return NULL;
    *solver = (psc_solver){.ranks = control->ranks, .threads = problem->threads};
    if (!psc_matrix_create(&solver->matrix, problem, arena, control))
        return NULL;
    solver->memo = empty_memo(&solver->matrix, arena);
    solver->arena = *arena;
    return psc_agree_on_memory(control, arena->failed) ? solver : NULL;
}

psc_error psc_create(const psc_problem *given, psc_solver **solver, char *message) {
    psc_control control = {0};
    psc_arena arena = {0};
    psc_problem problem;
    psc_solver *built = NULL;
    if (!solver)
        psc_fail(&control, PSC_ERROR_NULL, "solver is NULL");
    if (psc_read_problem(&problem, given, &control))
        built = build(&problem, &control, &arena);
    if (!built)
        psc_arena_free(&arena);
    if (solver)
        *solver = built;
    return conclude(&control, message);
}

void psc_free(psc_solver *solver) {
    if (solver) {
        psc_arena arena = solver->arena;
        psc_arena_free(&arena);
    }
}

const char *psc_warning(const psc_solver *solver) {
    return solver && solver->matrix.adjoint_is_wrong
               ? "A: the adjoint does not match the forward product (the dot-product test failed). "
                 "The iteration may not converge, and no certificate will be given."
               : NULL;
}

bool psc_check_unedited(const psc_solver *solver, psc_control *control) {
    return psc_matrix_fingerprint(&solver->matrix) == solver->matrix.fingerprint ||
           psc_fail(
               control, PSC_ERROR_MATRIX,
               "A was edited in place after the solver was made; make a new solver, or one with "
               "its own copy");
}

/* A callback or another thread may have edited A meanwhile. */
static bool may_write(const psc_solver *solver, psc_control *control) {
    if (!control->error) {
        psc_check_unedited(solver, control);
        psc_agree(control);
    }
    return !control->error;
}

static void run_solve(psc_solver *solver, psc_run run, psc_limits limits, psc_result *result) {
    psc_session session = {run};
    if (!run.control->error)
        psc_session_init(&session, &solver->matrix, result->violation);
    if (psc_agree_on_memory(run.control, session.run.arena.failed) && psc_session_start(&session)) {
        psc_status status = psc_iterate(&session, limits);
        if (may_write(solver, run.control)) {
            psc_write_verdict(&session.run, status, result);
            if (run.method == &psc_pursuit)
                psc_finish_pursuit(&session.run, result);
            psc_write_figures(&session.run, result);
        }
    }
    psc_arena_free(&session.run.arena);
}

static void run_fit(psc_solver *solver, psc_run run, psc_question asked, psc_limits limits,
                    psc_result *result) {
    psc_stages stages = {.minimising = {run}};
    psc_arena *arena = &stages.minimising.run.arena, *hard_arena = &stages.hard.run.arena;
    psc_stages_init(&stages, &solver->matrix, asked == PSC_BEST_FEASIBLE_POINT, result->violation);
    if (psc_agree_on_memory(run.control, arena->failed || hard_arena->failed)) {
        psc_status status = psc_run_stages(&stages, limits);
        if (may_write(solver, run.control))
            psc_write_stages(&stages, status, result);
    }
    psc_arena_free(arena);
    psc_arena_free(hard_arena);
}

static void run_once(psc_solver *solver, psc_run run, psc_question asked, psc_limits limits,
                     psc_result *result) {
    run.method = asked == PSC_PURSUIT ? &psc_pursuit : NULL;
    if (asked == PSC_FEASIBILITY || asked == PSC_PURSUIT)
        run_solve(solver, run, limits, result);
    else
        run_fit(solver, run, asked, limits, result);
}

/* Limits apply from the first iteration on, so that there is always a point to return. */
void psc_answer(psc_solver *solver, psc_question asked, psc_options *options, psc_result *result,
                psc_control *control) {
    double started = psc_seconds();
    psc_limits limits = {isfinite(options->time_limit) ? started + options->time_limit : 0,
                         options->cancel, options->cancel_context};
    psc_run run = {options, control, .memo = &solver->memo};
    options->threads = options->threads ? options->threads : solver->threads;
    if (!result->x)
        psc_fail(control, PSC_ERROR_NULL, "result->x is NULL");
    if (asked != PSC_FIT && options->hard)
        psc_fail(control, PSC_ERROR_UNSUPPORTED, "hard is for a fit: in a solve every row is hard");
    if (asked == PSC_FEASIBILITY && options->multipliers)
        psc_fail(control, PSC_ERROR_UNSUPPORTED, "multipliers are for a fit or an objective");
    psc_check_unedited(solver, control);
    psc_series series = {run_once, solver, &solver->matrix, run, limits};
    uint64_t kind = psc_hash(psc_hash(asked, options->within), psc_has_noise_constraint(options));
    if (!psc_same_on_all_ranks(control, kind))
        psc_fail(control, PSC_ERROR_ARGUMENT,
                 "comm: every rank must make the same call, with the same objective");
    else if (options->within)
        psc_answer_within(&series, asked, result);
    else if (psc_has_noise_constraint(options))
        psc_minimise_within_noise(&series, asked, result);
    else
        run_once(solver, run, asked, limits, result);
    result->seconds = psc_seconds() - started;
}

static psc_error return_result(const psc_control *control, psc_result *result, psc_result *given) {
    if (control->error) {
        result->status = PSC_UNSOLVED;
        result->has_certificate = 0;
        result->lower_bound = -INFINITY;
        conclude(control, result->message);
    }
    psc_return_result(result, given);
    return control->error;
}

bool psc_enter(psc_solver *solver, psc_control *control) {
    if (!solver)
        return psc_fail(control, PSC_ERROR_NULL, "solver is NULL");
    return !PSC_EXCHANGE(&solver->is_busy, 1) ||
           psc_fail(control, PSC_ERROR_BUSY,
                    "the solver is in another solve; give each thread its own solver");
}

void psc_leave(psc_solver *solver) {
    PSC_EXCHANGE(&solver->is_busy, 0);
}

static psc_error call(psc_solver *solver, bool is_fit, const psc_options *given_options,
                      psc_result *given_result) {
    psc_control control = {0};
    psc_options options;
    psc_result result;
    bool has_result = psc_read_result(&result, given_result, &control);
    psc_read_options(&options, given_options, &control);
    if (psc_enter(solver, &control)) {
        control.ranks = solver->ranks;
        psc_question asked = is_fit               ? PSC_FIT
                             : options.term_count ? PSC_BEST_FEASIBLE_POINT
                                                  : PSC_FEASIBILITY;
        psc_answer(solver, asked, &options, &result, &control);
        psc_leave(solver);
    }
    return has_result ? return_result(&control, &result, given_result) : control.error;
}

psc_error psc_solve(psc_solver *solver, const psc_options *options, psc_result *result) {
    return call(solver, false, options, result);
}

psc_error psc_fit(psc_solver *solver, const psc_options *options, psc_result *result) {
    return call(solver, true, options, result);
}

psc_error psc_solve_once(const psc_problem *problem, const psc_options *options,
                         psc_result *given_result) {
    psc_control control = {0}, ignored = {0};
    psc_solver *solver;
    psc_result result;
    double started = psc_seconds();
    control.error = psc_create(problem, &solver, control.message);
    if (control.error)
        return psc_read_result(&result, given_result, &ignored)
                   ? return_result(&control, &result, given_result)
                   : control.error;
    psc_error error = psc_solve(solver, options, given_result);
    psc_free(solver);
    if (!error)
        given_result->seconds = psc_seconds() - started;
    return error;
}

psc_error psc_project(const psc_options *given, int64_t columns, double *x, char *message) {
    psc_control control = {0};
    psc_arena arena = {0};
    psc_options options;
    psc_domain domain;
    psc_space space = {columns, 1};
    if (!x)
        psc_fail(&control, PSC_ERROR_NULL, "x is NULL");
    else if (columns < 0)
        psc_fail(&control, PSC_ERROR_ARGUMENT, "columns is negative");
    else if (psc_find_nonfinite(space, x) >= 0)
        psc_fail(&control, PSC_ERROR_ARGUMENT, "x[%lld] is NaN or infinite",
                 (long long)psc_find_nonfinite(space, x));
    else if (psc_read_options(&options, given, &control) &&
             psc_domain_init(&domain, &options, space, &control, &arena) &&
             psc_agree_on_memory(&control, arena.failed))
        psc_domain_project(&domain, x);
    psc_arena_free(&arena);
    return conclude(&control, message);
}
