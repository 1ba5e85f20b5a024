/* How a call ends early, on all ranks together.
 *
 * A reason to end is first `pending` on the rank that saw it, and becomes `halt` on every rank in
 * the next reduction. Control flow may depend on `halt` and on reduced values only: then all ranks
 * make the same reductions in the same order, and none waits for ever. */
#ifndef PSC_CONTROL_H
#define PSC_CONTROL_H

#include "support/base.h"

/* In order of precedence. */
typedef enum psc_halt { PSC_GO, PSC_HALT_TIME, PSC_HALT_STOP, PSC_HALT_ERROR } psc_halt;

enum { PSC_MAX_SUMS = 12, PSC_MAX_PEAKS = 4 };

typedef struct psc_ranks {
    psc_reduce_fn reduce; /* NULL for a single process */
    void *context;
    int rank, count;
    double *packet; /* psc_packet_length doubles; needed to reduce peaks */
} psc_ranks;

typedef struct psc_control {
    psc_halt pending, halt;
    psc_error error;
    char message[PSC_MESSAGE_SIZE];
    double deadline; /* on psc_seconds; 0: none */
    psc_cancel_fn cancel;
    void *cancel_context;
    psc_ranks ranks;
} psc_control;

double psc_seconds(void);

/* Records an error, unless there is one already, and returns false. */
bool psc_fail(psc_control *control, psc_error error, const char *format, ...) PSC_PRINTF(3, 4);
void psc_request_halt(psc_control *control, psc_halt reason);

/* Looks at the clock and the cancel callback. True if local work should be cut short. */
bool psc_poll(psc_control *control);

/* Stops listening to everything but errors, so that the last figures can be computed. */
void psc_control_finish(psc_control *control);

/* Collective: sums and maxima over the ranks, in place. True while nothing halts the call. */
bool psc_reduce(psc_control *control, double *sums, int sum_count, double *peaks, int peak_count);
bool psc_agree(psc_control *control);
bool psc_any_rank(psc_control *control, bool flag);
void psc_reduce_vector(psc_control *control, double *vector, int64_t length);

/* Collective: whether every rank passed the same hash. */
bool psc_same_on_all_ranks(psc_control *control, uint64_t hash);

/* Collective: records a callback's or the arena's failure first. */
bool psc_agree_on_callback(psc_control *control, int code, const char *name);
bool psc_agree_on_memory(psc_control *control, bool failed);

static inline int64_t psc_packet_length(int ranks) {
    return PSC_HALT_ERROR + PSC_MAX_SUMS + (int64_t)ranks * PSC_MAX_PEAKS;
}

#endif
