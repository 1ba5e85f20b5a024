/* The thresholds of a fit. A proved verdict rests on none of them. "Tolerance" is the allowed gap,
 * objective_rtol times the sum; work is counted in entries of the matrix read. */
#ifndef PSC_FIT_TUNING_H
#define PSC_FIT_TUNING_H

/* ---- The gap ---- */

/* A least sum of zero is reached once the residual is this share of the size of x, some hundreds of
 * roundings. Below 1e-14 descents stop short of it; above 1e-11 it hides real gaps when x has a
 * large offset. */
#define ZERO_RESIDUAL 1e-13
/* The same for terms that cancel, as a share of their magnitude. 1e-14 to 1e-12 do alike. */
#define ZERO_SUM 1e-13
/* Where x itself tends to zero there is no rounding to end at, and this share of the first sum
 * does. A start can be far off, so that sum counts as 1 at most. */
#define ZERO_ITSELF 1e-60
/* A gap also counts as zero below this share of what the hard rows' tolerances are worth, up to
 * the second share of what the slopes could add. Dependent rows make the worth meaningless. */
#define ZERO_WORTH 1e-3
#define ZERO_SLOPES 1e-9
/* A small problem goes on to this share of the tolerance, for x to have three more digits. */
#define POLISH 1e-6

/* ---- Estimates ---- */

/* Work that any fit may spend on making sure: some tens of milliseconds. */
#define SMALL_WORK 5e7
/* Multipliers from a factorisation bound the sum if their slopes towards open sides are below this
 * share of the terms that cancel in them. Refined solves reach 1e-13. */
#define FLAT 1e-11
/* A Krylov run beyond SMALL_WORK takes at most this / sqrt(objective_rtol) products, 64 by default,
 * since the error of k products falls as 1 / k^2. It ends sooner once no direction with a singular
 * value above LARGE_RUN_SIGMA can hold the tolerance; within SMALL_WORK, above SMALL_RUN_SIGMA. A
 * factor of ten in either sigma costs a well-conditioned problem two or three products. */
#define KRYLOV_PRODUCTS 0.64
#define LARGE_RUN_SIGMA 1e-5
#define SMALL_RUN_SIGMA 1e-10
/* A Krylov run keeps all its directions, and is then exact, up to this many free variables. */
enum { MOST_EXACT_ORDER = 1024, LOW_MEMORY_EXACT_ORDER = 256 };
/* Where the sum is piecewise linear, the minimiser is taken to lie this many sizes of x down the
 * slope. On linear programs 0.002 gave false verdicts, and each factor of ten adds half to a run.
 */
#define LINEAR_REACH 0.02
/* Along hard rows a curved sum is taken to go on for no more than this many times its root, which
 * covers singular values down to 1e-4. That does not depend on where the origin is. */
#define CURVED_REACH 100
/* The forecast. A value that nears its limit as 1 / sqrt(steps) has four times as far to go as a
 * geometric series through its last falls. A sharp drop may be luck, and a rise tells no ratio. It
 * looks ahead by a share of the fall that it has seen, at most. It only times the Krylov run. */
#define FORECAST_SAFETY 4
#define LEAST_RATIO 0.2
#define MOST_RATIO 0.98
#define FORECAST_REACH 0.02

/* ---- Differences of a function's gradient ---- */

/* A secant spans this share of the tolerance in curvature: (z1 - z0) . (g1 - g0). Rounding shows
 * below 1e-9 of the sum, and above 0.1 the model is too coarse to judge the gap. */
#define SECANT_ENERGY 1e-3
/* A model may promise this many times that, if its steps keep gaining less: a tenth of the
 * tolerance. */
#define IDLE_GAIN 100
/* A direction whose linear change reaches this many sums without that much curvature has none. */
#define LINEAR_SPAN 1e4
/* A model adds this share of the metric's square, so that it has a least value. That is about the
 * rounding of a Hessian. */
#define MODEL_DAMPING 1e-14
/* A pivot below this many times its error is measured again. 10 to 1,000 do alike. */
#define PIVOT_MARGIN 100
/* In a ball, a secant may span this share of the radius even from the sphere; in a simplex, a
 * member at its cap counts as having this share of itself for room. Either only has to be small. */
