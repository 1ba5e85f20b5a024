#include "methods/width.h"

#include "methods/tuning.h"

enum { SAMPLES = 8 }; /* a bit for each */

/* The samples that reach one of the row's columns. */
static unsigned reached_by(const psc_matrix *matrix, int64_t row, const unsigned char *marks) {
    int64_t begin = psc_row_start(matrix, row), end = psc_row_start(matrix, row + 1);
    unsigned samples = 0;
    if ((end - begin) * matrix->rows > PSC_LONG_ROW * matrix->nonzeros)
        return 0;
    for (int64_t k = begin; k < end; k++)
        samples |= marks[psc_entry_column(&matrix->given, k)];
    return samples;
}

static void count(unsigned samples, int64_t *counts) {
    for (int sample = 0; sample < SAMPLES; sample++)
        counts[sample] += samples >> sample & 1;
}

/* The largest value that more than half of the samples reach in both counts. */
static double median_of_smaller(const int64_t *a, const int64_t *b) {
    int64_t median = 0;
    for (int sample = 0; sample < SAMPLES; sample++) {
        int64_t value = psc_min_count(a[sample], b[sample]), reaching = 0;
        for (int other = 0; other < SAMPLES; other++)
            reaching += psc_min_count(a[other], b[other]) >= value;
        median = 2 * reaching > SAMPLES ? psc_max_count(median, value) : median;
    }
    return (double)median;
}

double psc_estimate_width(const psc_matrix *matrix, unsigned char *marks) {
    unsigned char *near = marks + matrix->columns;
    int64_t columns[SAMPLES] = {0}, rows[SAMPLES] = {0};
    memset(marks, 0, 2 * (size_t)matrix->columns);
    for (int sample = 0; sample < SAMPLES; sample++)
        marks[psc_mix((uint64_t)sample) % (uint64_t)matrix->columns] |=
            (unsigned char)(1 << sample);
    for (int64_t i = 0; i < matrix->rows; i++) {
        unsigned samples = reached_by(matrix, i, marks);
        for (int64_t k = psc_row_start(matrix, i); samples && k < psc_row_start(matrix, i + 1); k++)
            near[psc_entry_column(&matrix->given, k)] |= (unsigned char)samples;
    }
    for (int64_t j = 0; j < matrix->columns; j++)
        count(near[j], columns);
    for (int64_t i = 0; i < matrix->rows; i++)
        count(reached_by(matrix, i, near), rows);
    return median_of_smaller(columns, rows);
}
