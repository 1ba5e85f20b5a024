/* The threads that help one calling thread with its tasks.
 *
 * An OpenMP region makes its caller wait for every member, at both ends, and a member that has no
 * core then costs a whole time slice. So helpers are plain threads, which claim tasks when they
 * happen to run, and the caller waits only for tasks that were claimed. It follows that callbacks
 * are not nested in a region of ours, and that helpers can end whatever state the runtime is in.
 */
#ifndef PSC_CREW_H
#define PSC_CREW_H

#include "support/parallel.h"

/* Runs all tasks, on this thread and up to threads - 1 others. False, with none of them run, if the
 * caller is better off alone or no help can be had. */
bool psc_run_with_crew(int threads, int tasks, psc_task_fn *run, const void *context);

#endif
