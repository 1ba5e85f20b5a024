#include "matrix/gram_matrix.h"

#include "matrix/tuning.h"

enum { MOST_PARTS = 8, COPY_ENTRIES = 1 << 21 };
/* While a tile's rows of the panel stay in the first cache, a block's columns stay in the second.
 */
enum { TILE_ROWS = 24, BLOCK_COLUMNS = 16 * TILE_ROWS };
enum { BAND_COLUMNS = 96 };    /* the fewest that repay a thread for packing the rows again */
enum { RUN_ROWS = 32 };        /* weighted rows often lie together, so the parts take turns */
#define SPAN_OPERATIONS 0x1p28 /* of each part, between two polls */

static int32_t padded(int32_t order) {
    return (order + PSC_GRAM_STRIP - 1) / PSC_GRAM_STRIP * PSC_GRAM_STRIP;
}

static int64_t panel_size(int32_t order) {
    return (int64_t)padded(order) / PSC_GRAM_STRIP * PSC_GRAM_STRIDE;
}

/* Copies start on cache lines of their own. */
static int64_t copy_size(int32_t order) {
    return (int64_t)order * padded(order);
}

void psc_gram_matrix_init(psc_gram_matrix *self, psc_shards *shards, int32_t capacity,
                          psc_arena *arena) {
    int64_t row_entries = (int64_t)shards->count * padded(capacity);
    *self = (psc_gram_matrix){shards, capacity};
    self->copies = psc_take_doubles(
        arena, psc_min_count((MOST_PARTS - 1) * copy_size(capacity), COPY_ENTRIES));
    self->sources = psc_take(arena, padded(capacity), sizeof *self->sources);
    self->scales = psc_take_doubles(arena, padded(capacity));
    self->is_run = psc_take(arena, padded(capacity) / PSC_GRAM_STRIP, sizeof *self->is_run);
    self->panels = psc_take_doubles(arena, shards->count * panel_size(capacity));
    self->row_values = psc_take_doubles(arena, row_entries);
    self->row_places = psc_take(arena, row_entries, sizeof *self->row_places);
}

typedef struct job {
    const psc_gram_matrix *self;
    const double *weights;
    psc_column_map map;
    double *out;
    const psc_layout *layout;
    bool gathers;        /* dense rows, through the inverse of the map */
    int64_t ahead;       /* entries between a prefetch and its use: whole rows */
    double short_row;    /* one with fewer entries is added pair by pair */
    int parts;           /* copies of the sum */
    int groups, bands;   /* a task takes every groups-th part, and of it every bands-th strip */
    int64_t span;        /* the weighted rows of each part, in a round */
    int64_t first, last; /* the rows of this round */
} job;

typedef struct worker {
    const job *job;
    int band;
    psc_gram_panel panel;
    double *values; /* of a short row, with their places in rising order */
    int32_t *places;
    double *sum;
} worker;

static double *copy_of_part(const job *b, int part) {
    return part == 0 ? b->out : b->self->copies + (part - 1) * copy_size(b->map.order);
}

static bool owns_column(const worker *w, int32_t column) {
    return w->job->bands == 1 || column / PSC_GRAM_STRIP % w->job->bands == w->band;
}

static void add_panel(worker *w) {
    const psc_array_kernels *kernels = w->job->self->shards->matrix->array_kernels;
    int32_t order = w->panel.order;
    for (int32_t block = 0; block < order && w->panel.depth; block += BLOCK_COLUMNS)
        for (int32_t top = block; top < order; top += TILE_ROWS) {
            int32_t bottom = (int32_t)psc_min_count(top + TILE_ROWS, order);
            int32_t right = (int32_t)psc_min_count(block + BLOCK_COLUMNS, bottom);
            for (int32_t left = block; left < right; left += PSC_GRAM_STRIP)
                if (owns_column(w, left))
                    kernels->add_gram(w->panel, left > top ? left : top, bottom, left, w->sum);
        }
    w->panel.depth = 0;
}

static inline int32_t place_of(psc_column_map map, int64_t column) {
    return map.place ? map.place[column] : (int32_t)column;
}

static inline double scale_of(psc_column_map map, int64_t column) {
    return map.scale ? map.scale[column] : 1;
}

static void scatter_into_panel(const worker *w, int64_t begin, int64_t end, double root) {
    const psc_layout layout = *w->job->layout;
    const psc_column_map map = w->job->map;
    const psc_gram_panel panel = w->panel;
    for (int32_t j = 0; j < panel.order; j += PSC_GRAM_STRIP)
        memset(psc_gram_entry(panel, panel.depth, j), 0, PSC_GRAM_STRIP * sizeof(double));
    for (int64_t k = begin; k < end; k++) {
        int64_t j = psc_entry_column(&layout, k);
        if (place_of(map, j) >= 0)
            *psc_gram_entry(panel, panel.depth, place_of(map, j)) +=
                psc_entry_value(&layout, k) * root * scale_of(map, j);
    }
}

