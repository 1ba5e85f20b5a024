/* Decides on tiles, and builds them: a counting sort by strip within each panel. */
#include "matrix/tiles.h"

#include "matrix/shuffle.h"

enum { SHORTEST_RUN = 12, PANEL_ROWS = UINT16_MAX + 1, PANEL_ENTRIES = 1 << 20 };
enum { FEWEST_COLUMNS = 3 << 16, FEWEST_ENTRIES = 1 << 19, FEWEST_TILE_ENTRIES = 64 };
enum { READ_AHEAD = 256, WRITE_AHEAD = 16 }; /* entries between a prefetch and its use */
enum { SAMPLE_BLOCKS = 16, LONGEST_SAMPLE = 1 << 15, MOST_PAGES = 160 };

/* A band's few pages are prefetched by the hardware, however long x is. */
static int64_t pages_reached(const psc_matrix *matrix, int64_t block) {
    enum { HASH_BITS = 12 };
    bool is_reached[1 << HASH_BITS] = {0};
    int64_t begin = psc_row_start(matrix, matrix->block_starts[block]), pages = 0;
    int64_t end = psc_row_start(matrix, matrix->block_starts[block + 1]);
    for (int64_t k = begin; k < psc_min_count(end, begin + LONGEST_SAMPLE); k++) {
        uint64_t page = (uint64_t)psc_entry_column(&matrix->given, k) >> PSC_PAGE_BITS;
        bool *mark = &is_reached[page * 0x9e3779b97f4a7c15u >> (64 - HASH_BITS)];
        pages += !*mark;
        *mark = true;
    }
    return pages;
}

static int64_t count_strips(const psc_matrix *matrix) {
    return (matrix->columns + PSC_STRIP - 1) / PSC_STRIP;
}

static int64_t most_panels(const psc_matrix *matrix) {
    return 1 + matrix->rows / PANEL_ROWS + matrix->nonzeros / PANEL_ENTRIES;
}

bool psc_tiling_pays(const psc_matrix *matrix) {
    if (matrix->low_memory || psc_is_dense(matrix) || matrix->columns < FEWEST_COLUMNS ||
        matrix->columns > INT32_MAX ||
        matrix->nonzeros < psc_max_count(FEWEST_ENTRIES, matrix->columns) ||
        matrix->nonzeros / most_panels(matrix) < FEWEST_TILE_ENTRIES * count_strips(matrix))
        return false;
    int64_t pages = 0;
    for (uint64_t k = 0; k < SAMPLE_BLOCKS; k++)
        pages += pages_reached(matrix, (int64_t)(psc_mix(k) % (uint64_t)matrix->blocks));
    return pages > MOST_PAGES * SAMPLE_BLOCKS;
}

static void cut_panels(const psc_matrix *matrix, psc_tiles *tiles) {
    int64_t *starts = tiles->panel_starts, panel = 0;
    starts[0] = 0;
    for (int64_t row = 1; row <= matrix->rows; row++)
        if (row == matrix->rows || row - starts[panel] == PANEL_ROWS ||
            psc_row_start(matrix, row) - psc_row_start(matrix, starts[panel]) >= PANEL_ENTRIES)
            starts[++panel] = row;
    tiles->panels = panel;
}

/* A tile's counts, and then where its next run and entries go. */
typedef struct cursor {
    int64_t run, run_entry, loose;
} cursor;

typedef struct builder {
    const psc_matrix *matrix;
    psc_tiles *tiles;
    cursor *cursors; /* panel after panel */
    int value_type;
    int32_t shuffled_columns;
    void *run_values, *loose_values;
    uint16_t *run_columns;
    psc_place *places;
} builder;

PSC_INLINE int64_t strip_of(const psc_layout *given, int64_t k) {
    return psc_entry_column(given, k) >> PSC_STRIP_BITS;
}

/* The end of the run that starts with entry k, or k if that entry is loose. */
PSC_INLINE int64_t run_end(const psc_layout *given, int64_t k, int64_t row_end) {
    int64_t strip = strip_of(given, k), last = k - 1;
    while (last + SHORTEST_RUN < row_end && strip_of(given, last + SHORTEST_RUN) == strip)
        last += SHORTEST_RUN;
    if (last < k)
        return k;
    for (int step = 8; step > 0; step /= 2)
        last += last + step < row_end && strip_of(given, last + step) == strip ? step : 0;
    return last + 1;
}

