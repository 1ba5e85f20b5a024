/* From a psc_problem to a psc_matrix. */
#include <inttypes.h>

#include "matrix/packed.h"
#include "matrix/setup.h"

/* Fourth powers of the norms, and of bounds of their size, stay finite and normal. */
#define LARGEST_SCALE 1e60
#define LARGEST_EXTENT ((int64_t)1 << 48)

static bool check_operator(const psc_problem *problem, psc_control *control) {
    if (problem->product && (problem->forward || problem->adjoint))
        return psc_fail(control, PSC_ERROR_ARGUMENT, "A: give product, or forward and adjoint");
    if (!problem->product && (!problem->forward || !problem->adjoint))
        return psc_fail(control, PSC_ERROR_NULL, "A: an operator needs both forward and adjoint");
    if (problem->row_group &&
        (!problem->product || problem->row_group < 0 || problem->rows % problem->row_group))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "A: row_group needs product, and must divide the rows");
    if (problem->is_matched && !(problem->frobenius_norm >= 0))
        return psc_fail(control, PSC_ERROR_ARGUMENT, "A: frobenius_norm is negative or NaN");
    if (problem->is_dense)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "A: is_dense needs values, not an operator");
    if (problem->row_starts || problem->indices || problem->values)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "A: give CSR arrays or an operator, not both");
    return true;
}

static bool check_arrays(const psc_problem *problem, psc_control *control) {
    if ((unsigned)problem->row_start_type > PSC_INT64 || (unsigned)problem->index_type > PSC_INT64)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "A: unknown index type");
    if (problem->nonzeros < 0 || problem->nonzeros > LARGEST_EXTENT)
        return psc_fail(control, PSC_ERROR_MATRIX, "A: nonzeros is %" PRId64 ", not 0 to 2^48",
                        problem->nonzeros);
    if (!problem->row_starts)
        return psc_fail(control, PSC_ERROR_NULL, "A: row_starts is NULL");
    if (problem->nonzeros > 0 && (!problem->indices || !problem->values))
        return psc_fail(control, PSC_ERROR_NULL, "A: indices or values is NULL");
    return true;
}

static bool check_dense(const psc_problem *problem, psc_control *control) {
    if (problem->columns > 0 && problem->rows > LARGEST_EXTENT / problem->columns)
        return psc_fail(control, PSC_ERROR_MATRIX,
                        "A: a dense array of shape (%" PRId64 ", %" PRId64
                        ") has more than 2^48 entries",
                        problem->rows, problem->columns);
    if (problem->rows > 0 && problem->columns > 0 && !problem->values)
        return psc_fail(control, PSC_ERROR_NULL, "A: values is NULL");
    return true;
}

static bool check_problem(const psc_problem *problem, psc_control *control) {
    if (problem->rows < 0 || problem->rows > LARGEST_EXTENT || problem->columns < 0 ||
        problem->columns > LARGEST_EXTENT)
        return psc_fail(control, PSC_ERROR_MATRIX,
                        "A: the shape (%" PRId64 ", %" PRId64 ") is not within 0 to 2^48",
                        problem->rows, problem->columns);
    if ((unsigned)problem->value_type > PSC_FLOAT32)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "A: unknown value type");
    if (problem->threads < 0 || problem->threads > PSC_MAX_THREADS)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "threads: %d is not between 1 and %d",
                        problem->threads, PSC_MAX_THREADS);
    if (!psc_choose_kernels())
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "PSC_KERNELS: must be portable, or avx2 on a CPU that has it");
    if (problem->forward || problem->adjoint || problem->product)
        return check_operator(problem, control);
    return problem->is_dense ? check_dense(problem, control) : check_arrays(problem, control);
}

static void describe(psc_matrix *matrix, const psc_problem *problem) {
    *matrix = (psc_matrix){.rows = problem->rows,
                           .columns = problem->columns,
                           .entry_cost = 1,
                           .low_memory = problem->low_memory,
                           .precision = DBL_EPSILON,
                           .forward = problem->forward,
                           .adjoint = problem->adjoint,
                           .product = problem->product,
                           .context = problem->operator_context,
                           .kernel_set = psc_choose_kernels(),
                           .array_kernels = psc_choose_array_kernels()};
    if (psc_is_operator(matrix)) {
        matrix->precision = problem->value_type == PSC_FLOAT32 ? FLT_EPSILON : DBL_EPSILON;
        matrix->row_group = problem->row_group;
        matrix->is_nonnegative = problem->is_nonnegative;
    }
}

