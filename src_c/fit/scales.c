#include "fit/scales.h"

static double mean_square(psc_space space, const double *a) {
    return psc_dot(space, a, a) / (double)psc_max_count(space.length, 1);
}

/* An empty row never pulls, but must still be marked as hard. A target's rows are all alike. */
static double inverse_square_norm(const psc_run *run, int64_t row) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double norm = run->evaluator.target ? matrix->largest_norm : psc_row_norm(matrix, row);
    return norm > 1e-100 ? 1 / (norm * norm) : 1;
}

static void find_soft_norms(psc_run *run) {
    psc_evaluator rows = run->evaluator;
    double *gain = rows.hard.shift;
    rows.gain = gain;
    for (int64_t i = 0; gain && i < run->workspace.shards.rows.length; i++)
        gain[i] = !psc_is_hard(run, i);
    psc_find_metric((psc_metric){psc_fit_of(run)->soft_norms, run->metric.inverse}, &rows,
                    run->memo);
}

/* `scratch` has a place for each column. */
static void find_hard_norms(psc_run *run, const double *factors, double *norms, double *scratch) {
    psc_evaluator rows = run->evaluator;
    rows.gain = factors;
    rows.weights = psc_plain_weights();
    rows.normalize = false;
    psc_find_metric((psc_metric){norms, scratch}, &rows, NULL);
}

static void find_column_norms(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    find_soft_norms(run);
    if (!fit->has_hard_rows)
        return;
    for (int64_t i = 0; i < run->workspace.shards.rows.length; i++)
        fit->row_factors[i] = psc_is_hard(run, i) ? inverse_square_norm(run, i) : 0;
    find_hard_norms(run, fit->row_factors, fit->hard_norms, run->metric.inverse);
}

