/* Mehrotra's predictor and corrector, with Gondzio's centrality correctors. */
#include "interior/state.h"

typedef struct job {
    const psc_interior *self;
    psc_aim aim; /* a measure or a move is of its `to`, and a move goes by its lengths */
} job;

/* Of what a barrier bounds. */
static const double *steps_for(const psc_heading *heading, const psc_span *span,
                               const psc_barriers *b) {
    return span->has_rows && !psc_is_cap(b) ? heading->step : heading->direction;
}

static void copy_span(const psc_span *span, double *to, const double *from) {
    memcpy(to + span->begin, from + span->begin, (size_t)(span->end - span->begin) * sizeof *to);
}

static void aim_span(const void *context, psc_span *span) {
    const psc_interior *self = ((const job *)context)->self;
    const psc_aim *aim = &((const job *)context)->aim;
    const psc_heading *from = &self->headings[aim->from], to = self->headings[aim->to];
    copy_span(span, to.right_side, self->residual);
    if (span->has_rows)
        copy_span(span, to.drift, self->point);
    PSC_FOR_EACH_SIDE (b, self, span)
        psc_aim_barriers(b, span, aim, steps_for(from, span, b),
                         span->has_rows && !psc_is_cap(b) ? to.drift : to.right_side);
    for (int32_t k = span->begin; span->has_rows && k < span->end; k++)
        to.right_side[k] += to.drift[k] *= self->compliance[k];
}

static void measure_span(const void *context, psc_span *span) {
    const psc_interior *self = ((const job *)context)->self;
    const int which = ((const job *)context)->aim.to;
    const psc_heading heading = self->headings[which];
    double checksum = 0, step = 0, size = 0;
    for (int32_t k = span->begin; span->has_rows && k < span->end; k++)
        heading.step[k] = heading.drift[k] + self->compliance[k] * heading.direction[k];
    PSC_PRAGMA(omp simd reduction(+ : checksum) reduction(max : step, size))
    for (int32_t k = span->begin; k < span->end; k++) {
        checksum += heading.direction[k];
        step = psc_max(fabs(heading.direction[k]), step);
        size = psc_max(fabs(self->point[k]), size);
    }
    span->tally.sum[PSC_CHECKSUM] = checksum;
    span->tally.peak[PSC_LARGEST_X] = span->has_rows ? 0 : size;
    span->tally.peak[PSC_LARGEST_STEP] = span->has_rows ? 0 : step;
    PSC_FOR_EACH_SIDE (b, self, span)
        psc_measure_barriers(b, span, which, steps_for(&heading, span, b));
}

static void measure(psc_interior *self, int which) {
    psc_heading *heading = &self->headings[which];
    heading->tally = psc_sweep_spans(&self->spans, measure_span, &(job){self, {.to = which}});
    psc_measure_cones(&self->cones, which, self->point, heading->direction, &heading->tally);
}

/* The Newton step towards the targets. While the factor is accurate, only the heading that is taken
 * gets checked. */
static void find_heading(psc_interior *self, psc_aim aim) {
    psc_heading *heading = &self->headings[aim.to];
    psc_sweep_spans(&self->spans, aim_span, &(job){self, aim});
    psc_aim_cones(&self->cones, &aim, self->point, self->headings[aim.from].direction,
                  heading->right_side);
    psc_augmented_solve(&self->system, heading->right_side, heading->direction);
    if (!self->is_accurate)
        psc_augmented_refine(&self->system, heading->right_side, heading->direction);
    measure(self, aim.to);
}

/* The lengths at which a slack or a dual reaches zero, but at most 2. Unequal ones would leave a
 * residual wherever a curvature joins x to y. */
static psc_lengths longest_step(const psc_interior *self, int which) {
    const double *peak = self->headings[which].tally.peak;
    double primal = 1 / psc_max(peak[PSC_PRIMAL_RATE], 0.5);
    double dual = 1 / psc_max(peak[PSC_DUAL_RATE], 0.5), both = psc_min(primal, dual);
    return self->is_linear ? (psc_lengths){primal, dual} : (psc_lengths){both, both};
}

