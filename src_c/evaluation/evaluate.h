/* The seam: x -> penalty, A^T w and the worst violation, for a stored matrix, an operator or a sum
 * over ranks alike. */
#ifndef PSC_EVALUATE_H
#define PSC_EVALUATE_H

#include "evaluation/screen.h"
#include "evaluation/tolerance.h"
#include "objectives/objective.h"
#include "weights/weights.h"

/* Empty rows add a constant that no x changes, so they are kept apart. */
typedef struct psc_summary {
    double penalty, empty_penalty;
    double work;          /* w . violation */
    double farkas_margin; /* the same, less what the tolerances excuse */
    double spread;        /* sum of |w_i a_i|^2: what |A^T w|^2 would be without cancellation */
    double squares;       /* |violation|^2 */
    double penalty_floor; /* custom weights: a lower bound on the integral of f */
    double guessed;       /* positive if rows were skipped on a guess */
    double augmented;     /* hard rows: sum of stiffness v^2 / 2, for v beyond the shifted bounds */
    double coupling;      /* hard rows: sum of stiffness v shift */
    double max_violation;
    double excess;          /* the largest violation less its tolerance */
    double weighted_excess; /* among the rows that have a weight */
    double empty_excess;    /* among the empty rows */
} psc_summary;

typedef struct psc_point {
    double *x, *g; /* g = A^T w, plus the objective's gradient */
    psc_summary summary;
    psc_objective_value objective;
    int64_t stamp;    /* which evaluation this was */
    bool is_modelled; /* by a working set: g is then too rough for a bound */
} psc_point;

/* Scratch and counters, shared by all evaluators of a solve. */
typedef struct psc_workspace {
    psc_shards shards;
    psc_summary *by_shard;
    double *products, *w; /* a value for each row */
    double *shuffled_x, *shuffled_g;
    int64_t evaluations;
    int64_t w_stamp; /* the last evaluation that left its weights in w */
} psc_workspace;

/* For the method of multipliers. A hard row has no penalty: it pulls with its stiffness towards
 * bounds from which the caller has taken its shift. The excesses are then those of the hard rows
 * alone, and they and the violation's sizes refer to the bounds before the shift. */
typedef struct psc_hard_rows {
    double *stiffness; /* 0 for a soft row; NULL if all are */
    double *shift;
} psc_hard_rows;

typedef struct psc_evaluator {
    psc_workspace *workspace;
    psc_values lower, upper;
    const psc_tolerance *tolerance;
    double tolerance_share; /* what is left of the tolerances if the bounds were widened */
    psc_weights weights;
    bool normalize;
    const double *gain; /* NULL, or a factor on each w_i that is no part of the penalty */
    psc_screen *screen; /* or NULL */
    double *violation;  /* NULL, or kept for the evaluation `violation_stamp` */
    int64_t violation_stamp;
    psc_hard_rows hard;
    psc_objective *objective;  /* NULL, or added wherever the gradient is requested */
    struct psc_target *target; /* NULL, or the set that stands for the bounds: see target.h */
} psc_evaluator;

typedef enum psc_request {
    PSC_GRADIENT = 1,
    PSC_ALL_ROWS = 2, /* no screening; fills the evaluator's violation */
    PSC_KEEP_W = 4    /* leaves w in the workspace */
} psc_request;

void psc_workspace_init(psc_workspace *workspace, psc_matrix *matrix, int threads,
                        psc_control *control, psc_arena *arena);
void psc_point_init(psc_point *point, int64_t columns, psc_arena *arena);

/* Collective. False if the solve is halted; `point` is then meaningless. */
bool psc_evaluate(psc_evaluator *evaluator, psc_point *point, int requests);

/* Collective. The summary and the gradient of the rows in a subset that pass the filter, without
 * the objective. It needs psc_can_fuse and a penalty, and does not move the screen's clock. */
bool psc_evaluate_subset(psc_evaluator *evaluator, psc_subset subset, psc_row_filter filter,
                         psc_point *point);

static inline psc_shards *psc_shards_of(const psc_evaluator *evaluator) {
    return &evaluator->workspace->shards;
}

static inline psc_control *psc_control_of(const psc_evaluator *evaluator) {
    return evaluator->workspace->shards.control;
}

/* What `normalize` multiplies a violation by. An empty row has no distance and is left as it is. */
static inline double psc_row_scale(const psc_evaluator *evaluator, double norm) {
    return evaluator->normalize && norm > 0 ? 1 / norm : 1;
}

static inline bool psc_follows_penalty(const psc_evaluator *evaluator) {
    return !evaluator->gain && evaluator->weights.type->has_penalty;
}

static inline bool psc_has_terms(const psc_evaluator *evaluator) {
    return evaluator->objective && evaluator->objective->count > 0;
}

/* What a descent lowers. */
static inline double psc_value_of(const psc_point *point) {
    return point->summary.penalty + point->summary.augmented + point->objective.smooth;
}

static inline bool psc_is_finite(const psc_point *point) {
    return isfinite(psc_value_of(point) + point->summary.work + point->summary.spread +
                    point->summary.squares);
}

static inline void psc_swap_points(psc_point *a, psc_point *b) {
    psc_point swapped = *a;
    *a = *b;
    *b = swapped;
}

#endif