/* Reads only the columns that have a place. The type is a constant, so that strips vectorise. */
PSC_INLINE void gather_into_panel(int value_type, const worker *w, int64_t begin, double root) {
    const psc_layout layout = {w->job->layout->entries, value_type};
    const int64_t *sources = w->job->self->sources;
    const double *scales = w->job->self->scales;
    const int32_t order = w->panel.order;
    double *strip = psc_gram_entry(w->panel, w->panel.depth, 0);
    for (int32_t left = 0; left < order; left += PSC_GRAM_STRIP, strip += PSC_GRAM_STRIDE) {
        int64_t first = begin + sources[left];
        psc_prefetch_item(layout.entries.values, first + w->job->ahead, psc_value_size(value_type));
        if (w->job->self->is_run[left / PSC_GRAM_STRIP]) {
            PSC_PRAGMA(omp simd)
            for (int j = 0; j < PSC_GRAM_STRIP; j++)
                strip[j] = psc_entry_value(&layout, first + j) * root * scales[left + j];
        } else {
            for (int j = 0; j < PSC_GRAM_STRIP; j++)
                strip[j] =
                    psc_entry_value(&layout, begin + sources[left + j]) * root * scales[left + j];
        }
    }
}

/* Returns the number of places. An insertion sort, since most maps keep the order. */
static int32_t sort_short_row(const worker *w, int64_t begin, int64_t end) {
    const psc_layout layout = *w->job->layout;
    const psc_column_map map = w->job->map;
    int32_t count = 0;
    for (int64_t k = begin; k < end; k++) {
        int64_t j = psc_entry_column(&layout, k);
        int32_t place = place_of(map, j), at = count;
        if (place < 0)
            continue;
        double value = psc_entry_value(&layout, k) * scale_of(map, j);
        while (at > 0 && w->places[at - 1] > place)
            at--;
        if (at > 0 && w->places[at - 1] == place) {
            w->values[at - 1] += value;
            continue;
        }
        for (int32_t moved = count++; moved > at; moved--)
            w->places[moved] = w->places[moved - 1], w->values[moved] = w->values[moved - 1];
        w->places[at] = place, w->values[at] = value;
    }
    return count;
}

static void add_pairs(const worker *w, int32_t count, double weight) {
    const int32_t *places = w->places;
    const double *values = w->values;
    for (int32_t p = 0; p < count; p++) {
        if (!owns_column(w, places[p]))
            continue;
        double *column = w->sum + (int64_t)places[p] * w->panel.order, factor = weight * values[p];
        for (int32_t q = p; q < count; q++)
            column[places[q]] += factor * values[q];
    }
}

/* Returns the number of entries read. */
static int64_t add_row(worker *w, int64_t row, double weight) {
    const psc_matrix *matrix = w->job->self->shards->matrix;
    int64_t begin = psc_row_start(matrix, row), end = psc_row_start(matrix, row + 1);
    if ((double)(end - begin) < w->job->short_row) {
        add_pairs(w, sort_short_row(w, begin, end), weight);
        return end - begin;
    }
    if (!w->job->gathers)
        scatter_into_panel(w, begin, end, sqrt(weight));
    else if (w->job->layout->value_type == PSC_FLOAT32)
        gather_into_panel(PSC_FLOAT32, w, begin, sqrt(weight));
    else
        gather_into_panel(PSC_FLOAT64, w, begin, sqrt(weight));
    if (++w->panel.depth == PSC_GRAM_DEPTH)
        add_panel(w);
    return end - begin;
}

static void run_task(const void *context, int task) {
    const job *b = context;
    const psc_gram_matrix *self = b->self;
    int64_t row_offset = (int64_t)task * padded(self->capacity), read = 0;
    worker w = {b,
                task / b->groups,
                {self->panels + task * panel_size(self->capacity), b->map.order},
                self->row_values + row_offset,
                self->row_places + row_offset};
    int64_t run = psc_min_count(RUN_ROWS, b->span), last = b->last;
    for (int part = task % b->groups; part < b->parts; part += b->groups) {
        w.sum = copy_of_part(b, part);
        for (int64_t first = b->first + part * run; first < last; first += b->parts * run)
            for (int64_t i = first; i < psc_min_count(first + run, last); i++)
                if (!b->weights || b->weights[i] != 0)
                    read += add_row(&w, i, b->weights ? b->weights[i] : 1);
        add_panel(&w);
    }
    *psc_reads_of(self->shards, task) = w.band == 0 ? (double)read : 0;
}

/* Finds each place's column, and the strips whose columns are adjacent. A place without one reads
 * the first, times zero. False if columns share a place. */
