#define _GNU_SOURCE
#include "support/system.h"

#ifdef _OPENMP
#include <stdlib.h>

static psc_atomic is_ending;

static void note_the_end(void) {
    psc_store(&is_ending, true);
}

bool psc_is_ending(void) {
    return psc_load(&is_ending);
}

void psc_watch_for_exit(void) {
    static psc_atomic is_watching;
    if (!psc_load(&is_watching) && psc_replace(&is_watching, false, true))
        (void)atexit(note_the_end);
}
#endif

#if defined(_OPENMP) && defined(_WIN32)
#define WIN32_LEAN_AND_MEAN
#include <windows.h>

void psc_bell_init(psc_bell *bell) {
    *bell = (psc_bell){0};
}

void psc_bell_destroy(psc_bell *bell) {
    (void)bell;
}

void psc_bell_ring(psc_bell *bell) {
    AcquireSRWLockExclusive((SRWLOCK *)&bell->lock);
    bell->has_rung = true;
    ReleaseSRWLockExclusive((SRWLOCK *)&bell->lock);
    WakeConditionVariable((CONDITION_VARIABLE *)&bell->condition);
}

void psc_bell_wait(psc_bell *bell) {
    SRWLOCK *lock = (SRWLOCK *)&bell->lock;
    AcquireSRWLockExclusive(lock);
    while (!bell->has_rung)
        SleepConditionVariableSRW((CONDITION_VARIABLE *)&bell->condition, lock, INFINITE, 0);
    bell->has_rung = false;
    ReleaseSRWLockExclusive(lock);
}

static DWORD WINAPI enter_thread(void *context) {
    const psc_thread *thread = context;
    thread->run(thread->context);
    return 0;
}

bool psc_thread_start(psc_thread *thread) {
    thread->handle = CreateThread(NULL, 0, enter_thread, thread, 0, NULL);
    return thread->handle != NULL;
}

/* A thread cannot end while another holds the loader's lock, as one that is ending may. */
bool psc_thread_join(psc_thread *thread) {
    enum { PATIENCE = 2000 }; /* milliseconds */
    bool has_ended = WaitForSingleObject(thread->handle, PATIENCE) == WAIT_OBJECT_0;
    CloseHandle(thread->handle);
    return has_ended;
}

void *psc_map_pages(size_t bytes) {
    return VirtualAlloc(NULL, bytes, MEM_COMMIT | MEM_RESERVE, PAGE_READWRITE);
}

void psc_unmap_pages(void *pages, size_t bytes) {
    (void)bytes;
    VirtualFree(pages, 0, MEM_RELEASE);
}

void psc_yield(void) {
    SwitchToThread();
}

static INIT_ONCE once = INIT_ONCE_STATIC_INIT;
static DWORD key;

static void WINAPI release(void *pointer) {
    psc_owned *owned = pointer;
    if (owned)
        owned->release(owned);
}

void psc_stay_loaded(void) {
    HMODULE module;
    GetModuleHandleExA(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                       (const char *)&key, &module);
}

/* The key's callback is never taken back. */
static BOOL WINAPI make_key(INIT_ONCE *unused, void *parameter, void **context) {
    (void)unused, (void)parameter, (void)context;
    psc_stay_loaded();
    key = FlsAlloc(release);
    return TRUE;
}

static bool has_key(void) {
    return InitOnceExecuteOnce(&once, make_key, NULL, NULL) && key != FLS_OUT_OF_INDEXES;
}

psc_owned *psc_owned_by_thread(void) {
    return has_key() ? FlsGetValue(key) : NULL;
}

bool psc_give_to_thread(psc_owned *owned) {
    return has_key() && FlsSetValue(key, owned);
}

#elif defined(_OPENMP)
#include <dlfcn.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>

void psc_bell_init(psc_bell *bell) {
    *bell = (psc_bell){PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER, false};
}

void psc_bell_destroy(psc_bell *bell) {
    pthread_cond_destroy(&bell->condition);
    pthread_mutex_destroy(&bell->lock);
}

void psc_bell_ring(psc_bell *bell) {
    pthread_mutex_lock(&bell->lock);
    bell->has_rung = true;
    pthread_mutex_unlock(&bell->lock);
    pthread_cond_signal(&bell->condition);
}

void psc_bell_wait(psc_bell *bell) {
    pthread_mutex_lock(&bell->lock);
    while (!bell->has_rung)
        pthread_cond_wait(&bell->condition, &bell->lock);
    bell->has_rung = false;
    pthread_mutex_unlock(&bell->lock);
}

static void *enter_thread(void *context) {
    const psc_thread *thread = context;
    thread->run(thread->context);
    return NULL;
}

/* Faults stay deliverable, so that the host's handlers report them. */
bool psc_thread_start(psc_thread *thread) {
    sigset_t blocked, before;
    sigfillset(&blocked);
    sigdelset(&blocked, SIGSEGV);
    sigdelset(&blocked, SIGBUS);
    sigdelset(&blocked, SIGFPE);
    sigdelset(&blocked, SIGILL);
    pthread_sigmask(SIG_BLOCK, &blocked, &before);
    bool has_started = pthread_create(&thread->handle, NULL, enter_thread, thread) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return has_started;
}

bool psc_thread_join(psc_thread *thread) {
    return pthread_join(thread->handle, NULL) == 0;
}

void *psc_map_pages(size_t bytes) {
    void *pages = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    return pages == MAP_FAILED ? NULL : pages;
}

void psc_unmap_pages(void *pages, size_t bytes) {
    munmap(pages, bytes);
}

void psc_yield(void) {
    sched_yield();
}

/* A handle that is never closed. RTLD_NODELETE would abort in glibc if a destructor solves during
 * dlclose, and pthread_once could deadlock with a constructor that solves. */
void psc_stay_loaded(void) {
    static psc_atomic is_held;
    Dl_info module;
    if (psc_replace(&is_held, false, true) && dladdr((const void *)&is_held, &module) &&
        !dlopen(module.dli_fname, RTLD_LAZY | RTLD_NOLOAD))
        (void)dlerror(); /* part of the program itself */
}

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t key;
static psc_atomic key_exists;

static void release(void *pointer) {
    psc_owned *owned = pointer;
    owned->release(owned);
}

static void forget(void) {
    psc_give_to_thread(NULL);
}

static void before_fork(void) {
    psc_owned *owned = psc_owned_by_thread();
    if (owned && owned->release(owned))
        forget();
}

static void make_key(void) {
    psc_store(&key_exists, pthread_key_create(&key, release) == 0 &&
                               pthread_atfork(before_fork, NULL, forget) == 0);
}

static bool has_key(void) {
    return pthread_once(&once, make_key) == 0 && psc_load(&key_exists);
}

psc_owned *psc_owned_by_thread(void) {
    return has_key() ? pthread_getspecific(key) : NULL;
}

bool psc_give_to_thread(psc_owned *owned) {
    return has_key() && pthread_setspecific(key, owned) == 0;
}

/* Threads that end later must not call into code that is gone. The key goes first, so that a helper
 * which can no longer disown its crew does not release it. */
__attribute__((destructor)) static void unload(void) {
    note_the_end();
    if (!psc_load(&key_exists))
        return;
    void *owned = pthread_getspecific(key);
    pthread_key_delete(key);
    psc_store(&key_exists, false);
    if (owned)
        release(owned);
}
#endif