static double width_of_domain(const psc_domain *domain) {
    if (domain->type == &psc_ball || domain->type == &psc_simplex)
        return domain->radius;
    double squares = 0;
    for (int64_t j = 0; psc_is_box(domain) && j < domain->space.length; j++) {
        double width = psc_at(domain->upper, j) - psc_at(domain->lower, j);
        squares += width < NO_BOUND ? width * width : 0; /* beyond that, a side stands for none */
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

/* The functions' curvature along one short random move, for all variables alike. */
static void probe_functions(psc_run *run, psc_secant *secant) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space space = run->space;
    double *direction = fit->function_curvatures, curvature = 0;
    for (int64_t j = 0; j < space.length; j++)
        direction[j] = psc_noise(3, j);
    psc_secant_start(secant, run, true);
    if (psc_take_secant(secant, run, direction,
                        SMALL_MOVE * fit->length / sqrt((double)space.length)))
        curvature = fmax(psc_dot(space, secant->s, secant->y), 0) *
                    psc_inverse_or_zero(psc_dot(space, secant->s, secant->s));
    psc_fill(space, fit->function_curvatures, curvature);
}

/* Equilibration by random secants. With s_j = +-h / sqrt(c_j), the root mean square of y_j / s_j is
 * the next c_j. That is exact at once for a separable function; for others it halves the error of
 * log c_j in each sweep, and ends where the rows of the scaled Hessian have unit norms. */
static void equilibrate_functions(psc_run *run, psc_secant *secant, double *const room[2]) {
    enum { SWEEPS = 8, PROBES = 2, LAST_PROBES = 8 };
    psc_minimiser *fit = psc_fit_of(run);
    double *c = fit->function_curvatures, *step = room[0], *squares = room[1];
    int64_t n = run->space.length;
    for (int64_t j = 0; j < n; j++)
        c[j] = run->metric.scale[j] * run->metric.scale[j];
    for (int sweep = 0; sweep < SWEEPS; sweep++) {
        int probes = sweep + 1 < SWEEPS ? PROBES : LAST_PROBES, taken = 0;
        psc_fill(run->space, squares, 0);
        for (int probe = 0; probe < probes; probe++) {
            for (int64_t j = 0; j < n; j++)
                step[j] =
                    copysign(fmin(sqrt(secant->energy / c[j]), psc_secant_reach(secant, run, j)),
                             psc_noise((uint64_t)(64 + sweep * LAST_PROBES + probe), j));
            double length = psc_fit_secant(secant, run, step, 1 / sqrt((double)n), 1, 0);
            taken += length > 0;
            for (int64_t j = 0; length > 0 && j < n; j++)
                squares[j] += pow(secant->y[j] / (length * step[j]), 2);
        }
        for (int64_t j = 0; j < n; j++) {
            double least = sweep + 1 < SWEEPS ? c[j] / FAR_OFF : 0;
            c[j] = taken ? fmax(sqrt(squares[j] / taken), least) : c[j];
        }
    }
}

static void measure_distances(psc_minimiser *fit) {
    int64_t length = fit->objective.space.length;
    psc_sum_quadratic(&fit->objective, fit->quadratic);
    fit->least_curvature = length ? INFINITY : 0;
    for (int64_t j = 0; j < length; j++)
        fit->least_curvature = psc_min(fit->least_curvature, fit->quadratic.curvature[j]);
}

/* Of the objective, in variable j. */
static double own_curvature(const psc_minimiser *fit, int64_t j) {
    double curvature = 0;
    bool is_modelled = false;
    for (const psc_addend *a = fit->objective.addends;
         a < fit->objective.addends + fit->objective.count; a++) {
        curvature += a->term.kind == PSC_TERM_DISTANCE ? psc_at(a->term.weight, j)
                     : a->diagonal                     ? a->diagonal[j]
                                                       : 0;
        is_modelled |= a->type->is_modelled;
    }
    return curvature + (is_modelled ? fit->function_curvatures[j] : 0);
}

/* It is weight / x at x, and less over a move that has this energy. */
double psc_entropy_curvature(const psc_run *run, int64_t j, double energy) {
    double weight = psc_weight_of_kind(&psc_fit_of(run)->objective, PSC_TERM_ENTROPY, j);
    return weight > 0 ? weight / fmax(run->point.x[j] + energy / weight, 1e-100) : 0;
}

/* To what the functions have, if there are any. */
static void add_entropies(psc_run *run, double energy) {
    psc_minimiser *fit = psc_fit_of(run);
    if (!psc_has_term(&fit->objective, PSC_TERM_ENTROPY))
        return;
    if (!psc_has_function(fit))
        psc_fill(run->space, fit->function_curvatures, 0);
    for (int64_t j = 0; j < run->space.length; j++)
        fit->function_curvatures[j] += psc_entropy_curvature(run, j, energy);
}

/* Before the first evaluation, a share of that of a move by a typical prior. */
static double energy_at_start(const psc_run *run) {
    double energy = 0;
    PSC_FOR_EACH_TERM (a, &psc_fit_of(run)->objective, PSC_TERM_ENTROPY)
        for (int64_t j = 0; j < run->space.length; j++)
            energy += psc_at(a->term.weight, j) * psc_at(a->term.prior, j);
    return SECANT_ENERGY * energy / (double)psc_max_count(run->space.length, 1);
}

static double slope_of_l1(const psc_run *run) {
    double squares = 0;
    PSC_FOR_EACH_TERM (a, &psc_fit_of(run)->objective, PSC_TERM_L1)
        for (int64_t j = 0; j < run->space.length; j++)
            squares += psc_at(a->term.weight, j) * psc_at(a->term.weight, j);
    return sqrt(squares);
}

static void find_unit_stiffness(psc_run *run, const psc_secant *secant) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_objective *objective = &fit->objective;
    double slope = slope_of_l1(run), curvature = mean_square(run->space, fit->soft_norms), own = 0;
    for (int64_t j = 0; objective->count > 0 && j < run->space.length; j++)
        own += own_curvature(fit, j);
    curvature += own / (double)psc_max_count(run->space.length, 1);
    if (psc_has_function(fit))
        slope += psc_norm(run->space, secant->gradient);
    if (psc_has_quadratic(fit)) {
        measure_distances(fit);
        slope += psc_norm(run->space, fit->quadratic.cost);
    }
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        slope += a->variation.weight * sqrt((double)run->space.length);
    fit->unit_stiffness = ROW_STIFFNESS * curvature + slope / (ROW_GIVE * fit->length);
    if (!(fit->unit_stiffness > 0 && isfinite(fit->unit_stiffness)))
        fit->unit_stiffness = 1;
}

void psc_measure_scales(psc_run *run, psc_secant *secant) {
    psc_minimiser *fit = psc_fit_of(run);
    find_column_norms(run);
    fit->length = guess_length(run, fmax(psc_weighed_length(run, run->point.x), fit->length));
    if (psc_has_function(fit))
        probe_functions(run, secant);
    add_entropies(run, energy_at_start(run));
    find_unit_stiffness(run, secant);
}

void psc_adopt_curvatures(psc_run *run, const psc_secant *secant) {
    psc_minimiser *fit = psc_fit_of(run);
    add_entropies(run, secant->energy / (double)run->space.length);
    fit->length = guess_length(run, psc_weighed_length(run, run->point.x));
    find_unit_stiffness(run, secant);
}

/* By what range of factors the metric would change, if the functions' curvatures were no longer
 * `old`. */
static double unevenness(const psc_run *run, const double *old) {
    const double *scale = run->metric.scale, *now = psc_fit_of(run)->function_curvatures;
    double least = INFINITY, most = 0;
    for (int64_t j = 0; j < run->space.length; j++) {
        double square = scale[j] * scale[j], factor = (fmax(square - old[j], 0) + now[j]) / square;
        least = factor > 0 ? fmin(least, factor) : least;
        most = fmax(most, factor);
    }
    return sqrt(most / least);
}

