/* The search for the multiplier of a noise level, and its verdict. */
#include <stdio.h>

#include "solver/noise.h"
#include "solver/pursuit.h"
#include "solver/structs.h"
#include "solver/tuning.h"
#include "support/secular.h"

/* Lower bounds on the least sum within the level, from the fit for one multiplier. */
typedef struct dual {
    double mu, proved;
    double value; /* the better of `proved` and what the fit's "optimal" implies */
} dual;

static const dual no_dual = {0, -INFINITY, -INFINITY};

typedef struct search {
    psc_noise_fits fits;
    psc_sample start, inside, outside; /* the latter two meet the hard rows */
    dual last, best;
    double *best_y;
    double atol;     /* the widest that a sample's hard rows were met to */
    bool is_bounded; /* a fit has ended "optimal" */
    int stalls;      /* fits without a verdict, and brackets that were spent */
    psc_reach reach;
    bool has_tried_reach;
    bool can_blend; /* with the inside point; not if that would fill the zeros of an L1 with dust */
} search;

static void keep(search *s, psc_sample *sample, double sum) {
    psc_copy(s->fits.columns, sample->x, s->fits.last.x);
    *sample = (psc_sample){sample->x, sum, s->fits.length, true};
}

static void go_to(search *s, const psc_sample *sample) {
    psc_copy(s->fits.columns, s->fits.last.x, sample->x);
    s->last = no_dual;
}

static double allowed_gap(const search *s, double sum, double mu) {
    double level = s->fits.level;
    return s->fits.options->objective_rtol * fabs(sum) + PSC_NOISE_RESOLUTION * mu * level * level;
}

/* The share of the outside point in a blend just within the level. The length and the sum are
 * convex, so neither exceeds its own blend. */
static double outside_share(const search *s) {
    double gain = s->inside.sum - s->outside.sum;
    if (!s->outside.is_known || !(gain > 0))
        return 0;
    double share = (s->fits.level - s->inside.length) / (s->outside.length - s->inside.length);
    double margin = PSC_NOISE_MARGIN * allowed_gap(s, s->inside.sum - share * gain, s->best.mu);
    return fmax(0, share - margin / gain);
}

static double sum_of_blend(const search *s) {
    double share = outside_share(s);
    return share > 0 ? s->inside.sum + share * (s->outside.sum - s->inside.sum) : s->inside.sum;
}

static bool is_near(const search *s, double sum, double bound, double mu) {
    return sum - bound <= allowed_gap(s, sum, mu);
}

/* A fit's tolerance is relative to its own sum, which has the square added. */
static double rtol_for(const search *s, double mu) {
    double rtol = s->fits.options->objective_rtol, level = s->fits.level;
    if (mu == 0)
        return rtol;
    double sum = s->inside.is_known    ? sum_of_blend(s)
                 : s->outside.is_known ? s->outside.sum
                                       : s->start.sum;
    rtol = allowed_gap(s, sum, mu) / (fabs(sum) + mu * level * level / 2);
    return PSC_NOISE_FIT_SHARE * fmax(rtol, PSC_NOISE_RESOLUTION);
}

static dual dual_of_last(const search *s, double mu, double rtol) {
    const psc_result *last = &s->fits.last;
    double price = mu * s->fits.level * s->fits.level / 2;
    double rounding = mu > 0 ? 16 * DBL_EPSILON * (fabs(last->lower_bound) + price) : 0;
    double proved = last->lower_bound - price - rounding;
    double estimate = last->objective - rtol * fabs(last->objective) - price;
    return (dual){mu, proved, last->status == PSC_OPTIMAL ? fmax(proved, estimate) : proved};
}

/* True if the fit's own point is optimal. */
static bool record_fit(search *s, double mu, double rtol) {
    const psc_noise_fits *fits = &s->fits;
    bool is_optimal = fits->last.status == PSC_OPTIMAL, is_inside = fits->length <= fits->level;
    s->is_bounded |= is_optimal;
    s->stalls += !is_optimal;
    s->last = dual_of_last(s, mu, rtol);
    if (s->last.value > s->best.value) {
        s->best = s->last;
        psc_copy(fits->rows, s->best_y, fits->last.multipliers);
    }
    if (!is_optimal && (fits->has_hard_rows || fits->last.status != PSC_STALLED))
        return false;
    double square = mu * fits->length * fits->length / 2; /* it may all but cancel, so round down */
    double sum = fits->last.objective - square * (1 - PSC_NOISE_RESOLUTION / 100);
    keep(s, is_inside ? &s->inside : &s->outside, sum);
    s->can_blend |= is_inside;
    s->atol = fmax(s->atol, fits->last.atol);
    return is_inside && ((is_optimal && mu == 0) || is_near(s, sum, s->last.value, mu));
}

