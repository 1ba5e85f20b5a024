/* The tuned thresholds of this folder. */
#ifndef PSC_EVALUATION_TUNING_H
#define PSC_EVALUATION_TUNING_H

/* A guessing screen allows for the largest move of a variable on this many of a typical row's
 * largest entries at once, and on this many of each row's own. From 2 to 3 the passes differ by a
 * tenth; below that, rows that are noticed late cost steps. */
#define PSC_TYPICAL_PEAKS 3.0
#define PSC_OWN_PEAKS 2.0

/* A clock that would be no slower than this is not worth a rate for each row; 0.5 to 0.9 will do.
 */
#define PSC_SLOWER_CLOCK 0.7

#endif
