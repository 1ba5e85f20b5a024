/* The tuned thresholds of this folder. They steer only: no verdict rests on one. */
#ifndef PSC_INTERIOR_TUNING_H
#define PSC_INTERIOR_TUNING_H

/* ---- The factor ---- */

/* A node with more neighbours is eliminated faster in a dense panel, if others share them, than
 * pair by pair. From 8 to 24 the two take about as long. */
enum { PSC_LEAF_DEGREE = 12 };

/* In a band a leaf's update is a few vectors, which beat panels up to this degree; 64 to 256. */
enum { PSC_BAND_LEAF_DEGREE = 128 };

/* The stored zeros that cost as much as one more supernode; 30 to 120 do alike. */
enum { PSC_FREE_ZEROS = 60 };

/* A node whose neighbours all have this many times its degree goes first, without a search. The
 * search would take it first too; from 4 to 16 the fill is the same. */
enum { PSC_EVIDENT_RATIO = 8 };

/* A matrix is a band if the fill between its columns is at most this many times its entries, and
 * their mean reach at most that share of them. From 1 to 2, and 0.02 to 0.2, a search finds no
 * less. */
#define PSC_BAND_FILL 1.25
#define PSC_BAND_WIDTH 0.05

/* The edges or nodes that repay handing a task to a thread: some tens of microseconds. Anything
 * from 4,000 to 60,000 will do. */
enum { PSC_EDGES_A_TASK = 16384, PSC_NODES_A_TASK = 4096 };

/* ---- The steps ---- */

/* Equilibration ends once no row's scale changes by this share; 1e-4 to 1e-2 do alike. */
#define PSC_EVEN_SCALES 1e-3

/* Gondzio's correctors. Each costs a solve, and more than two seldom repay it. Nor does a second,
 * unless the first raised the product of the two lengths by that factor; 1.1 to 1.4. */
enum { PSC_MOST_CORRECTORS = 2 };
#define PSC_CORRECTOR_GAIN 1.2

/* The steps in which mu must halve; and the same once it is down to the rounding of A x. Runs that
 * recover do so within half of these. */
enum { PSC_PATIENCE = 60, PSC_PATIENCE_IN_NOISE = 6 };

/* The share of an equation's residual, and of the error that would move a product slack * dual by
 * mu, that a solve may leave. From 0.1 to 0.5 runs take as many steps. */
#define PSC_HARMLESS 0.3

/* The proximal terms on x and on y, as shares of mu. A factor of ten changes a run by a step or
 * two. */
#define PSC_PROXIMITY 1e-2
#define PSC_GIVE 1e-4

/* The most that x may grow in a step, and in all, where a linear term may drive it along a ray. */
#define PSC_MOST_GROWTH 100
#define PSC_RUNAWAY 1e30

/* A supernode gets another task for this many rows. With fewer, the cache lines that tasks share
 * cost more than the task saves: at 44 rows two tasks take twice the cycles of one. */
#define PSC_ROWS_PER_TASK 64

/* The triangular sweeps of one step: two for each of some six solves. It only balances tasks. */
#define PSC_SWEEPS_PER_FACTOR 12

/* ---- The tableau ---- */

/* With no pivot or singular value below this, variables start free. Below it the unconstrained
 * solution says nothing of which bounds hold. Any value from 1e-8 to 1e-3 is within 3x. */
#define PSC_REGULAR_PIVOT 1e-5

/* More steps than this for each variable are taken for a cycle; any number from 10 up will do. */
enum { PSC_STEPS_PER_VARIABLE = 20 };

#endif
