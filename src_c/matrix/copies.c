/* Private copies of the caller's arrays. */
#include "matrix/setup.h"

static void *duplicate(psc_arena *arena, const void *source, int64_t count, size_t item_size) {
    void *copy = psc_take(arena, count, item_size);
    return copy && count ? memcpy(copy, source, (size_t)count * item_size) : copy;
}

bool psc_copy_arrays(psc_matrix *matrix, psc_arena *arena, psc_control *control) {
    psc_layout *given = &matrix->given;
    given->entries.values = duplicate(arena, given->entries.values, matrix->nonzeros,
                                      psc_value_size(given->value_type));
    if (!psc_is_dense(matrix)) {
        matrix->row_starts = duplicate(arena, matrix->row_starts, matrix->rows + 1,
                                       psc_index_size((int)matrix->row_start_type));
        given->entries.indices = duplicate(arena, given->entries.indices, matrix->nonzeros,
                                           psc_index_size(given->index_type));
    }
    matrix->fast = *given;
    return !arena->failed || psc_fail(control, PSC_ERROR_MEMORY, "out of memory");
}

typedef struct entry {
    int64_t column;
    double value;
} entry;

static int64_t run_end(const entry *row, int64_t begin, int64_t length) {
    while (++begin < length && row[begin].column >= row[begin - 1].column)
        ;
    return psc_min_count(begin, length);
}

/* Ray tracers list a row's pixels in a few monotone runs, so falling runs are turned round first.
 */
static void reverse_falling_runs(entry *row, int64_t length) {
    for (int64_t begin = 0, end; begin < length; begin = end) {
        for (end = begin + 1; end < length && row[end].column < row[end - 1].column;)
            end++;
        for (int64_t low = begin, high = end - 1; low < high; low++, high--) {
            entry swapped = row[low];
            row[low] = row[high];
            row[high] = swapped;
        }
    }
}

/* A natural merge sort: stable, and unlike qsort it allocates nothing. Returns `row` or `spare`. */
static entry *sort_row(entry *row, entry *spare, int64_t length) {
    reverse_falling_runs(row, length);
    while (run_end(row, 0, length) < length) {
        for (int64_t k = 0; k < length;) {
            int64_t left = k, middle = run_end(row, k, length);
            int64_t right = middle, end = run_end(row, middle, length);
            for (; k < end; k++)
                spare[k] = right == end || (left < middle && row[left].column <= row[right].column)
                               ? row[left++]
                               : row[right++];
        }
        entry *merged = spare;
        spare = row;
        row = merged;
    }
    return row;
}

typedef struct sorter {
    const psc_matrix *matrix;
    entry *rows; /* two of the longest for each shard */
    int64_t longest;
    int64_t *starts; /* first each row's new length, one place late */
    void *indices;
    int index_type;
    double *values;
    bool *out_of_range; /* by shard */
} sorter;

static void put_entry(const sorter *s, int64_t k, entry e) {
    if (s->index_type == PSC_INT32)
        ((int32_t *)s->indices)[k] = (int32_t)e.column;
    else
        ((int64_t *)s->indices)[k] = e.column;
    s->values[k] = e.value;
}

/* Writes each row, sorted and summed, at its old offset. */
static int64_t sort_block(const void *context, int shard, psc_rows rows, double *unused) {
    const sorter *s = context;
    const psc_layout *given = &s->matrix->given;
    entry *buffer = s->rows + 2 * s->longest * shard;
    (void)unused;
    for (int64_t i = rows.first; i < rows.last; i++) {
        int64_t begin = psc_row_start(s->matrix, i), kept = 0;
        int64_t length = psc_row_start(s->matrix, i + 1) - begin;
        for (int64_t k = 0; k < length; k++)
            buffer[k] =
                (entry){psc_entry_column(given, begin + k), psc_entry_value(given, begin + k)};
        const entry *row = sort_row(buffer, buffer + s->longest, length);
        if (length && (row[0].column < 0 || row[length - 1].column >= s->matrix->columns))
            s->out_of_range[shard] = true;
        for (int64_t k = 0; k < length; k++)
            if (k && row[k].column == row[k - 1].column)
                s->values[begin + kept - 1] += row[k].value;
            else
                put_entry(s, begin + kept++, row[k]);
        s->starts[i + 1] = kept;
    }
    return 0;
}

static void close_gaps(const sorter *s) {
    size_t index_size = psc_index_size(s->index_type);
    char *indices = s->indices;
    s->starts[0] = 0;
    for (int64_t i = 0; i < s->matrix->rows; i++) {
        size_t from = (size_t)psc_row_start(s->matrix, i), to = (size_t)s->starts[i];
        size_t length = (size_t)s->starts[i + 1];
        if (from != to) {
            memmove(s->values + to, s->values + from, length * sizeof(double));
            memmove(indices + to * index_size, indices + from * index_size, length * index_size);
        }
        s->starts[i + 1] += s->starts[i];
    }
}

static bool sort_rows(psc_shards *shards, const sorter *s) {
    psc_matrix *matrix = shards->matrix;
    memset(s->out_of_range, 0, (size_t)shards->count * sizeof(bool));
    psc_each_block(shards, psc_all_rows(shards), sort_block, s, NULL);
    for (int shard = 0; shard < shards->count; shard++)
        if (s->out_of_range[shard])
            return false;
    close_gaps(s);
    matrix->row_starts = s->starts;
    matrix->row_start_type = PSC_INT64;
    matrix->nonzeros = s->starts[matrix->rows];
    matrix->given = matrix->fast =
        psc_layout_of(matrix, s->values, PSC_FLOAT64, s->indices, s->index_type);
    return true;
}

bool psc_canonicalize(psc_shards *shards, psc_arena *arena) {
    const psc_matrix *matrix = shards->matrix;
    psc_arena scratch = {0};
    sorter s = {.matrix = matrix,
                .index_type = matrix->columns <= INT32_MAX ? PSC_INT32 : PSC_INT64};
    for (int64_t i = 0; i < matrix->rows; i++)
        s.longest =
            psc_max_count(s.longest, psc_row_start(matrix, i + 1) - psc_row_start(matrix, i));
    s.rows = psc_take(&scratch, 2 * s.longest * shards->count, sizeof(entry));
    s.out_of_range = psc_take(&scratch, shards->count, sizeof(bool));
    s.starts = psc_take(arena, matrix->rows + 1, sizeof(int64_t));
    s.indices = psc_take(arena, matrix->nonzeros, psc_index_size(s.index_type));
    s.values = psc_take_doubles(arena, matrix->nonzeros);
    bool done = scratch.failed || arena->failed
                    ? psc_fail(shards->control, PSC_ERROR_MEMORY, "out of memory")
                    : sort_rows(shards, &s);
    psc_arena_free(&scratch);
    return done;
}
