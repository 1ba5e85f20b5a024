/* Solves with the factor of ldl.h. */
#include "interior/ldl_panels.h"
#include "support/parallel.h"

static void gather(const psc_ldl *self, const psc_supernode *s, const double *from, double *to) {
    const int32_t *rows = psc_rows_of(self, s);
    for (int32_t i = 0; i < s->height; i++)
        to[i] = from[rows[i]];
}

static void scatter(const psc_ldl *self, const psc_supernode *s, int32_t count, const double *from,
                    double *to) {
    const int32_t *rows = psc_rows_of(self, s);
    for (int32_t i = 0; i < count; i++)
        to[rows[i]] = from[i];
}

static bool has_adjacent_rows(const psc_ldl *self, const psc_supernode *s) {
    return psc_rows_of(self, s)[s->height - 1] == s->first + s->height - 1;
}

/* One column is not worth gathering for. */
static void forward(const psc_ldl *self, const psc_supernode *s, double *work, double *gathered) {
    if (s->width == 1) {
        const double *column = self->values.high + s->value_start, known = work[s->first];
        const int32_t *rows = psc_rows_of(self, s);
        for (int32_t i = 1; i < s->height; i++)
            work[rows[i]] -= known * column[i];
    } else if (has_adjacent_rows(self, s)) {
        psc_panel_forward(self->dense.kernels, psc_panel_of(self, s), work + s->first);
    } else {
        gather(self, s, work, gathered);
        psc_panel_forward(self->dense.kernels, psc_panel_of(self, s), gathered);
        scatter(self, s, s->height, gathered, work);
    }
}

static void backward(const psc_ldl *self, const psc_supernode *s, double *gathered) {
    double *work = self->work.high, sum = 0;
    if (s->width == 1) {
        const double *column = self->values.high + s->value_start;
        const int32_t *rows = psc_rows_of(self, s);
        for (int32_t i = 1; i < s->height; i++)
            sum += column[i] * work[rows[i]];
        work[s->first] -= sum;
    } else if (has_adjacent_rows(self, s)) {
        psc_panel_backward(self->dense.kernels, psc_panel_of(self, s), work + s->first);
    } else {
        gather(self, s, work, gathered);
        psc_panel_backward(self->dense.kernels, psc_panel_of(self, s), gathered);
        scatter(self, s, s->width, gathered, work);
    }
}

/* The second half works in the low parts, which plain arithmetic leaves free. So its updates of the
 * top are kept apart until both are done. */
static void forward_half(const void *context, int half) {
    const psc_ldl *self = context;
    const psc_supernode *first = self->pattern.supernodes, *end = first + self->pattern.count;
    double *work = half == 1 ? self->work.low : self->work.high;
    for (const psc_supernode *s = first; half == 1 && s < end; s++)
        for (int32_t k = s->first; s->half != 0 && k < s->first + s->width; k++)
            work[k] = s->half == 1 ? self->work.high[k] : 0;
    for (const psc_supernode *s = first; s < end; s++) {
        if (s->half != half)
            continue;
        for (int32_t k = s->first; half == PSC_TOP && self->has_halves && k < s->first + s->width;
             k++)
            work[k] += self->work.low[k];
        forward(self, s, work, half == 1 ? self->gathered.low : self->gathered.high);
        for (int32_t k = s->first; k < s->first + s->width; k++)
            self->work.high[k] = work[k] / self->pivots.high[k];
    }
}

static void backward_half(const void *context, int half) {
    const psc_ldl *self = context;
    for (int32_t k = self->pattern.count - 1; k >= 0; k--)
        if (self->pattern.supernodes[k].half == half)
            backward(self, &self->pattern.supernodes[k],
                     half == 1 ? self->gathered.low : self->gathered.high);
}

static void substitute(const psc_ldl *self) {
    int halves = self->has_halves ? PSC_HALVES : 0;
    psc_share_tasks(self->dense.threads, halves, forward_half, self);
    forward_half(self, PSC_TOP);
    backward_half(self, PSC_TOP);
    psc_share_tasks(self->dense.threads, halves, backward_half, self);
}

static void pass_twofold(psc_ldl *self, const psc_supernode *s, bool is_forward) {
    gather(self, s, self->work.high, self->gathered.high);
    gather(self, s, self->work.low, self->gathered.low);
    if (is_forward)
        psc_split_forward(self->dense.kernels, psc_split_panel_of(self, s), self->gathered);
    else
        psc_split_backward(psc_split_panel_of(self, s), self->gathered);
    scatter(self, s, is_forward ? s->height : s->width, self->gathered.high, self->work.high);
    scatter(self, s, is_forward ? s->height : s->width, self->gathered.low, self->work.low);
}

static void substitute_twofold(psc_ldl *self) {
    const psc_pattern *pattern = &self->pattern;
    for (int32_t k = 0; k < pattern->count; k++)
        pass_twofold(self, &pattern->supernodes[k], true);
    for (int32_t k = pattern->leaves; k < pattern->nodes; k++)
        psc_split_set(
            self->work, k,
            psc_twofold_divide(psc_split_get(self->work, k), psc_split_get(self->pivots, k)));
    for (int32_t k = pattern->count - 1; k >= 0; k--)
        pass_twofold(self, &pattern->supernodes[k], false);
}

void psc_ldl_solve(psc_ldl *self, const psc_graph *graph, const double *right_side,
                   double *solution) {
    psc_leaves leaves = {graph, &self->pattern, self->has_leaves, self->inverses};
    psc_split_array rest = {self->work.high, self->twofold ? self->work.low : NULL};
    psc_leaves_forward(&leaves, right_side, solution, rest);
    if (self->twofold)
        substitute_twofold(self);
    else
        substitute(self);
    psc_leaves_backward(&leaves, rest, solution);
}
