/* The outcome in figures and in words. */
#include <stdio.h>

#include "solver/solver.h"

static const char *advice_when_proved(const psc_run *run, psc_status status) {
    if (psc_has_trait(run, PSC_SELF_SUFFICIENT))
        return status == PSC_STALLED ? "Rescale the rows, or raise penalty_rtol."
                                     : "Continue from x, or raise penalty_rtol.";
    if (psc_has_trait(run, PSC_DIVERGES))
        return "This method cannot converge then; use method='auto'.";
    return run->method == &psc_cimmino && !run->options->normalize
               ? "This method minimises distances: set normalize=True, or use method='auto'."
               : "Use method='auto' to reach it.";
}

static const char *advice_when_undecided(const psc_run *run, psc_status status) {
    if (psc_minimises(run))
        return status == PSC_STALLED
                   ? "Raise objective_rtol, widen atol and rtol, or rescale the problem."
                   : "Continue with x0 and multipliers from this result, or raise objective_rtol.";
    if (run->workspace.shards.matrix->adjoint_is_wrong)
        return "The adjoint does not match the forward product, so nothing can be proved.";
    if (status == PSC_STALLED && run->options->step > 0)
        return "Try another step, or leave it to be computed.";
    if (!psc_has_trait(run, PSC_SELF_SUFFICIENT))
        return status == PSC_STALLED ? "Try method='auto', or wider tolerances."
                                     : "Continue from x with x0, or try method='auto'.";
    return status == PSC_STALLED
               ? "Widen atol and rtol, bound the variables, or rescale the problem."
               : "Continue from x with x0, or widen atol and rtol.";
}

const char *psc_reason_for(psc_status status) {
    switch (status) {
    case PSC_MAX_ITER:
        return "Reached max_iter.";
    case PSC_TIME_LIMIT:
        return "Reached time_limit.";
    case PSC_STOPPED:
        return "Stopped on request.";
    default:
        return "Stalled: the iteration makes no more progress.";
    }
}

static void describe(const psc_run *run, psc_result *result) {
    char *out = result->message;
    size_t room = sizeof result->message;
    const char *aim = run->options->within ? "has A x in the set"
                      : run->options->hard ? "meets all hard rows"
                                           : "meets all rows";
    if (result->status == PSC_FEASIBLE)
        snprintf(out, room, "%s",
                 run->options->within ? "A x is in the set." : "Every row is met.");
    else if (result->status == PSC_UNBOUNDED)
        snprintf(out, room,
                 "The objective is unbounded: it falls for ever, in the direction of x. "
                 "Bound the variables, or add a row or a Distance.");
    else if (result->status == PSC_INFEASIBLE && isinf(result->radius))
        snprintf(out, room, "No point of the domain %s; x has the least penalty.", aim);
    else if (result->status == PSC_INFEASIBLE)
        snprintf(out, room,
                 "No point of the domain within %.1e of x %s, nor any beyond but by a "
                 "change of A at rounding level; x has the least penalty.",
                 result->radius, aim);
    else if (psc_is_at_noise_level(run))
        snprintf(out, room,
                 "Stopped at the noise level. Lower noise_level to fit the rows more closely.");
    else if (result->has_certificate)
        snprintf(out, room,
                 "%s The problem is infeasible (see the certificate), but x is not shown to have "
                 "the least penalty. %s",
                 psc_reason_for(result->status), advice_when_proved(run, result->status));
    else
        snprintf(out, room, "%s No verdict. %s", psc_reason_for(result->status),
                 advice_when_undecided(run, result->status));
}

void psc_describe_optimum(const char *met, bool is_proved, psc_result *result) {
    snprintf(result->message, sizeof result->message,
             "The sum is within objective_rtol of its least value, %s.%s",
             is_proved ? "as lower_bound proves" : "by an estimate", met);
}

/* Each rank's passes count by its share of the matrix. */
static double total_passes(const psc_run *run) {
    const psc_shards *shards = &run->workspace.shards;
    double size =
        (double)(psc_is_operator(shards->matrix) ? shards->matrix->rows : shards->matrix->nonzeros);
    double sums[] = {shards->passes * size, size};
    psc_reduce(run->control, sums, PSC_COUNT(sums), NULL, 0);
    return sums[1] > 0 ? sums[0] / sums[1] : 0;
}

void psc_write_verdict(psc_run *run, psc_status status, psc_result *result) {
    result->status = status;
    result->has_certificate = run->evidence.is_proved && status != PSC_FEASIBLE;
    result->radius = result->has_certificate ? psc_proof_radius(&run->evidence, &run->point) : 0;
    if (result->has_certificate && result->certificate)
        psc_copy(run->workspace.shards.rows, result->certificate, run->evidence.proof.y);
    describe(run, result);
}

void psc_write_figures(psc_run *run, psc_result *result) {
    const psc_summary *summary = &run->point.summary;
    psc_copy(run->space, result->x, run->point.x);
    result->penalty = summary->penalty + summary->empty_penalty;
    result->max_violation = summary->max_violation;
    result->atol = run->tolerance.atol;
    result->iterations = run->iteration;
    result->evaluations = run->workspace.evaluations;
    result->passes = total_passes(run);
}