static bool invert_map(const psc_gram_matrix *self, psc_column_map map, int64_t columns) {
    for (int32_t p = 0; p < padded(map.order); p++)
        self->sources[p] = 0, self->scales[p] = 0;
    for (int64_t j = 0; j < columns; j++) {
        int32_t p = place_of(map, j);
        if (p >= 0 && self->scales[p] != 0)
            return false;
        if (p >= 0)
            self->sources[p] = j, self->scales[p] = scale_of(map, j);
    }
    for (int32_t p = 0; p < padded(map.order); p++) {
        bool *is_run = &self->is_run[p / PSC_GRAM_STRIP];
        *is_run =
            p % PSC_GRAM_STRIP == 0 || (*is_run && self->sources[p] == self->sources[p - 1] + 1);
    }
    return true;
}

static void plan_reads(job *b, const psc_matrix *matrix) {
    int64_t columns = matrix->columns, kept = 0;
    for (int64_t j = 0; j < columns; j++)
        kept += place_of(b->map, j) >= 0;
    b->layout = &matrix->fast;
    b->short_row =
        PSC_GRAM_SHORT_ROW * b->map.order * (double)columns / (double)psc_max_count(kept, 1);
    b->gathers = psc_is_dense(matrix) && kept > 0 && invert_map(b->self, b->map, columns);
    b->ahead = columns * (1 + PSC_GRAM_AHEAD / psc_max_count(columns, 1));
}

/* A part needs enough entries to repay clearing and adding its copy. A power of two of them is
 * shared evenly by the usual numbers of threads. */
static void plan_tasks(job *b, const psc_shards *shards) {
    const psc_matrix *matrix = shards->matrix;
    int64_t size = copy_size(b->map.order);
    int64_t most = psc_min_count(psc_min_count(1 + COPY_ENTRIES / size, matrix->blocks),
                                 matrix->nonzeros / (PSC_GRAM_ENTRIES_A_COPY * size));
    for (b->parts = MOST_PARTS; b->parts > psc_max_count(most, 1);)
        b->parts /= 2;
    b->groups = (int)psc_min_count(b->parts, shards->count);
    b->bands = (int)psc_min_count(shards->count / b->groups, 1 + b->map.order / BAND_COLUMNS);
    int64_t longest =
        PSC_GRAM_DEPTH * (1 + (int64_t)SPAN_OPERATIONS / PSC_GRAM_DEPTH /
                                  (size + 32 * matrix->nonzeros / (matrix->rows + 1)));
    int64_t rounds = 1 + matrix->rows / (b->parts * longest);
    b->span = 1 + matrix->rows / (b->parts * rounds);
}

/* A round ends by adding each part's panel, however empty, so rows without a weight do not count.
 */
static int64_t end_of_round(const job *b, int64_t rows) {
    int64_t last = b->first;
    for (int64_t left = b->parts * b->span; left > 0 && last < rows; last++)
        left -= !b->weights || b->weights[last] != 0;
    return last;
}

static void add_copies(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const job *b = context;
    (void)totals;
    for (int part = 1; part < b->parts; part++) {
        const double *copy = copy_of_part(b, part);
        for (int64_t k = begin; k < end; k++)
            b->out[k] += copy[k];
    }
}

bool psc_sum_gram_matrix(const psc_gram_matrix *self, const double *weights, psc_column_map map,
                         double *out) {
    psc_shards *shards = self->shards;
    const psc_matrix *matrix = shards->matrix;
    psc_space square = {(int64_t)map.order * map.order, shards->count};
    job b = {self, weights, map, out};
    if (map.order == 0)
        return psc_agree(shards->control);
    plan_reads(&b, matrix);
    plan_tasks(&b, shards);
    for (int part = 0; part < b.parts; part++)
        psc_fill(square, copy_of_part(&b, part), 0);
    for (; b.first < matrix->rows && !psc_poll(shards->control); b.first = b.last) {
        b.last = end_of_round(&b, matrix->rows);
        psc_run_tasks(b.groups * b.bands, run_task, &b);
        for (int task = 0; task < b.groups * b.bands; task++)
            shards->passes += *psc_reads_of(shards, task) / fmax((double)matrix->nonzeros, 1);
    }
    psc_sweep(square.threads, square.length, add_copies, &b);
    psc_reduce_vector(shards->control, out, square.length);
    return psc_agree(shards->control);
}

double psc_gram_matrix_cost(const psc_matrix *matrix, double rows, double entries, double order) {
    double density = entries / fmax(rows * (double)matrix->columns, 1), kept = density * order;
    double of_row = density < PSC_GRAM_SHORT_ROW ? PSC_GRAM_PAIR_COST * kept * kept / 2
                                                 : PSC_GRAM_PANEL_COST * order * (order + 8) / 2;
    return rows * (PSC_GRAM_ROW_COST + of_row) +
           PSC_GRAM_ENTRY_COST * (entries * matrix->entry_cost + order * order);
}