static void borrow_csr(psc_matrix *matrix, const psc_problem *problem) {
    matrix->nonzeros = problem->nonzeros;
    matrix->row_starts = problem->row_starts;
    matrix->row_start_type = problem->row_start_type;
    matrix->given = matrix->fast = psc_layout_of(matrix, problem->values, (int)problem->value_type,
                                                 problem->indices, (int)problem->index_type);
}

/* The offsets are stored, so that all code finds a row in one way. An empty array may be NULL, to
 * which no offset may be added, so they stand in for it. */
static void borrow_dense(psc_matrix *matrix, const psc_problem *problem, psc_arena *arena) {
    int64_t *starts = psc_take(arena, matrix->rows + 1, sizeof *starts);
    for (int64_t i = 0; starts && i <= matrix->rows; i++)
        starts[i] = i * matrix->columns;
    matrix->nonzeros = matrix->rows * matrix->columns;
    matrix->row_starts = starts;
    matrix->row_start_type = PSC_INT64;
    matrix->given = matrix->fast =
        psc_layout_of(matrix, matrix->nonzeros ? problem->values : starts, (int)problem->value_type,
                      NULL, PSC_IMPLICIT);
}

static void prepare_locally(psc_matrix *matrix, const psc_problem *problem, psc_arena *arena,
                            psc_control *control) {
    describe(matrix, problem);
    if (problem->is_dense)
        borrow_dense(matrix, problem, arena);
    else if (!psc_is_operator(matrix))
        borrow_csr(matrix, problem);
    if (arena->failed || !psc_make_blocks(matrix, arena, control))
        return;
    matrix->column_norms = psc_take_doubles(arena, matrix->columns);
    if (psc_is_operator(matrix))
        return;
    matrix->row_norms = psc_take_doubles(arena, matrix->rows);
    matrix->signs = psc_take(arena, matrix->rows, 1);
    matrix->peaks = psc_take(arena, matrix->rows, 1);
    if (problem->copy)
        psc_copy_arrays(matrix, arena, control);
}

static bool check_scale(const psc_matrix *matrix, psc_control *control) {
    double norm = matrix->largest_norm;
    if (norm > LARGEST_SCALE || (norm > 0 && norm < 1 / LARGEST_SCALE))
        psc_fail(control, PSC_ERROR_ARGUMENT,
                 "A: the largest row norm is too %s (outside 1e-60 to 1e60); change the units",
                 norm > 1 ? "large" : "small");
    return psc_agree(control);
}

bool psc_matrix_create(psc_matrix *matrix, const psc_problem *problem, psc_arena *arena,
                       psc_control *control) {
    if (check_problem(problem, control))
        prepare_locally(matrix, problem, arena, control);
    if (!psc_agree_on_memory(control, arena->failed))
        return false;
    matrix->low_memory = psc_any_rank(control, matrix->low_memory); /* it shapes the iterates */
    bool is_operator = psc_is_operator(matrix);
    if (!psc_same_on_all_ranks(control, psc_mix(2 * (uint64_t)matrix->columns + is_operator)))
        return psc_fail(
            control, PSC_ERROR_ARGUMENT,
            "A: every rank needs the same number of columns, and all a matrix or all an operator");
    if (is_operator)
        return psc_probe_operator(matrix, problem, control) && check_scale(matrix, control);
    if (!psc_inspect_entries(matrix, problem->threads, arena, control))
        return false;
    matrix->fingerprint = psc_matrix_fingerprint(matrix);
    psc_reserve_packed(matrix, arena);
    return psc_agree_on_memory(control, arena->failed) && check_scale(matrix, control);
}

uint64_t psc_matrix_fingerprint(const psc_matrix *matrix) {
    enum { SAMPLES = 256 };
    uint64_t hash = 0;
    if (psc_is_operator(matrix))
        return hash;
    for (int64_t row = matrix->rows; row >= 0; row -= 1 + matrix->rows / SAMPLES)
        hash = psc_mix(hash ^ (uint64_t)psc_row_start(matrix, row));
    for (int64_t k = 0; k < matrix->nonzeros; k += 1 + matrix->nonzeros / SAMPLES)
        hash = psc_hash(hash + (uint64_t)psc_entry_column(&matrix->given, k),
                        psc_entry_value(&matrix->given, k));
    return hash;
}
