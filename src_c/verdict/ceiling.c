/* Rows with entries of one sign, such as rays and dose rows, cap variables that the box does not.
 */
#include "verdict/evidence.h"

#define LOOSE 1e6 /* a bound this many times the typical one caps nothing worth knowing */

static bool has_floor_but_no_top(const psc_evidence *evidence) {
    const psc_domain *box = evidence->domain;
    bool is_open = false, has_floor = false;
    int64_t length = box->lower.each || box->upper.each ? box->space.length : 1;
    for (int64_t j = 0; j < length && psc_is_box(box); j++) {
        has_floor |= isfinite(psc_at(box->lower, j));
        is_open |= isinf(psc_at(box->upper, j));
    }
    return has_floor && is_open;
}

/* An operator's signs are unknown; those of c are checked column by column where it is used. */
static double multiplier_of(const psc_matrix *matrix, const psc_tolerance *tolerance, int64_t row) {
    int signs = matrix->signs ? matrix->signs[row] : PSC_HAS_POSITIVE;
    double limit = LOOSE * tolerance->typical_bound;
    if (signs == PSC_HAS_POSITIVE)
        return psc_at(tolerance->upper, row) <= limit;
    return signs == PSC_HAS_NEGATIVE ? -(psc_at(tolerance->lower, row) >= -limit) : 0;
}

void psc_build_ceiling(psc_evidence *evidence) {
    psc_ceiling *ceiling = &evidence->ceiling;
    psc_shards *shards = psc_shards_of(evidence->user);
    if (ceiling->is_decided)
        return;
    ceiling->is_decided = true;
    if (!has_floor_but_no_top(evidence))
        return;
    for (int64_t i = 0; i < shards->rows.length; i++)
        ceiling->p[i] = multiplier_of(shards->matrix, evidence->user->tolerance, i) *
                        psc_row_norm(shards->matrix, i) *
                        psc_inverse_or_zero(shards->matrix->largest_norm);
    psc_proof sums = {.y = ceiling->p, .g = ceiling->c};
    ceiling->exists = psc_weigh_multipliers(evidence, &sums) && sums.norm > 0;
    ceiling->cap = sums.support;
    ceiling->tolerance = sums.tolerance;
    ceiling->p_norm = sums.norm;
}

typedef struct lift_work {
    const double *g, *c;
    psc_values upper;
} lift_work;

static void lift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const lift_work w = *(const lift_work *)context;
    double amount = 0;
    for (int64_t j = begin; j < end; j++)
        if (w.g[j] + amount * w.c[j] < 0 && w.c[j] > 0 && isinf(psc_at(w.upper, j)))
            amount = -w.g[j] / w.c[j];
    totals->peak = amount;
}

double psc_lift(psc_evidence *evidence, const psc_view *view, psc_view *lifted) {
    psc_space space = evidence->space;
    lift_work work = {view->g, evidence->ceiling.c, evidence->domain->upper};
    double amount = psc_sweep(space.threads, space.length, lift_chunk, &work).peak * (1 + 1e-9);
    psc_combine(space, evidence->scratch[1], 1, view->g, amount, evidence->ceiling.c);
    *lifted = *view;
    lifted->g = evidence->scratch[1];
    return amount;
}
