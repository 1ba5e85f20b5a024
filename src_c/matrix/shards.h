/* Threaded passes over the matrix. Block b always goes to shard b mod count, which balances the
 * entries (also those of the few rows that screening leaves), and the shards' sums are added in
 * order. So the same count gives the same bits. */
#ifndef PSC_SHARDS_H
#define PSC_SHARDS_H

#include "matrix/batch.h"

typedef struct psc_shards {
    psc_matrix *matrix;
    psc_control *control;
    psc_space rows, columns;
    int count;
    int threads;      /* as given, for an operator to choose its own count */
    int copies;       /* of a column vector to sum into; fewer than `count` when n is very large */
    double *sums;     /* copies - 1 of them: the first is the output */
    double *reads;    /* scratch, a cache line for each shard */
    double *shuffled; /* scratch for products with tiles, a column vector */
    double passes;    /* work so far on this rank */
} psc_shards;

void psc_shards_init(psc_shards *shards, psc_matrix *matrix, int threads, psc_control *control,
                     psc_arena *arena);

/* Where a task leaves the number of entries that it read. */
double *psc_reads_of(const psc_shards *shards, int task);

/* Where to sum into; psc_add_copies then adds the first `copies` of them up, in `out`. */
double *psc_copy_of_sum(const psc_shards *shards, int copy, double *out);
void psc_add_copies(const psc_shards *shards, int copies, double *out);

/* Works on the rows of one block, adds into `sum`, and returns how many entries it read. */
typedef int64_t psc_block_fn(const void *context, int shard, psc_rows rows, double *sum);

/* Runs `work` over `rows`, on this rank. `out` receives the total of the sums; it must be NULL
 * unless psc_can_fuse. A long pass is abandoned when a halt is pending. */
void psc_each_block(psc_shards *shards, psc_rows rows, psc_block_fn *work, const void *context,
                    double *out);

/* The blocks whose number is `first` modulo `count`. */
typedef struct psc_subset {
    int first, count;
} psc_subset;

#define PSC_ALL_BLOCKS ((psc_subset){0, 1})

/* As psc_each_block, over a subset of all blocks, which are dealt to the shards in turn. */
void psc_each_block_of(psc_shards *shards, psc_subset subset, psc_block_fn *work,
                       const void *context, double *out);

/* As psc_each_block, for any number of copies: task t adds into copy t mod copies, and must keep
 * to the columns of range t / copies. */
void psc_each_range(psc_shards *shards, psc_rows rows, psc_block_fn *work, const void *context,
                    double *out);

/* out = A x, for the given rows of this rank. */
void psc_forward(psc_shards *shards, psc_rows rows, const double *x, double *out);

/* out = transform(A)^T w over the given rows, summed over the ranks; call psc_agree before using
 * it. Rows whose w is zero are not read. An operator has PSC_PLAIN only, unless it is
 * nonnegative, and whole row groups only. */
void psc_adjoint(psc_shards *shards, psc_rows rows, psc_transform transform, const double *w,
                 double *out);

static inline psc_rows psc_all_rows(const psc_shards *shards) {
    return (psc_rows){.last = shards->matrix->rows};
}

static inline int psc_column_ranges(const psc_shards *shards) {
    return shards->count / shards->copies;
}

static inline int64_t psc_range_start(const psc_matrix *matrix, int range, int ranges) {
    return range == ranges ? matrix->columns : matrix->columns / ranges * range;
}

static inline bool psc_can_fuse(const psc_shards *shards) {
    return shards->copies == shards->count && !psc_is_operator(shards->matrix);
}

#endif