static void go_to_blend(search *s) {
    psc_noise_fits *fits = &s->fits;
    double share = outside_share(s);
    go_to(s, &s->inside);
    for (int64_t j = 0; share > 0 && j < fits->columns.length; j++) {
        double a = s->inside.x[j], b = s->outside.x[j];
        fits->last.x[j] = psc_clip(a + share * (b - a), psc_min(a, b), psc_max(a, b));
    }
    if (!(fits->has_multipliers = s->best.value > -INFINITY))
        return;
    s->last = s->best;
    psc_copy(fits->rows, fits->last.multipliers, s->best_y);
    /* Such a bound is checked from the returned point, so it has to be made there. */
    if (fits->bound_needs_x && s->best.proved > -INFINITY &&
        psc_noise_bound_at_last(fits, s->best.mu))
        s->last.proved = dual_of_last(s, s->best.mu, 0).proved;
}

/* Finds a point within the level, once. False if that ends the search. */
static bool try_to_reach(search *s) {
    psc_noise_fits *fits = &s->fits;
    psc_result figures;
    if (s->inside.is_known || s->has_tried_reach)
        return true;
    s->has_tried_reach = true;
    s->last = no_dual;
    s->reach = psc_noise_reach(fits);
    if (s->reach > PSC_REACHED || !psc_series_goes_on(fits->series) ||
        !psc_noise_figures(fits, &figures))
        return false;
    if (s->reach == PSC_REACHED && isfinite(figures.objective)) {
        keep(s, &s->inside, figures.objective);
        s->can_blend = !fits->has_l1;
        s->atol = fmax(s->atol, fits->has_hard_rows ? fits->last.atol : 0);
    }
    /* The rows alone may lead to the edge of a function's domain, and leave no zeros. */
    if (fits->has_function || fits->has_l1)
        go_to(s, s->outside.is_known ? &s->outside : &s->start);
    return true;
}

/* At the best mu the least sum changes with the level at the rate mu level. */
static double guess_multiplier(const search *s) {
    const psc_sample *from = s->outside.is_known ? &s->outside : &s->start;
    double level = s->fits.level;
    double rates[] = {fabs(s->inside.sum - from->sum) / (from->length - s->inside.length),
                      fabs(from->sum) / fmax(from->length, level), 1 / level};
    for (int k = !s->inside.is_known; k < PSC_COUNT(rates); k++)
        if (rates[k] / level > 0 && isfinite(rates[k] / level))
            return rates[k] / level;
    return 1;
}

/* One fit, and the verdict that it allows, or PSC_UNSOLVED. */
static psc_status try_multiplier(search *s, double mu) {
    psc_noise_fits *fits = &s->fits;
    double rtol = rtol_for(s, mu);
    if (!psc_noise_fit(fits, mu, rtol))
        return PSC_UNSOLVED;
    if (fits->last.status == PSC_INFEASIBLE) {
        s->reach = PSC_HARD_ROWS_CONFLICT;
        return PSC_INFEASIBLE;
    }
    if (record_fit(s, mu, rtol))
        return PSC_OPTIMAL;
    if (s->can_blend && is_near(s, sum_of_blend(s), s->best.value, s->best.mu)) {
        go_to_blend(s);
        return PSC_OPTIMAL;
    }
    if (fits->last.status != PSC_UNBOUNDED)
        return PSC_UNSOLVED;
    /* The least sum falls at most linearly with the level, so if it is finite, a square holds it.
     */
    bool is_within_reach = s->inside.is_known || s->reach == PSC_REACHED;
    if (!s->is_bounded && (mu > 0 ? is_within_reach : fits->length <= fits->level))
        return PSC_UNBOUNDED;
    go_to(s, s->inside.is_known ? &s->inside : &s->start);
    fits->has_multipliers = false;
    fits->length = INFINITY;
    return PSC_UNSOLVED;
}