/* Only a stiffness that was too high can make a fit look settled. */
bool psc_remeasure_scales(psc_run *run, psc_secant *secant, double energy, double *const room[3]) {
    psc_minimiser *fit = psc_fit_of(run);
    double length = fit->length, stiffness = fit->unit_stiffness, *old = room[2];
    bool is_modelled = psc_has_modelled_term(fit);
    if (!is_modelled && psc_weighed_length(run, run->point.x) < FAR_OFF * length)
        return false;
    if (is_modelled) {
        psc_copy(run->space, old, fit->function_curvatures);
        psc_secant_start(secant, run, true);
        secant->energy = fmax(secant->energy, energy);
    }
    if (psc_has_function(fit))
        equilibrate_functions(run, secant, room);
    psc_adopt_curvatures(run, secant);
    if (FAR_OFF * fit->unit_stiffness < stiffness || (is_modelled && unevenness(run, old) > UNEVEN))
        return true;
    if (is_modelled)
        psc_copy(run->space, fit->function_curvatures, old);
    fit->length = length, fit->unit_stiffness = stiffness;
    return false;
}

double psc_set_smoothing(psc_minimiser *fit) {
    psc_objective *objective = &fit->objective;
    double shared = 0;
    double of_kinks = KINK_STIFFNESS / (double)ROW_STIFFNESS * fit->firmness * fit->unit_stiffness;
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++) {
        double stiffness = psc_variation_stiffness(&a->variation);
        if (psc_has_kinks(a) && !a->stiffness)
            a->variation.smoothing = stiffness / of_kinks;
        shared += stiffness > 0 ? stiffness / a->variation.smoothing : 0;
    }
    return shared;
}

/* A variable with a cost but no curvature is scaled so that one step takes it to its side. */
static double curvature_of_loose(const psc_run *run, int64_t j) {
    const psc_minimiser *fit = psc_fit_of(run);
    double cost = psc_has_quadratic(fit) ? fit->quadratic.cost[j] : 0;
    if (psc_has_function(fit) || psc_has_term(&fit->objective, PSC_TERM_L1) ||
        !psc_is_box(&run->domain))
        return fit->unit_stiffness;
    double side = psc_at(cost > 0 ? run->domain.lower : run->domain.upper, j);
    return fabs(cost) / psc_clip(fabs(side - run->point.x[j]), fit->length, 1e6 * fit->length);
}

const double *psc_curved_norms(const psc_run *run) {
    const psc_minimiser *fit = psc_fit_of(run);
    double *room = fit->curved_norms;
    for (int64_t j = 0; j < run->space.length; j++) {
        double own = own_curvature(fit, j);
        bool is_fixed = psc_lower_side(&run->domain, j) == psc_upper_side(&run->domain, j);
        if (!fit->has_hard_rows || !(own > 0 || is_fixed))
            return NULL;
        room[j] = is_fixed ? 1 : sqrt(own);
    }
    return room;
}

static double least_reach(const psc_minimiser *fit) {
    double least = INFINITY;
    for (int64_t j = 0; fit->has_hard_rows && j < fit->objective.space.length; j++) {
        double own = own_curvature(fit, j), norm = fit->hard_norms[j];
        least = own > 0 && norm > 0 ? psc_min(least, sqrt(own) / norm) : least;
    }
    return isfinite(least) && !psc_has_modelled_term(fit) ? least : 0;
}

static void set_metric(psc_run *run) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space space = run->space;
    double *scale = run->metric.scale, shared = psc_set_smoothing(fit), own_share = 0;
    double stiffness = fit->firmness * fit->unit_stiffness;
    const double *hard = fit->has_hard_rows ? fit->hard_norms : NULL;
    double of_l1 =
        fit->kink_stiffness
            ? (double)space.length * psc_inverse_or_zero(slope_of_l1(run) * ROW_GIVE * fit->length)
            : 0;
    for (int64_t j = 0; j < space.length; j++) {
        double own = shared + own_curvature(fit, j);
        double curvature = own + fit->soft_norms[j] * fit->soft_norms[j] +
                           (hard ? stiffness * hard[j] * hard[j] : 0);
        if (fit->kink_stiffness)
            curvature += fit->kink_stiffness[j] =
                fit->firmness *
                (own - shared + fit->soft_norms[j] * fit->soft_norms[j] +
                 of_l1 * pow(psc_weight_of_kind(&fit->objective, PSC_TERM_L1, j), 2));
        scale[j] = sqrt(curvature > 0 ? curvature : curvature_of_loose(run, j));
        own_share += own * psc_inverse_or_zero(curvature);
    }
    for (int64_t j = 0; j < space.length; j++)
        run->metric.inverse[j] = psc_inverse_or_zero(scale[j]);
    fit->hard_reach = least_reach(fit);
    fit->least_size = SMALL_MOVE * fit->length * sqrt(mean_square(space, scale));
    fit->descent.newton.own_curvature = own_share / (double)psc_max_count(space.length, 1);
}

