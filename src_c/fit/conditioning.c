/* How stiff the hard rows and the kinks of total variation are made, and the metric that follows.
 * All of it is derived from the data, so that a change of units changes nothing. */
#include "fit/fit.h"

/* A hard row starts this much stiffer than the sum is curved, and against a linear objective it
 * gives way by this share of |x|. Total variation's kinks start this much stiffer than the rest. */
#define ROW_STIFFNESS 3
#define ROW_GIVE 0.1
#define KINK_STIFFNESS 4

#define NEXT_TO_NOTHING 1e-9
#define FAR_OFF 1e4 /* a stiffness that is wrong by more than this is not left to the tension */

static double mean_square(psc_space space, const double *a) {
    return psc_dot(space, a, a) / (double)psc_max_count(space.length, 1);
}

static bool is_hard(const psc_run *run, int64_t row) {
    return run->options->hard && run->options->hard[row];
}

/* An empty row never pulls, but must still be marked as hard. */
static double inverse_square_norm(const psc_run *run, int64_t row) {
    double norm = psc_row_norm(run->workspace.shards.matrix, row);
    return norm > 1e-100 ? 1 / (norm * norm) : 1;
}

static void find_column_norms(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_evaluator rows = run->evaluator;
    double *gain = rows.hard.shift;
    int64_t count = run->workspace.shards.rows.length;
    rows.gain = gain;
    for (int64_t i = 0; gain && i < count; i++)
        gain[i] = !is_hard(run, i);
    psc_find_metric((psc_metric){fit->soft_norms, run->metric.inverse}, &rows, run->memo);
    if (!fit->has_hard_rows)
        return;
    for (int64_t i = 0; i < count; i++)
        gain[i] = is_hard(run, i) ? inverse_square_norm(run, i) : 0;
    rows.weights = psc_plain_weights();
    rows.normalize = false;
    psc_find_metric((psc_metric){fit->hard_norms, run->metric.inverse}, &rows, NULL);
}

static double width_of_domain(const psc_domain *domain) {
    if (domain->type == &psc_ball || domain->type == &psc_simplex)
        return domain->type == &psc_ball ? domain->radius : domain->total;
    double squares = 0;
    for (int64_t j = 0; psc_is_box(domain) && j < domain->space.length; j++) {
        double width = psc_at(domain->upper, j) - psc_at(domain->lower, j);
        squares += width < 1e19 ? width * width : 0; /* beyond that, a side stands for none */
    }
    return sqrt(squares);
}

/* Weak columns can take huge values, so entries count by their columns' norms. */
double psc_weighed_length(const psc_run *run, const double *x) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double unit = psc_inverse_or_zero(sqrt(mean_square(run->space, matrix->column_norms)));
    return unit * psc_scaled_norm(run->space, matrix->column_norms, x);
}

/* A point that is next to nothing beside the data, as just inside a bound, tells no length. */
static double guess_length(const psc_run *run, double length) {
    double of_rows = run->tolerance.bound_distance * sqrt((double)run->space.length);
    double width = width_of_domain(&run->domain);
    double of_data = fmin(of_rows > 0 ? of_rows : INFINITY, width > 0 ? width : INFINITY);
    if (isfinite(of_data) && length < NEXT_TO_NOTHING * of_data)
        return of_data;
    return length > 0 ? length : 1;
}

/* The gradient of the custom terms at the trial's x, in its g. */
static bool custom_gradient(psc_run *run, double *g) {
    psc_objective *objective = &psc_fit_of(run)->objective;
    bool is_finite = true;
    psc_fill(run->space, g, 0);
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        if (a->term.kind == PSC_TERM_CUSTOM)
            is_finite &= isfinite(a->type->add(a, run->trial.x, g).exact) != 0;
    return is_finite;
}

/* Returns the norm of their gradient, and takes their curvature along one short random move. */
static double probe_custom_terms(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space space = run->space;
    double *x = run->trial.x, *g = run->trial.g, *first_g = fit->descent.direction;
    psc_copy(space, x, run->point.x);
    if (!psc_has_term(&fit->objective, PSC_TERM_CUSTOM) || !custom_gradient(run, first_g))
        return 0;
    for (int64_t j = 0; j < space.length; j++)
        x[j] += 1e-3 * fit->length / sqrt((double)space.length) * psc_noise(3, j);
    psc_domain_project(&run->domain, x);
    if (custom_gradient(run, g)) {
        psc_combine(space, x, 1, x, -1, run->point.x);
        psc_combine(space, g, 1, g, -1, first_g);
        fit->custom_curvature =
            fmax(psc_dot(space, x, g), 0) * psc_inverse_or_zero(psc_dot(space, x, x));
    }
    return psc_norm(space, first_g);
}

static bool has_quadratic(const psc_minimiser *fit) {
    return psc_has_term(&fit->objective, PSC_TERM_DISTANCE) ||
           psc_has_term(&fit->objective, PSC_TERM_LINEAR);
}

