/* sum weight (x ln(x / prior) - x + prior). At x = 0 the slope is that at the least normal number,
 * whose tangent lies above the term by less than that number. */
#include "objectives/objective.h"

static bool init(psc_addend *addend, psc_arena *arena) {
    (void)arena;
    return psc_check_term_values(addend, addend->term.prior, "the entropy's prior", PSC_POSITIVE) &&
           psc_check_term_values(addend, addend->term.weight, "the entropy's weight",
                                 PSC_NOT_NEGATIVE);
}

static double log_ratio(double x, double prior) {
    double ratio = x / prior;
    return isnormal(ratio) ? log(ratio) : log(psc_max(DBL_MIN, x)) - log(prior);
}

/* Sums the value, its magnitude and its sensitivity. The peak is positive outside x >= 0. */
static void add_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_term_work w = *(const psc_term_work *)context;
    for (int64_t j = begin; j < end; j++) {
        double x = w.x[j], prior = psc_at(w.addend->term.prior, j);
        double weight = psc_at(w.addend->term.weight, j), slope = weight * log_ratio(x, prior);
        w.g[j] += slope;
        totals->sum[0] += x * slope - weight * (x - prior);
        totals->sum[1] += fabs(x * slope) + weight * (fabs(x - prior) + x / 8);
        totals->sum[2] += fabs(x * slope);
        totals->peak = psc_max(-x, totals->peak);
    }
}

static psc_objective_value add(psc_addend *addend, const double *x, double *g) {
    psc_totals t = psc_sweep(addend->space.threads, addend->space.length, add_chunk,
                             &(psc_term_work){addend, x, g});
    double value = t.peak > 0 ? INFINITY : t.sum[0];
    return (psc_objective_value){value, value, t.sum[1], .sensitivity = t.sum[2]};
}

static double slope_size(const psc_addend *addend, const double *x, int64_t j) {
    return psc_at(addend->term.weight, j) *
           (1 + fabs(log_ratio(x[j], psc_at(addend->term.prior, j))));
}

const psc_term_type psc_entropy_term = {init, add, slope_size, .is_modelled = true};
