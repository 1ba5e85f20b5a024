#include "verdict/bounding_row.h"

#include "verdict/multipliers.h"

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

/* Rows count as they do in the penalty, so that a light one cannot loosen the bounding row. A row's
 * violation is at most sqrt(2 F / modulus) + F / knee, where F is its share of the penalty. */
static void choose_multipliers(psc_bounding_row *bounding_row, const psc_evaluator *user) {
    const psc_matrix *matrix = psc_shards_of(user)->matrix;
    const psc_weights *weights = &user->weights;
    double squares = 0, creep = 0, unit = psc_inverse_or_zero(matrix->largest_norm);
    for (int64_t i = 0; i < matrix->rows; i++) {
        double norm = psc_row_norm(matrix, i), scale = psc_row_scale(user, norm);
        double root = weights->type->modulus ? sqrt(weights->type->modulus(weights, i)) : 1;
        double share = root > 0 ? multiplier_of(matrix, user->tolerance, i) * norm * unit : 0;
        bounding_row->p[i] = share * root;
        squares += (share / scale) * (share / scale);
        if (share != 0)
            creep = psc_max(fabs(bounding_row->p[i]) / scale / psc_knee(weights, i), creep);
    }
    psc_reduce(psc_control_of(user), &squares, 1, &creep, 1);
    bounding_row->give = sqrt(squares);
    bounding_row->creep = creep;
}

void psc_find_bounding_row(psc_evidence *evidence) {
    psc_bounding_row *bounding_row = &evidence->bounding_row;
    if (bounding_row->is_decided)
        return;
    bounding_row->is_decided = true;
    const psc_domain *box = evidence->domain;
    if (!psc_is_box(box) || !has_finite_side(box->lower, box->space.length) ||
        evidence->user->target)
        return;
    bounding_row->box_has_top = has_finite_side(box->upper, box->space.length);
    choose_multipliers(bounding_row, evidence->user);
    psc_proof sums = {.y = bounding_row->p, .g = bounding_row->c};
    bounding_row->exists = psc_weigh_multipliers(evidence, &sums) && sums.norm > 0;
    bounding_row->cap = sums.support;
    bounding_row->tolerance = sums.tolerance;
    bounding_row->p_norm = sums.norm;
}

typedef struct repair_work {
    const double *x, *g, *c;
    psc_values upper;
    double steepest;
} repair_work;

static void steepest_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const repair_work w = *(const repair_work *)context;
    double amount = 0;
    for (int64_t j = begin; j < end; j++)
        if (w.g[j] + amount * w.c[j] < 0 && w.c[j] > 0 && w.x[j] < psc_at(w.upper, j))
            amount = -w.g[j] / w.c[j];
    totals->peak = amount;
}

/* How much of the bounding row the variables could fill that a half, a quarter... of the repair
 * leaves. */
static void filling_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const repair_work w = *(const repair_work *)context;
    for (int64_t j = begin; j < end; j++) {
        double amount = w.steepest / 2;
        for (int k = 0; k < PSC_COUNT(totals->sum); k++, amount /= 2)
            if (w.g[j] + amount * w.c[j] < 0 && w.c[j] > 0)
                totals->sum[k] += w.c[j] * (psc_at(w.upper, j) - w.x[j]);
    }
}

/* Variables that the box stops sooner than the bounding row would are left to the box. */
static double best_amount(const psc_evidence *evidence, const psc_plane *plane) {
    psc_space space = evidence->space;
    repair_work work = {plane->x, plane->g, evidence->bounding_row.c, evidence->domain->upper, 0};
    double amount = work.steepest =
        psc_sweep(space.threads, space.length, steepest_chunk, &work).peak;
    if (evidence->bounding_row.box_has_top) {
        psc_totals filling = psc_sweep(space.threads, space.length, filling_chunk, &work);
        for (int k = 0; k < PSC_COUNT(filling.sum) && filling.sum[k] < evidence->bounding_row.cap;
             k++)
            amount /= 2;
    }
    return amount * (1 + 1e-9);
}

double psc_repair_slopes(psc_evidence *evidence, const psc_plane *plane, psc_plane *repaired) {
    double amount = best_amount(evidence, plane);
    psc_combine(evidence->space, evidence->scratch[1], 1, plane->g, amount,
                evidence->bounding_row.c);
    *repaired = *plane;
    repaired->g = evidence->scratch[1];
    return amount;
}
