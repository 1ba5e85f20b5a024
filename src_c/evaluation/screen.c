#include "evaluation/screen.h"

enum { SMALLEST_WORTH_SCREENING = 1 << 18, SAMPLE_ENTRIES = 1 << 13 };

/* A guess reads a sample of the rows at each move, which must be a small part of them. */
enum { FEWEST_SAMPLE_ROWS = 32, FEWEST_ROWS_TO_GUESS = 8 * FEWEST_SAMPLE_ROWS };

bool psc_screening_pays(const psc_matrix *matrix) {
    return matrix->nonzeros >= SMALLEST_WORTH_SCREENING && matrix->nonzeros >= 4 * matrix->columns;
}

void psc_screen_init(psc_screen *screen, const psc_matrix *matrix, bool guesses, psc_arena *arena) {
    *screen = (psc_screen){.guesses = guesses && matrix->rows >= FEWEST_ROWS_TO_GUESS};
    screen->wake = psc_take_doubles(arena, matrix->rows);
    screen->alarm = psc_take_doubles(arena, matrix->blocks);
    screen->last_x = psc_take_doubles(arena, matrix->columns);
    screen->move = psc_take_doubles(arena, matrix->columns);
}

/* The largest |a_i . move| / |a_i| over a sample of rows. */
static double sampled_move(const psc_matrix *matrix, const double *move) {
    psc_batch batch;
    int64_t affordable = FEWEST_SAMPLE_ROWS + SAMPLE_ENTRIES * matrix->rows / matrix->nonzeros;
    batch.count = (int)psc_min_count(affordable, PSC_BATCH_ROWS);
    for (int r = 0; r < batch.count; r++)
        batch.row[r] = (int64_t)(psc_mix((uint64_t)r) % (uint64_t)matrix->rows);
    psc_locate_rows(matrix, &batch);
    matrix->fast.kernels->dots(matrix->fast.entries, &batch, move);
    double largest = 0;
    for (int r = 0; r < batch.count; r++)
        largest = psc_max(fabs(batch.value[r]) / matrix->row_norms[batch.row[r]], largest);
    return largest;
}

typedef struct step {
    const double *x;
    double *last_x, *move;
} step;

static void step_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const step s = *(const step *)context;
    double squares = 0, largest = 0;
    PSC_SIMD_SUM(squares)
    for (int64_t j = begin; j < end; j++) {
        double move = s.move[j] = s.x[j] - s.last_x[j];
        s.last_x[j] = s.x[j];
        squares += move * move;
    }
    for (int64_t j = begin; j < end; j++)
        largest = psc_max(fabs(s.move[j]), largest);
    *totals = (psc_totals){.sum = {squares}, .peak = largest};
}

/* The sample sees a move that is spread out, and the largest entry sees one that is not. */
static double advance(psc_screen *screen, psc_shards *shards, const double *x) {
    psc_totals move = psc_sweep(shards->count, shards->columns.length, step_chunk,
                                &(step){x, screen->last_x, screen->move});
    if (!screen->guesses || !isfinite(move.sum[0]))
        return sqrt(move.sum[0]) * (1 + 1e-6);
    return fmax(move.peak, sampled_move(shards->matrix, screen->move));
}

psc_row_filter psc_screen_advance(psc_screen *screen, psc_shards *shards, const double *x,
                                  bool read_all) {
    double ticks = INFINITY;
    if (screen->is_set && !read_all)
        ticks = advance(screen, shards, x);
    else
        psc_copy(shards->columns, screen->last_x, x);
    bool lost_in_rounding = ticks > 0 && ticks < 1e-12 * screen->clock;
    screen->is_set = true;
    if (!isfinite(ticks) || lost_in_rounding) {
        screen->clock = 0;
        return (psc_row_filter){0};
    }
    screen->clock += ticks;
    return (psc_row_filter){screen->wake, .limit = screen->clock};
}

/* Stops at a row that is awake already. A NaN is an empty row that never wakes. */
void psc_set_block_alarm(psc_screen *screen, psc_rows rows) {
    double earliest = INFINITY;
    for (int64_t i = rows.first; i < rows.last && earliest > screen->clock; i++)
        earliest = psc_min(screen->wake[i], earliest);
    screen->alarm[rows.block] = earliest;
}
