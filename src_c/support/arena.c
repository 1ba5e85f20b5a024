#define _DEFAULT_SOURCE
#include "support/arena.h"

#include <stdlib.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

enum { CACHE_LINE = 64, HUGE_PAGE = 2 << 20 };

static char *align_up(char *address, size_t alignment) {
    return address + (alignment - (uintptr_t)address % alignment) % alignment;
}

/* Faulting a large array in by small pages costs more than filling it. */
static void ask_for_huge_pages(char *start, size_t bytes) {
#ifdef MADV_HUGEPAGE
    (void)madvise(start, bytes, MADV_HUGEPAGE);
#else
    (void)start, (void)bytes;
#endif
}

void *psc_take(psc_arena *arena, int64_t count, size_t item_size) {
    if (arena->failed || count < 0 || (uint64_t)count > SIZE_MAX / 2 / item_size) {
        arena->failed = true;
        return NULL;
    }
    size_t bytes = (size_t)count * item_size;
    size_t alignment = bytes >= HUGE_PAGE ? HUGE_PAGE : CACHE_LINE;
    char *block = malloc(sizeof(void *) + alignment + bytes);
    if (!block) {
        arena->failed = true;
        return NULL;
    }
    memcpy(block, &arena->last, sizeof arena->last);
    arena->last = block;
    char *start = align_up(block + sizeof(void *), alignment);
    if (alignment == HUGE_PAGE)
        ask_for_huge_pages(start, bytes);
    return start;
}

void psc_arena_free(psc_arena *arena) {
    while (arena->last) {
        void *block = arena->last;
        memcpy(&arena->last, block, sizeof arena->last);
        free(block);
    }
}
