#include "evaluation/screen.h"

enum { SMALLEST_WORTH_SCREENING = 1 << 18, SAMPLE_ENTRIES = 1 << 13 };

bool psc_screening_pays(const psc_matrix *matrix) {
    return matrix->nonzeros >= SMALLEST_WORTH_SCREENING && matrix->nonzeros >= 4 * matrix->columns;
}

void psc_screen_init(psc_screen *screen, const psc_matrix *matrix, bool guesses, psc_arena *arena) {
    *screen = (psc_screen){.guesses = guesses};
    screen->wake = psc_take_doubles(arena, matrix->rows);
    screen->last_x = psc_take_doubles(arena, matrix->columns);
    screen->move = psc_take_doubles(arena, matrix->columns);
}

/* The largest |a_i . move| / |a_i| over a sample of rows. */
static double sampled_move(const psc_matrix *matrix, const double *move) {
    psc_batch batch;
    int64_t affordable = 32 + SAMPLE_ENTRIES * matrix->rows / matrix->nonzeros;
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

/* The sample sees a move that is spread out, and the largest entry sees one that is not. */
static double advance(psc_screen *screen, psc_shards *shards, const double *x) {

    if (!screen->guesses)
        return psc_distance(shards->columns, x, screen->last_x).euclidean * (1 + 1e-6);
    psc_combine(shards->columns, screen->move, 1, x, -1, screen->last_x);
    return fmax(psc_largest_magnitude(shards->columns, screen->move),
                sampled_move(shards->matrix, screen->move));
}

psc_row_filter psc_screen_advance(psc_screen *screen, psc_shards *shards, const double *x,
                                  bool read_all) {
    double ticks = screen->is_set && !read_all ? advance(screen, shards, x) : INFINITY;
    bool lost_in_rounding = ticks > 0 && ticks < 1e-12 * screen->clock;
    psc_copy(shards->columns, screen->last_x, x);
    screen->is_set = true;
    if (!isfinite(ticks) || lost_in_rounding) {
        screen->clock = 0;
        return (psc_row_filter){0};
    }
    screen->clock += ticks;
    return (psc_row_filter){screen->wake, .limit = screen->clock};
}
