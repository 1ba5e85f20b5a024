#include "descent/patch.h"

#include "descent/tuning.h"

enum { BITS_OF_AN_OCTAVE = 4, BINS = 32 << BITS_OF_AN_OCTAVE };

void psc_patch_init(psc_patch *self, psc_space columns, int32_t capacity, psc_arena *arena) {
    *self = (psc_patch){.space = columns};
    self->mark = psc_take_doubles(arena, columns.length);
    self->shares = psc_take_doubles(arena, columns.length);
    self->place = psc_take(arena, columns.length, sizeof *self->place);
    self->columns = psc_take(arena, capacity, sizeof *self->columns);
    self->factor = psc_take_doubles(arena, (int64_t)capacity * capacity);
    self->pivots = psc_take_doubles(arena, capacity);
    self->solution = psc_take_doubles(arena, capacity);
    self->scratch = psc_take_doubles(arena, capacity);
}

void psc_patch_forget(psc_patch *self) {
    self->order = 0;
    self->has_mark = self->has_shares = false;
}

/* Keeps the shares' sum at 1 at most. */
static void note_move(psc_patch *self, psc_metric metric, const double *x) {
    double *move = self->mark, kept = self->has_shares ? PSC_PATCH_MEMORY : 0;
    psc_combine(self->space, move, 1, x, -1, self->mark);
    double size = psc_scaled_norm(self->space, metric.scale, move);
    if (!(size > DBL_MIN && isfinite(size)))
        return;
    if (!self->has_shares)
        psc_fill(self->space, self->shares, 0);
    psc_multiply(self->space, move, 1 / size, metric.scale, move);
    for (int64_t j = 0; j < self->space.length; j++)
        self->shares[j] = kept * self->shares[j] + (1 - kept) * move[j] * move[j];
    self->has_shares = true;
}

/* The bins fall from a share of 1 by the leading bits, and the last takes all that is left. */
static int bin_of(double share) {
    const double pair[] = {1, share};
    int64_t bits[2];
    memcpy(bits, pair, sizeof bits);
    int64_t below_one = psc_max_count(bits[0] - bits[1], 0);
    return (int)psc_min_count(below_one >> (DBL_MANT_DIG - 1 - BITS_OF_AN_OCTAVE), BINS - 1);
}

static double least_share_of(const psc_patch *self, const double *free, int32_t most) {
    struct {
        int64_t count;
        double sum, least;
    } bins[BINS] = {{0}};
    double total = 0, held = 0, least = INFINITY;
    for (int64_t j = 0; j < self->space.length; j++) {
        double share = free[j] * self->shares[j];
        int bin = bin_of(share);
        bins[bin].least = bins[bin].count++ ? psc_min(share, bins[bin].least) : share;
        bins[bin].sum += share;
        total += share;
    }
    int64_t count = 0;
    for (int bin = 0; bin < BINS - 1 && (count += bins[bin].count) <= most; bin++) {
        held += bins[bin].sum;
        least = bins[bin].count ? bins[bin].least : least;
    }
    return held > PSC_PATCH_SHARE * total ? least : INFINITY;
}

double psc_patch_look(psc_patch *self, psc_metric metric, const double *x, const double *free,
                      int32_t most) {
    if (self->has_mark)
        note_move(self, metric, x);
    psc_copy(self->space, self->mark, x);
    self->has_mark = true;
    double least_share = self->has_shares ? least_share_of(self, free, most) : INFINITY;
    if (isinf(least_share))
        self->order = 0;
    return least_share;
}

void psc_patch_sum(psc_patch *self, const psc_gram_matrix *gram, const double *curvatures,
                   psc_metric metric, const double *free, double least_share) {
    int32_t order = 0;
    for (int64_t j = 0; j < self->space.length; j++) {
        self->place[j] = -1;
        if (free[j] * self->shares[j] >= least_share)
            self->columns[self->place[j] = order++] = j;
    }
    psc_column_map map = {order, self->place, metric.inverse};
    self->order = psc_sum_gram_matrix(gram, curvatures, map, self->factor) ? order : 0;
}

static psc_block factor_of(const psc_patch *self) {
    return (psc_block){self->factor, self->order};
}

/* The factor is of the Hessian over its weighted mean curvature, since the model has no unit. */
void psc_patch_factorise(psc_patch *self, const psc_dense *dense, double own_curvature) {
    int64_t order = self->order;
    double mean = own_curvature, *entries = self->factor;
    for (int64_t c = 0; c < order; c++)
        mean += entries[c + c * order] / (double)order;
    if (!(mean > DBL_MIN && isfinite(mean)))
        order = self->order = 0;
    double unit = 1 / (PSC_PATCH_WEIGHT * mean);
    double damping = unit * (PSC_PATCH_DAMPING * mean + own_curvature);
    for (int64_t c = 0; c < order; c++) {
        for (int64_t r = c; r < order; r++)
            entries[r + c * order] *= unit;
        entries[c + c * order] += damping;
        self->solution[c] = damping / 2; /* no pivot is below the damping */
    }
    if (order > 0 &&
        !psc_dense_factorise(dense, self->order, factor_of(self), self->solution, self->pivots))
        self->order = 0;
}

double psc_inverse_energy(const psc_dense *dense, int32_t order, psc_block factor,
                          const double *pivots, double *s) {
    double energy = 0;
    psc_panel_forward(dense->kernels, (psc_panel){factor, order, order}, s);
    for (int32_t c = 0; c < order; c++)
        energy += s[c] * s[c] / pivots[c];
    return energy;
}

void psc_patch_take_slope(psc_patch *self, const double *q) {
    for (int32_t k = 0; k < self->order; k++)
        self->solution[k] = q[self->columns[k]];
}

void psc_patch_solve(psc_patch *self, const psc_dense *dense) {
    if (self->order > 0)
        psc_dense_solve(dense, self->order, factor_of(self), self->pivots, self->solution);
}

void psc_patch_add_step(const psc_patch *self, const double *free, double *q) {
    for (int32_t k = 0; k < self->order; k++)
        q[self->columns[k]] += free[self->columns[k]] * self->solution[k];
}

double psc_patch_energy(const psc_patch *self, const psc_dense *dense, const double *free,
                        const double *y) {
    for (int32_t k = 0; k < self->order; k++)
        self->scratch[k] = free[self->columns[k]] * y[self->columns[k]];
    return psc_inverse_energy(dense, self->order, factor_of(self), self->pivots, self->scratch);
}
