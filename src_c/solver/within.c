#include "solver/within.h"

#include <inttypes.h>
#include <stdio.h>

#include "solver/noise.h"
#include "solver/tuning.h"

static bool check_ball(const psc_options *options, psc_space rows, psc_control *control) {
    psc_values center = options->within_center;
    if (!(options->within_radius >= 0 && isfinite(options->within_radius)))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "within: the ball's radius is %g; it must be finite and not negative",
                        options->within_radius);
    int64_t bad = center.each            ? psc_find_nonfinite(rows, center.each)
                  : isfinite(center.all) ? -1
                                         : 0;
    return bad < 0 || psc_fail(control, PSC_ERROR_ARGUMENT,
                               "within: the ball's center[%" PRId64 "] is NaN or infinite", bad);
}

static bool check_set(const psc_options *options, psc_space rows, psc_control *control) {
    if (options->within == PSC_WITHIN_BALL)
        return check_ball(options, rows, control);
    if (options->within != PSC_WITHIN_CUSTOM)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "within: unknown kind %d",
                        (int)options->within);
    return options->within_project || psc_fail(control, PSC_ERROR_NULL, "within: project is NULL");
}

static bool refuse_if(bool is_given, const char *what, psc_control *control) {
    return !is_given || psc_fail(control, PSC_ERROR_UNSUPPORTED, "%s", what);
}

static bool check_options(const psc_options *o, psc_control *control) {
    bool has_bounds =
        o->lower.each || o->upper.each || o->lower.all != -INFINITY || o->upper.all != INFINITY;
    bool has_one_weight =
        o->weights == PSC_WEIGHTS_LINEAR && !o->weight_scale.each && o->weight_scale.all > 0;
    return refuse_if(has_bounds, "within takes the place of lower and upper", control) &&
           refuse_if(!has_one_weight,
                     "weights: within measures one Euclidean distance, so its weight is one "
                     "positive number; to weigh rows, scale them and the set",
                     control) &&
           refuse_if(o->normalize,
                     "normalize: within measures one Euclidean distance; to weigh rows, scale them "
                     "and the set",
                     control) &&
           refuse_if(o->noise_level != 0,
                     "noise_level is for lower and upper; with within, widen the set", control);
}

/* Ranks that differ in any of this would run different series. */
static bool ranks_match(const psc_options *o, psc_control *control) {
    const double shared[] = {o->within == PSC_WITHIN_BALL ? o->within_radius : 0,
                             o->weight_scale.all, o->method, o->objective, (double)o->term_count};
    uint64_t hash = psc_hash_values(0, (psc_values){shared, 0}, PSC_COUNT(shared));
    return psc_same_on_all_ranks(control, hash) ||
           psc_fail(control, PSC_ERROR_ARGUMENT,
                    "comm: the radius of within, the weight, the objective and the options must be "
                    "the same on every rank");
}

static bool is_hard(const psc_options *options, psc_space rows, psc_control *control) {
    double counts[] = {0, 0};
    for (int64_t i = 0; i < rows.length; i++)
        counts[options->hard && options->hard[i]]++;
    psc_reduce(control, counts, PSC_COUNT(counts), NULL, 0);
    refuse_if(counts[0] > 0 && counts[1] > 0,
              "hard: the set of within holds as a whole or not at all, so hard is true or false "
              "for every row",
              control);
    return counts[1] > 0;
}

static psc_options rows_at_center(psc_options options) {
    options.lower = options.upper = options.within_center;
    options.within = PSC_WITHIN_BOUNDS;
    return options;
}

typedef struct ball_run {
    psc_series *series;
    const psc_options *options; /* the caller's */
    psc_options rows;           /* the same, with equalities at the centre for the ball */
} ball_run;

/* Turns the figures of the rows, which had that weight, into those of the ball. Returns the share
 * of their residual that lies outside it. */
static double keep_outside(const psc_options *ball, double weight, double *penalty,
                           double *max_violation) {
    double length = sqrt(2 * *penalty / weight), distance = fmax(length - ball->within_radius, 0);
    double share = distance > 0 ? distance / length : 0;
    *penalty = ball->weight_scale.all * distance * distance / 2;
    *max_violation *= share;
    return share;
}

static int report_for_ball(void *context, const psc_progress *of_rows) {
    const ball_run *self = context;
    psc_progress progress = *of_rows;
    keep_outside(self->options, self->series->weight, &progress.penalty, &progress.max_violation);
    return self->options->progress(self->options->progress_context, &progress);
}