/* out_i = sum_j (a_ij inverse_j)^2; for an operator the mean over random signs. */
static void find_row_squares(psc_run *run, const double *inverse, double *signs, double *out) {
    psc_shards *shards = &run->workspace.shards;
    const psc_matrix *matrix = shards->matrix;
    double *products = run->workspace.products;
    psc_fill(shards->rows, out, 0);
    for (int64_t i = 0; !psc_is_operator(matrix) && i < matrix->rows; i++)
        for (int64_t k = psc_row_start(matrix, i);
             psc_is_hard(run, i) && k < psc_row_start(matrix, i + 1); k++) {
            double entry =
                psc_entry_value(&matrix->given, k) * inverse[psc_entry_column(&matrix->given, k)];
            out[i] += entry * entry;
        }
    for (uint64_t probe = 0; psc_is_operator(matrix) && probe < ROW_PROBES; probe++) {
        for (int64_t j = 0; j < run->space.length; j++)
            signs[j] = inverse[j] * sqrt(3.0 / ROW_PROBES) * psc_noise(256 + probe, j);
        psc_forward(shards, psc_all_rows(shards), signs, products);
        psc_add_scaled(shards->rows, out, out, 1, products, products);
    }
}

/* The sum's own curvature in variable j, over the unit stiffness. What the slopes add to that unit
 * is shared out as the hard rows' column norms are. */
static void find_compliances(const psc_run *run, const double *hard_norms, double *inverse) {
    const psc_minimiser *fit = psc_fit_of(run);
    double mean = 0, of_norms = psc_inverse_or_zero(mean_square(run->space, hard_norms));
    for (int64_t j = 0; j < run->space.length; j++) {
        inverse[j] = fit->soft_norms[j] * fit->soft_norms[j] + own_curvature(fit, j);
        inverse[j] *= ROW_STIFFNESS / fit->unit_stiffness;
        mean += inverse[j] / (double)run->space.length;
    }
    for (int64_t j = 0; j < run->space.length; j++) {
        double shared =
            fmax(1 - mean, inverse[j] > 0 ? 0 : 1) * of_norms * hard_norms[j] * hard_norms[j];
        inverse[j] = psc_inverse_or_zero(sqrt(inverse[j] + shared));
    }
}

/* Whether the logarithms of new / old spread by more than that of UNEVEN, in the root mean square.
 */
static bool rows_differ(psc_run *run, const double *factors) {
    const double *old = psc_fit_of(run)->row_factors;
    double sums[3] = {0};
    for (int64_t i = 0; i < run->workspace.shards.rows.length; i++) {
        double change = old[i] > 0 && factors[i] != old[i] ? log(factors[i] / old[i]) : 0;
        sums[0] += change != 0, sums[1] += change, sums[2] += change * change;
    }
    return psc_reduce(run->control, sums, PSC_COUNT(sums), NULL, 0) &&
           sqrt(sums[2] / sums[0] - pow(sums[1] / sums[0], 2)) > log(UNEVEN);
}

bool psc_remeasure_rows(psc_run *run, bool is_forced, double *const room[3], double *factors) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_space rows = run->workspace.shards.rows;
    double *norms = room[0], *inverse = room[1];
    if (run->evaluator.target)
        return false;
    psc_fill(run->space, norms, 1);
    for (int sweep = 0; sweep < ROW_SWEEPS && !run->control->halt; sweep++) {
        find_compliances(run, norms, inverse);
        find_row_squares(run, inverse, room[2], factors);
        for (int64_t i = 0; i < rows.length; i++)
            factors[i] =
                psc_is_hard(run, i) && isnormal(factors[i]) ? 1 / factors[i] : fit->row_factors[i];
        find_hard_norms(run, factors, norms, inverse);
    }
    run->workspace.w_stamp = -1;
    if (run->control->halt || !(is_forced || rows_differ(run, factors)))
        return false;
    psc_copy(rows, fit->row_factors, factors);
    psc_copy(run->space, fit->hard_norms, norms);
    return true;
}

void psc_set_firmness(psc_run *run, double firmness) {
    psc_minimiser *fit = psc_fit_of(run);
    double *stiffness = run->evaluator.hard.stiffness, unit = firmness * fit->unit_stiffness;
    fit->firmness = firmness;
    for (int64_t i = 0; stiffness && i < run->workspace.shards.rows.length; i++)
        stiffness[i] = unit * fit->row_factors[i];
    set_metric(run);
    psc_descent_restart(&fit->descent);
}
