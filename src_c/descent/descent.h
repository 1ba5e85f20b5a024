/* Minimises a penalty over a domain by projected quasi-Newton steps, with the paper's step as the
 * safeguard. docs/auto.md proves that it converges. */
#ifndef PSC_DESCENT_H
#define PSC_DESCENT_H

#include "descent/history.h"
#include "descent/scaling.h"
#include "evaluation/working_set.h"

/* See review.c. */
typedef struct psc_review {
    int64_t steps, last, next;
    double value, slope; /* at the last exact point */
    double fall, fallen; /* of one step in the last period; in all since */
    double recent_fall;
    psc_active active;

    psc_working_set set;
    double margin;          /* of its rows */
    int64_t chosen;         /* the step at which it was */
    int64_t pause, resumes; /* the pause doubles whenever a set did not pay */

    int64_t built; /* the step of the last Newton model */
    double read_when_built;
    int64_t looked; /* the step of the last look for a patch */
    double read_when_patched;
} psc_review;

typedef struct psc_descent {
    psc_evaluator *evaluator;
    const psc_domain *domain;
    psc_metric metric;
    psc_point *point, *trial;
    psc_scaling scaling;
    psc_history history;
    psc_newton newton;
    psc_review review;
    double accuracy; /* the share of the value that the last steps are expected to gain */
    double *reduced, *free, *direction, *old_x, *old_reduced;
    bool may_open; /* set by a method that lets its first step go most of the way: see opening.c */
    bool has_old;
    bool has_failed;  /* the last quasi-Newton search */
    double safe_step; /* of the paper's step, in its metric; 0 until the first is taken */
    double stretch;   /* first trial length of the quasi-Newton step */
    double slope;     /* norm of the gradient along the face, in the metric of the steps */
    double fall;      /* of the last step; from its slopes where rounding hides it */
    double size;      /* psc_size_of the point where the last step began, in that metric */
    int64_t steps, last_progress;
    double record_penalty, record_slope;
} psc_descent;

/* `point` and `trial` are the caller's; a step swaps their contents. */
void psc_descent_init(psc_descent *descent, psc_evaluator *evaluator, const psc_domain *domain,
                      psc_metric metric, psc_point *point, psc_point *trial, psc_arena *arena);

/* Forgets the past, for a new point, a new penalty or new values in the metric. */
void psc_descent_restart(psc_descent *descent);

/* Keeps the curvature that it has learnt, for a penalty whose bounds have moved a little. */
void psc_descent_resume(psc_descent *descent);

/* Collective. From an evaluated point to a better one. False if rounding leaves no progress to
 * make, or the solve is halted. The point is then unchanged, unless a halt cut the opening short.
 */
bool psc_descent_step(psc_descent *descent);

/* Collective. Sets `free`, `reduced`, `slope` and `size` for the point. */
void psc_descent_find_face(psc_descent *descent);

/* Collective. Searches from the point against `direction`, which is in the metric's units, and on
 * beyond it for as long as the value falls steeply. Returns the fall. */
double psc_descent_follow(psc_descent *descent, const double *direction);

/* Shared within this folder. A review may evaluate the point anew, and is false if halted. */
void psc_review_restart(psc_review *review);
void psc_review_opening(psc_review *review);
void psc_review_step(psc_review *review, double fall);
bool psc_evaluate_trial(psc_descent *descent);
bool psc_review_is_due(const psc_descent *descent);
bool psc_hold_review(psc_descent *descent);

/* Collective. The share of the entries in violated rows, at the point that was evaluated last; 1 if
 * it is not known. A variable's curvature is about that, in the metric. */
double psc_violated_share(const psc_descent *descent, const psc_point *point);

/* From the point to an evaluated trial, by sweeps over subsets of the rows. False if they do not
 * suit the problem or the solve is halted. Overwrites `direction`, and forgets the old point. */
bool psc_open_with_subsets(psc_descent *descent);

/* The size of x and of its violation together, in the metric. */
static inline double psc_size_of(psc_space space, psc_metric metric, const double *x, double work) {
    return psc_scaled_norm(space, metric.scale, x) + sqrt(work);
}

#endif
