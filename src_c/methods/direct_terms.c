#include "methods/direct_terms.h"

/* The rows x[columns[i]] - x[subtracted] - target that a term has for one variable. The slope of
 * their penalty is min(weight |r|, knee), for the Euclidean length |r| of their violations. */
typedef struct term_rows {
    int count;
    int64_t columns[PSC_MOST_CONE_ROWS];
    int axes[PSC_MOST_CONE_ROWS];
    int64_t subtracted; /* -1 if there is none, and else the smallest */
    double target, weight, knee;
} term_rows;

static term_rows rows_for(const psc_addend *addend, int64_t j) {
    const psc_term *term = &addend->term;
    const psc_variation *grid = &addend->variation;
    double knee = psc_at(term->weight, j);
    if (term->kind == PSC_TERM_L1)
        return (term_rows){knee > 0, {j}, {0}, -1, psc_at(term->point, j), INFINITY, knee};
    term_rows rows = {.subtracted = j, .knee = knee};
    rows.weight = term->smoothing > 0 ? knee / term->smoothing : INFINITY;
    for (int axis = 0; term->kind == PSC_TERM_TOTAL_VARIATION && axis < grid->axes; axis++)
        if (knee > 0 && j / grid->stride[axis] % grid->extent[axis] + 1 < grid->extent[axis]) {
            rows.axes[rows.count] = axis;
            rows.columns[rows.count++] = j + grid->stride[axis];
        }
    return rows;
}

static bool has_rows(const psc_addend *addend) {
    return addend->term.kind == PSC_TERM_L1 || addend->term.kind == PSC_TERM_TOTAL_VARIATION;
}

static void count_rows(const psc_addend *addend, psc_term_counts *counts) {
    for (int64_t j = 0; has_rows(addend) && j < addend->space.length; j++) {
        term_rows rows = rows_for(addend, j);
        counts->rows += rows.count;
        counts->row_entries += rows.count * (1 + (rows.subtracted >= 0));
        counts->cones += rows.count > 1;
        counts->cone_pairs += rows.count * (rows.count - 1) / 2;
    }
}

static void count_form(const psc_matrix *P, psc_term_counts *counts) {
    counts->has_form = true;
    for (int64_t j = 0; j < P->rows; j++)
        for (int64_t p = psc_row_start(P, j), end = psc_row_start(P, j + 1); p < end; p++)
            counts->form_entries +=
                psc_entry_column(&P->given, p) > j && psc_entry_value(&P->given, p) != 0;
}

psc_term_counts psc_count_terms(const psc_objective *objective) {
    psc_term_counts counts = {0};
    for (int64_t t = 0; objective && t < objective->count; t++) {
        const psc_addend *addend = &objective->addends[t];
        if (addend->term.kind == PSC_TERM_QUADRATIC)
            count_form(addend->matrix, &counts);
        count_rows(addend, &counts);
    }
    return counts;
}

static void set_term_row(psc_direct *direct, int32_t i, const term_rows *rows, int member) {
    double *lower = direct->bounds, *upper = lower + direct->size.rows;
    int32_t p = direct->starts[i];
    if (rows->subtracted >= 0) {
        direct->indices[p] = (int32_t)rows->subtracted;
        direct->values[p++] = -1;
    }
    direct->indices[p] = (int32_t)rows->columns[member];
    direct->values[p] = 1;
    direct->starts[i + 1] = p + 1;
    lower[i] = upper[i] = rows->target;
    direct->weights[i] = rows->weight;
    direct->knees[i] = rows->knee;
    direct->cone_sizes[i - direct->problem.first_term_row] =
        (unsigned char)(member ? 0 : rows->count);
}

static void copy_term_rows(psc_direct *direct) {
    const psc_addend *first = direct->objective->addends, *end = first + direct->objective->count;
    int32_t i = direct->problem.first_term_row;
    for (const psc_addend *addend = first; addend < end; addend++)
        for (int64_t j = 0; has_rows(addend) && j < direct->size.columns; j++) {
            term_rows rows = rows_for(addend, j);
            for (int member = 0; member < rows.count; member++)
                set_term_row(direct, i++, &rows, member);
        }
    direct->problem.cone_sizes = direct->counts.cones > 0 ? direct->cone_sizes : NULL;
}

/* Adds row j of P, from its diagonal on, to a dense row. */
static void scatter_row(const psc_matrix *P, int64_t j, double *sums) {
    for (int64_t p = psc_row_start(P, j), end = psc_row_start(P, j + 1); p < end; p++)
        if (psc_entry_column(&P->given, p) >= j)
            sums[psc_entry_column(&P->given, p)] += psc_entry_value(&P->given, p);
}

/* Moves the sums that lie in P's row j to the form's. */
static void gather_row(const psc_matrix *P, int64_t j, double *sums, psc_direct_form *form) {
    for (int64_t p = psc_row_start(P, j), end = psc_row_start(P, j + 1); p < end; p++) {
        int64_t k = psc_entry_column(&P->given, p);
        if (k == j) {
            form->diagonal[j] += sums[k];
        } else if (sums[k] != 0) {
            form->indices[form->starts[j + 1]] = (int32_t)k;
            form->values[form->starts[j + 1]++] = sums[k];
        }
        sums[k] = 0;
    }
}

static void copy_forms(psc_direct *direct) {
    const psc_addend *first = direct->objective->addends, *end = first + direct->objective->count;
    psc_direct_form *form = &direct->form;
    psc_fill(direct->objective->space, direct->x, 0);
    form->starts[0] = 0;
    for (int64_t j = 0; j < direct->size.columns; j++) {
        form->diagonal[j] = 0;
        form->starts[j + 1] = form->starts[j];
        for (const psc_addend *addend = first; addend < end; addend++)
            if (addend->term.kind == PSC_TERM_QUADRATIC)
                scatter_row(addend->matrix, j, direct->x);
        for (const psc_addend *addend = first; addend < end; addend++)
            if (addend->term.kind == PSC_TERM_QUADRATIC)
                gather_row(addend->matrix, j, direct->x, form);
    }
    direct->problem.form =
        (psc_interior_form){form->diagonal, form->starts, form->indices, form->values};
}

void psc_copy_terms(psc_direct *direct) {
    direct->problem.term_rows = (int32_t)direct->counts.rows;
    direct->problem.first_term_row = direct->first_model_row - direct->problem.term_rows;
    if (direct->counts.rows > 0)
        copy_term_rows(direct);
    if (direct->counts.has_form)
        copy_forms(direct);
}

void psc_direct_flux(const psc_direct *direct, psc_addend *addend) {
    psc_term_counts before = {0};
    for (const psc_addend *other = direct->objective->addends; other < addend; other++)
        count_rows(other, &before);
    const double *y = direct->y + direct->problem.first_term_row + before.rows;
    for (int64_t j = 0; j < addend->space.length; j++) {
        term_rows rows = rows_for(addend, j);
        for (int axis = 0; axis < addend->variation.axes; axis++)
            addend->variation.multipliers[axis][j] = 0;
        for (int member = 0; member < rows.count; member++)
            addend->variation.multipliers[rows.axes[member]][j] = psc_clip(*y++ / rows.knee, -1, 1);
    }
}
