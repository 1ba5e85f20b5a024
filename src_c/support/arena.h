/* Allocations that are freed together. A failure is sticky, so a set-up function takes all that it
 * needs without touching it, and its caller checks `failed` once. */
#ifndef PSC_ARENA_H
#define PSC_ARENA_H

#include "support/base.h"

typedef struct psc_arena {
    void *last; /* each allocation starts with a pointer to the one before */
    char *slab;
    size_t room, large_arrays;
    bool failed;
} psc_arena;

/* Uninitialised, so what is never used costs address space only. */
void *psc_take(psc_arena *arena, int64_t count, size_t item_size);
void psc_arena_free(psc_arena *arena);

/* Frees what was taken since `mark`, a copy of the arena, and forgets any failure since then. */
void psc_arena_rewind(psc_arena *arena, psc_arena mark);

static inline double *psc_take_doubles(psc_arena *arena, int64_t count) {
    return (double *)psc_take(arena, count, sizeof(double));
}

#endif
