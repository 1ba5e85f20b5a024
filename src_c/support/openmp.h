/* All that is asked of the host's OpenMP runtime: how many threads to use, and where.
 *
 * Which runtime answers is up to the loader, and it may shut down or be unloaded before this
 * library is, or lose its pool in a fork. So the library opens no region, which would leave threads
 * in the runtime, and asks nothing once psc_is_ending.
 */
#ifndef PSC_OPENMP_H
#define PSC_OPENMP_H

#include "support/system.h"

#ifdef _OPENMP
/* The size of a region by default, and the cores that the process may use. */
int psc_usual_threads(void);
int psc_usable_cores(void);

/* Of `threads`, as many as a region opened by the caller could have. */
int psc_allowed_threads(int threads);

/* If OpenMP binds threads, moves `thread` to the place of that member of a region of the caller's.
 * It would otherwise share the caller's place, as new threads on Linux do. */
void psc_place_thread(psc_thread *thread, int member, int members);
#endif
#endif
