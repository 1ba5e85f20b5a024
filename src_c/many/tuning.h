/* The tuned numbers of many fits. None decides a verdict. */
#ifndef PSC_MANY_TUNING_H
#define PSC_MANY_TUNING_H

/* What an ordinary fit is taken to cost, in multiply-adds of dense loops: so many for each entry,
 * row and column, and so many for the call. They choose the reduction, which for a dense matrix of
 * up to 300 columns and many problems wins with anything above a third of them. */
#define PSC_FIT_COST_PER_ENTRY 1000.0
#define PSC_FIT_COST_PER_CALL 1e6

/* The reduction may always take this many doubles, and without low_memory the larger number, or
 * twice the matrix's entries. They are 2 MB and 256 MB, and bound memory, not time. */
#define PSC_SMALL_REDUCTION 262144.0
#define PSC_LARGE_REDUCTION 33554432.0

/* Threads claim problems in runs of about this many multiply-adds, a fraction of a millisecond.
 * From 1e4 to 1e7 neither the claims nor the last run's length show in the time. */
#define PSC_COST_OF_RUN 2e5

/* Seconds after which a caller that got no helpers asks again. Anything far above the
 * microseconds of asking, and within a crew's longest rest of 0.5, will do. */
#define PSC_SECONDS_ALONE 0.05

#endif
