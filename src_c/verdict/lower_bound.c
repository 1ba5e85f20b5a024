#include "verdict/lower_bound.h"

#include "verdict/bounding_row.h"

/* One huge entry of x puts the horizon so far out that a slope of a few roundings would matter, so
 * those count as none. No probe recentres custom weights or a projection: theirs carry the rounding
 * of A x too. */
static double beyond_rounding(const psc_evidence *evidence, const psc_plane *plane, double slope) {
    bool is_centred = !evidence->user->weights.weigh && !psc_has_custom_target(evidence->user);
    double size = is_centred ? sqrt(plane->work) : plane->size;
    return fmax(slope - 8 * DBL_EPSILON * size, 0);
}

/* Where the domain is open, the minimiser is taken to lie within the horizon, but only if the slope
 * is as flat as a proof needs it: that of an ill-conditioned problem is slight, and runs far. */
static double total_gap(psc_evidence *evidence, const psc_plane *plane) {
    double allowance = evidence->penalty_rtol * plane->work / 16;
    double horizon = PSC_HORIZON / psc_leeway(evidence) * plane->size;
    psc_gap gap = psc_find_gap(evidence, evidence->domain, plane, NULL, allowance);
    double open = beyond_rounding(evidence, plane, gap.open);
    bool is_flat = psc_is_flat(evidence, open / sqrt(plane->work));
    return gap.near + fmin(gap.far, is_flat ? horizon * open : INFINITY);
}

/* Only a point with a penalty below `value` could refute the bound, and such a point cannot pass
 * the bounding row by much. Custom weights have no penalty: twice this point's violation stands in.
 */
static double gap_under_bounding_row(psc_evidence *evidence, const psc_plane *plane, double value) {
    const psc_bounding_row *bounding_row = &evidence->bounding_row;
    psc_plane repaired;
    double amount = psc_repair_slopes(evidence, plane, &repaired);
    double overshoot = evidence->user->weights.weigh
                           ? 2 * bounding_row->p_norm * sqrt(plane->squares)
                           : bounding_row->give * sqrt(2 * value) + bounding_row->creep * value;
    double room =
        bounding_row->cap + overshoot - psc_dot(evidence->space, bounding_row->c, plane->x);
    return amount * room + total_gap(evidence, &repaired);
}

static double least_gap(psc_evidence *evidence, const psc_plane *plane, double value) {
    double gap = total_gap(evidence, plane);
    if (evidence->bounding_row.exists)
        gap = fmin(gap, gap_under_bounding_row(evidence, plane, fmax(value, 0)));
    return gap;
}

double psc_raise_lower_bound(psc_evidence *evidence, const psc_plane *plane, double value) {
    double gap = least_gap(evidence, plane, value);
    if (!psc_control_of(evidence->user)->halt)
        evidence->lower_bound = fmax(evidence->lower_bound, value - fmax(gap, 0));
    return gap;
}

typedef struct blend {
    const double *x, *g, *mean, *inverse;
    psc_values lower, upper;
} blend;

/* Sums for the share that makes the average shortest. Slopes that a side holds cost nothing. */
static void blend_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const blend b = *(const blend *)context;
    double along = 0, squares = 0;
    for (int64_t j = begin; j < end; j++) {
        double top = b.x[j] <= psc_at(b.lower, j) ? 0 : INFINITY;
        double bottom = b.x[j] >= psc_at(b.upper, j) ? 0 : -INFINITY;
        double mean = psc_clip(b.mean[j], bottom, top) * b.inverse[j];
        double change = psc_clip(b.g[j], bottom, top) * b.inverse[j] - mean;
        along -= mean * change;
        squares += change * change;
    }
    *totals = (psc_totals){.sum = {along, squares}};
}

/* Quasi-Newton gradients zigzag, so their running average is much flatter than the last one. Each
 * gets some share, so that the past fades. */
void psc_average_minorant(psc_evidence *evidence, const psc_point *point) {
    psc_space space = evidence->space;
    double value = point->summary.penalty, at_zero = value - psc_dot(space, point->g, point->x);
    if (evidence->has_mean) {
        blend b = {point->x,
                   point->g,
                   evidence->mean_g,
                   evidence->metric.inverse,
                   evidence->domain->lower,
                   evidence->domain->upper};
        psc_totals sums = psc_sweep(space.threads, space.length, blend_chunk, &b);
        double share = sums.sum[1] > 0 ? psc_clip(sums.sum[0] / sums.sum[1], 0.02, 1) : 1;
        psc_combine(space, evidence->mean_g, 1 - share, evidence->mean_g, share, point->g);
        psc_combine(space, evidence->mean_x, 1 - share, evidence->mean_x, share, point->x);
        evidence->mean_at_zero = (1 - share) * evidence->mean_at_zero + share * at_zero;
        evidence->mean_is_modelled =
            point->is_modelled || (evidence->mean_is_modelled && share < 1);
        double mean_value = evidence->mean_at_zero + psc_dot(space, evidence->mean_g, point->x);
        /* An average that far below the penalty cannot close the gap, however flat it is. */
        if (mean_value >= value * (1 - fmax(evidence->penalty_rtol / 2, 1e-14)))
            return;
    }
    psc_copy(space, evidence->mean_g, point->g);
    psc_copy(space, evidence->mean_x, point->x);
    evidence->mean_at_zero = at_zero;
    evidence->has_mean = true;
    evidence->mean_is_modelled = point->is_modelled;
}

/* Where the penalty is quadratic, the average slope is the slope at the average point. */
static bool replace_by_exact_minorant(psc_evidence *evidence) {
    enum { STEPS_BETWEEN_CHECKS = 8 };
    psc_point mean = {evidence->mean_x, .g = evidence->mean_g};
    evidence->has_mean = psc_evaluate(evidence->user, &mean, PSC_GRADIENT);
    evidence->mean_at_zero = mean.summary.penalty - psc_dot(evidence->space, mean.g, mean.x);
    evidence->mean_is_modelled = false;
    evidence->next_check = evidence->observations + STEPS_BETWEEN_CHECKS;
    return evidence->has_mean;
}

static double mean_at(const psc_evidence *evidence, const double *x) {
    return evidence->mean_at_zero + psc_dot(evidence->space, evidence->mean_g, x);
}

void psc_use_average(psc_evidence *evidence, psc_plane plane, double penalty) {
    plane.g = evidence->mean_g;
    if (evidence->mean_is_modelled) {
        double value = mean_at(evidence, plane.x), enough = penalty / (1 + evidence->penalty_rtol);
        if (evidence->observations < evidence->next_check || evidence->lower_bound >= enough ||
            !(value - least_gap(evidence, &plane, value) >= enough) ||
            !replace_by_exact_minorant(evidence))
            return;
    }
    psc_raise_lower_bound(evidence, &plane, mean_at(evidence, plane.x));
}