static void restate(const ball_run *self, bool is_proved, psc_result *result) {
    double share = keep_outside(self->options, self->options->weight_scale.all, &result->penalty,
                                &result->max_violation);
    for (int64_t i = 0; result->violation && i < self->series->matrix->rows; i++)
        result->violation[i] = share > 0 ? share * result->violation[i] : 0;
    if (result->status == PSC_OPTIMAL)
        psc_describe_optimum(" A x is in the set.", is_proved, result);
    else if (result->status != PSC_UNBOUNDED)
        snprintf(result->message, sizeof result->message,
                 "%s No verdict. Continue with x0 and multipliers from this result, or raise "
                 "objective_rtol.",
                 psc_reason_for(result->status));
}

/* From the point that the rows have led to. Every certificate is made here. */
static void finish_in_set(psc_series *series, psc_question asked, psc_options options,
                          psc_result *result) {
    options.x0 = result->x;
    if (psc_series_run(series, asked, options, result))
        psc_count_series(series, result);
}

static bool search(ball_run *self, psc_result *result) {
    psc_series *series = self->series;
    series->run.options = &self->rows;
    bool is_proved = psc_minimise_within_noise(series, PSC_BEST_FEASIBLE_POINT, result);
    series->run.options = self->options;
    return is_proved;
}

/* A ball that A x can only touch has no multiplier, but has one when the tolerance widens it. */
static bool widen(ball_run *self, const psc_result *result) {
    double length = sqrt(2 * result->penalty / self->rows.weight_scale.all);
    double room = PSC_WITHIN_WIDENING * result->atol;
    bool is_touched = result->status == PSC_INFEASIBLE && length < self->rows.noise_level + room;
    self->rows.noise_level += room;
    self->rows.x0 = result->x;
    self->rows.multipliers = NULL;
    return psc_series_goes_on(self->series) && room > 0 &&
           (is_touched || result->status == PSC_STALLED);
}

/* Once the ball is known to be out of reach, no tolerance may lead on to the objective. */
static void minimise_in_ball(ball_run *self, psc_question asked, psc_result *result) {
    psc_options options = *self->options;
    self->rows.noise_level = options.within_radius;
    bool is_proved = search(self, result);
    if (!self->series->run.control->error && widen(self, result))
        is_proved = search(self, result);
    if (self->series->run.control->error)
        return;
    double atol = result->atol;
    options.multipliers = NULL;
    if (result->status == PSC_INFEASIBLE)
        options.atol = options.rtol = 0;
    if (result->status == PSC_INFEASIBLE || result->status == PSC_STALLED)
        finish_in_set(self->series, asked, options, result);
    else
        restate(self, is_proved, result);
    result->atol = fmax(atol, result->atol);
}

static void reach_ball(ball_run *self, psc_question asked, psc_result *result) {
    psc_series *series = self->series;
    psc_run whole = series->run;
    self->rows.multipliers = NULL;
    series->run.options = &self->rows;
    series->run.enough = self->rows.within_radius;
    bool going = psc_series_run(series, PSC_FEASIBILITY, self->rows, result);
    series->run = whole;
    if (going)
        finish_in_set(series, asked, *self->options, result);
}

static void answer_for_ball(psc_series *series, psc_question asked, psc_result *result) {
    ball_run self = {series, series->run.options, rows_at_center(*series->run.options)};
    self.rows.hard = NULL;
    self.rows.progress = self.rows.progress ? report_for_ball : NULL;
    self.rows.progress_context = &self;
    (self.rows.term_count ? minimise_in_ball : reach_ball)(&self, asked, result);
}

void psc_answer_within(psc_series *series, psc_question asked, psc_result *result) {
    psc_control *control = series->run.control;
    psc_options options = *series->run.options;
    psc_space rows = {series->matrix->rows, 1};
    if (!control->error && check_set(&options, rows, control))
        check_options(&options, control);
    if (!psc_agree(control) || !ranks_match(&options, control))
        return;
    bool must_hold = is_hard(&options, rows, control) || asked != PSC_FIT;
    bool is_ball = options.within == PSC_WITHIN_BALL;
    bool is_point = is_ball && options.within_radius == 0;
    if (control->error)
        return;
    if (is_ball && !is_point && must_hold && options.method == PSC_METHOD_AUTO &&
        options.objective == PSC_OBJECTIVE_NONE) {
        answer_for_ball(series, asked, result);
        return;
    }
    psc_run run = series->run;
    options = is_point ? rows_at_center(options) : options;
    run.options = &options;
    series->answer(series->solver, run, asked, series->limits, result);
}
