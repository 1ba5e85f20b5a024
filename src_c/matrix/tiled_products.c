/* Products with the tiles, strip after strip. A forward task owns rows, and an adjoint task owns a
 * strip, so they need copies of the sum only if there are too few strips for the threads. */
#include "matrix/shuffle.h"
#include "matrix/tiles.h"

enum { TASKS_PER_THREAD = 2, ENTRIES_BETWEEN_POLLS = 1 << 26 /* for each thread */ };
enum { AHEAD_ENTRIES = 384 };

typedef struct product {
    const psc_shards *shards;
    const psc_tiles *tiles;
    psc_row_filter filter;
    psc_transform transform;
    const double *in;
    double *out;
    psc_rows round; /* the rows between two polls, */
    int groups;     /* which are cut into this many parts */
    bool is_first_round;
} product;

/* The part of a tile that lies in some rows. */
typedef struct piece {
    int64_t first_row; /* of its panel */
    psc_tile begin, end;
} piece;

static int64_t first_from_row(const uint16_t *rows, int stride, int64_t low, int64_t high,
                              int64_t row) {
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (rows[middle * stride] < row)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static psc_tile start_of_row(const psc_tiles *tiles, const psc_tile *tile, int64_t row) {
    const uint16_t *loose_rows = (const uint16_t *)tiles->loose.places;
    return (psc_tile){first_from_row(tiles->run_rows, 1, tile[0].run, tile[1].run, row),
                      first_from_row(loose_rows, 2, tile[0].loose, tile[1].loose, row)};
}

static piece piece_of(const psc_tiles *tiles, int64_t strip, int64_t panel, psc_rows rows) {
    const psc_tile *tile = &tiles->starts[strip * tiles->panels + panel];
    int64_t first = tiles->panel_starts[panel], last = tiles->panel_starts[panel + 1];
    return (piece){first,
                   rows.first > first ? start_of_row(tiles, tile, rows.first - first) : tile[0],
                   rows.last < last ? start_of_row(tiles, tile, rows.last - first) : tile[1]};
}

/* Takes the next runs that pass the filter off the piece. False if there are none. */
static bool next_runs(const product *p, piece *from, psc_batch *batch) {
    const int64_t *starts = p->tiles->run_starts;
    const uint16_t *rows = p->tiles->run_rows;
    const psc_row_filter filter = p->filter;
    int64_t run = from->begin.run, end = from->end.run, first_row = from->first_row, count = 0;
    for (; run < end && count < PSC_BATCH_ROWS; run++) {
        int64_t row = batch->row[count] = first_row + rows[run];
        batch->begin[count] = starts[run];
        batch->end[count] = starts[run + 1];
        count += psc_passes_filter(filter, row);
    }
    if (count == 0)
        return false;
    int64_t length = (starts[run] - starts[from->begin.run]) / (run - from->begin.run);
    batch->count = (int)count;
    batch->lookahead = (int)psc_min_count(1 + AHEAD_ENTRIES / length, PSC_MAX_LOOKAHEAD);
    for (int r = 0; r < batch->lookahead; r++)
        batch->begin[count + r] = starts[run] + r * length;
    from->begin.run = run;
    return true;
}

static void multiply_piece(const product *p, piece part, const double *x) {
    const psc_layout *runs = &p->tiles->runs;
    for (psc_batch batch; next_runs(p, &part, &batch);) {
        runs->kernels->dots(runs->entries, &batch, x);
        for (int r = 0; r < batch.count; r++)
            p->out[batch.row[r]] += batch.value[r];
    }
    psc_loose_forward(p->tiles->loose, part.begin.loose, part.end.loose, x,
                      p->out + part.first_row);
}

static void scatter_piece(const product *p, piece part, double *sum) {
    const psc_layout *runs = &p->tiles->runs;
    for (psc_batch batch; next_runs(p, &part, &batch);) {
        for (int r = 0; r < batch.count; r++)
            batch.value[r] = p->in[batch.row[r]];
        runs->kernels->scatter[p->transform](runs->entries, &batch, sum);
    }
    psc_loose_adjoint(p->tiles->loose, part.begin.loose, part.end.loose, p->transform,
                      p->in + part.first_row, sum);
}

/* The first of `rows` whose entries start at or after the given one. */
static int64_t row_at_entry(const psc_matrix *matrix, psc_rows rows, int64_t entry) {
    while (rows.first < rows.last) {
        int64_t middle = rows.first + (rows.last - rows.first) / 2;
        if (psc_row_start(matrix, middle) < entry)
            rows.first = middle + 1;
        else
            rows.last = middle;
    }
    return rows.first;
}

static int64_t group_start(const product *p, int group) {
    const psc_matrix *matrix = p->shards->matrix;
    int64_t begin = psc_row_start(matrix, p->round.first);
    int64_t entries = psc_row_start(matrix, p->round.last) - begin;
    return group == p->groups ? p->round.last
                              : row_at_entry(matrix, p->round, begin + entries * group / p->groups);
}

static psc_rows rows_of_group(const product *p, int group) {
    return (psc_rows){group_start(p, group), group_start(p, group + 1)};
}

static int64_t panel_of(const psc_tiles *tiles, int64_t row) {
    return psc_count_below(tiles->panel_starts, tiles->panels, row + 1) - 1;
}

static void forward_task(const void *context, int group) {
    const product *p = context;
    const psc_tiles *tiles = p->tiles;
    psc_rows rows = rows_of_group(p, group);
    memset(p->out + rows.first, 0, (size_t)(rows.last - rows.first) * sizeof(double));
    for (int64_t strip = 0; strip < tiles->strips; strip++)
        for (int64_t panel = panel_of(tiles, rows.first); tiles->panel_starts[panel] < rows.last;
             panel++)
            multiply_piece(p, piece_of(tiles, strip, panel, rows), p->in + strip * PSC_STRIP);
}

static void adjoint_task(const void *context, int task) {
    const product *p = context;
    const psc_tiles *tiles = p->tiles;
    int64_t strip = task / p->groups, first = strip * PSC_STRIP;
    psc_rows rows = rows_of_group(p, task % p->groups);
    double *sum = psc_copy_of_sum(p->shards, task % p->groups, p->out) + first;
    int64_t width = psc_min_count(PSC_STRIP, p->shards->columns.length - first);
    if (p->is_first_round)
        memset(sum, 0, (size_t)width * sizeof *sum);
    for (int64_t panel = panel_of(tiles, rows.first); tiles->panel_starts[panel] < rows.last;
         panel++)
        scatter_piece(p, piece_of(tiles, strip, panel, rows), sum);
}

/* A long product is abandoned when a halt is pending. */
static void run_rounds(product *p, psc_rows rows, int tasks, psc_task_fn *task) {
    const psc_shards *shards = p->shards;
    int64_t entries = (int64_t)ENTRIES_BETWEEN_POLLS * shards->count;
    p->is_first_round = true;
    do {
        int64_t limit = psc_row_start(shards->matrix, rows.first) + entries;
        p->round = (psc_rows){rows.first, row_at_entry(shards->matrix, rows, limit)};
        psc_share_tasks(shards->count, tasks, task, p);
        p->is_first_round = false;
        rows.first = p->round.last;
    } while (rows.first < rows.last && !psc_poll(shards->control));
}

void psc_tiled_forward(psc_shards *shards, psc_rows rows, psc_row_filter filter, const double *x,
                       double *out) {
    product p = {shards, shards->matrix->tiles, filter, .in = x, .out = out};
    p.groups = shards->count > 1 ? TASKS_PER_THREAD * shards->count : 1;
    if (p.tiles->runs.is_shuffled) {
        psc_shuffle(shards->columns, shards->shuffled, x);
        p.in = shards->shuffled;
    }
    run_rounds(&p, rows, p.groups, forward_task);
}

void psc_tiled_adjoint(psc_shards *shards, psc_rows rows, psc_transform transform, const double *w,
                       double *out) {
    const psc_tiles *tiles = shards->matrix->tiles;
    product p = {shards, tiles, {w, .nonzero = true}, transform, w};
    p.out = tiles->runs.is_shuffled ? shards->shuffled : out;
    p.groups =
        (int)psc_min(ceil(TASKS_PER_THREAD * shards->count * tiles->fullest_strip), shards->copies);
    run_rounds(&p, rows, (int)tiles->strips * p.groups, adjoint_task);
    psc_add_copies(shards, p.groups, p.out);
    if (p.out != out)
        psc_shuffle(shards->columns, out, p.out);
}

typedef struct census {
    const psc_matrix *matrix;
    psc_row_filter filter;
    int64_t first;
} census;

static void count_entries(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const census c = *(const census *)context;
    int64_t entries = 0;
    for (int64_t i = c.first + begin; i < c.first + end; i++)
        entries += psc_passes_filter(c.filter, i) *
                   (psc_row_start(c.matrix, i + 1) - psc_row_start(c.matrix, i));
    totals->sum[0] = (double)entries;
}

bool psc_choose_tiles(psc_shards *shards, psc_rows rows, psc_row_filter filter) {
    const double untiled_cost = 3, skipped_run_cost = 3; /* of a tiled entry */
    const psc_matrix *matrix = shards->matrix;
    const psc_tiles *tiles = matrix->tiles;
    if (!tiles)
        return false;
    double nonzeros = (double)matrix->nonzeros;
    double all = (double)(psc_row_start(matrix, rows.last) - psc_row_start(matrix, rows.first));
    double wanted = !filter.key ? all
                                : psc_sweep(shards->count, rows.last - rows.first, count_entries,
                                            &(census){matrix, filter, rows.first})
                                      .sum[0];
    psc_tile total = tiles->starts[tiles->strips * tiles->panels];
    double loose = (double)total.loose / nonzeros, runs = (double)total.run / nonzeros;
    double cost =
        all * (loose + skipped_run_cost * runs) + wanted * (1 - loose) + (double)matrix->columns;
    if (cost >= untiled_cost * wanted)
        return false;
    shards->passes += wanted / nonzeros;
    return true;
}
