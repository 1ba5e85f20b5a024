/* What a crew needs of the operating system, on POSIX and on Windows. Builds without OpenMP have
 * only the atomic integers. */
#ifndef PSC_SYSTEM_H
#define PSC_SYSTEM_H

#include "support/base.h"

/* Sequentially consistent. */
typedef volatile int64_t psc_atomic;

#ifdef _MSC_VER
#include <intrin.h>

static inline int64_t psc_load(psc_atomic *atomic) {
    return _InterlockedCompareExchange64(atomic, 0, 0);
}

static inline bool psc_replace(psc_atomic *atomic, int64_t expected, int64_t value) {
    return _InterlockedCompareExchange64(atomic, value, expected) == expected;
}
#else
static inline int64_t psc_load(psc_atomic *atomic) {
    return __atomic_load_n(atomic, __ATOMIC_SEQ_CST);
}

static inline bool psc_replace(psc_atomic *atomic, int64_t expected, int64_t value) {
    return __sync_bool_compare_and_swap(atomic, expected, value);
}
#endif

/* Returns the value before. */
static inline int64_t psc_add(psc_atomic *atomic, int64_t amount) {
    int64_t before = psc_load(atomic);
    while (!psc_replace(atomic, before, before + amount))
        before = psc_load(atomic);
    return before;
}

static inline void psc_store(psc_atomic *atomic, int64_t value) {
    while (!psc_replace(atomic, psc_load(atomic), value))
        ;
}

#ifdef _OPENMP
#ifndef _WIN32
#include <pthread.h>
#endif

/* One thread sleeps until another rings. A ring that comes first is kept. */
typedef struct psc_bell {
#ifdef _WIN32
    void *lock, *condition; /* an SRWLOCK and a CONDITION_VARIABLE */
#else
    pthread_mutex_t lock;
    pthread_cond_t condition;
#endif
    bool has_rung;
} psc_bell;

void psc_bell_init(psc_bell *bell);
void psc_bell_destroy(psc_bell *bell);
void psc_bell_ring(psc_bell *bell);
void psc_bell_wait(psc_bell *bell);

typedef struct psc_thread {
    void (*run)(void *context);
    void *context;
#ifdef _WIN32
    void *handle;
#else
    pthread_t handle;
#endif
} psc_thread;

/* False if the system refuses. The new thread takes no signals. */
bool psc_thread_start(psc_thread *thread);

/* False if the thread may still be running, which happens on Windows only. */
bool psc_thread_join(psc_thread *thread);

/* Zeroed memory that lasts as a thread's stack does, outside the host's heap. NULL on failure. */
void *psc_map_pages(size_t bytes);
void psc_unmap_pages(void *pages, size_t bytes);

/* One turn of a spin, which spares the core's other hardware thread. */
static inline void psc_pause(void) {
#if defined(_MSC_VER) && defined(_M_X64)
    _mm_pause();
#elif defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#endif
}

/* Lets another thread that waits for this core have it. */
void psc_yield(void);

/* True once the process has begun to exit, or the library to be unloaded. */
bool psc_is_ending(void);

/* The first call arranges for psc_is_ending to be true ahead of the exit handlers that exist so
 * far, and of the libraries' destructors. */
void psc_watch_for_exit(void);

/* From now on the host cannot unload the library, or the plugin that it is linked into. */
void psc_stay_loaded(void);

/* One pointer for each thread. It starts as NULL, also in a forked child. When the thread ends,
 * forks, or ends the process, a pointer that is set goes to its `release`, which may refuse. */
typedef struct psc_owned {
    bool (*release)(struct psc_owned *self);
} psc_owned;

psc_owned *psc_owned_by_thread(void);
bool psc_give_to_thread(psc_owned *owned);

#endif
#endif