/* The mean curvature of the distances; their least is kept. */
static double measure_distances(psc_minimiser *fit) {
    int64_t length = fit->objective.space.length;
    double sum = 0, least = length ? INFINITY : 0;
    psc_sum_quadratic(&fit->objective, fit->quadratic);
    for (int64_t j = 0; j < length; j++) {
        sum += fit->quadratic.curvature[j];
        least = psc_min(least, fit->quadratic.curvature[j]);
    }
    fit->least_curvature = least;
    return sum / (double)psc_max_count(length, 1);
}

static void find_unit_stiffness(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_objective *objective = &fit->objective;
    double slope = probe_custom_terms(run);
    double curvature = mean_square(run->space, fit->soft_norms) + fit->custom_curvature;
    if (has_quadratic(fit)) {
        curvature += measure_distances(fit);
        slope += psc_norm(run->space, fit->quadratic.cost);
    }
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        slope += a->variation.weight * sqrt((double)run->space.length);
    fit->unit_stiffness = ROW_STIFFNESS * curvature + slope / (ROW_GIVE * fit->length);
    if (!(fit->unit_stiffness > 0 && isfinite(fit->unit_stiffness)))
        fit->unit_stiffness = 1;
}

void psc_measure_curvature(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    find_column_norms(run);
    fit->length = guess_length(run, fmax(psc_weighed_length(run, run->point.x), fit->length));
    find_unit_stiffness(run);
}

/* Only a stiffness that was too high can make a fit look settled. */
bool psc_remeasure_curvature(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    double length = fit->length, custom = fit->custom_curvature, stiffness = fit->unit_stiffness;
    double now = psc_weighed_length(run, run->point.x);
    if (!psc_has_term(&fit->objective, PSC_TERM_CUSTOM) && now < FAR_OFF * length)
        return false;
    fit->length = guess_length(run, now);
    find_unit_stiffness(run);
    if (FAR_OFF * fit->unit_stiffness < stiffness)
        return true;
    fit->length = length, fit->custom_curvature = custom, fit->unit_stiffness = stiffness;
    return false;
}

/* Sets the smoothing of the kinks. Returns the curvature that all variables share. */
static double set_smoothing(psc_minimiser *fit) {
    psc_objective *objective = &fit->objective;
    double shared = fit->custom_curvature;
    double of_kinks = KINK_STIFFNESS / (double)ROW_STIFFNESS * fit->tension * fit->unit_stiffness;
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++) {
        double stiffness = psc_variation_stiffness(&a->variation);
        if (psc_has_kinks(a))
            a->variation.smoothing = stiffness / of_kinks;
        shared += stiffness > 0 ? stiffness / a->variation.smoothing : 0;
    }
    return shared;
}

/* A variable with a cost but no curvature is scaled so that one step takes it to its side. */
static double curvature_of_loose(const psc_run *run, int64_t j) {
    const psc_minimiser *fit = psc_fit_of(run);
    double cost = has_quadratic(fit) ? fit->quadratic.cost[j] : 0;
    if (psc_has_term(&fit->objective, PSC_TERM_CUSTOM) || !psc_is_box(&run->domain))
        return fit->unit_stiffness;
    double side = psc_at(cost > 0 ? run->domain.lower : run->domain.upper, j);
    return fabs(cost) / psc_clip(fabs(side - run->point.x[j]), fit->length, 1e6 * fit->length);
}

static void set_metric(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space space = run->space;
    double *scale = run->metric.scale, shared = set_smoothing(fit);
    double stiffness = fit->tension * fit->unit_stiffness;
    const double *hard = fit->has_hard_rows ? fit->hard_norms : NULL;
    const double *own = has_quadratic(fit) ? fit->quadratic.curvature : NULL;
    for (int64_t j = 0; j < space.length; j++) {
        double curvature = shared + fit->soft_norms[j] * fit->soft_norms[j] + (own ? own[j] : 0) +
                           (hard ? stiffness * hard[j] * hard[j] : 0);
        scale[j] = sqrt(curvature > 0 ? curvature : curvature_of_loose(run, j));
    }
    fit->least_size = 1e-3 * fit->length * sqrt(mean_square(space, scale));
    double own_share = 0;
    for (int64_t j = 0; j < space.length; j++) {
        double inverse = run->metric.inverse[j] = psc_inverse_or_zero(scale[j]);
        own_share += (shared + (own ? own[j] : 0)) * inverse * inverse;
    }
    fit->descent.newton.own_curvature = own_share / (double)psc_max_count(space.length, 1);
}

void psc_set_tension(psc_run *run, double tension) {
    psc_minimiser *fit = psc_fit_of(run);
    double *stiffness = run->evaluator.hard.stiffness, unit = tension * fit->unit_stiffness;
    fit->tension = tension;
    for (int64_t i = 0; stiffness && i < run->workspace.shards.rows.length; i++)
        stiffness[i] = is_hard(run, i) ? unit * inverse_square_norm(run, i) : 0;
    set_metric(run);
    psc_descent_restart(&fit->descent);
}