static double next_multiplier(psc_secular *root, double mu, double length) {
    double next = psc_secular_next(root, mu, length);
    bool is_one_sided = root->low <= 0 || isinf(root->high);
    return is_one_sided && mu > 0 ? next * psc_clip(pow(next / mu, PSC_NOISE_OVERSHOOT), 0.5, 2)
                                  : next;
}

/* Between exact fits, a blend's gap is at most the product of the bracket's widths in mu and in
 * length^2 / 2. If it is open though that is small, the fits at its ends were too rough. */
static bool is_spent(const search *s, const psc_secular *root) {
    double squares = (pow(s->outside.length, 2) - pow(s->inside.length, 2)) / 2;
    bool has_both_ends = root->low >= 0 && s->outside.is_known && s->inside.is_known;
    return psc_secular_is_over(root) ||
           (has_both_ends && (root->high - root->low) * squares <=
                                 PSC_NOISE_FIT_SHARE * allowed_gap(s, sum_of_blend(s), s->best.mu));
}

static bool goes_on(const search *s) {
    return psc_series_goes_on(s->fits.series) && s->reach <= PSC_REACHED;
}

static psc_status find_multiplier(search *s, double guess) {
    psc_secular root = psc_secular_start(s->fits.level, guess);
    double mu = guess;
    root.low = s->outside.is_known ? 0 : root.low;
    for (int count = 1;
         count <= PSC_NOISE_MOST_FITS && s->stalls <= PSC_NOISE_MOST_STALLS && isfinite(mu);
         count++) {
        psc_status verdict = try_multiplier(s, mu);
        if (verdict || !goes_on(s))
            return verdict;
        mu = next_multiplier(&root, mu, s->fits.length);
        if (is_spent(s, &root)) {
            root = psc_secular_start(s->fits.level, guess);
            s->stalls++;
        }
        if (count >= PSC_NOISE_WARM_FITS && !try_to_reach(s))
            return PSC_UNSOLVED;
    }
    if (s->inside.is_known)
        go_to_blend(s);
    return PSC_UNSOLVED;
}

/* Rows with weights of their own may well come within the level unaided. */
static psc_status run_search(search *s) {
    psc_noise_fits *fits = &s->fits;
    double mu = psc_noise_warm_multiplier(fits);
    if (mu == 0 && (fits->has_weights || !psc_noise_can_weigh(fits)) && goes_on(s)) {
        psc_status verdict = try_multiplier(s, 0);
        if (verdict || !psc_noise_can_weigh(fits))
            return verdict;
    }
    if (!goes_on(s) || (mu == 0 && !try_to_reach(s)))
        return PSC_UNSOLVED;
    return find_multiplier(s, mu > 0 ? mu : guess_multiplier(s));
}

static void describe_no_verdict(const search *s, psc_result *result) {
    const char *advice = "Continue with x0 and multipliers from this result, or raise "
                         "objective_rtol.";
    if (result->status == PSC_STALLED && psc_noise_can_weigh(&s->fits))
        advice = "Raise objective_rtol or noise_level, or rescale the problem.";
    bool needs_square = result->status == PSC_STALLED && !psc_noise_can_weigh(&s->fits) &&
                        s->fits.last.status != PSC_STALLED;
    if (needs_square)
        snprintf(result->message, sizeof result->message,
                 "No verdict: the plain fit does not come within noise_level, which Huber's and "
                 "logarithmic weights cannot be held to. Use a value a row as weights, or raise "
                 "the weights or noise_level.");
    else
        snprintf(
            result->message, sizeof result->message,
            "%s No verdict; the 2-norm of the violation is %.6g, for a noise_level of %.6g. %s",
            psc_reason_for(result->status), s->fits.length, s->fits.level, advice);
}

static bool is_proved(const search *s, const psc_result *result) {
    return is_near(s, result->objective, result->lower_bound, s->last.mu);
}

