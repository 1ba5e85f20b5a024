#include "methods/direct_terms.h"

/* The penalty of x[column] - x[subtracted] - target, whose slope is min(weight |r|, knee). */
typedef struct term_row {
    int64_t column, subtracted; /* the latter is -1 if there is none, and else the smaller */
    double target, weight, knee;
} term_row;

/* The row that a term has for variable j. Its knee is zero if there is none. */
static term_row row_for(const psc_addend *addend, int64_t j) {
    const psc_term *term = &addend->term;
    const psc_variation *grid = &addend->variation;
    if (term->kind == PSC_TERM_L1)
        return (term_row){j, -1, psc_at(term->point, j), INFINITY, psc_at(term->weight, j)};
    if (term->kind != PSC_TERM_TOTAL_VARIATION ||
        j / grid->stride[0] % grid->extent[0] + 1 == grid->extent[0])
        return (term_row){0};
    double weight = term->smoothing > 0 ? term->weight.all / term->smoothing : INFINITY;
    return (term_row){j + grid->stride[0], j, 0, weight, term->weight.all};
}

static void count_rows(const psc_addend *addend, psc_term_counts *counts) {
    for (int64_t j = 0; j < addend->space.length; j++) {
        term_row row = row_for(addend, j);
        counts->rows += row.knee > 0;
        counts->row_entries += row.knee > 0 ? 1 + (row.subtracted >= 0) : 0;
    }
}

static void count_form(const psc_matrix *P, psc_term_counts *counts) {
    counts->has_form = true;
    for (int64_t j = 0; j < P->rows; j++)
        for (int64_t p = psc_row_start(P, j), end = psc_row_start(P, j + 1); p < end; p++)
            counts->form_entries +=
                psc_entry_column(&P->given, p) > j && psc_entry_value(&P->given, p) != 0;
}

bool psc_count_terms(const psc_objective *objective, psc_term_counts *counts) {
    *counts = (psc_term_counts){0};
    for (int64_t t = 0; objective && t < objective->count; t++) {
        const psc_addend *addend = &objective->addends[t];
        if (addend->term.kind == PSC_TERM_TOTAL_VARIATION && addend->variation.axes > 1)
            return false;
        if (addend->term.kind == PSC_TERM_QUADRATIC)
            count_form(addend->matrix, counts);
        count_rows(addend, counts);
    }
    return true;
}

static void set_term_row(psc_direct *direct, int32_t i, term_row row) {
    double *lower = direct->bounds, *upper = lower + direct->size.rows;
    int32_t p = direct->starts[i];
    if (row.subtracted >= 0) {
        direct->indices[p] = (int32_t)row.subtracted;
        direct->values[p++] = -1;
    }
    direct->indices[p] = (int32_t)row.column;
    direct->values[p] = 1;
    direct->starts[i + 1] = p + 1;
    lower[i] = upper[i] = row.target;
    direct->weights[i] = row.weight;
    direct->knees[i] = row.knee;
}

static void copy_term_rows(psc_direct *direct) {
    int32_t i = direct->problem.first_term_row;
    for (int64_t t = 0; t < direct->objective->count; t++)
        for (int64_t j = 0; j < direct->size.columns; j++) {
            term_row row = row_for(&direct->objective->addends[t], j);
            if (row.knee > 0)
                set_term_row(direct, i++, row);
        }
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
        double knee = row_for(addend, j).knee;
        addend->variation.multipliers[0][j] = knee > 0 ? psc_clip(*y++ / knee, -1, 1) : 0;
    }
}
