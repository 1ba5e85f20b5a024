/* The ordinary solves and fits that the search under a noise level is made of. */
#include "solver/noise.h"
#include "solver/structs.h"
#include "solver/tuning.h"

static bool is_hard(const psc_noise_fits *fits, int64_t i) {
    return fits->options->hard && fits->options->hard[i];
}

/* `normalize` divides a row's weight by this. */
static double squared_unit(const psc_noise_fits *fits, int64_t i) {
    double norm = fits->options->normalize ? psc_row_norm(fits->series->matrix, i) : 1;
    return norm > 0 ? norm * norm : 1;
}

static double own_weight(const psc_noise_fits *fits, int64_t i) {
    return fits->asked == PSC_FIT ? psc_at(fits->options->weight_scale, i) : 0;
}

/* From the last point, with the soft rows' penalty times `share`, plus mu length^2 / 2. */
static psc_options options_with(const psc_noise_fits *fits, double share, double mu) {
    psc_options options = *fits->options;
    options.x0 = fits->last.x;
    options.multipliers = fits->has_multipliers ? fits->last.multipliers : NULL;
    options.noise_level = 0;
    if (!psc_noise_can_weigh(fits))
        return options;
    options.weights = PSC_WEIGHTS_LINEAR;
    if (!options.weight_scale.each && !options.normalize && !fits->has_hard_rows) {
        options.weight_scale.all = share * own_weight(fits, 0) + mu;
        return options;
    }
    for (int64_t i = 0; i < fits->rows.length; i++)
        fits->weights[i] = is_hard(fits, i)
                               ? own_weight(fits, i)
                               : share * own_weight(fits, i) + mu * squared_unit(fits, i);
    options.weight_scale.each = fits->weights;
    return options;
}

static bool measure_length(psc_noise_fits *fits) {
    double squares = 0;
    for (int64_t i = 0; i < fits->rows.length; i++)
        squares += is_hard(fits, i) ? 0 : fits->last.violation[i] * fits->last.violation[i];
    psc_reduce(fits->control, &squares, 1, NULL, 0);
    fits->length = sqrt(squares);
    return !fits->control->error;
}

static bool run(psc_noise_fits *fits, psc_question asked, psc_options options) {
    return psc_series_run(fits->series, asked, options, &fits->last) && measure_length(fits);
}

static void survey(psc_noise_fits *fits) {
    bool has_hard_rows = false, has_weights = false;
    for (int64_t i = 0; i < fits->rows.length; i++) {
        has_hard_rows |= is_hard(fits, i);
        has_weights |= !is_hard(fits, i) && own_weight(fits, i) > 0;
    }
    fits->has_hard_rows = psc_any_rank(fits->control, has_hard_rows);
    fits->has_weights = psc_any_rank(fits->control, has_weights);
    fits->bound_needs_x = fits->options->domain == PSC_DOMAIN_CUSTOM;
    for (int64_t k = 0; k < fits->known.term_count; k++) {
        psc_term_kind kind = fits->known.terms[k].kind;
        fits->bound_needs_x |= kind != PSC_TERM_DISTANCE && kind != PSC_TERM_LINEAR;
        fits->has_l1 |= kind == PSC_TERM_L1;
        fits->has_function |= kind == PSC_TERM_CUSTOM;
    }
}

bool psc_noise_start(psc_noise_fits *fits, psc_series *series, psc_question asked,
                     psc_result *result, psc_arena *arena) {
    const psc_options *options = series->run.options;
    int64_t rows = series->matrix->rows, columns = series->matrix->columns;
    *fits = (psc_noise_fits){series,    options,      series->run.control,  asked,
                             {rows, 1}, {columns, 1}, options->noise_level, .known = *options};
    fits->weights = psc_take_doubles(arena, rows);
    fits->scratch = psc_take_doubles(arena, columns);
    fits->last = *result;
    fits->last.x = psc_take_doubles(arena, columns);
    fits->last.multipliers = psc_take_doubles(arena, rows);
    fits->last.violation = result->violation ? result->violation : psc_take_doubles(arena, rows);
    if (!fits->control->error)
        psc_read_terms(&fits->known, fits->control, arena);
    if (!psc_agree_on_memory(fits->control, arena->failed) ||
        !psc_series_evaluate(series, asked, *options, &fits->last))
        return false;
    survey(fits);
    fits->has_multipliers = psc_any_rank(fits->control, options->multipliers != NULL);
    if (options->multipliers)
        psc_copy(fits->rows, fits->last.multipliers, options->multipliers);
    else
        psc_fill(fits->rows, fits->last.multipliers, 0);
    return measure_length(fits);
}

/* A soft row's multiplier is (weight + mu) violation, and the length is the level if mu > 0. */
double psc_noise_warm_multiplier(const psc_noise_fits *fits) {
    double work[2] = {0, 0}; /* of the multipliers, and of the rows' own weights */
    for (int64_t i = 0; i < fits->rows.length; i++) {
        double violation = is_hard(fits, i) ? 0 : fits->last.violation[i];
        work[0] += fits->last.multipliers[i] * violation;
        work[1] += own_weight(fits, i) / squared_unit(fits, i) * violation * violation;
    }
    psc_reduce(fits->control, work, 2, NULL, 0);
    double mu = (work[0] - work[1]) / (fits->length * fmax(fits->length, fits->level));
    bool is_clear = work[0] - work[1] > PSC_NOISE_RESOLUTION * work[1];
    return is_clear && isfinite(mu) && psc_noise_can_weigh(fits) ? mu : 0;
}

