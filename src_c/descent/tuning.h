/* The tuned thresholds of this folder. */
#ifndef PSC_DESCENT_TUNING_H
#define PSC_DESCENT_TUNING_H

/* A change of metric costs the pairs, so it must change the ratio of two squared scales by more
 * than this. From 4 to 30 the steps differ little. */
#define PSC_METRIC_CHANGE 10

/* The steps after which a custom set that binds is first tried in the columns' scales again. The
 * pause doubles, so 2 to 16 do alike. */
enum { PSC_FIRST_PAUSE = 4 };

/* ---- The opening ---- */

/* Each task of a step must read this many entries a column, or the work on vectors outweighs them;
 * 4 to 8 do alike. 32 subsets save a few passes over 16, and cost two threads more time than that.
 * With fewer than 8 the descent's own steps are as good, but an opening that is under way may go on
 * with half of that. */
#define PSC_ENTRIES_A_COLUMN 4
enum { PSC_MOST_SUBSETS = 16, PSC_SUBSETS_TO_OPEN = 8, PSC_FEWEST_SUBSETS = 4 };

/* A row that is overshot costs nothing, so steps are this much too long. From 1.3 to 1.6 the passes
 * differ by a tenth. */
#define PSC_OPENING_RELAXATION 1.5

/* A slope that turns back against the last move by more than this cosine is made conjugate to it;
 * 0.1 to 0.5 do alike. The second limits that to a step ten times as long. */
#define PSC_ZIGZAG_COSINE 0.3
#define PSC_SHARPEST_COSINE 0.95

/* A long step beyond this, in the metric, means that the rows' slopes all but cancel. A cold start
 * has 2 or less, and a point near the least penalty hundreds. */
#define PSC_LONGEST_STEP 8

/* Half a sweep must lower the penalty by this factor, which is about what a quasi-Newton step of
 * twice its cost gains late in a run. 1.25 to 1.6 do alike. */
#define PSC_OPENING_GAIN 1.4

/* ---- The patch ---- */

/* It has at most one in 8 free variables, and they must hold this share of the squared moves. Moves
 * at random give them 0.4 to 0.5, and a patch for those gains nothing; 0.55 to 0.6 do alike. */
enum { PSC_FREE_A_PATCHED = 8 };
#define PSC_PATCH_SHARE 0.6

/* A solve with it must stay a small part of an evaluation: 2 to 3.3 do alike. */
#define PSC_ENTRIES_A_PATCH_ENTRY 2

/* The run grows by this factor between two looks, and each keeps this part of the shares before it.
 * 1.2 to 1.5, and 0.3 to 0.8, change the steps by a fifth. */
#define PSC_PATCH_GROWTH 1.2
#define PSC_PATCH_MEMORY 0.6

/* The work since the last patch, and that to come, must each be this many times its cost. 1.5 to 3
 * do alike. */
#define PSC_WORK_A_PATCH 2

/* Its step counts this much beside the model's, and its Hessian is damped by this share of the mean
 * curvature. 1 to 3, and 1e-4 to 2e-2, change the steps by a twentieth. */
#define PSC_PATCH_WEIGHT 2
#define PSC_PATCH_DAMPING 3e-4

/* ---- Working sets ---- */

/* A set is built if this many steps are expected: twice what repays its copy. 12 to 18 do alike for
 * a solve, but a fit's Krylov run, which is not counted, gains from the lower end. */
enum { PSC_STEPS_FOR_A_SET = 12 };

#endif