PSC_INLINE void count_row(const psc_layout *given, int64_t k, int64_t end, cursor *counts) {
    while (k < end) {
        cursor *count = &counts[strip_of(given, k)];
        int64_t length = run_end(given, k, end) - k;
        if (length)
            count->run++, count->run_entry += length, k += length;
        else
            count->loose++, k++;
    }
}

/* The same layout with its types as constants, so that inlined code does not test them. */
#define TYPED(given, value_type, index_type)                                                       \
    (&(psc_layout){(given).entries, value_type, index_type})

static void count_panel(const void *context, int panel) {
    const builder *b = context;
    const psc_layout given = b->matrix->given;
    cursor *counts = b->cursors + panel * b->tiles->strips;
    memset(counts, 0, (size_t)b->tiles->strips * sizeof *counts);
    for (int64_t i = b->tiles->panel_starts[panel]; i < b->tiles->panel_starts[panel + 1]; i++) {
        int64_t begin = psc_row_start(b->matrix, i), end = psc_row_start(b->matrix, i + 1);
        if (given.index_type == PSC_INT32)
            count_row(TYPED(given, given.value_type, PSC_INT32), begin, end, counts);
        else
            count_row(TYPED(given, given.value_type, PSC_INT64), begin, end, counts);
    }
}

/* Turns the counts into starts, and returns their totals. */
static cursor place_tiles(const builder *b) {
    psc_tiles *tiles = b->tiles;
    cursor next = {0};
    for (int64_t strip = 0; strip < tiles->strips; strip++) {
        int64_t before = next.run_entry + next.loose;
        for (int64_t panel = 0; panel < tiles->panels; panel++) {
            cursor *tile = &b->cursors[panel * tiles->strips + strip], count = *tile;
            *tile = next;
            tiles->starts[strip * tiles->panels + panel] = (psc_tile){next.run, next.loose};
            next = (cursor){next.run + count.run, next.run_entry + count.run_entry,
                            next.loose + count.loose};
        }
        double share = (double)(next.run_entry + next.loose - before) / (double)b->matrix->nonzeros;
        tiles->fullest_strip = psc_max(share, tiles->fullest_strip);
    }
    tiles->starts[tiles->strips * tiles->panels] = (psc_tile){next.run, next.loose};
    return next;
}

PSC_INLINE uint16_t column_in_strip(const builder *b, const psc_layout *given, int64_t k) {
    int32_t column = psc_shuffled((int32_t)psc_entry_column(given, k), b->shuffled_columns);
    return (uint16_t)(column & (PSC_STRIP - 1));
}

PSC_INLINE void put_value(const builder *b, void *values, int64_t k, double value) {
    if (b->value_type == PSC_FLOAT32)
        ((float *)values)[k] = (float)value;
    else
        ((double *)values)[k] = value;
}

PSC_INLINE void put_run(const builder *b, const psc_layout *given, int64_t from, int64_t length,
                        uint16_t row, cursor *next) {
    int64_t to = next->run_entry;
    b->tiles->run_rows[next->run] = row;
    b->tiles->run_starts[next->run++] = to;
    next->run_entry += length;
    for (int64_t k = 0; k < length; k += 8) {
        psc_prefetch_item(given->entries.values, from + k + READ_AHEAD,
                          psc_value_size(given->value_type));
        psc_prefetch_item(given->entries.indices, from + k + READ_AHEAD,
                          psc_index_size(given->index_type));
        psc_prefetch_item(b->run_values, to + length + k, psc_value_size(b->value_type));
        psc_prefetch_item(b->run_columns, to + length + k, sizeof *b->run_columns);
    }
    for (int64_t k = 0; k < length; k++)
        put_value(b, b->run_values, to + k, psc_entry_value(given, from + k));
    for (int64_t k = 0; k < length; k++)
        b->run_columns[to + k] = column_in_strip(b, given, from + k);
}

