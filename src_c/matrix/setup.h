/* The steps of psc_matrix_create. Each returns false after recording why. */
#ifndef PSC_SETUP_H
#define PSC_SETUP_H

#include "matrix/shards.h"

/* Cuts the rows into blocks, checking the row offsets on the way. Local. */
bool psc_make_blocks(psc_matrix *matrix, psc_arena *arena, psc_control *control);

/* Checks the entries and finds the norms and signs, in one read. Collective. */
bool psc_inspect_entries(psc_matrix *matrix, int threads, psc_arena *arena, psc_control *control);

/* Replaces the given arrays by private ones. Local. */
bool psc_copy_arrays(psc_matrix *matrix, psc_arena *arena, psc_control *control);

/* The same, sorted and with repeats summed. An index that is out of range leaves the arrays as they
 * were, for the caller to name it. */
bool psc_canonicalize(psc_shards *shards, psc_arena *arena);

/* Tests the adjoint against the forward product and estimates the norms. Collective. */
bool psc_probe_operator(psc_matrix *matrix, const psc_problem *problem, psc_control *control);

#endif
