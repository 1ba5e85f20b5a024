/* The loops over matrix entries, for each storage type and instruction set. */
#ifndef PSC_KERNELS_H
#define PSC_KERNELS_H

#include "support/base.h"

enum { PSC_UINT16 = 2, PSC_INDEX_TYPES = 3, PSC_VALUE_TYPES = 2 }; /* after psc_index_type */
enum { PSC_IMPLICIT = PSC_INDEX_TYPES }; /* no indices: each row has every column, see array.h */
enum { PSC_BATCH_ROWS = 128, PSC_MAX_LOOKAHEAD = 32 };
enum { PSC_ROW_GROUP = 4 }; /* rows without indices are read so many at a time */

/* A few rows that are worked on together, while their entries are in the cache. */
typedef struct psc_batch {
    int count;
    int lookahead; /* while on row r, prefetch from begin[r + lookahead]; 0: the rows are cached */
    int64_t row[PSC_BATCH_ROWS];
    int64_t begin[PSC_BATCH_ROWS + PSC_MAX_LOOKAHEAD], end[PSC_BATCH_ROWS]; /* offsets of entries */
    double value[PSC_BATCH_ROWS]; /* a product out, or a multiplier in */
} psc_batch;

typedef struct psc_entries {
    const void *values, *indices;
    int64_t width; /* of a row, where indices are implicit */
    double inverse_width;
} psc_entries;

/* k mod width, without a division. (k + 1/2) / width is at least 1 / (2 width) from any integer,
 * which is more than its rounding while k is below 2^50. */
static inline int64_t psc_implicit_column(psc_entries entries, int64_t k) {
    return k - (int64_t)(((double)k + 0.5) * entries.inverse_width) * entries.width;
}

enum { PSC_HAS_POSITIVE = 1, PSC_HAS_NEGATIVE = 2 };

typedef struct psc_inspection {
    int64_t columns;
    unsigned char *signs; /* out, by row */
    bool irregular;       /* out: an index is out of range or out of order */
    bool needs_float64;   /* out */
    double
        largest[PSC_BATCH_ROWS]; /* out: the largest size of an entry, in each row of the batch */
} psc_inspection;

typedef enum psc_transform { PSC_PLAIN, PSC_ABSOLUTE, PSC_SQUARED, PSC_TRANSFORMS } psc_transform;

typedef struct psc_kernels {
    /* value[r] = a_r . x */
    void (*dots)(psc_entries entries, psc_batch *batch, const double *x);
    /* sum += value[r] transform(a_r) for each r */
    void (*scatter[PSC_TRANSFORMS])(psc_entries entries, const psc_batch *batch, double *sum);
    /* value[r] = |a_r|^2. Reads nothing through the indices. */
    void (*inspect)(psc_entries entries, psc_batch *batch, psc_inspection *inspection);
} psc_kernels;

typedef struct psc_kernel_set {
    const char *name;
    psc_kernels typed[PSC_VALUE_TYPES][PSC_INDEX_TYPES];
} psc_kernel_set;

extern const psc_kernel_set psc_portable_kernels;

#if defined(__x86_64__) && defined(__GNUC__)
#define PSC_HAS_AVX2 1
extern const psc_kernel_set psc_avx2_kernels;
#endif

/* NULL if PSC_KERNELS names a set that this build or this CPU lacks. */
const psc_kernel_set *psc_choose_kernels(void);

#endif
