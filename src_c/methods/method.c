#include "methods/method.h"

static const psc_method_type *const types[] = {
    [PSC_METHOD_AUTO] = &psc_auto,
    [PSC_METHOD_SURROGATE] = &psc_surrogate,
    [PSC_METHOD_CQ] = &psc_cq,
    [PSC_METHOD_CIMMINO] = &psc_cimmino,
    [PSC_METHOD_RESIDUAL_SELECTION] = &psc_residual_selection,
    [PSC_METHOD_SIRT] = &psc_sirt,
    [PSC_METHOD_SART] = &psc_sart,
    [PSC_METHOD_KACZMARZ] = &psc_kaczmarz,
};

/* Without a penalty to search on, auto is the one of the paper's steps that the weights allow. */
static const psc_method_type *choose(psc_method method, const psc_weights_type *weights) {
    if (method != PSC_METHOD_AUTO || weights->has_penalty)
        return types[method];
    return weights->modulus ? &psc_cq : &psc_surrogate;
}

static bool refuse(const psc_run *run, const char *reason) {
    return psc_fail(run->control, PSC_ERROR_UNSUPPORTED, "method: '%s' %s",
                    types[run->options->method]->name, reason);
}

static bool check_traits(const psc_run *run) {
    const psc_options *options = run->options;
    bool has_weights = options->weights != PSC_WEIGHTS_LINEAR || options->weight_scale.each ||
                       options->weight_scale.all != 1;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    bool needs_rows = psc_has_trait(run, PSC_NEEDS_ROWS) ||
                      (psc_has_trait(run, PSC_NEEDS_SUMS) && !matrix->is_nonnegative);
    if (options->within && psc_has_trait(run, PSC_NEEDS_ROWS | PSC_NEEDS_SUMS))
        return refuse(run, "treats each row by itself, so it needs lower and upper; with within "
                           "use 'auto', 'surrogate' or 'cq'");
    if (needs_rows && psc_is_operator(matrix))
        return refuse(
            run,
            "needs the rows of a stored matrix; with an operator use 'auto', 'surrogate' or 'cq'");
    if (psc_has_trait(run, PSC_SEQUENTIAL) && run->control->ranks.reduce)
        return refuse(
            run, "visits the rows one after another, so it cannot run on several ranks (comm)");
    if (psc_has_trait(run, PSC_NEEDS_BOX) && !psc_is_box(&run->domain))
        return refuse(run, "converges with a box or no domain only; use 'auto' or 'cq'");
    if (psc_has_trait(run, PSC_OWN_WEIGHTS) && has_weights)
        return refuse(run, "sets its own weights, so weights cannot be given");
    if (!run->evaluator.weights.type->modulus && run->method != &psc_surrogate &&
        !psc_minimises(run))
        return refuse(run, "cannot use uniform weights: they have no modulus, so only the long "
                           "step of 'surrogate' converges");
    if (options->step != 0 && options->method != PSC_METHOD_CQ)
        return refuse(run, "computes its own step; step is for 'cq'");
    if ((options->blocks != 0 || options->block_starts) && run->method != &psc_sart)
        return refuse(run, "has no blocks; blocks is for 'sart'");
    if (options->seed >= 0 && run->method != &psc_sart && run->method != &psc_kaczmarz)
        return refuse(run, "has no order to shuffle; seed is for 'sart' and 'kaczmarz'");
    return true;
}

bool psc_method_init(psc_run *run) {
    psc_method method = run->options->method;
    if ((unsigned)method >= (unsigned)PSC_COUNT(types))
        return psc_fail(run->control, PSC_ERROR_ARGUMENT, "method: unknown kind %d", (int)method);
    if (!run->method)
        run->method = choose(method, run->evaluator.weights.type);
    if (!check_traits(run))
        return false;
    run->state = psc_take(&run->arena, (int64_t)run->method->state_size, 1);
    if (!run->state)
        return psc_fail(run->control, PSC_ERROR_MEMORY, "out of memory");
    memset(run->state, 0, run->method->state_size);
    return !run->method->init || run->method->init(run);
}

void psc_set_tolerance(psc_run *run, const double *start) {
    if (run->evaluator.target)
        psc_target_tolerance(&run->tolerance, run->evaluator.target, start);
    else
        psc_tolerance_init(&run->tolerance, run->tolerance_options, &run->workspace.shards, start);
}

bool psc_accept_trial(psc_run *run) {
    if (psc_find_nonfinite(run->space, run->trial.x) >= 0 ||
        !psc_evaluate(&run->evaluator, &run->trial, psc_usual_requests(run)) ||
        !psc_is_finite(&run->trial))
        return false;
    psc_swap_points(&run->point, &run->trial);
    return true;
}

bool psc_paper_step(psc_run *run, double step) {
    psc_combine(run->space, run->trial.x, 1, run->point.x, -run->options->relaxation * step,
                run->point.g);
    psc_domain_project(&run->domain, run->trial.x);
    return psc_accept_trial(run);
}
