#include "evaluation/curvature.h"

#include "matrix/column_norms.h"

double psc_row_curvature(const psc_evaluator *evaluator, int64_t row) {
    const psc_weights *weights = &evaluator->weights;
    double scale = psc_row_scale(evaluator, psc_row_norm(psc_shards_of(evaluator)->matrix, row));
    double slope = weights->type->modulus ? weights->type->modulus(weights, row) : 1;
    return slope * scale * scale * (evaluator->gain ? evaluator->gain[row] : 1);
}

psc_curvature psc_find_curvature(const psc_evaluator *evaluator, double *buffer) {
    const psc_weights *weights = &evaluator->weights;
    bool varies =
        weights->scale.each || weights->shape.each || evaluator->normalize || evaluator->gain;
    if (!psc_any_rank(psc_control_of(evaluator), varies)) {
        double slope = weights->type->modulus ? weights->type->modulus(weights, 0) : 1;
        if (psc_same_on_all_ranks(psc_control_of(evaluator), psc_hash(0, slope)))
            return (psc_curvature){slope, NULL, 1};
    }
    uint64_t key = 0;
    for (int64_t i = 0; i < psc_shards_of(evaluator)->rows.length; i++) {
        buffer[i] = psc_row_curvature(evaluator, i);
        key += psc_hash((uint64_t)i * 0x9e3779b97f4a7c15u, buffer[i]);
    }
    return (psc_curvature){1, buffer, key | 2};
}

static void weighted_column_norms(psc_workspace *work, const double *weights, double *scratch,
                                  double *norms) {
    psc_shards *shards = &work->shards;
    if (psc_is_operator(shards->matrix)) {
        psc_weigh_operator_columns(&(psc_sampler){shards, weights, work->products, scratch}, norms);
        return;
    }
    psc_adjoint(shards, psc_all_rows(shards), PSC_SQUARED, weights, norms);
    for (int64_t j = 0; j < shards->columns.length; j++)
        norms[j] = sqrt(norms[j]);
}

static const double *column_norms(psc_workspace *work, psc_curvature curvature, psc_memo *memo,
                                  psc_metric room) {
    psc_shards *shards = &work->shards;
    if (!curvature.rows)
        return shards->matrix->column_norms;
    double *norms = memo ? memo->norms : room.scale;
    if (psc_any_rank(shards->control, !memo || memo->norms_key != curvature.key))
        weighted_column_norms(work, curvature.rows, room.inverse, norms);
    bool complete = psc_agree(shards->control);
    if (memo)
        memo->norms_key = complete ? curvature.key : 0;
    return norms;
}

void psc_find_metric(psc_metric metric, const psc_evaluator *evaluator, psc_memo *memo) {
    psc_shards *shards = psc_shards_of(evaluator);
    psc_space space = shards->columns;
    psc_curvature curvature = psc_find_curvature(evaluator, evaluator->workspace->w);
    const double *norms = column_norms(evaluator->workspace, curvature, memo, metric);
    psc_combine(space, metric.scale, sqrt(curvature.scale), norms, 0, norms);
    for (int64_t j = 0; j < space.length; j++)
        metric.inverse[j] = psc_inverse_or_zero(metric.scale[j]);
}
