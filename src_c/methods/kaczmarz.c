/* Projects onto one row after another, and onto the box after each. */
#include "methods/method.h"

enum { ENTRIES_BETWEEN_POLLS = 1 << 22 };

typedef struct state {
    int64_t *order;
} state;

static bool init(psc_run *run) {
    state *self = run->state;
    self->order = psc_take(&run->arena, run->workspace.shards.rows.length, sizeof *self->order);
    return true;
}

static void clip_columns(const psc_domain *box, const psc_layout layout, int64_t begin, int64_t end,
                         double *x) {
    const psc_values lower = box->lower, upper = box->upper;
    if (!lower.each && !upper.each && isinf(lower.all) && isinf(upper.all))
        return;
    for (int64_t k = begin; k < end; k++) {
        int64_t j = psc_entry_column(&layout, k);
        x[j] = psc_clip(x[j], psc_at(lower, j), psc_at(upper, j));
    }
}

/* Returns the row's length. */
static int64_t project_onto_row(const psc_run *run, int64_t row, double *x) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    const psc_layout *layout = &matrix->fast;
    double norm = matrix->row_norms[row];
    psc_batch one;
    one.count = 1;
    one.row[0] = row;
    psc_locate_rows(matrix, &one);
    layout->kernels->dots(layout->entries, &one, x);
    double violation = psc_violation_of(run, row, one.value[0]);
    if (violation != 0 && norm > 0) {
        one.value[0] = -run->options->relaxation * (violation / norm) / norm;
        layout->kernels->scatter[PSC_PLAIN](layout->entries, &one, x);
        clip_columns(&run->domain, *layout, one.begin[0], one.end[0], x);
    }
    return one.end[0] - one.begin[0];
}

static bool step(psc_run *run) {
    const state *self = run->state;
    psc_shards *shards = &run->workspace.shards;
    psc_next_order(self->order, shards->rows.length, run->options->seed, run->iteration);
    psc_copy(run->space, run->trial.x, run->point.x);
    for (int64_t k = 0; k < shards->rows.length && !psc_poll(run->control);)
        for (int64_t read = 0; k < shards->rows.length && read < ENTRIES_BETWEEN_POLLS; k++)
            read += 1 + project_onto_row(run, self->order[k], run->trial.x);
    shards->passes += 1;
    return psc_agree(run->control) && psc_accept_trial(run);
}

const psc_method_type psc_kaczmarz = {
    "kaczmarz",
    PSC_NEEDS_ROWS | PSC_SEQUENTIAL | PSC_NEEDS_BOX | PSC_OWN_WEIGHTS | PSC_NO_GRADIENT,
    sizeof(state),
    init,
    NULL,
    step};
