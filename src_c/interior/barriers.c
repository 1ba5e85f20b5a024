#include "interior/barriers.h"

#include "interior/problem.h"

static const double NO_BARRIER = 1e100;

void psc_barriers_init(psc_barriers *self, psc_side side, int32_t nodes, psc_arena *arena) {
    *self = (psc_barriers){side, side == PSC_LOWER || side == PSC_LOWER_CAP ? 1 : -1};
    double **vectors[] = {&self->slack, &self->dual, &self->inverse_home, &self->targets[0],
                          &self->targets[1]};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), nodes);
    PSC_TAKE(arena, self->is_active, nodes);
}

void psc_add_barrier(const psc_barriers *self, psc_span *span, int32_t k, double slack, double mu) {
    for (int32_t i = span->begin; !psc_span_has(span, self->side) && i < span->end; i++) {
        self->slack[i] = NO_BARRIER;
        self->dual[i] = self->inverse_home[i] = 0;
        self->is_active[i] = false;
    }
    span->sides |= 1u << self->side;
    self->slack[k] = slack;
    self->dual[k] = mu / slack;
    self->inverse_home[k] = 1 / slack;
}

void psc_add_barrier_curvatures(const psc_barriers *self, const psc_span *span,
                                double *curvatures) {
    PSC_PRAGMA(omp simd)
    for (int32_t k = span->begin; k < span->end; k++)
        curvatures[k] += self->dual[k] / self->slack[k];
}

static inline double dual_step(double slack, double dual, double target, double slack_step) {
    return (target - dual * slack_step) / slack - dual;
}

/* The shares by which the predictor lowers a slack and its dual add up to one. Where both tend to
 * zero each is a half, and the bound counts as active. */
static void note_active(psc_barriers b, psc_span span, const double *steps) {
    const double share = psc_is_cap(&b) ? 0.65 : 0.35;
    for (int32_t k = span.begin; k < span.end; k++)
        b.is_active[k] =
            ((b.sign * steps[k] < -share * b.slack[k]) != psc_is_cap(&b)) & (b.dual[k] > 0);
}

static void correct(psc_barriers b, psc_span span, psc_aim aim, const double *steps) {
    double *target = b.targets[aim.to];
    PSC_PRAGMA(omp simd)
    for (int32_t k = span.begin; k < span.end; k++) {
        double step = b.sign * steps[k], dual = b.dual[k];
        target[k] =
            (dual > 0 ? aim.mu : 0) - aim.emphasis * step * dual_step(b.slack[k], dual, 0, step);
    }
}

/* Aims the products that would be outliers back towards mu. */
static void recentre(psc_barriers b, psc_span span, psc_aim aim, const double *steps) {
    const double *before = b.targets[aim.from];
    double *target = b.targets[aim.to];
    PSC_PRAGMA(omp simd)
    for (int32_t k = span.begin; k < span.end; k++) {
        double step = b.sign * steps[k], slack = b.slack[k], dual = b.dual[k];
        double mu = dual > 0 ? aim.mu : 0;
        double product = (slack + aim.lengths.primal * step) *
                         (dual + aim.lengths.dual * dual_step(slack, dual, before[k], step));
        target[k] = before[k] + psc_max(psc_clip(product, 0.1 * mu, 10 * mu) - product, -10 * mu);
    }
}

void psc_aim_barriers(const psc_barriers *self, const psc_span *span, const psc_aim *aim,
                      const double *steps, double *forces) {
    const psc_barriers b = *self;
    const double sign = psc_is_cap(self) ? -b.sign : b.sign, mu = aim->mu;
    double *target = b.targets[aim->to];
    if (aim->kind == PSC_PREDICT) {
        memset(target + span->begin, 0, (size_t)(span->end - span->begin) * sizeof *target);
        return;
    }
    if (aim->kind == PSC_CORRECT)
        note_active(b, *span, steps);
    (aim->kind == PSC_CORRECT ? correct : recentre)(b, *span, *aim, steps);
    PSC_PRAGMA(omp simd)
    for (int32_t k = span->begin; k < span->end; k++)
        forces[k] += sign * (target[k] / b.slack[k] - mu * b.inverse_home[k]);
}

void psc_measure_barriers(const psc_barriers *self, psc_span *span, int heading,
                          const double *steps) {
    const psc_barriers b = *self;
    const double *target = b.targets[heading];
    double by_primal = 0, by_dual = 0, by_both = 0;
    double primal_rate = span->tally.peak[PSC_PRIMAL_RATE];
    double dual_rate = span->tally.peak[PSC_DUAL_RATE];
    PSC_PRAGMA(omp simd reduction(+ : by_primal, by_dual, by_both)
                   reduction(max : primal_rate, dual_rate))
    for (int32_t k = span->begin; k < span->end; k++) {
        double step = b.sign * steps[k], inverse = 1 / b.slack[k], dual = b.dual[k];
        double change = (target[k] - dual * step) * inverse - dual;
        by_primal += dual * step;
        by_dual += b.slack[k] * change;
        by_both += step * change;
        primal_rate = psc_max(-step * inverse, primal_rate);
        dual_rate = psc_max(-change / (dual + DBL_MIN), dual_rate);
    }
    span->tally.sum[PSC_BY_PRIMAL] += by_primal;
    span->tally.sum[PSC_BY_DUAL] += by_dual;
    span->tally.sum[PSC_BY_BOTH] += by_both;
    span->tally.peak[PSC_PRIMAL_RATE] = primal_rate;
    span->tally.peak[PSC_DUAL_RATE] = dual_rate;
}

/* A slack that the rows force far out takes its home along, or the two would fight. */
double psc_move_barriers(const psc_barriers *self, const psc_span *span, int heading,
                         const double *steps, psc_lengths lengths) {
    const psc_barriers b = *self;
    const double *target = b.targets[heading];
    double products = 0;
    PSC_SIMD_SUM(products)
    for (int32_t k = span->begin; k < span->end; k++) {
        double step = b.sign * steps[k], slack = b.slack[k], dual = b.dual[k];
        b.dual[k] = dual += lengths.dual * dual_step(slack, dual, target[k], step);
        b.slack[k] = slack += lengths.primal * step;
        b.inverse_home[k] = psc_min(b.inverse_home[k], 2 / slack);
        products += slack * dual;
    }
    return products;
}
