/* Projects onto the intersection of a selection L of rows. Violated rows are offered farthest
 * first, and one stays if it is independent of the others and keeps u = (A_L A_L^T)^-1 r_L >= 0.
 * The farthest always stays, so the step is never shorter than the projection onto it.
 * The last selection is offered again after them: its rows are tight, and keeping them so is what
 * stops the iterates from zigzagging. */
#include "methods/method.h"

enum { MOST = PSC_BATCH_ROWS, CANDIDATES = 2 * MOST };
#define NEGLIGIBLE 1e-8  /* of the largest distance: a row that rounding alone may have violated */
#define INDEPENDENT 1e-8 /* squared sine of the angle to the rows selected before */

typedef struct candidate {
    int64_t row;
    double distance, side; /* negative inside the half-space; +1 for the upper bound */
} candidate;

/* Rows are taken at unit length, and signed so that they point out of their half-space. */
typedef struct state {
    double *dense;  /* zero between uses */
    double *factor; /* Cholesky factor F of A_L A_L^T, MOST entries a row */
    psc_batch selected;
    double to_unit[MOST], solved[MOST], u[MOST]; /* solved = F^-1 r_L */
} state;

static bool init(psc_run *run) {
    state *self = run->state;
    self->dense = psc_take_doubles(&run->arena, run->space.length);
    self->factor = psc_take_doubles(&run->arena, MOST * MOST);
    return true;
}

static void start(psc_run *run) {
    psc_fill(run->space, ((state *)run->state)->dense, 0);
}

static int find_farthest(const psc_matrix *matrix, const double *violation, candidate *sorted) {
    int count = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double distance = fabs(violation[i]) * psc_inverse_or_zero(matrix->row_norms[i]);
        if (distance <= (count == CANDIDATES ? sorted[count - 1].distance : 0))
            continue;
        int k = count < CANDIDATES ? count++ : count - 1;
        for (; k > 0 && sorted[k - 1].distance < distance; k--)
            sorted[k] = sorted[k - 1];
        sorted[k] = (candidate){i, distance, copysign(1, violation[i])};
    }
    while (count > 1 && sorted[count - 1].distance < NEGLIGIBLE * sorted[0].distance)
        count--;
    return count;
}

static int recall_selection(psc_run *run, candidate *out) {
    state *self = run->state;
    psc_batch *selected = &self->selected;
    const psc_layout *layout = &run->workspace.shards.matrix->fast;
    layout->kernels->dots(layout->entries, selected, run->point.x);
    for (int r = 0; r < selected->count; r++) {
        double side = copysign(1, self->to_unit[r]);
        double bound =
            psc_at(side > 0 ? run->options->upper : run->options->lower, selected->row[r]);
        out[r] =
            (candidate){selected->row[r], (selected->value[r] - bound) * self->to_unit[r], side};
    }
    return selected->count;
}

/* Leaves the products of `row` with the selected rows in their batch. */
static void multiply_by_selected(state *self, psc_shards *shards, int64_t row) {
    const psc_matrix *matrix = shards->matrix;
    const psc_layout *layout = &matrix->fast;
    int64_t begin = psc_row_start(matrix, row), end = psc_row_start(matrix, row + 1);
    for (int64_t k = begin; k < end; k++)
        self->dense[psc_entry_column(layout, k)] = psc_entry_value(layout, k);
    layout->kernels->dots(layout->entries, &self->selected, self->dense);
    for (int64_t k = begin; k < end; k++)
        self->dense[psc_entry_column(layout, k)] = 0;
    shards->passes += (double)psc_batch_entries(&self->selected) / (double)matrix->nonzeros;
}

/* Writes the next row of the factor and of `solved`. False if the row is dependent. */
static bool extend_factor(state *self, double to_unit, double distance) {
    int count = self->selected.count;
    double *last = self->factor + count * MOST, remainder = 1;
    for (int r = 0; r < count; r++) {
        const double *earlier = self->factor + r * MOST;
        double sum = self->selected.value[r] * self->to_unit[r] * to_unit;
        for (int c = 0; c < r; c++)
            sum -= earlier[c] * last[c];
        last[r] = sum / earlier[r];
        remainder -= last[r] * last[r];
        distance -= last[r] * self->solved[r];
    }
    if (remainder < INDEPENDENT)
        return false;
    last[count] = sqrt(remainder);
    self->solved[count] = distance / last[count];
    return true;
}

/* Solves F^T u = solved for the first `count` rows, and keeps u if it has no negative entry. */
static bool solve_for_weights(state *self, int count) {
    double u[MOST];
    memcpy(u, self->solved, (size_t)count * sizeof *u);
    for (int r = count - 1; r >= 0; r--) {
        const double *row = self->factor + r * MOST;
        u[r] /= row[r];
        if (u[r] < 0)
            return false;
        for (int c = 0; c < r; c++)
            u[c] -= row[c] * u[r];
    }
    memcpy(self->u, u, (size_t)count * sizeof *u);
    return true;
}

static void offer(state *self, psc_shards *shards, candidate next) {
    psc_batch *selected = &self->selected;
    double to_unit = next.side / shards->matrix->row_norms[next.row];
    multiply_by_selected(self, shards, next.row);
    if (!extend_factor(self, to_unit, next.distance) ||
        !solve_for_weights(self, selected->count + 1))
        return;
    self->to_unit[selected->count] = to_unit;
    selected->row[selected->count++] = next.row;
    psc_locate_rows(shards->matrix, selected);
}

static bool step(psc_run *run) {
    state *self = run->state;
    psc_shards *shards = &run->workspace.shards;
    const psc_layout *layout = &shards->matrix->fast;
    candidate candidates[CANDIDATES + MOST];
    int count = find_farthest(shards->matrix, run->evaluator.violation, candidates);
    count += count ? recall_selection(run, candidates + count) : 0;
    self->selected.count = 0;
    for (int k = 0; k < count && self->selected.count < MOST && !psc_poll(run->control); k++)
        offer(self, shards, candidates[k]);
    if (!psc_agree(run->control) || count == 0)
        return false;
    for (int r = 0; r < self->selected.count; r++)
        self->selected.value[r] = -run->options->relaxation * self->u[r] * self->to_unit[r];
    psc_copy(run->space, run->trial.x, run->point.x);
    layout->kernels->scatter[PSC_PLAIN](layout->entries, &self->selected, run->trial.x);
    psc_domain_project(&run->domain, run->trial.x);
    return psc_accept_trial(run);
}

const psc_method_type psc_residual_selection = {"residual_selection",
                                                PSC_NEEDS_ROWS | PSC_SEQUENTIAL | PSC_OWN_WEIGHTS |
                                                    PSC_DIVERGES,
                                                sizeof(state),
                                                init,
                                                start,
                                                step};
