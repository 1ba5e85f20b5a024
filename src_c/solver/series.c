#include "solver/series.h"

/* A run's start is the last one's end, and is not reported again. */
static int pass_on_progress(void *context, const psc_progress *progress) {
    psc_series *series = context;
    const psc_options *options = series->run.options;
    psc_progress renumbered = *progress;
    renumbered.iteration += series->iterations;
    if (renumbered.iteration == series->reports) {
        series->reports++;
        series->was_stopped |= options->progress(options->progress_context, &renumbered) != 0;
    }
    return series->was_stopped;
}

/* A request to stop comes once, and a run that reaches its verdict just then does not show it. */
static int pass_on_cancel(void *context) {
    psc_series *series = context;
    series->was_stopped |= series->limits.cancel(series->limits.cancel_context) != 0;
    return series->was_stopped;
}

static bool run_and_count(psc_series *series, psc_question asked, psc_options options,
                          psc_limits limits, psc_result *result) {
    psc_run run = series->run;
    run.options = &options;
    options.progress = options.progress ? pass_on_progress : NULL;
    options.progress_context = series;
    series->weight = options.weight_scale.all;
    result->lower_bound = -INFINITY;
    series->answer(series->solver, run, asked, limits, result);
    if (run.control->error)
        return false;
    series->iterations += result->iterations;
    series->evaluations += result->evaluations;
    series->passes += result->passes;
    if (psc_any_rank(run.control, series->was_stopped))
        series->limit = PSC_STOPPED;
    return !run.control->error;
}

bool psc_series_run(psc_series *series, psc_question asked, psc_options options,
                    psc_result *result) {
    psc_limits limits = {series->limits.deadline, series->limits.cancel ? pass_on_cancel : NULL,
                         series};
    options.max_iter -= series->iterations;
    if (!run_and_count(series, asked, options, limits, result))
        return false;
    if (result->status == PSC_MAX_ITER || result->status == PSC_TIME_LIMIT)
        series->limit = result->status;
    return true;
}

bool psc_series_evaluate(psc_series *series, psc_question asked, psc_options options,
                         psc_result *result) {
    options.max_iter = psc_min_count(options.max_iter, 0); /* a negative one is still refused */
    return run_and_count(series, asked, options, (psc_limits){0}, result);
}
