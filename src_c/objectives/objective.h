/* What a fit minimises beside the penalty: a sum of convex terms. A new kind of term is a file with
 * one psc_term_type, and an entry in objective.c. */
#ifndef PSC_OBJECTIVE_H
#define PSC_OBJECTIVE_H

#include "matrix/shards.h"
#include "objectives/total_variation.h"

/* A term with kinks is descended on through a smooth function below it, which the method of
 * multipliers moves up to it. For every other term the two values are equal. */
typedef struct psc_objective_value {
    double exact, smooth;
    double magnitude;   /* of the summands before they cancel: the scale of rounding */
    double dual_gain;   /* what an update of the multipliers would add to the lower bound */
    double dual_size;   /* the multipliers' squares, in the same units */
    double sensitivity; /* sum |x_j gradient_j|: the change for a relative change of x */
} psc_objective_value;

typedef struct psc_addend psc_addend;

typedef struct psc_term_type {
    /* Local: checks the term and takes its memory, without touching it. */
    bool (*init)(psc_addend *addend, psc_arena *arena);
    /* Adds the gradient to g. */
    psc_objective_value (*add)(psc_addend *addend, const double *x, double *g);
    /* At least the size of that gradient's entry j, before anything in it cancels. */
    double (*slope_size)(const psc_addend *addend, const double *x, int64_t j);
    bool is_quadratic;
} psc_term_type;

struct psc_addend {
    const psc_term_type *type;
    psc_term term;
    psc_space space;
    psc_control *control;
    psc_variation variation; /* of total variation */
    double *gradient;        /* the last, of a custom term or a quadratic form */
    psc_matrix *matrix;      /* of a quadratic form: checked, sorted and square */
};

typedef struct psc_objective {
    psc_space space;
    psc_addend *addends;
    int64_t count;
} psc_objective;

extern const psc_term_type psc_distance_term, psc_linear_term, psc_variation_term, psc_custom_term;

/* Local. False, with the reason recorded, if the options describe no objective. */
bool psc_objective_init(psc_objective *objective, const psc_options *options, psc_space space,
                        psc_control *control, psc_arena *arena);

/* Collective. Adds the gradient to g. The value is infinite where a custom term is not finite. */
psc_objective_value psc_add_objective(psc_objective *objective, const double *x, double *g);

/* Adds the sizes of the terms' slopes, which set the rounding of their sum. The gradient at x must
 * be the last that was taken. */
void psc_add_slope_sizes(const psc_objective *objective, const double *x, double *sizes);

bool psc_has_term(const psc_objective *objective, psc_term_kind kind);
bool psc_objective_has_kinks(const psc_objective *objective);
uint64_t psc_hash_objective(const psc_objective *objective);

/* The distances and linear terms as 1/2 sum curvature (x - center)^2 + cost . x + a constant. */
typedef struct psc_quadratic {
    double *curvature, *center, *cost;
} psc_quadratic;

void psc_sum_quadratic(const psc_objective *objective, psc_quadratic sum);

static inline uint64_t psc_hash_values(uint64_t hash, psc_values values, int64_t count) {
    for (int64_t j = 0; j < count; j++)
        hash = psc_hash(hash, psc_at(values, j));
    return hash;
}

static inline bool psc_has_kinks(const psc_addend *addend) {
    return addend->term.kind == PSC_TERM_TOTAL_VARIATION && addend->term.smoothing == 0;
}

#endif