static psc_lengths up_to_one(psc_lengths lengths, double factor, double offset) {
    return (psc_lengths){fmin(1, factor * lengths.primal + offset),
                         fmin(1, factor * lengths.dual + offset)};
}

static double shorter(psc_lengths lengths) {
    return psc_min(lengths.primal, lengths.dual);
}

/* Without barriers mu only weighs the proximal term, and can fall at will. */
static double mu_after(const psc_interior *self, int which, psc_lengths by) {
    const double *sum = self->headings[which].tally.sum;
    double change = by.primal * sum[PSC_BY_PRIMAL] +
                    by.dual * (sum[PSC_BY_DUAL] + by.primal * sum[PSC_BY_BOTH]);
    return self->pairs > 0 ? self->mu + change / (double)self->pairs : 1e-4 * self->mu;
}

/* Leaves heading 0. Returns the factor by which that aims to reduce mu. */
static double predict_and_correct(psc_interior *self) {
    find_heading(self, (psc_aim){PSC_PREDICT});
    psc_lengths lengths = up_to_one(longest_step(self, 0), 1, 0);
    double centring = psc_interior_clip(pow(mu_after(self, 0, lengths) / self->mu, 4), 1e-6, 1);
    /* Where slack and dual both tend to zero, as when the feasible set has no interior, Newton's
     * method only halves them. Three times the second-order term divides them by eight, and
     * matters little to the other pairs once the predictor is nearly a full step. */
    double emphasis = shorter(lengths) > 0.95 ? 3 : 1;
    /* A predictor that runs far along a ray says little about the curve, and would blow up mu. */
    if (self->has_slopes && shorter(lengths) < 0.1)
        emphasis = shorter(lengths);
    find_heading(self, (psc_aim){PSC_CORRECT, .mu = centring * self->mu, .emphasis = emphasis});
    return centring;
}

/* Lengthens a step while that, and not the centring, is what holds mu up. Returns the heading to
 * take. */
static int recentre(psc_interior *self, double centring) {
    int best = 0;
    for (int corrector = 0; corrector < PSC_MOST_CORRECTORS && self->pairs > self->cones.count;
         corrector++) {
        psc_lengths before = longest_step(self, best);
        if (1 - shorter(before) <= fmax(fmin(centring, 0.3), 0.1))
            break;
        find_heading(self, (psc_aim){PSC_RECENTRE, best, !best, centring * self->mu,
                                     .lengths = up_to_one(before, 1.5, 0.3)});
        psc_lengths after = longest_step(self, !best);
        double gain = after.primal * after.dual / (before.primal * before.dual);
        best = gain >= 1 ? !best : best;
        if (!(gain >= PSC_CORRECTOR_GAIN))
            break;
    }
    return best;
}

/* Newton's method overshoots on an exponential when it climbs, and on a logarithm when it falls. So
 * the tangent follows r outwards, and y inwards. */
static double next_anchor(double anchor, double knee, double y) {
    double from = anchor * y > 0 ? fabs(anchor) : 0, climb = fabs(y) - from;
    return climb > 0 ? copysign(from + knee * log1p(climb / knee), y) : y;
}

/* A slack below the value has more digits of it. */
static void follow_slacks(const psc_interior *self, const psc_span *span, const psc_barriers *b) {
    const double *bound = b->side == PSC_LOWER ? self->lower : self->upper, sign = b->sign;
    double *value = self->value;
    for (int32_t k = span->begin; k < span->end; k++)
        value[k] = b->slack[k] < fabs(value[k]) ? bound[k] + sign * b->slack[k] : value[k];
}

enum { PRODUCTS, PENALTY, NOISE }; /* of a move's tally; the last is the rounding of y . A x */

