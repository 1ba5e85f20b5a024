#define _DEFAULT_SOURCE
#include "support/arena.h"

#include <stdlib.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

/* AddressSanitizer sees whole blocks, so it is told which bytes of them belong to an array. */
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)0)
#endif

enum { CACHE_LINE = 64, SMALL = 64 << 10, HUGE_PAGE = 2 << 20, SLAB = 2 * HUGE_PAGE };

/* Vectors of one length would otherwise start in the same cache set. */
enum { STAGGER = 9 * CACHE_LINE };

static size_t round_up(size_t bytes, size_t multiple) {
    return (bytes + multiple - 1) / multiple * multiple;
}

static char *take_block(psc_arena *arena, size_t bytes, size_t alignment) {
    char *block = malloc(sizeof(void *) + alignment + bytes);
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    memcpy(block, &arena->last, sizeof arena->last);
    arena->last = block;
    ASAN_POISON_MEMORY_REGION(block + sizeof(void *), alignment + bytes);
    uintptr_t start = (uintptr_t)block + sizeof(void *);
    return block + (round_up(start, alignment) - (uintptr_t)block);
}

/* Small pages cost more to fault in than to fill, and scattered reads of them miss the TLB. */
static char *take_huge_pages(psc_arena *arena, size_t bytes) {
    char *start = take_block(arena, bytes, HUGE_PAGE);
#ifdef MADV_HUGEPAGE
    if (start)
        (void)madvise(start, bytes, MADV_HUGEPAGE);
#endif
    return start;
}

/* Arrays below the size of a huge page share some. */
static char *take_from_slab(psc_arena *arena, size_t bytes) {
    if (bytes > arena->room) {
        if (!(arena->slab = take_huge_pages(arena, SLAB)))
            return NULL;
        arena->room = SLAB;
    }
    arena->room -= bytes;
    return arena->slab + (SLAB - arena->room - bytes);
}

static char *take_bytes(psc_arena *arena, size_t bytes) {
    if (bytes < SMALL)
        return take_block(arena, bytes, CACHE_LINE);
    if (bytes < HUGE_PAGE)
        return take_from_slab(arena, round_up(bytes, CACHE_LINE) + STAGGER);
    size_t offset = arena->large_arrays++ % 64 * STAGGER;
    char *start = take_huge_pages(arena, offset + bytes);
    return start ? start + offset : NULL;
}

void *psc_take(psc_arena *arena, int64_t count, size_t item_size) {
    if (arena->failed || count < 0 || (uint64_t)count > SIZE_MAX / 2 / item_size) {
        arena->failed = true;
        return NULL;
    }
    size_t bytes = (size_t)count * item_size;
    char *array = take_bytes(arena, bytes);
    if (!array)
        return NULL;
    ASAN_UNPOISON_MEMORY_REGION(array, bytes);
    return array;
}

void psc_arena_rewind(psc_arena *arena, psc_arena mark) {
    while (arena->last != mark.last) {
        void *block = arena->last;
        memcpy(&arena->last, block, sizeof arena->last);
        free(block);
    }
    *arena = mark;
}

void psc_arena_free(psc_arena *arena) {
    psc_arena_rewind(arena, (psc_arena){.failed = arena->failed});
}