static void describe(const search *s, psc_result *result) {
    char *out = result->message;
    size_t room = sizeof result->message;
    bool has_hard_rows = s->fits.has_hard_rows;
    if (result->status == PSC_OPTIMAL)
        psc_describe_optimum(
            has_hard_rows ? " The violation is within noise_level, and every hard row is met."
                          : " The violation is within noise_level.",
            is_proved(s, result), result);
    else if (s->reach == PSC_OUT_OF_REACH || s->reach == PSC_SEEMS_OUT_OF_REACH)
        snprintf(out, room,
                 "No point of the domain%s comes within noise_level%s: the 2-norm of the violation "
                 "is least at x, where it is %.6g. The certificate shows that the rows conflict.",
                 has_hard_rows ? " that meets the hard rows" : "",
                 s->reach == PSC_OUT_OF_REACH ? "" : ", by an estimate", s->fits.length);
    else if (result->status == PSC_INFEASIBLE || result->status == PSC_UNBOUNDED)
        memcpy(out, s->fits.last.message, room);
    else
        describe_no_verdict(s, result);
}

static void write_result(search *s, psc_status verdict, psc_result *result) {
    psc_noise_fits *fits = &s->fits;
    const psc_series *series = fits->series;
    psc_result figures;
    if (fits->control->error || !psc_noise_figures(fits, &figures))
        return;
    verdict = s->reach > PSC_REACHED ? PSC_INFEASIBLE : verdict;
    result->status = verdict ? verdict : series->limit ? series->limit : PSC_STALLED;
    result->has_certificate = verdict == PSC_INFEASIBLE;
    result->radius = result->has_certificate ? fits->last.radius : 0;
    result->objective = figures.objective;
    result->lower_bound = result->has_certificate ? -INFINITY : s->last.proved;
    result->penalty = figures.penalty;
    result->max_violation = figures.max_violation;
    result->atol = fmax(figures.atol, s->atol);
    psc_count_series(series, result);
    psc_copy(fits->columns, result->x, fits->last.x);
    if (!fits->has_multipliers)
        psc_fill(fits->rows, fits->last.multipliers, 0);
    if (result->multipliers)
        psc_copy(fits->rows, result->multipliers, fits->last.multipliers);
    describe(s, result);
}

static bool search_over_fits(psc_series *series, psc_question asked, psc_result *result) {
    psc_arena arena = {0};
    search s = {.last = no_dual, .best = no_dual};
    psc_sample *samples[] = {&s.start, &s.inside, &s.outside};
    for (int k = 0; k < PSC_COUNT(samples); k++)
        samples[k]->x = psc_take_doubles(&arena, series->matrix->columns);
    s.best_y = psc_take_doubles(&arena, series->matrix->rows);
    if (psc_noise_start(&s.fits, series, asked, result, &arena)) {
        keep(&s, &s.start, s.fits.last.objective);
        write_result(&s, run_search(&s), result);
    }
    psc_arena_free(&arena);
    return !series->run.control->error && is_proved(&s, result);
}

/* True if the pursuit has left its point and multipliers in `result`. */
static bool pursue(psc_series *series, psc_result *result, psc_arena *arena) {
    psc_options options = *series->run.options;
    psc_control *control = series->run.control;
    options.screen = 0;
    bool suits = !control->error && psc_read_terms(&options, control, arena) &&
                 psc_suits_pursuit(&options, series->matrix);
    if (!result->multipliers)
        result->multipliers = psc_take_doubles(arena, series->matrix->rows);
    return psc_agree_on_memory(control, arena->failed) && !psc_any_rank(control, !suits) &&
           psc_series_run(series, PSC_PURSUIT, options, result);
}

bool psc_minimise_within_noise(psc_series *series, psc_question asked, psc_result *result) {
    psc_arena arena = {0};
    const psc_options *given = series->run.options;
    psc_options options = *given;
    double *multipliers = result->multipliers;
    bool has_pursued = asked != PSC_FIT && pursue(series, result, &arena);
    bool is_proved = has_pursued && result->status == PSC_OPTIMAL;
    if (has_pursued) {
        options.x0 = result->x;
        options.multipliers = result->multipliers;
    }
    result->multipliers = multipliers;
    series->run.options = &options;
    if (is_proved)
        psc_describe_optimum(" The violation is within noise_level.", true, result);
    else if (!series->run.control->error && (!has_pursued || result->status == PSC_STALLED))
        is_proved = search_over_fits(series, asked, result);
    series->run.options = given;
    psc_arena_free(&arena);
    return is_proved;
}
