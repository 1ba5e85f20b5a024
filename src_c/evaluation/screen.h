/* Skips rows that cannot be violated. A clock adds up how far x has moved, and a row with slack s
 * sleeps until it has advanced by s / |a_i|, or less. */
#ifndef PSC_SCREEN_H
#define PSC_SCREEN_H

#include "matrix/shards.h"

typedef struct psc_screen {
    /* False: the clock takes the Euclidean length of each move, and no violated row is missed.
     * True: it takes an estimate of how far the rows moved, which is far smaller. */
    bool guesses;
    bool is_set;
    double clock;
    double *wake;  /* for each row */
    double *alarm; /* for each block, its earliest wake */
    double *last_x, *move;
    double peak_share;   /* of the largest entry of a move, by which a guess advances at least */
    const double *rates; /* at which each row may move with the clock: its norm, or more */
} psc_screen;

bool psc_screening_pays(const psc_matrix *matrix);
void psc_screen_init(psc_screen *screen, const psc_matrix *matrix, bool guesses, psc_arena *arena);

/* Moves the clock to x, and returns the filter for the rows that must be read there. */
psc_row_filter psc_screen_advance(psc_screen *screen, psc_shards *shards, const double *x,
                                  bool read_all);

/* Call after reading a block's rows. */
void psc_set_block_alarm(psc_screen *screen, psc_rows rows);

static inline bool psc_block_sleeps(const psc_screen *screen, int64_t block) {
    return screen->alarm[block] > screen->clock;
}

#endif
