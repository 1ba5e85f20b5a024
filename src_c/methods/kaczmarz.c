/* Projects onto one row after another, and onto the box after each. */
#include "matrix/packed.h"
#include "matrix/shuffle.h"
#include "methods/method.h"

enum { ENTRIES_BETWEEN_POLLS = 1 << 22, ROWS_AHEAD = 2 };

typedef struct state {
    int64_t *order;
} state;

/* x is in the layout's order. */
typedef struct sweep {
    const psc_run *run;
    const psc_matrix *matrix;
    const psc_layout *layout;
    double *x;
} sweep;

static bool init(psc_run *run) {
    state *self = run->state;
    self->order = psc_take(&run->arena, run->workspace.shards.rows.length, sizeof *self->order);
    return true;
}

static void clip_columns(const sweep *s, int64_t begin, int64_t end) {
    const psc_values lower = s->run->domain.lower, upper = s->run->domain.upper;
    const psc_layout layout = *s->layout;
    bool varies = lower.each || upper.each;
    if (!varies && isinf(lower.all) && isinf(upper.all))
        return;
    for (int64_t k = begin; k < end; k++) {
        int64_t place = psc_entry_column(&layout, k), j = place;
        if (varies && layout.is_shuffled)
            j = psc_shuffled((int32_t)place, (int32_t)s->matrix->columns);
        s->x[place] = psc_clip(s->x[place], psc_at(lower, j), psc_at(upper, j));
    }
}

/* Returns the row's length. */
static int64_t project_onto_row(const sweep *s, int64_t row, int64_t upcoming_row) {
    const psc_layout *layout = s->layout;
    double norm = s->matrix->row_norms[row];
    psc_batch one;
    one.count = one.lookahead = 1;
    one.begin[0] = psc_row_start(s->matrix, row);
    one.end[0] = psc_row_start(s->matrix, row + 1);
    one.begin[1] = psc_row_start(s->matrix, upcoming_row);
    layout->kernels->dots(layout->entries, &one, s->x);
    double violation = psc_violation_of(s->run, row, one.value[0]);
    if (violation != 0 && norm > 0) {
        one.value[0] = -s->run->options->relaxation * (violation / norm) / norm;
        one.lookahead = 0;
        layout->kernels->scatter[PSC_PLAIN](layout->entries, &one, s->x);
        clip_columns(s, one.begin[0], one.end[0]);
    }
    return one.end[0] - one.begin[0];
}

static void visit_rows(const sweep *s, const int64_t *order) {
    int64_t rows = s->matrix->rows;
    for (int64_t k = 0; k < rows && !psc_poll(s->run->control);)
        for (int64_t read = 0; k < rows && read < ENTRIES_BETWEEN_POLLS; k++)
            read +=
                1 + project_onto_row(s, order[k], order[psc_min_count(k + ROWS_AHEAD, rows - 1)]);
}

static bool step(psc_run *run) {
    const state *self = run->state;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_next_order(self->order, matrix->rows, run->options->seed, run->iteration);
    if (psc_is_shuffled(matrix)) {
        psc_shuffle(run->space, run->workspace.shuffled_x, run->point.x);
        visit_rows(&(sweep){run, matrix, &matrix->packed, run->workspace.shuffled_x}, self->order);
        psc_shuffle(run->space, run->trial.x, run->workspace.shuffled_x);
    } else {
        psc_copy(run->space, run->trial.x, run->point.x);
        visit_rows(&(sweep){run, matrix, &matrix->fast, run->trial.x}, self->order);
    }
    run->workspace.shards.passes += 1;
    if (matrix->tiles) /* a sweep cannot use them, and evaluations then pack nothing */
        psc_count_passes(&run->workspace.shards, 1);
    return psc_agree(run->control) && psc_accept_trial(run);
}

const psc_method_type psc_kaczmarz = {
    "kaczmarz",
    PSC_NEEDS_ROWS | PSC_SEQUENTIAL | PSC_NEEDS_BOX | PSC_OWN_WEIGHTS | PSC_NO_GRADIENT,
    sizeof(state),
    init,
    NULL,
    step};
