/* The thresholds of the second-order steps. They steer only: no verdict rests on one. Costs are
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

/* ---- The descent's cost. A factor of two in any of these moves a choice between equally slow
 * ways. ---- */

/* Of a step's sweeps over the vectors, for each column and row; and the dense operations that take
 * the time of a sparse one. */
#define PSC_COLUMN_COST 200
#define PSC_ROW_COST 20
#define PSC_DENSE_SPEED 14

/* The steps of a well-conditioned descent; of one in the method of multipliers; and of one whose
 * sum has no curvature, as in a linear programme. */
#define PSC_SMOOTH_STEPS 32
#define PSC_MULTIPLIER_STEPS 200
#define PSC_LINEAR_STEPS 2000

/* The outlook is to this share of the value, since verdicts lag behind it. It compares periods of
 * at least that many steps, and sees at most that many times as far as the run has come. */
#define PSC_OUTLOOK_ACCURACY 1e-6
enum { PSC_SHORTEST_PERIOD = 4, PSC_LONGEST_OUTLOOK = 16 };

/* A method that has started may cost this many budgets, and an analysis that failed waits for as
 * many. */
#define PSC_OVERRUN 4

/* ---- Few columns ---- */

/* All variables are taken if that costs less than the passes that a growing set would add. A factor
 * of two changes the time by a third at most, where the two ways meet. */
#define PSC_WORKING_SET_PASSES 24
/* The factors that a changing Hessian takes, 3 to 12; and the steps of a descent that cost as much
 * as small sets do in a problem with few free variables, 10 to 40. */
#define PSC_NEWTON_STEPS 6
#define PSC_SPECULATION 40
/* A set grows by half, and by at least the first; the second bounds memory (some 200 MB), as does
 * the third (128 MB). A matrix with longer sides is tried if it has that share of its entries. */
enum { PSC_FEWEST_COLUMNS = 32, PSC_MOST_COLUMNS = 2048, PSC_MOST_Q_ENTRIES = 1 << 24 };
#define PSC_FULL_SHARE 0.2
/* The even power of a random number that weighs a slope among dependent columns. From 6 to 60 a run
 * takes as many steps. */
#define PSC_DRAW_POWER 20
/* The method ends after that many steps, or that many short ones. Those that settle take half. */
enum { PSC_COLUMN_STEPS = 100, PSC_SHORT_COLUMN_STEPS = 4 };
/* `auto` takes the penalty as least once a step gains this share of it, or the square of that share
 * of the size of x: some hundreds of roundings. A factor of 100 is one more step at most. */
#define PSC_EXACT_PENALTY 1e-12
#define PSC_EXACT_RESIDUAL 1e-13
/* Added to the diagonal of a Gram matrix, which is at most 1, so that it has a factor: about its
 * rounding. 1e-14 to 1e-12 do alike. */
#define PSC_GRAM_DAMPING 8e-14
/* Of the factors of a set and the first reflections, over the cube of its size. Sorting it pays
 * from about that size on; 32 to 128 do alike. */
#define PSC_CUBIC_COST 0.15
enum { PSC_SORTED_ORDER = 64 };
/* Of an entry of the tableau, in one of its steps. */
#define PSC_TABLEAU_COST 1.0
/* Of an entry of Q: to load it, and for each column that it is made orthogonal to. */
#define PSC_Q_ENTRY_COST 10
#define PSC_Q_PRODUCT_COST 0.8

/* ---- The interior-point stage ---- */

/* The most memory that is reserved for a factor; with low_memory, the most entries of a matrix and
 * of a factor. */
#define MOST_BYTES 0x1p30
enum { LOW_MEMORY_NONZEROS = 1 << 15, LOW_MEMORY_ENTRIES = 1 << 17, SMALL_BYTES = 1 << 20 };

/* A row with this many times the mean length may be one that an ordering sets aside; 4 to 16. */
enum { PSC_LONG_ROW = 8 };

/* An analysis that fails with this budget has run out of room. */
#define ENDLESS_BUDGET 1e12

/* Interior-point runs take 8 to 40 steps. */
#define TYPICAL_STEPS 15

/* A run on a ball is over once its complementarity is this low and x moves by less than this share
 * of its distance from the centre. Each step divides both by 100 or more at that point, so a factor
 * of 100 is one step. The search for the multiplier takes 4 to 15 runs. */
#define BALL_COMPLEMENTARITY 1e-14
#define BALL_PRECISION 1e-10
#define BALL_RUNS 60

#endif