/* A panel writes to more places at once than the hardware prefetches. */
PSC_INLINE void put_loose(const builder *b, const psc_layout *given, int64_t from, uint16_t row,
                          cursor *next) {
    int64_t to = next->loose++;
    psc_prefetch_item(b->loose_values, to + WRITE_AHEAD, psc_value_size(b->value_type));
    psc_prefetch_item(b->places, to + WRITE_AHEAD, sizeof *b->places);
    b->places[to] = (psc_place){row, column_in_strip(b, given, from)};
    put_value(b, b->loose_values, to, psc_entry_value(given, from));
}

PSC_INLINE void fill_rows(const builder b, const psc_layout *given, int panel) {
    cursor *cursors = b.cursors + panel * b.tiles->strips;
    int64_t first = b.tiles->panel_starts[panel];
    for (int64_t i = first; i < b.tiles->panel_starts[panel + 1]; i++)
        for (int64_t k = psc_row_start(b.matrix, i), end = psc_row_start(b.matrix, i + 1);
             k < end;) {
            cursor *next = &cursors[strip_of(given, k)];
            int64_t length = run_end(given, k, end) - k;
            if (length)
                put_run(&b, given, k, length, (uint16_t)(i - first), next);
            else
                put_loose(&b, given, k, (uint16_t)(i - first), next);
            k += length ? length : 1;
        }
}

static void fill_panel(const void *context, int panel) {
    const builder *b = context;
    const psc_layout given = b->matrix->given;
    if (given.index_type == PSC_INT32 && given.value_type == PSC_FLOAT64)
        fill_rows(*b, TYPED(given, PSC_FLOAT64, PSC_INT32), panel);
    else if (given.index_type == PSC_INT32)
        fill_rows(*b, TYPED(given, PSC_FLOAT32, PSC_INT32), panel);
    else
        fill_rows(*b, TYPED(given, given.value_type, PSC_INT64), panel);
}

static bool take_entries(builder *b, cursor total, psc_arena *arena) {
    psc_tiles *tiles = b->tiles;
    b->run_values = psc_take(arena, total.run_entry, psc_value_size(b->value_type));
    b->run_columns = psc_take(arena, total.run_entry, sizeof *b->run_columns);
    b->loose_values = psc_take(arena, total.loose, psc_value_size(b->value_type));
    b->places = psc_take(arena, total.loose, sizeof *b->places);
    tiles->run_rows = psc_take(arena, total.run, sizeof *tiles->run_rows);
    tiles->run_starts = psc_take(arena, total.run + 1, sizeof *tiles->run_starts);
    if (arena->failed)
        return false;
    tiles->run_starts[total.run] = total.run_entry;
    tiles->runs =
        psc_layout_of(b->matrix, b->run_values, b->value_type, b->run_columns, PSC_UINT16);
    tiles->runs.is_shuffled = b->shuffled_columns > 0;
    tiles->loose = (psc_loose){b->loose_values, b->value_type, b->places};
    return true;
}

static psc_tiles *build(const psc_matrix *matrix, int threads, psc_arena *arena,
                        psc_arena *scratch) {
    int64_t strips = count_strips(matrix), most = most_panels(matrix);
    psc_tiles *tiles = psc_take(arena, 1, sizeof *tiles);
    int64_t *panel_starts = psc_take(arena, most + 1, sizeof *panel_starts);
    psc_tile *starts = psc_take(arena, strips * most + 1, sizeof *starts);
    builder b = {matrix, tiles, psc_take(scratch, strips * most, sizeof(cursor)),
                 matrix->fits_float32 ? PSC_FLOAT32 : PSC_FLOAT64,
                 psc_shuffle_pays(matrix) ? (int32_t)matrix->columns : 0};
    if (arena->failed || scratch->failed)
        return NULL;
    *tiles = (psc_tiles){strips, 0, panel_starts, starts};
    cut_panels(matrix, tiles);
    psc_share_tasks(threads, (int)tiles->panels, count_panel, &b);
    if (!take_entries(&b, place_tiles(&b), arena))
        return NULL;
    psc_share_tasks(threads, (int)tiles->panels, fill_panel, &b);
    return tiles;
}

bool psc_make_tiles(psc_shards *shards, psc_arena *arena) {
    psc_arena scratch = {0};
    shards->matrix->tiles = build(shards->matrix, shards->count, arena, &scratch);
    psc_arena_free(&scratch);
    return shards->matrix->tiles || psc_fail(shards->control, PSC_ERROR_MEMORY, "out of memory");
}
