#define _GNU_SOURCE
#include "support/openmp.h"

#ifdef _OPENMP
#include <omp.h>

/* A static runtime adds its exit handler when it is first called, so ours is added afterwards. */
static int answered(int answer) {
    psc_watch_for_exit();
    return answer;
}

int psc_usual_threads(void) {
    return answered(omp_get_max_threads());
}

int psc_usable_cores(void) {
    return answered(omp_get_num_procs());
}

int psc_allowed_threads(int threads) {
#if _OPENMP >= 200805
    bool is_too_deep = omp_get_active_level() >= omp_get_max_active_levels();
    return answered(is_too_deep ? 1 : (int)psc_min_count(threads, omp_get_thread_limit()));
#else
    return answered(omp_in_parallel() && !omp_get_nested() ? 1 : threads);
#endif
}

#if defined(__linux__) && _OPENMP >= 201511
#include <dlfcn.h>
#include <sched.h>

/* A shared library must also load beside a runtime older than OpenMP 4.5, which lacks these. A
 * static one may be in a program that has no symbols to look up. */
#ifdef PSC_BUILDING_SHARED
#define FIND(function) (__extension__(__typeof__(&function)) dlsym(RTLD_DEFAULT, #function))
#else
#define FIND(function) (&function)
#endif

static int count_places(void) {
    int (*count)(void) = FIND(omp_get_num_places);
    return count ? count() : 0;
}

static cpu_set_t cores_of(int place) {
    int numbers[CPU_SETSIZE], count = FIND(omp_get_place_num_procs)(place);
    cpu_set_t cores;
    CPU_ZERO(&cores);
    if (count > CPU_SETSIZE)
        return cores;
    FIND(omp_get_place_proc_ids)(place, numbers);
    for (int k = 0; k < count; k++)
        CPU_SET((size_t)numbers[k], &cores);
    return cores;
}

/* By its core, since omp_get_place_num would bind a thread that GNU's runtime has not met. */
static int callers_place(int places) {
    size_t core = (size_t)sched_getcpu();
    for (int place = 0; place < places; place++) {
        cpu_set_t cores = cores_of(place);
        if (CPU_ISSET(core, &cores))
            return place;
    }
    return 0;
}

static int places_apart(int policy, int member, int members, int places) {
    enum { PRIMARY = 2 }; /* OpenMP 5.1 renamed it */
    if (policy == PRIMARY)
        return 0;
    return policy == omp_proc_bind_spread || members > places ? member * places / members : member;
}

void psc_place_thread(psc_thread *thread, int member, int members) {
    int policy = (int)omp_get_proc_bind();
    int places = policy == omp_proc_bind_false ? 0 : count_places();
    if (places == 0)
        return;
    int place = callers_place(places) + places_apart(policy, member, members, places);
    cpu_set_t cores = cores_of(place % places);
    (void)pthread_setaffinity_np(thread->handle, sizeof cores, &cores);
}
#else
void psc_place_thread(psc_thread *thread, int member, int members) {
    (void)thread, (void)member, (void)members;
}
#endif
#endif
