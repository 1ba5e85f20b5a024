/* The thresholds of this folder. */
#ifndef PSC_SOLVER_TUNING_H
#define PSC_SOLVER_TUNING_H

/* The share of the allowed gap that one fit of the search under a noise level may use. A blend of
 * two such fits for one multiplier can be off by twice as much, so it must be below 1/2. Less only
 * costs iterations. */
#define PSC_NOISE_FIT_SHARE 0.25

/* The share that a blend gives up to stay clear of the level, whatever the rounding of A x. 0.01 to
 * 0.2 will do. */
#define PSC_NOISE_MARGIN 0.05

/* Where the least sum is zero, a gap counts as closed once it is worth this relative change of the
 * noise level. Smaller shares of it allow for rounding. 1e-11 to 1e-7 will do. */
#define PSC_NOISE_RESOLUTION 1e-9

/* Until there are fits on both sides of the level, a step of ln(mu) is longer by this share, since
 * secants fall short and a blend needs both sides. From 0.05 to 0.5 it changes a fit or so. */
#define PSC_NOISE_OVERSHOOT 0.2

/* With hard rows, the first fit of the least violation has this relative tolerance. It only has to
 * come within the level, and is repeated more closely if it does not. 0.01 to 0.5 will do. */
#define PSC_NOISE_ROUGH_RTOL 0.1

enum {
    /* A warm start gets this many fits to come within the level, before it is asked whether any
     * point does. 2 to 6 will do. */
    PSC_NOISE_WARM_FITS = 3,
    /* These only end a search that cannot succeed; one that does takes 3 to 20 fits. */
    PSC_NOISE_MOST_FITS = 100,
    PSC_NOISE_MOST_STALLS = 4
};

/* A ball that is only touched is widened by this share of atol. Any below 1 keeps the tolerance. */
#define PSC_WITHIN_WIDENING 0.9

/* ---- Basis pursuit denoising ---- */

/* The least price is the first share of the steepest slope, and rises towards the second as the
 * variables that have moved come to outnumber the rows. From 0.4 to 0.6, and 0.9 to 0.99, a run
 * changes by a fifth. */
#define PSC_PURSUIT_FALL 0.5
#define PSC_PURSUIT_LEAST_FALL 0.97
/* The shares of the allowed gap that are given up to land inside the level, and to rounding, which
 * for a float32 operator needs 0.1. Either may be halved or doubled at the cost of a step. */
#define PSC_PURSUIT_MARGIN 0.03
#define PSC_PURSUIT_ROUNDING 0.2
/* A step may rise above all but the worst of this many points; 5 to 20 do alike. The run stalls
 * once its error has not halved in this many steps, plus half of those before; 30 to 100 do alike.
 */
enum { PSC_PURSUIT_MEMORY = 8, PSC_PURSUIT_PATIENCE = 60 };

#endif
