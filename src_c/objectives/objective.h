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
    /* May be NULL. Comes before the first use. */
    void (*start)(psc_addend *addend);
    /* Adds the product with its Hessian to `out`, if that is constant and not zero; else NULL. */
    void (*multiply)(psc_addend *addend, const double *in, double *out);
    bool is_modelled; /* its curvature varies, so a factorisation takes a quadratic model of it */
} psc_term_type;

struct psc_addend {
    const psc_term_type *type;
    psc_term term;
    psc_space space;
    psc_control *control;
    psc_variation variation; /* of total variation */
    double *gradient;        /* the last, of a custom term or a quadratic form */
    int threads;             /* as given */

    /* Of a quadratic form. */
    psc_matrix *matrix; /* checked, sorted and square */
    psc_shards shards;
    double *diagonal;
    int64_t longest_sum; /* of products, in one entry of the gradient */

    /* Of L1; see l1.h. */
    double *multipliers;
    const double *stiffness; /* NULL in a box */
};

typedef struct psc_objective {
    psc_space space;
    psc_addend *addends;
    int64_t count;
    bool skips_modelled; /* while a model stands in for those terms */
} psc_objective;

#define PSC_FOR_EACH_TERM(a, objective, of_kind)                                                   \
    for (psc_addend *a = psc_next_term(objective, (objective)->addends, of_kind); a;               \
         a = psc_next_term(objective, a + 1, of_kind))

static inline psc_addend *psc_next_term(const psc_objective *objective, psc_addend *from,
                                        psc_term_kind kind) {
    for (; from < objective->addends + objective->count; from++)
        if (from->term.kind == kind)
            return from;
    return NULL;
}

/* What the chunks of a term work on. */
typedef struct psc_term_work {
    const psc_addend *addend;
    const double *x;
    double *g;
} psc_term_work;

typedef enum psc_sign_rule { PSC_ANY_SIGN, PSC_NOT_NEGATIVE, PSC_POSITIVE } psc_sign_rule;

/* Local. False, with the reason recorded, unless all are finite and follow the rule. */
bool psc_check_term_values(const psc_addend *addend, psc_values values, const char *name,
                           psc_sign_rule rule);

/* By what share of its diagonal rounding may have kept a quadratic form from being semidefinite. */
double psc_form_slack(const psc_addend *addend);

/* The sum of the weights of variable j in the terms of one kind. */
static inline double psc_weight_of_kind(const psc_objective *objective, psc_term_kind kind,
                                        int64_t j) {
    double weight = 0;
    PSC_FOR_EACH_TERM (a, objective, kind)
        weight += psc_at(a->term.weight, j);
    return weight;
}

static inline bool psc_is_skipped(const psc_objective *objective, const psc_addend *addend) {
    return objective->skips_modelled && addend->type->is_modelled;
}

extern const psc_term_type psc_distance_term, psc_linear_term, psc_variation_term, psc_custom_term,
    psc_l1_term, psc_form_term, psc_entropy_term;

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

/* Kinks that are smoothed, and have multipliers. */
static inline bool psc_has_kinks(const psc_addend *addend) {
    return addend->stiffness ||
           (addend->term.kind == PSC_TERM_TOTAL_VARIATION && addend->term.smoothing == 0);
}

#endif
