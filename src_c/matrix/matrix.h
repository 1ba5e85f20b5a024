/* The matrix as a solver keeps it: checked CSR arrays, a dense array or an operator, and what
 * set-up learnt. A dense array is CSR whose column indices are implicit, and which stores zeros. */
#ifndef PSC_MATRIX_H
#define PSC_MATRIX_H

#include "kernels/array.h"
#include "support/arena.h"
#include "support/control.h"
#include "support/vector.h"

/* Entries in one storage type. All layouts of a matrix share its row offsets. */
typedef struct psc_layout {
    psc_entries entries;
    int value_type, index_type;
    const psc_kernels *kernels;
    bool is_shuffled; /* the indices are those of shuffle.h */
} psc_layout;

typedef struct psc_tiles psc_tiles;

enum { PSC_WHOLE_NORM = 255 };

typedef struct psc_matrix {
    int64_t rows, columns, nonzeros; /* on this rank */
    double total_nonzeros;           /* over all ranks */
    double entry_cost;               /* in a pass, beside that of CSR; the mean over all ranks */
    bool low_memory;

    /* A block is a run of rows with about as many entries as any other: the unit of threading. */
    int64_t blocks, *block_starts;

    double *column_norms; /* over all ranks; for an operator, see column_norms.h */
    double largest_norm;  /* of a row, over all ranks; an estimate for an operator */
    double precision;     /* relative error of a product */

    /* An operator. */
    psc_map_fn forward, adjoint;
    psc_product_fn product; /* in their place */
    void *context;
    int64_t row_group; /* as in psc_problem */
    bool is_nonnegative, adjoint_is_wrong;
    bool is_matched; /* on every rank; its columns are then taken to be even */

    /* A stored matrix. */
    const void *row_starts;
    psc_index_type row_start_type;
    const psc_kernel_set *kernel_set;
    const psc_array_kernels *array_kernels;
    psc_layout given;
    psc_layout fast;      /* the best one whose indices are not shuffled */
    psc_layout packed;    /* see packed.h */
    bool is_packed;       /* all blocks are */
    int64_t *block_reads; /* entries read from each, until it is packed; NULL if none will be */
    double large_passes;  /* in a row */
    psc_tiles *tiles;     /* see tiles.h; NULL unless the matrix is wide */
    double *row_norms;    /* 0 for empty rows only */
    unsigned char *signs;
    unsigned char *peaks; /* each row's largest entry, in 1 / PSC_WHOLE_NORM of its norm */
    bool fits_float32;
    uint64_t fingerprint;
} psc_matrix;

/* Collective. Checks `problem` and fills `matrix`, whose memory belongs to `arena`. */
bool psc_matrix_create(psc_matrix *matrix, const psc_problem *problem, psc_arena *arena,
                       psc_control *control);

/* A hash of a sample of the given arrays, to notice most edits in place. */
uint64_t psc_matrix_fingerprint(const psc_matrix *matrix);

/* Threads that a pass over this matrix can keep busy, given `threads` (0: the default). */
int psc_matrix_threads(const psc_matrix *matrix, int threads);

static inline bool psc_is_operator(const psc_matrix *matrix) {
    return matrix->forward || matrix->product;
}

/* On this rank; another may hold its rows as CSR. */
static inline bool psc_is_dense(const psc_matrix *matrix) {
    return matrix->given.index_type == PSC_IMPLICIT;
}

/* What a pass costs, in entries. An operator does not tell, so it is taken to have as many as a
 * small projector. */
static inline double psc_entries_of(const psc_matrix *matrix, double rows) {
    double columns = (double)matrix->columns;
    return psc_is_operator(matrix) ? 100 * (rows + columns) : matrix->total_nonzeros;
}

static inline int64_t psc_row_start(const psc_matrix *matrix, int64_t row) {
    return matrix->row_start_type == PSC_INT32 ? ((const int32_t *)matrix->row_starts)[row]
                                               : ((const int64_t *)matrix->row_starts)[row];
}

static inline int64_t psc_entry_column(const psc_layout *layout, int64_t k) {
    const void *indices = layout->entries.indices;
    if (layout->index_type == PSC_UINT16)
        return ((const uint16_t *)indices)[k];
    if (layout->index_type == PSC_INT32)
        return ((const int32_t *)indices)[k];
    return layout->index_type == PSC_INT64 ? ((const int64_t *)indices)[k]
                                           : psc_implicit_column(layout->entries, k);
}

static inline double psc_entry_value(const psc_layout *layout, int64_t k) {
    const void *values = layout->entries.values;
    return layout->value_type == PSC_FLOAT32 ? ((const float *)values)[k]
                                             : ((const double *)values)[k];
}

static inline psc_layout psc_layout_of(const psc_matrix *matrix, const void *values, int value_type,
                                       const void *indices, int index_type) {
    const psc_kernels *kernels = index_type == PSC_IMPLICIT
                                     ? &matrix->array_kernels->typed[value_type]
                                     : &matrix->kernel_set->typed[value_type][index_type];
    psc_entries entries = {values, indices, matrix->columns,
                           psc_inverse_or_zero((double)matrix->columns)};
    return (psc_layout){entries, value_type, index_type, kernels, false};
}

static inline size_t psc_value_size(int value_type) {
    return value_type == PSC_FLOAT32 ? sizeof(float) : sizeof(double);
}

static inline size_t psc_index_size(int index_type) {
    if (index_type == PSC_IMPLICIT)
        return 0;
    return index_type == PSC_UINT16 ? 2 : index_type == PSC_INT32 ? 4 : 8;
}

#endif