static void move_multipliers(const psc_interior *self, psc_span *span, const double *direction,
                             double length) {
    for (int32_t k = span->begin; k < span->end; k++) {
        double y = self->point[k] += length * direction[k];
        double rounding = DBL_EPSILON * self->magnitude[k];
        if (self->knee[k] > 0)
            self->anchor[k] = next_anchor(self->anchor[k], self->knee[k], y);
        span->tally.sum[PENALTY] += self->softness[k] * y * y;
        span->tally.sum[NOISE] +=
            rounding * (fabs(y) - (self->is_hard[k] ? 0 : rounding / self->system.diagonal[k]));
    }
}

static void move_span(const void *context, psc_span *span) {
    const psc_interior *self = ((const job *)context)->self;
    const psc_aim aim = ((const job *)context)->aim;
    const psc_heading *heading = &self->headings[aim.to];
    const double *steps = span->has_rows ? heading->step : heading->direction;
    for (int32_t k = span->begin; k < span->end; k++)
        self->value[k] += aim.lengths.primal * steps[k];
    PSC_FOR_EACH_SIDE (b, self, span) {
        span->tally.sum[PRODUCTS] +=
            psc_move_barriers(b, span, aim.to, steps_for(heading, span, b), aim.lengths);
        if (!psc_is_cap(b))
            follow_slacks(self, span, b);
    }
    if (span->has_rows)
        move_multipliers(self, span, heading->direction, aim.lengths.dual);
    else
        copy_span(span, self->point, self->value);
}

/* mu may rise for a while as the iterate finds its scale, but not once it is down to the rounding
 * of A x. */
static bool is_exhausted(psc_interior *self, psc_tally moved) {
    if (self->mu < self->least_mu / 2) {
        self->least_mu = self->mu;
        self->idleness = 0;
    } else {
        self->idleness += self->mu < moved.sum[NOISE] ? PSC_PATIENCE / PSC_PATIENCE_IN_NOISE : 1;
    }
    return self->idleness >= PSC_PATIENCE || self->mu < 1e-28 * moved.sum[PENALTY] ||
           !(self->mu >= 1e-80);
}

static void move(psc_interior *self, int which, psc_lengths lengths) {
    double of_cones =
        psc_move_cones(&self->cones, which, self->point, self->headings[which].direction,
                       lengths.primal, &self->system.graph);
    psc_tally moved =
        psc_sweep_spans(&self->spans, move_span, &(job){self, {.to = which, .lengths = lengths}});
    self->mu = self->pairs > 0 ? (moved.sum[PRODUCTS] + of_cones) / (double)self->pairs
                               : mu_after(self, which, lengths);
    self->finished = is_exhausted(self, moved);
}

/* Along a ray only the proximal term holds a step back, and less each time. */
static psc_lengths limit_growth(const psc_tally *tally, psc_lengths lengths) {
    double size = fmax(1, tally->peak[PSC_LARGEST_X]);
    double most = size > PSC_RUNAWAY ? 0 : PSC_MOST_GROWTH * size / tally->peak[PSC_LARGEST_STEP];
    return (psc_lengths){fmin(lengths.primal, most), fmin(lengths.dual, most)};
}

void psc_interior_advance(psc_interior *self) {
    psc_linearise(self);
    double centring = predict_and_correct(self);
    int which = recentre(self, centring);
    psc_heading *heading = &self->headings[which];
    if (self->is_accurate &&
        psc_augmented_refine(&self->system, heading->right_side, heading->direction)) {
        self->is_accurate = false;
        measure(self, which);
    }
    psc_lengths lengths =
        up_to_one(longest_step(self, which), psc_interior_clip(1 - centring, 0.95, 0.999), 0);
    lengths = self->has_slopes ? limit_growth(&heading->tally, lengths) : lengths;
    self->finished = !(shorter(lengths) > 0) || self->system.ldl.dense.control->pending ||
                     !isfinite(mu_after(self, which, lengths) + heading->tally.sum[PSC_CHECKSUM]);
    if (!self->finished)
        move(self, which, lengths);
}
