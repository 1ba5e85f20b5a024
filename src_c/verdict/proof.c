/* Decides whether multipliers y prove that no point of the domain meets the rows, even with their
 * tolerances. Such a z has g . z <= support + tolerance, where g = A^T y. So there is none if
 *
 *     margin = g . x - support - tolerance - rounding
 *
 * exceeds the gap of g . (x - z) over the domain. Where the domain is open, that holds only within
 * a radius, and no radius alone is convincing: the slopes must also be zero to rounding. */
#include "verdict/proof.h"

#include "verdict/implied.h"
#include "verdict/multipliers.h"

#define COLUMN_SLOPE 1e-5 /* no open column may keep more of its |A|^T |y| than this */
#define MOST_DOUBT 1e-9   /* of |y|: a projection's rounding, 1e-6 of its size from the set */
#define LEAST_RADIUS 1e3  /* in sizes of x */

static double mean_column_norm(const psc_evidence *evidence) {
    double *norms = psc_shards_of(evidence->user)->matrix->column_norms;
    return psc_mean_scale(evidence->space, (psc_metric){.scale = norms});
}

/* Four times the textbook bound for a sum, so that a checker's own rounding fits inside. An
 * operator's sums are unknown, and so are its columns: it gets a wide multiple of its precision. */
static void set_errors(psc_evidence *evidence) {
    const psc_matrix *matrix = psc_shards_of(evidence->user)->matrix;
    psc_proof *proof = &evidence->proof;
    double share = 2 * DBL_EPSILON * (proof->terms + 2);
    if (psc_is_operator(matrix))
        share = fmax(share, 16 * matrix->precision);
    psc_combine(evidence->space, proof->error, share, proof->h, proof->doubt, matrix->column_norms);
}

/* By Cauchy and Schwarz, without a pass. An operator may round a weak column's sum as it does the
 * others, as an FFT would, so none counts as less than the mean. */
static void estimate_h(psc_evidence *evidence) {
    const psc_matrix *matrix = psc_shards_of(evidence->user)->matrix;
    double least = psc_is_operator(matrix) ? mean_column_norm(evidence) : 0;
    for (int64_t j = 0; j < evidence->space.length; j++)
        evidence->proof.h[j] = evidence->proof.norm * psc_max(matrix->column_norms[j], least);
    set_errors(evidence);
}

static bool compute_h(psc_evidence *evidence) {
    psc_shards *shards = psc_shards_of(evidence->user);
    double *sizes = evidence->user->workspace->products;
    for (int64_t i = 0; i < shards->rows.length; i++)
        sizes[i] = fabs(evidence->proof.y[i]);
    psc_adjoint(shards, psc_all_rows(shards), PSC_ABSOLUTE, sizes, evidence->proof.h);
    set_errors(evidence);
    return psc_agree(shards->control);
}

/* The margin that is left after the near sides of the domain, and the slopes that remain. */
typedef struct balance {
    double margin;
    psc_gap gap;
} balance;

static balance find_balance(psc_evidence *evidence, const psc_domain *domain, psc_plane plane) {
    const psc_proof *proof = &evidence->proof;
    double roundings = 2 * DBL_EPSILON * (proof->terms + (double)evidence->space.length + 4);
    double margin = psc_dot(evidence->space, proof->g, plane.x) - proof->support -
                    proof->tolerance - roundings * proof->magnitude;
    for (int64_t j = 0; j < evidence->space.length; j++)
        margin -= (proof->error[j] + roundings * fabs(proof->g[j])) * fabs(plane.x[j]);
    plane.g = proof->g;
    psc_gap gap = psc_find_gap(evidence, domain, &plane, proof->error, fmax(margin, 0) / 8);
    gap.far *= 1 + roundings;
    return (balance){margin - gap.near - roundings * fabs(gap.near), gap};
}

static bool is_exact(balance b) {
    return b.margin > b.gap.far;
}

/* Leaves the open part of g itself, without its error bound, in the open slopes. */
static balance find_slopes(psc_evidence *evidence, psc_plane plane, double margin) {
    plane.g = evidence->proof.g;
    return (balance){margin, psc_find_gap(evidence, evidence->domain, &plane, NULL, margin / 8)};
}

/* The norm of |A|^T |y| in the metric. An operator's h is only an upper bound, so that of one mean
 * column stands for it. */
static double uncancelled_slope(const psc_evidence *evidence, psc_metric metric) {
    if (!psc_is_operator(psc_shards_of(evidence->user)->matrix))
        return psc_scaled_norm(evidence->space, metric.inverse, evidence->proof.h);
    return evidence->proof.norm * mean_column_norm(evidence) *
           psc_inverse_or_zero(psc_mean_scale(evidence->space, metric));
}

static bool is_flat_overall(psc_evidence *evidence, const psc_plane *plane, double margin) {
    double open = find_slopes(evidence, *plane, margin).gap.open;
    double uncancelled = uncancelled_slope(evidence, plane->metric);
    double leeway = psc_leeway(evidence);
    return open <= PSC_ZERO_SLOPE * leeway * uncancelled &&
           evidence->proof.doubt <= MOST_DOUBT * evidence->proof.norm &&
           margin > LEAST_RADIUS * plane->size * open;
}

