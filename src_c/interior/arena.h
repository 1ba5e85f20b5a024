/* Carves arrays from one block without touching them. */
#ifndef PSC_INTERIOR_ARENA_H
#define PSC_INTERIOR_ARENA_H

#include <stddef.h>
#include <stdint.h>

enum { PSC_ARENA_ALIGNMENT = 16 };

/* With a NULL base the arena only measures. */
typedef struct {
    char *base;
    uint64_t used;
} psc_arena;

static inline void *psc_arena_take(psc_arena *arena, int64_t count, size_t size) {
    void *array = arena->base ? arena->base + arena->used : NULL;
    uint64_t bytes = (uint64_t)count * size + PSC_ARENA_ALIGNMENT - 1;
    arena->used += bytes - bytes % PSC_ARENA_ALIGNMENT;
    return array;
}

#define PSC_TAKE(arena, array, count) ((array) = psc_arena_take(arena, count, sizeof *(array)))

#endif