bool psc_noise_fit(psc_noise_fits *fits, double mu, double rtol) {
    psc_options options = options_with(fits, 1, mu);
    options.objective_rtol = rtol;
    fits->has_multipliers = true;
    return run(fits, PSC_FIT, options);
}

bool psc_noise_bound_at_last(psc_noise_fits *fits, double mu) {
    return psc_series_evaluate(fits->series, PSC_FIT, options_with(fits, 1, mu), &fits->last);
}

/* A fit refuses to start where they are not. */
static bool functions_are_finite(const psc_noise_fits *fits) {
    bool are_finite = true;
    for (int64_t k = 0; k < fits->known.term_count && !fits->control->error; k++) {
        const psc_term *term = &fits->known.terms[k];
        double value = 0;
        if (term->kind == PSC_TERM_CUSTOM &&
            psc_agree_on_callback(
                fits->control, term->evaluate(term->context, fits->last.x, &value, fits->scratch),
                "objective"))
            are_finite &= isfinite(value) && psc_find_nonfinite(fits->columns, fits->scratch) < 0;
    }
    return !psc_any_rank(fits->control, !are_finite);
}

bool psc_noise_figures(psc_noise_fits *fits, psc_result *figures) {
    psc_options options = *fits->options;
    options.x0 = fits->last.x;
    options.multipliers = NULL;
    bool is_finite = functions_are_finite(fits);
    options.term_count = is_finite ? options.term_count : 0;
    *figures = (psc_result){sizeof *figures, fits->scratch, fits->last.violation};
    if (fits->control->error || !psc_series_evaluate(fits->series, fits->asked, options, figures))
        return false;
    figures->objective = is_finite ? figures->objective : INFINITY;
    return measure_length(fits);
}

/* The options of a run on length^2 / 2 alone. */
static psc_options options_of_length(const psc_noise_fits *fits) {
    psc_options options = options_with(fits, 0, 1);
    options.term_count = 0;
    options.multipliers = NULL;
    return options;
}

/* A solve can stop at the level. A fit cannot, since its iterates may violate the hard rows. */
static bool lower_length(psc_noise_fits *fits, double rtol, bool is_exact) {
    psc_options options = options_of_length(fits);
    options.penalty_rtol = rtol;
    if (fits->has_hard_rows) {
        options.objective_rtol = is_exact ? rtol : PSC_NOISE_ROUGH_RTOL;
        return run(fits, PSC_FIT, options);
    }
    if (is_exact) /* the level may be below the rows' tolerances */
        options.atol = options.rtol = 0;
    options.hard = NULL;
    options.noise_level = fits->level * (1 - PSC_NOISE_RESOLUTION / 10);
    return run(fits, PSC_FEASIBILITY, options);
}

/* The certificate comes from a solve of all rows, which moves away from the fit's point. */
static bool certify_conflict(psc_noise_fits *fits) {
    psc_options options = options_of_length(fits);
    psc_result proof = {sizeof proof, fits->scratch, .certificate = fits->last.certificate};
    options.hard = NULL;
    options.weight_scale = (psc_values){NULL, 1};
    if (!psc_series_run(fits->series, PSC_FEASIBILITY, options, &proof))
        return false;
    fits->last.radius = proof.radius - psc_distance(fits->columns, proof.x, fits->last.x);
    return (fits->last.has_certificate = proof.has_certificate && fits->last.radius > 0);
}

/* The last run left the least length^2 within rtol, and that is beyond the level. */
static psc_reach verdict_beyond_level(psc_noise_fits *fits) {
    if (!fits->has_hard_rows)
        return PSC_OUT_OF_REACH;
    bool is_proved = fits->last.lower_bound > fits->level * fits->level / 2;
    if (!psc_series_goes_on(fits->series) || !certify_conflict(fits))
        return PSC_REACH_UNKNOWN;
    return is_proved ? PSC_OUT_OF_REACH : PSC_SEEMS_OUT_OF_REACH;
}

psc_reach psc_noise_reach(psc_noise_fits *fits) {
    double rtol = fits->options->penalty_rtol;
    fits->has_multipliers = false;
    for (int attempt = 0; attempt < PSC_NOISE_MOST_STALLS; attempt++) {
        if (!psc_series_goes_on(fits->series) || !lower_length(fits, rtol, attempt > 0))
            break;
        psc_status status = fits->last.status;
        if (fits->has_hard_rows && status != PSC_OPTIMAL)
            return status == PSC_INFEASIBLE ? PSC_HARD_ROWS_CONFLICT : PSC_REACH_UNKNOWN;
        if (fits->length <= fits->level)
            return PSC_REACHED;
        double margin = 1 - pow(fits->level / fits->length, 2);
        bool is_least = fits->has_hard_rows ? attempt > 0 : status == PSC_INFEASIBLE;
        if (is_least && rtol < margin)
            return verdict_beyond_level(fits);
        rtol = fmin(rtol, margin / 2);
    }
    return PSC_REACH_UNKNOWN;
}
