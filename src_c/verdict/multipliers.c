#include "verdict/multipliers.h"

typedef struct weighing {
    const psc_evaluator *user;
    const double *y;
} weighing;

static void weigh_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const weighing *w = context;
    const psc_tolerance *tolerance = w->user->tolerance;
    const psc_matrix *matrix = psc_shards_of(w->user)->matrix;
    for (int64_t i = begin; i < end; i++) {
        double y = w->y[i];
        if (y == 0)
            continue;
        double bound = psc_at(y > 0 ? tolerance->upper : tolerance->lower, i);
        totals->sum[0] += y * bound;
        totals->sum[1] += fabs(y) * psc_tolerance_for(tolerance, psc_row_norm(matrix, i), bound);
        totals->sum[2] += fabs(y * bound);
        totals->sum[3] += 1;
    }
}

/* In place of the bounds. The set is widened by atol, as a distance. */
static bool weigh_target(const psc_evaluator *user, psc_proof *proof) {
    psc_support support = psc_support_of(user->target, proof->y);
    proof->support = support.value;
    proof->magnitude = support.magnitude;
    proof->doubt = support.doubt;
    proof->tolerance = user->tolerance->atol * proof->norm;
    return !psc_control_of(user)->halt;
}

bool psc_weigh_multipliers(psc_evidence *evidence, psc_proof *proof) {
    psc_shards *shards = psc_shards_of(evidence->user);
    psc_totals t = psc_sweep(shards->count, shards->rows.length, weigh_chunk,
                             &(weighing){evidence->user, proof->y});
    double sums[] = {t.sum[0], t.sum[1], t.sum[2], t.sum[3],
                     psc_dot(shards->rows, proof->y, proof->y)};
    psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, proof->y, proof->g);
    bool going = psc_reduce(shards->control, sums, PSC_COUNT(sums), NULL, 0);
    proof->support = sums[0];
    proof->tolerance = sums[1];
    proof->magnitude = sums[2];
    proof->terms = sums[3];
    proof->norm = sqrt(sums[4]);
    if (going && evidence->user->target)
        going = weigh_target(evidence->user, proof);
    return going && isfinite(proof->magnitude + proof->norm);
}
