/* 1/2 x . P x. Every rank has the whole of P, so its products take no part in the ranks' sums. */
#include <inttypes.h>

#include "objectives/objective.h"

static double entry_of(const psc_matrix *P, int64_t i, int64_t j) {
    int64_t low = psc_row_start(P, i), high = psc_row_start(P, i + 1), end = high;
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (psc_entry_column(&P->given, middle) < j)
            low = middle + 1;
        else
            high = middle;
    }
    return low < end && psc_entry_column(&P->given, low) == j ? psc_entry_value(&P->given, low) : 0;
}

double psc_form_slack(const psc_addend *addend) {
    return addend->matrix->given.value_type == PSC_FLOAT32 ? 1e-4 : 1e-8;
}

/* Every 2 x 2 minor of a semidefinite matrix is: P_ij^2 <= P_ii P_jj. */
static bool check_row(const psc_addend *addend, int64_t i) {
    const psc_matrix *P = addend->matrix;
    for (int64_t k = psc_row_start(P, i); k < psc_row_start(P, i + 1); k++) {
        int64_t j = psc_entry_column(&P->given, k);
        double entry = psc_entry_value(&P->given, k), slack = psc_form_slack(addend);
        double most = sqrt(addend->diagonal[i]) * sqrt(addend->diagonal[j]);
        if (fabs(entry - entry_of(P, j, i)) > slack * fmax(most, fabs(entry)))
            return psc_fail(addend->control, PSC_ERROR_ARGUMENT,
                            "objective: P is not symmetric: P[%" PRId64 ", %" PRId64
                            "] is %g, but its mirror is %g",
                            i, j, entry, entry_of(P, j, i));
        if (!(fabs(entry) <= most * (1 + slack)))
            return psc_fail(addend->control, PSC_ERROR_ARGUMENT,
                            "objective: P is not positive semidefinite: P[%" PRId64 ", %" PRId64
                            "] is %g, with %g and %g on the diagonal",
                            i, j, entry, addend->diagonal[i], addend->diagonal[j]);
    }
    return true;
}

static bool check_entries(psc_addend *addend) {
    const psc_matrix *P = addend->matrix;
    for (int64_t i = 0; i < P->rows; i++) {
        addend->diagonal[i] = entry_of(P, i, i);
        addend->longest_sum =
            psc_max_count(addend->longest_sum, psc_row_start(P, i + 1) - psc_row_start(P, i));
    }
    for (int64_t i = 0; i < P->rows; i++)
        if (!check_row(addend, i))
            return false;
    return true;
}

static bool init(psc_addend *addend, psc_arena *arena) {
    const psc_problem *given = addend->term.matrix;
    int64_t n = addend->space.length;
    if (!given || given->forward || given->adjoint || given->product)
        return psc_fail(addend->control, given ? PSC_ERROR_UNSUPPORTED : PSC_ERROR_NULL,
                        "objective: P must be a stored matrix");
    if (given->rows != n || given->columns != n)
        return psc_fail(addend->control, PSC_ERROR_ARGUMENT,
                        "objective: P is %" PRId64 " x %" PRId64 ", but A has %" PRId64 " columns",
                        given->rows, given->columns, n);
    psc_control *local = psc_take(arena, 1, sizeof *local);
    addend->matrix = psc_take(arena, 1, sizeof *addend->matrix);
    addend->gradient = psc_take_doubles(arena, n);
    addend->diagonal = psc_take_doubles(arena, n);
    if (arena->failed)
        return psc_fail(addend->control, PSC_ERROR_MEMORY, "out of memory");
    *local = (psc_control){0};
    psc_problem problem = *given;
    problem.threads = addend->threads;
    problem.low_memory = true;
    if (!psc_matrix_create(addend->matrix, &problem, arena, local))
        return psc_fail(addend->control, local->error, "objective: P%.280s",
                        local->message + (local->message[0] == 'A'));
    psc_shards_init(&addend->shards, addend->matrix, addend->threads, local, arena);
    return check_entries(addend);
}

static void multiply(psc_addend *addend, const double *in, double *out) {
    psc_forward(&addend->shards, psc_all_rows(&addend->shards), in, addend->gradient);
    psc_combine(addend->space, out, 1, out, 1, addend->gradient);
}

/* P x cancels, so the diagonal's share stands for the magnitude. */
static psc_objective_value add(psc_addend *addend, const double *x, double *g) {
    double value = 0, magnitude = 0, sensitivity = 0;
    multiply(addend, x, g);
    for (int64_t j = 0; j < addend->space.length; j++) {
        value += x[j] * addend->gradient[j] / 2;
        sensitivity += fabs(x[j] * addend->gradient[j]);
        magnitude += addend->diagonal[j] * x[j] * x[j] / 2;
    }
    if (value < -psc_form_slack(addend) * magnitude && isfinite(magnitude)) {
        psc_fail(addend->control, PSC_ERROR_ARGUMENT,
                 "objective: P is not positive semidefinite: x . P x is negative at an iterate");
        psc_agree(addend->control);
    }
    return (psc_objective_value){value, value, sensitivity + magnitude / 16,
                                 .sensitivity = sensitivity};
}

static double slope_size(const psc_addend *addend, const double *x, int64_t j) {
    const psc_matrix *P = addend->matrix;
    double size = 0;
    for (int64_t k = psc_row_start(P, j); k < psc_row_start(P, j + 1); k++)
        size += fabs(psc_entry_value(&P->given, k) * x[psc_entry_column(&P->given, k)]);
    return size;
}

const psc_term_type psc_form_term = {init, add, slope_size, .multiply = multiply};
