/* The loop that all methods share: verdicts, reports and limits. */
#include "solver/solver.h"

static psc_status feasibility_claim(const psc_run *run) {
    if (run->point.summary.excess <= 0)
        return PSC_FEASIBLE;
    bool is_decided = run->evidence.is_proved && psc_is_settled(&run->evidence, &run->point);
    return is_decided ? PSC_INFEASIBLE : PSC_UNSOLVED;
}

/* What the point's figures say, which may still rest on a screened pass. */
static psc_status claim(const psc_run *run) {
    psc_status verdict = psc_minimises(run) ? run->method->claim(run) : feasibility_claim(run);
    return !verdict && psc_is_at_noise_level(run) ? PSC_STOPPED : verdict;
}

/* Makes the point's figures and the violation rest on all rows; a fit's multipliers too. */
static bool read_all_rows(psc_run *run, int requests) {
    bool is_stale = run->evaluator.violation_stamp != run->point.stamp;
    if (psc_minimises(run)) {
        is_stale |= run->workspace.w_stamp != run->point.stamp;
        requests = PSC_GRADIENT | PSC_KEEP_W;
    }
    if (!psc_any_rank(run->control, is_stale))
        return !run->control->halt;
    psc_copy(run->space, run->trial.x, run->point.x);
    if (!psc_evaluate(&run->evaluator, &run->trial, requests | PSC_ALL_ROWS))
        return false;
    run->evaluator.violation_stamp = run->trial.stamp = run->point.stamp;
    run->workspace.w_stamp = requests & PSC_KEEP_W ? run->point.stamp : -1;
    psc_swap_points(&run->point, &run->trial);
    return true;
}

/* A penalty that still falls fast is no sign of infeasibility, so no time is spent on evidence. */
static void gather_evidence(psc_session *session) {
    enum { SLOW_BEFORE_BOUNDING_ROW = 6 };
    psc_run *run = &session->run;
    bool is_slow = run->point.summary.penalty > 0.9 * session->last_penalty;
    session->slow_iterations = is_slow ? session->slow_iterations + 1 : 0;
    session->last_penalty = run->point.summary.penalty;
    if (!is_slow || psc_has_trait(run, PSC_NO_GRADIENT))
        return;
    if (session->slow_iterations >= SLOW_BEFORE_BOUNDING_ROW)
        psc_find_bounding_row(&run->evidence);
    bool bounds_penalty = psc_follows_penalty(&run->evaluator) || run->evaluator.weights.weigh;
    psc_observe_iterate(&run->evidence, &run->point, bounds_penalty);
}

static psc_status judge(psc_session *session) {
    psc_run *run = &session->run;
    if (!claim(run) && !psc_minimises(run)) {
        gather_evidence(session);
        psc_monitor_iteration(&session->monitor, run);
    }
    return claim(run) && read_all_rows(run, psc_usual_requests(run)) ? claim(run) : PSC_UNSOLVED;
}

/* An observer's pass leaves no trace: not in the screen, and not in the counts. */
static psc_summary exact_summary(psc_session *session) {
    psc_run *run = &session->run;
    psc_workspace before = run->workspace;
    psc_evaluator observer = run->evaluator;
    psc_point point = run->point;
    observer.screen = session->observer_screen.wake ? &session->observer_screen : NULL;
    observer.violation = NULL;
    bool complete = psc_evaluate(&observer, &point, 0);
    run->workspace = before;
    return complete ? point.summary : run->point.summary;
}

static void report(psc_session *session) {
    psc_run *run = &session->run;
    const psc_options *options = run->options;
    psc_summary summary = run->point.summary;
    if (session->wants_exact_progress && summary.guessed > 0)
        summary = exact_summary(session);
    psc_progress progress = {sizeof progress, run->iteration, run->point.x,
                             summary.penalty + summary.empty_penalty, summary.max_violation};
    if (options->progress && run->control->halt != PSC_HALT_ERROR &&
        options->progress(options->progress_context, &progress))
        psc_request_halt(run->control, PSC_HALT_STOP);
}

static void superiorize(psc_session *session) {
    psc_run *run = &session->run;
    psc_copy(run->space, run->trial.x, run->point.x);
    run->was_perturbed = psc_perturb(&session->superiorizer, run->trial.x) && psc_accept_trial(run);
}

/* One iteration. A perturbation counts as one even where the method has nothing to add. */
static bool advance(psc_session *session) {
    psc_run *run = &session->run;
    if (run->options->objective != PSC_OBJECTIVE_NONE)
        superiorize(session);
    if (run->control->halt || session->monitor.has_given_up)
        return false;
    return run->method->step(run) || (run->was_perturbed && !run->control->halt);
}

static psc_status status_of_halt(const psc_control *control) {
    return control->halt == PSC_HALT_TIME ? PSC_TIME_LIMIT : PSC_STOPPED;
}

static psc_status run_to_end(psc_session *session) {
    psc_run *run = &session->run;
    for (;; run->iteration++) {
        psc_status verdict = judge(session);
        if (session->is_first_stage && verdict == PSC_FEASIBLE)
            return verdict;
        report(session);
        psc_poll(run->control);
        bool going = psc_agree(run->control);
        if (verdict)
            return verdict;
        if (!going)
            return status_of_halt(run->control);
        if (run->iteration >= run->options->max_iter)
            return PSC_MAX_ITER;
        if (!advance(session))
            return run->control->halt ? status_of_halt(run->control) : PSC_STALLED;
    }
}

psc_status psc_iterate(psc_session *session, psc_limits limits) {
    psc_run *run = &session->run;
    run->control->deadline = limits.deadline;
    run->control->cancel = limits.cancel;
    run->control->cancel_context = limits.cancel_context;
    psc_status status = run_to_end(session);
    if (psc_prefers_best(&session->monitor, run, status)) {
        psc_copy(run->space, run->point.x, session->monitor.best_x);
        run->point.stamp = -2; /* no evaluation describes it yet */
    }
    if (status == PSC_STALLED && !psc_has_trait(run, PSC_SELF_SUFFICIENT))
        psc_monitor_probe(run, run->point.x, psc_max_count(run->iteration, 256));
    psc_control_finish(run->control);
    run->evidence.is_polishing = false;
    psc_status verdict = read_all_rows(run, 0) ? claim(run) : PSC_UNSOLVED;
    /* A first stage that was stopped must not start the second. */
    return verdict && !(session->is_first_stage && verdict == PSC_FEASIBLE) ? verdict : status;
}
