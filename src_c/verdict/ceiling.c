/* Rows with entries of one sign, such as rays and dose rows, cap variables that the box does not.
 */
#include "verdict/evidence.h"

#define LOOSE 1e6 /* a bound this many times the typical one caps nothing worth knowing */

static bool has_finite_side(psc_values side, int64_t length) {
    bool found = false;
    for (int64_t j = 0; j < (side.each ? length : 1); j++)
        found |= isfinite(psc_at(side, j));
    return found;
}

/* An operator's signs are unknown; those of c are checked column by column where it is used. */
static double multiplier_of(const psc_matrix *matrix, const psc_tolerance *tolerance, int64_t row) {
    int signs = matrix->signs ? matrix->signs[row] : PSC_HAS_POSITIVE;
    double limit = LOOSE * tolerance->typical_bound;
    if (signs == PSC_HAS_POSITIVE)
        return psc_at(tolerance->upper, row) <= limit;
    return signs == PSC_HAS_NEGATIVE ? -(psc_at(tolerance->lower, row) >= -limit) : 0;
}

/* Rows count as they do in the penalty, so that a light one cannot loosen the ceiling. A row's
 * violation is at most sqrt(2 F / modulus) + F / knee, where F is its share of the penalty. */
static void choose_multipliers(psc_ceiling *ceiling, const psc_evaluator *user) {
    const psc_matrix *matrix = psc_shards_of(user)->matrix;
    const psc_weights *weights = &user->weights;
    double squares = 0, creep = 0, unit = psc_inverse_or_zero(matrix->largest_norm);
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = psc_row_norm(matrix, i), scale = psc_row_scale(user, norm);
        double root = weights->type->modulus ? sqrt(weights->type->modulus(weights, i)) : 1;
        double share = root > 0 ? multiplier_of(matrix, user->tolerance, i) * norm * unit : 0;
        ceiling->p[i] = share * root;
        squares += (share / scale) * (share / scale);
        if (share != 0)
            creep = psc_max(fabs(ceiling->p[i]) / scale / psc_knee(weights, i), creep);
    }
    psc_reduce(psc_control_of(user), &squares, 1, &creep, 1);
    ceiling->give = sqrt(squares);
    ceiling->creep = creep;
}

void psc_build_ceiling(psc_evidence *evidence) {
    psc_ceiling *ceiling = &evidence->ceiling;
    if (ceiling->is_decided)
        return;
    ceiling->is_decided = true;
    const psc_domain *box = evidence->domain;
    if (!psc_is_box(box) || !has_finite_side(box->lower, box->space.length))
        return;
    ceiling->box_has_top = has_finite_side(box->upper, box->space.length);
    choose_multipliers(ceiling, evidence->user);
    psc_proof sums = {.y = ceiling->p, .g = ceiling->c};
    ceiling->exists = psc_weigh_multipliers(evidence, &sums) && sums.norm > 0;
    ceiling->cap = sums.support;
    ceiling->tolerance = sums.tolerance;
    ceiling->p_norm = sums.norm;
}

typedef struct lift_work {
    const double *x, *g, *c;
    psc_values upper;
    double steepest;
} lift_work;

static void steepest_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const lift_work w = *(const lift_work *)context;
    double amount = 0;
    for (int64_t j = begin; j < end; j++)
        if (w.g[j] + amount * w.c[j] < 0 && w.c[j] > 0 && w.x[j] < psc_at(w.upper, j))
            amount = -w.g[j] / w.c[j];
    totals->peak = amount;
}

/* How much of the ceiling the variables could fill that a half, a quarter... of the lift leaves. */
static void filling_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const lift_work w = *(const lift_work *)context;
    for (int64_t j = begin; j < end; j++) {
        double amount = w.steepest / 2;
        for (int k = 0; k < PSC_COUNT(totals->sum); k++, amount /= 2)
            if (w.g[j] + amount * w.c[j] < 0 && w.c[j] > 0)
                totals->sum[k] += w.c[j] * (psc_at(w.upper, j) - w.x[j]);
    }
}

/* Variables that the box stops sooner than the ceiling would are left to the box. */
static double best_amount(const psc_evidence *evidence, const psc_view *view) {
    psc_space space = evidence->space;
    lift_work work = {view->x, view->g, evidence->ceiling.c, evidence->domain->upper, 0};
    double amount = work.steepest =
        psc_sweep(space.threads, space.length, steepest_chunk, &work).peak;
    if (evidence->ceiling.box_has_top) {
        psc_totals filling = psc_sweep(space.threads, space.length, filling_chunk, &work);
        for (int k = 0; k < PSC_COUNT(filling.sum) && filling.sum[k] < evidence->ceiling.cap; k++)
            amount /= 2;
    }
    return amount * (1 + 1e-9);
}

double psc_lift(psc_evidence *evidence, const psc_view *view, psc_view *lifted) {
    double amount = best_amount(evidence, view);
    psc_combine(evidence->space, evidence->scratch[1], 1, view->g, amount, evidence->ceiling.c);
    *lifted = *view;
    lifted->g = evidence->scratch[1];
    return amount;
}
