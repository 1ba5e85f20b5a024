#include "evaluation/screen.h"

#include "evaluation/tuning.h"

enum { SMALLEST_WORTH_SCREENING = 1 << 18, SAMPLE_ENTRIES = 1 << 13 };

/* A guess reads a sample of the rows at each move, which must be a small part of them. */
enum { FEWEST_SAMPLE_ROWS = 32, FEWEST_ROWS_TO_GUESS = 8 * FEWEST_SAMPLE_ROWS };

bool psc_screening_pays(const psc_matrix *matrix) {
    return matrix->nonzeros >= SMALLEST_WORTH_SCREENING && matrix->nonzeros >= 4 * matrix->columns;
}

static int64_t sampled_row(const psc_matrix *matrix, int number) {
    return (int64_t)(psc_mix((uint64_t)number) % (uint64_t)matrix->rows);
}

/* The share of a row's norm that is in its largest entry; long rows count more. */
static double typical_peak(const psc_matrix *matrix) {
    double peaks = 0, entries = 0;
    for (int k = 0; k < FEWEST_ROWS_TO_GUESS; k++) {
        int64_t row = sampled_row(matrix, k);
        double length = (double)(psc_row_start(matrix, row + 1) - psc_row_start(matrix, row));
        peaks += length * matrix->peaks[row];
        entries += length;
    }
    return entries > 0 ? peaks / entries / PSC_WHOLE_NORM : 1;
}

/* One variable moves a long, even row by a small share of its norm, so the clock takes only a share
 * of the largest move. Rows with a higher peak make up for that by their rate. */
static void slow_the_clock(psc_screen *screen, const psc_matrix *matrix, psc_arena *arena) {
    double share = PSC_TYPICAL_PEAKS * typical_peak(matrix);
    double *rates = share < PSC_SLOWER_CLOCK ? psc_take_doubles(arena, matrix->rows) : NULL;
    if (!rates)
        return;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double own = psc_min(PSC_OWN_PEAKS * matrix->peaks[i] / PSC_WHOLE_NORM, 1);
        rates[i] = matrix->row_norms[i] * psc_max(own / share, 1);
    }
    screen->peak_share = share;
    screen->rates = rates;
}

void psc_screen_init(psc_screen *screen, const psc_matrix *matrix, bool guesses, psc_arena *arena) {
    *screen = (psc_screen){.guesses = guesses && matrix->rows >= FEWEST_ROWS_TO_GUESS,
                           .peak_share = 1,
                           .rates = matrix->row_norms};
    screen->wake = psc_take_doubles(arena, matrix->rows);
    screen->alarm = psc_take_doubles(arena, matrix->blocks);
    screen->last_x = psc_take_doubles(arena, matrix->columns);
    screen->move = psc_take_doubles(arena, matrix->columns);
    if (screen->guesses)
        slow_the_clock(screen, matrix, arena);
}

/* The largest |a_i . move| / |a_i| over a sample of rows. */
static double sampled_move(const psc_matrix *matrix, const double *move) {
    psc_batch batch;
    int64_t affordable = FEWEST_SAMPLE_ROWS + SAMPLE_ENTRIES * matrix->rows / matrix->nonzeros;
    batch.count = (int)psc_min_count(affordable, PSC_BATCH_ROWS);
    for (int r = 0; r < batch.count; r++)
        batch.row[r] = sampled_row(matrix, r);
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
    return fmax(screen->peak_share * move.peak, sampled_move(shards->matrix, screen->move));
}

/* Sets the clock to zero, before rounding swallows its ticks. Rows wake early by that rounding. */
static void turn_back(psc_screen *screen, const psc_shards *shards) {
    double elapsed = screen->clock * (1 + 4 * DBL_EPSILON);
    for (int64_t i = 0; i < shards->rows.length; i++)
        screen->wake[i] -= elapsed;
    for (int64_t block = 0; block < shards->matrix->blocks; block++)
        screen->alarm[block] -= elapsed;
    screen->clock = 0;
}

psc_row_filter psc_screen_advance(psc_screen *screen, psc_shards *shards, const double *x,
                                  bool read_all) {
    double ticks = INFINITY;
    if (screen->is_set && !read_all)
        ticks = advance(screen, shards, x);
    else
        psc_copy(shards->columns, screen->last_x, x);
    screen->is_set = true;
    if (!isfinite(ticks)) {
        screen->clock = 0;
        return (psc_row_filter){0};
    }
    if (ticks > 0 && ticks < 1e-12 * screen->clock)
        turn_back(screen, shards);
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