#define LEAST_ROOM 1e-3
/* A model has a dense row a variable; its cost grows with the cube of this. */
enum { MOST_MODEL_ORDER = 2560 };

/* ---- The method of multipliers. A factor of three in any of these changes a run by a fifth. ----
 */

/* A hard row starts this much stiffer than the sum is curved, and against a linear objective it
 * gives way by this share of |x|. Total variation's kinks start this much stiffer than the rest. */
#define ROW_STIFFNESS 3
#define ROW_GIVE 0.1
#define KINK_STIFFNESS 4
enum { SHORTEST_ROUND = 8, LONGEST_RESTORING_ROUND = 15, LONGEST_ROUND = 200 };
/* The descent's share of the gap is overstated by about this, since it takes x to be all wrong. */
#define BALANCE 10
/* Nor is x wrong by more than this many times its recent travel. 10 to 100 do alike. */
#define TRAVELS 30
#define LEAST_FIRMNESS 1e-8
#define MOST_FIRMNESS 1e10

/* ---- Scales ---- */

/* A start below this share of the data's size tells no length. */
#define NEXT_TO_NOTHING 1e-9
/* The first secant spans this share of the guessed length of x, and no point counts as smaller. */
#define SMALL_MOVE 1e-3
/* Scales are replaced, at the cost of the descent's history, when the stiffness is wrong by more
 * than the first factor, or the variables' scales differ from the old ones by a range of the
 * second. */
#define FAR_OFF 1e4
#define UNEVEN 10
/* The step at which scales are first measured again; then after twice as many, and so on. */
enum { FIRST_RESCALING = 64 };
/* Each sweep halves the error of the logarithms of the rows' and columns' scales, and an operator's
 * rows are known to a factor of two from these probes. All that takes about ROW_PASSES. */
enum { ROW_SWEEPS = 4, ROW_PROBES = 8, ROW_PASSES = 64 };

/* ---- The factorising stage ---- */

/* In the operations of a sparse product: about SMALL_WORK, so what a descent spends anyway. */
#define SMALL_COST 1e8
/* Bounds are sought once the method's own gap is this many tolerances, or its complementarity this
 * low, for sums near zero. A step divides both by 5 to 1,000, so a factor of five costs a step at
 * most. */
#define NEAR_GAP 4
#define NEAR_COMPLEMENTARITY 1e-9
/* Until then, an iterate is evaluated whenever that gap has fallen by this factor; 10 to 100. */
#define LOOK_RATIO 30
/* The steps that a warm start gets to itself, and those spent on an answer that is on its bounds.
 */
enum { WARM_STEPS = 30, CHEAP_EXTRA = 12, COSTLY_EXTRA = 3 };
/* The most that the proof may change a soft row's multiplier, as a share of the largest. */
#define MOST_TILT 1e-8

/* Newton's method on the dual needs this many columns a row: with fewer, most problems have a
 * singular Hessian. Its step may cost this many passes, since it takes 2 to 10 where a descent
 * takes hundreds. 2 to 8, 16 to
 * 128 do alike. */
#define DUAL_ASPECT 4
#define DUAL_PASSES 48
/* It ends at this share of the rows' tolerances, or gives up after that many steps. The damping
 * lets rows depend on each other; 1e-13 to 1e-10 do alike. A block of columns stays in the cache,
 * and the parts are the most threads that sum a Hessian.
 */
#define DUAL_POLISH 1e-4
#define LEAST_DUAL_DAMPING 1e-12
enum { DUAL_STEPS = 60, DUAL_BLOCK_ENTRIES = 1 << 15, DUAL_PARTS = 4 };

/* The products that the check of a large quadratic form gets. They find a negative eigenvalue of
 * 1e-2 of the largest. */
enum { CONVEXITY_PRODUCTS = 32 };

/* ---- Unbounded sums. Sizes are in those of the start and the data. ---- */

#define RUNAWAY_GROWTH 8
#define RUNAWAY_LEAP 16
#define RAY_SIZE 1e6  /* from which a point may be on a ray */
#define FAR_OUT 1e14  /* from which rounding may stop a descent whose sum still falls */
#define FOR_EVER 1e20 /* at which a sum that still falls is unbounded */
/* A ray may leave the constraints by this share of its length. */
#define STRAIGHT 1e-10
#define NO_BOUND 1e19 /* larger bounds stand for none */

#endif
