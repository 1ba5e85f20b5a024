/* The thresholds of the factorising stage. They steer only: no verdict rests on one. Costs are
 * times, in the operations of a sparse product. */
#ifndef PSC_METHODS_TUNING_H
#define PSC_METHODS_TUNING_H

/* About half a millisecond, which an exact answer is always worth; and some seconds, which a run
 * that is stuck may always spend. A factor of three in either only moves the time of a hand-over.
 */
#define PSC_SLIGHT_COST 3e6
#define PSC_MODEST_COST 1e10

/* The iteration from which a run counts as slow. Most that are well conditioned end before 100. */
#define PSC_SLOW_RUN 128

/* The most memory that is reserved; with low_memory, the most entries of a matrix and a factor. */
#define MOST_BYTES 0x1p30
enum { LOW_MEMORY_NONZEROS = 1 << 15, LOW_MEMORY_ENTRIES = 1 << 17 };
enum { MOST_DENSE_ENTRIES = 1 << 18, SMALL_BYTES = 1 << 20 };

/* An analysis that fails with this budget has run out of room. */
#define ENDLESS_BUDGET 1e12

/* Interior-point runs take 8 to 40 steps. */
#define TYPICAL_STEPS 15

/* For the active-set method a simplex's sum is this much stiffer than any other row. The sum is
 * then off by the inverse of that, and the other rows lose its root in digits. */
#define SUM_STIFFNESS 1e8

/* A run on a ball is over once its complementarity is this low and x moves by less than this share
 * of its distance from the centre. Each step divides both by 100 or more at that point, so a factor
 * of 100 is one step. The search for the multiplier takes 4 to 15 runs. */
#define BALL_COMPLEMENTARITY 1e-14
#define BALL_PRECISION 1e-10
#define BALL_RUNS 60

#endif
