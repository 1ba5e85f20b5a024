/* Points for each thread to transform in. */
#ifndef PSC_FOURIER_SCRATCH_H
#define PSC_FOURIER_SCRATCH_H

#include "fourier/fft.h"

typedef struct psc_fft_scratch {
    int threads;
    int64_t length;
    psc_fft_point *points;
    volatile long *is_taken;
} psc_fft_scratch;

void psc_fft_scratch_init(psc_fft_scratch *scratch, int64_t length, int threads, psc_arena *arena);

/* As psc_share_tasks, and lends each task `length` points, which hold rubbish. */
typedef void psc_fft_task_fn(const void *context, int64_t task, psc_fft_point *points);
void psc_share_fft_tasks(const psc_fft_scratch *scratch, int64_t tasks, psc_fft_task_fn *run,
                         const void *context);

#endif
