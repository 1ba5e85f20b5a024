/* A faster copy of the entries: float32 values where that is exact, and the smallest indices,
 * shuffled where that pays. The entries keep their order, so every sum keeps its bits.
 *
 * A block is packed once its reads so far would have repaid that. So a short solve packs nothing,
 * and one that screens most rows packs the few that it keeps reading. */
#ifndef PSC_PACKED_H
#define PSC_PACKED_H

#include "matrix/shards.h"

/* Takes the room for the copy, where there is a faster layout. Local. */
void psc_reserve_packed(psc_matrix *matrix, psc_arena *arena);

/* The best layout for a block. It is shuffled for all blocks or for none. */
const psc_layout *psc_layout_of_block(const psc_matrix *matrix, int64_t block);

/* Call from the task that has just read `entries` of a block. */
void psc_count_reads(psc_matrix *matrix, int64_t block, int64_t entries);

/* Call after an evaluation that read `passes` of the matrix. May pack the remaining blocks. */
void psc_count_passes(psc_shards *shards, double passes);

static inline bool psc_is_shuffled(const psc_matrix *matrix) {
    return matrix->is_packed && matrix->packed.is_shuffled;
}

#endif
