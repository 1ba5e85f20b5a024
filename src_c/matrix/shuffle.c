#include "matrix/shuffle.h"

/* A first-level cache has 64 sets of 8 lines or more, for x, the sum and the entries together. */
enum { SETS = 64, WAYS = 8, LINE = 1 << PSC_LINE_BITS };
enum { SAMPLE_ROWS = 64, LONGEST_SAMPLE = 1024 };

/* The lines of x that the entries [begin, end) push out of their own cache sets. */
static int64_t evictions(const psc_matrix *matrix, int64_t begin, int64_t end, bool shuffled) {
    int lines[SETS] = {0};
    int64_t count = 0;
    for (int32_t last = -1; begin < end; begin++) {
        int32_t column = (int32_t)psc_entry_column(&matrix->given, begin);
        int32_t line = (shuffled ? psc_shuffled(column, (int32_t)matrix->columns) : column) / LINE;
        if (line != last)
            count += ++lines[line % SETS] > WAYS;
        last = line;
    }
    return count;
}

bool psc_shuffle_pays(const psc_matrix *matrix) {
    if (psc_is_dense(matrix) || matrix->columns > INT32_MAX ||
        matrix->nonzeros < 16 * matrix->columns)
        return false;
    int64_t entries = 0, saved = 0;
    for (int k = 0; k < SAMPLE_ROWS; k++) {
        int64_t row = (int64_t)(psc_mix((uint64_t)k) % (uint64_t)matrix->rows);
        int64_t begin = psc_row_start(matrix, row);
        int64_t end = psc_min_count(psc_row_start(matrix, row + 1), begin + LONGEST_SAMPLE);
        entries += end - begin;
        saved += evictions(matrix, begin, end, false) - evictions(matrix, begin, end, true);
    }
    return saved > entries / 32;
}

typedef struct shuffling {
    double *out;
    const double *in;
    int32_t columns;
} shuffling;

/* Chunks start on whole lines. */
static void shuffle_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const shuffling s = *(const shuffling *)context;
    (void)totals;
    for (; begin + LINE <= end; begin += LINE)
        memcpy(s.out + begin, s.in + psc_shuffled((int32_t)begin, s.columns),
               LINE * sizeof(double));
    memcpy(s.out + begin, s.in + begin, (size_t)(end - begin) * sizeof(double));
}

void psc_shuffle(psc_space columns, double *out, const double *in) {
    psc_sweep(columns.threads, columns.length, shuffle_chunk,
              &(shuffling){out, in, (int32_t)columns.length});
}