/* A chain of rows can carry a huge solution on multipliers too small to show in a norm. */
static bool is_flat_in_each_column(psc_evidence *evidence, const psc_plane *plane, double margin) {
    const double *open = psc_open_slopes(evidence);
    find_slopes(evidence, *plane, margin);
    for (int64_t j = 0; j < evidence->space.length; j++)
        if (open[j] > COLUMN_SLOPE * evidence->proof.h[j])
            return false;
    return true;
}

static bool reweigh(psc_evidence *evidence) {
    return psc_weigh_multipliers(evidence, &evidence->proof) && compute_h(evidence);
}

static void drop_small_multipliers(psc_evidence *evidence, double share) {
    psc_shards *shards = psc_shards_of(evidence->user);
    const double *norms = shards->matrix->row_norms;
    double *y = evidence->proof.y, largest = 0;
    for (int64_t i = 0; i < shards->rows.length; i++)
        largest = psc_max(fabs(y[i]) * norms[i], largest);
    psc_reduce(shards->control, NULL, 0, &largest, 1);
    for (int64_t i = 0; i < shards->rows.length; i++)
        y[i] = fabs(y[i]) * norms[i] > share * largest ? y[i] : 0;
}

/* Rows that are merely tight carry multipliers of pure noise, and fail the columns that only they
 * touch. Dropping noise leaves a proof standing, whereas dropping a link of a chain does not. */
static bool survives_pruning(psc_evidence *evidence, const psc_plane *plane) {
    const double shares[] = {1e-13, 1e-10, 1e-7};
    psc_space rows = psc_shards_of(evidence->user)->rows;
    double *whole = evidence->user->workspace->w;
    psc_copy(rows, whole, evidence->proof.y);
    for (int k = 0; k < PSC_COUNT(shares); k++) {
        drop_small_multipliers(evidence, shares[k]);
        if (!reweigh(evidence))
            return false;
        balance b = find_balance(evidence, evidence->domain, *plane);
        if ((evidence->proof.is_exact = is_exact(b)))
            return true;
        if (b.margin > 0 && is_flat_in_each_column(evidence, plane, b.margin)) {
            psc_copy(rows, evidence->proof.y, whole);
            return reweigh(evidence);
        }
    }
    return false;
}

static bool is_convincing(psc_evidence *evidence, const psc_plane *plane) {
    bool is_stored = !psc_is_operator(psc_shards_of(evidence->user)->matrix);
    if (!psc_weigh_multipliers(evidence, &evidence->proof))
        return false;
    estimate_h(evidence);
    balance b = find_balance(evidence, evidence->domain, *plane);
    if (!is_exact(b) && is_stored) {
        if (!compute_h(evidence))
            return false;
        b = find_balance(evidence, evidence->domain, *plane);
    }
    if ((evidence->proof.is_exact = is_exact(b)))
        return true;
    if (!(b.margin > 0) || !is_flat_overall(evidence, plane, b.margin))
        return false;
    return !is_stored || psc_is_custom(evidence->domain) ||
           is_flat_in_each_column(evidence, plane, b.margin) || survives_pruning(evidence, plane);
}

static double tolerance_of(const psc_implication *given, int64_t row, double bound) {
    return psc_tolerance_for(given->user->tolerance,
                             psc_row_norm(psc_shards_of(given->user)->matrix, row), bound);
}

void psc_try_proof(psc_evidence *evidence, const psc_plane *plane) {
    evidence->is_proved = is_convincing(evidence, plane) && !psc_control_of(evidence->user)->halt;
    psc_implication rows = {evidence->user, evidence->domain, .slack = tolerance_of};
    psc_domain implied;
    if (evidence->is_proved && !evidence->proof.is_exact &&
        psc_imply_box(&rows, plane->x, evidence->scratch, &implied))
        evidence->proof.is_exact = is_exact(find_balance(evidence, &implied, *plane));
}

/* 0 lies outside the bounds of an empty row, whatever x is. */
void psc_prove_by_empty_row(psc_evidence *evidence) {
    const psc_tolerance *tolerance = evidence->user->tolerance;
    const psc_matrix *matrix = psc_shards_of(evidence->user)->matrix;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double bound = psc_clip(0, psc_at(tolerance->lower, i), psc_at(tolerance->upper, i));
        bool conflicts =
            psc_row_norm(matrix, i) == 0 && fabs(bound) > psc_tolerance_for(tolerance, 0, bound);
        evidence->proof.y[i] = conflicts ? -bound : 0;
    }
    evidence->is_proved = evidence->by_empty_row = evidence->proof.is_exact = true;
}

/* A quarter of the radius is claimed, so that a checker need not repeat these sums exactly. */
double psc_proof_radius(psc_evidence *evidence, const psc_point *point) {
    if (evidence->proof.is_exact)
        return INFINITY;
    psc_plane plane = {point->x, .metric = psc_plane_metric(evidence, evidence->metric)};
    plane.size = psc_size_of(evidence->space, plane.metric, point->x, point->summary.work);
    balance b = find_balance(evidence, evidence->domain, plane);
    return fmin(fmax(b.margin, 0) / psc_norm(evidence->space, psc_open_slopes(evidence)) / 4,
                DBL_MAX);
}
