/* What is known about infeasibility: a proof, and a lower bound on the least penalty.
 * docs/certificates.md derives both. Every function here is collective. */
#ifndef PSC_EVIDENCE_H
#define PSC_EVIDENCE_H

#include "descent/descent.h"
#include "evaluation/curvature.h"

/* One surrogate of the rows that cap x from above: c . z <= cap for every feasible z, with
 * c = A^T p >= 0. Adding a multiple of p to y removes the slopes towards infinite sides. */
typedef struct psc_ceiling {
    bool is_decided, exists, box_has_top;
    double *p, *c;
    double cap, tolerance, p_norm; /* `tolerance` is what the rows' tolerances add to the cap */
    double give, creep; /* a penalty f lets c . z pass the cap by give sqrt(2f) + creep f */
} psc_ceiling;

/* Multipliers y, and all that is needed to judge them at any x. */
typedef struct psc_proof {
    double *y, *g;             /* g = A^T y */
    double *h;                 /* at least |A|^T |y| */
    double *error;             /* of g */
    double support, tolerance; /* the largest y . (A z) that the bounds allow, and the tolerances */
    double magnitude, norm, terms; /* sum |y_i bound_i|, |y|, and the number of nonzero y_i */
    bool is_exact;
} psc_proof;

typedef struct psc_evidence {
    psc_evaluator *user;
    const psc_domain *domain;
    psc_space space;
    psc_metric metric; /* of the user's penalty */
    double penalty_rtol;
    bool is_polishing; /* a few cheap steps are about to give many more digits: wait for them */

    bool is_proved, by_empty_row;
    psc_proof proof;
    double gate; /* the next attempt at a proof waits for a slope below this */
    int64_t failed_attempts, offers;

    double least;        /* lower bound on the user's penalty, without the empty rows */
    int64_t fixed_stamp; /* an evaluation that was shown to be a fixed point by other means */
    double *mean_g;      /* an average of the linear minorants: mean_at_zero + mean_g . z */
    double mean_at_zero;
    bool has_mean;
    bool mean_is_modelled; /* it only predicts the minorant at mean_x, the same average of x */
    double *mean_x;
    int64_t observations, next_check;

    psc_ceiling ceiling;
    double *scratch[4];
} psc_evidence;

/* A point and the slope g = A^T y there, for some multipliers y. */
typedef struct psc_view {
    const double *x, *g;
    psc_metric metric;
    double work, squares; /* y . violation and |violation|^2 */
    double size;
} psc_view;

void psc_evidence_init(psc_evidence *evidence, psc_evaluator *user, const psc_domain *domain,
                       psc_metric metric, double penalty_rtol, psc_arena *arena);

/* Learns from an evaluated point, whose place in the caller's coordinates is `x`. */
void psc_observe(psc_evidence *evidence, psc_evaluator *evaluator, const psc_point *point,
                 const double *x, psc_metric metric, bool is_user_penalty);

/* The same for the user's point in each iteration, of which a long run judges only some. */
void psc_observe_iterate(psc_evidence *evidence, const psc_point *point, bool is_user_penalty);

/* Learns from multipliers that were found some other way. One process only. */
void psc_observe_multipliers(psc_evidence *evidence, double *y, const psc_point *point);

/* Whether the user's point is shown to have the least penalty. */
bool psc_is_settled(const psc_evidence *evidence, const psc_point *point);

void psc_build_ceiling(psc_evidence *evidence);
void psc_prove_by_empty_row(psc_evidence *evidence);
double psc_proof_radius(psc_evidence *evidence, const psc_point *point);

/* The rest is shared between the files of this folder. */

/* The bound of a domain on g . (x - z), and the norm in the metric of the slopes that it leaves. */
typedef struct psc_rise {
    double near, far, open;
} psc_rise;
psc_rise psc_find_rise(psc_evidence *evidence, const psc_domain *domain, const psc_view *view,
                       const double *error, double allowance);

/* The multiple of the ceiling that closes the upward slopes best; `lifted` gets the sum. */
double psc_lift(psc_evidence *evidence, const psc_view *view, psc_view *lifted);

/* Raises the lower bound from the minorant value + g . (z - x). Returns the rise it allowed. */
double psc_raise_least(psc_evidence *evidence, const psc_view *view, double value);
void psc_average_minorant(psc_evidence *evidence, const psc_point *point);

/* Raises the lower bound from the average, if that would settle a point of this penalty. */
void psc_use_average(psc_evidence *evidence, psc_view view, double penalty);

/* Fills g and the sums from y. False if a multiplier belongs to an infinite bound. */
bool psc_weigh_multipliers(psc_evidence *evidence, psc_proof *proof);

/* Judges the multipliers in the evidence's proof, and sets is_proved. */
void psc_try_proof(psc_evidence *evidence, const psc_view *view);

/* Narrows `box` to what the rows imply, keeping x inside. False where that is not available. */
bool psc_imply_box(psc_evidence *evidence, const double *x, psc_domain *box);

/* A projection's own rounding limits what it can show, so its thresholds are this much wider. */
static inline double psc_leeway(const psc_domain *domain) {
    return domain->type == &psc_custom_domain ? 100 : 1;
}

/* A^T y counts as zero below this share of |A|^T |y|: a few thousand roundings. */
#define PSC_ZERO_SLOPE 1e-12

/* The estimate of that which needs no pass. `slope` is relative to the root of y . violation. */
static inline bool psc_is_flat(const psc_domain *domain, double slope) {
    return slope <= 4 * PSC_ZERO_SLOPE * psc_leeway(domain);
}

static inline double *psc_open_slopes(const psc_evidence *evidence) {
    return evidence->scratch[0];
}

#endif
