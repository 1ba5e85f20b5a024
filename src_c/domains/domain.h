/* The set C. A new domain is a file with one psc_domain_type, and an entry in domain.c. */
#ifndef PSC_DOMAIN_H
#define PSC_DOMAIN_H

#include "domains/level.h"
#include "domains/metric.h"
#include "support/control.h"

typedef struct psc_domain psc_domain;

/* The face of C that a step from x against g, in the metric, stays on. */
typedef struct psc_face_query {
    const double *x, *g;
    psc_metric metric;
    double step;     /* a short one, in the metric: at most 1. Only a custom set uses it. */
    double *reduced; /* out: on the free variables, g less the reaction of the constraints */
    double *free;    /* out: 0 for pinned variables and else 1 */
} psc_face_query;

typedef struct psc_face {
    double pinned;     /* how many variables */
    bool is_euclidean; /* a custom set could not find it in the metric, and took the mean scale */
    double multiplier; /* of the constraint c that `drift` measures: reduced = g + multiplier c' */
} psc_face;

/* The Frank-Wolfe gap: the largest g . (x - z) for z in C, given g only to within `error`. */
typedef struct psc_descent_query {
    const double *x, *g;
    const double *error; /* entry by entry, or NULL */
    psc_metric metric;
    double size;      /* of x, in the metric */
    double allowance; /* rounding error that the answer may include */
    double *open;     /* out: |g| where C ends far away or never, else 0 */
} psc_descent_query;

/* The gap is at most `near + far`, and at most `near + open . |x - z|`. */
typedef struct psc_descent_bound {
    double near, far;
} psc_descent_bound;

/* A side of C is far when it is this many sizes of x away. */
#define PSC_HORIZON 1e4

typedef struct psc_domain_type {
    bool (*check)(const psc_domain *domain);

    /* The nearest point in `metric`. It is the Euclidean one for NULL, and for a custom set. */
    void (*project)(const psc_domain *domain, const psc_metric *metric, double *x);

    psc_face (*find_face)(const psc_domain *domain, const psc_face_query *query);

    psc_descent_bound (*bound_descent)(const psc_domain *domain, const psc_descent_query *query);

    /* Makes it the set of moves from `origin`, with rounding relative to the move wherever that is
     * possible. It borrows `origin` and two vectors, and then serves project and find_face only. */
    void (*shift)(psc_domain *domain, const double *origin, double *const room[2]);

    /* The lambda of the lambda I that a curved boundary adds to the Hessian of the Lagrangian, as a
     * unit step against g in the metric finds it. NULL if the faces are flat or unknown. */
    double (*curvature)(const psc_domain *domain, psc_metric metric, const double *x,
                        const double *g);

    /* c(to) - c(x), if that is only the rounding of a projection; else 0. For a ball c is
     * |x - center|^2 / 2. For a simplex it is the groups' sums, weighted by the multipliers of the
     * last face, whose own multiplier is therefore 1. NULL for a set without such a constraint. */
    double (*drift)(const psc_domain *domain, const double *x, const double *to);
} psc_domain_type;

struct psc_domain {
    const psc_domain_type *type;
    psc_space space;
    psc_control *control;
    psc_values lower, upper, center;
    double radius;           /* of a ball; for a simplex, a bound on |x| */
    double total;            /* of a simplex: the sum of its groups' totals */
    int64_t groups;          /* how many sums it fixes; 0 for any other domain */
    const int64_t *labels;   /* each variable's group, or NULL for one group */
    psc_values totals, caps; /* for each group; for each variable */
    const int64_t *members;  /* the variables, sorted by group; NULL if they are in that order */
    const int64_t *starts;   /* of each group among them, and then their number */
    double *multipliers;     /* of each group's sum, from the last find_face */
    psc_ramp *ramps;         /* scratch for each variable; NULL if no cap can bind */
    psc_project_fn project;
    void *context;
    double *scratch;
    const double *origin; /* of a shifted simplex or custom set, or NULL */
    double *unshifted;    /* scratch of a shifted custom set */
};

extern const psc_domain_type psc_box, psc_ball, psc_simplex, psc_custom_domain;

/* Local. False, with the reason recorded, if the options describe no domain. */
bool psc_domain_init(psc_domain *domain, const psc_options *options, psc_space space,
                     psc_control *control, psc_arena *arena);

/* Only a box has the same projection in every diagonal metric, and is moved without rounding. */
static inline bool psc_is_box(const psc_domain *domain) {
    return domain->type == &psc_box;
}

static inline bool psc_is_custom(const psc_domain *domain) {
    return domain->type == &psc_custom_domain;
}

static inline bool psc_is_simplex(const psc_domain *domain) {
    return domain->type == &psc_simplex;
}

static inline bool psc_is_capped(const psc_domain *simplex) {
    return simplex->ramps != NULL;
}

static inline int64_t psc_group_of(const psc_domain *simplex, int64_t j) {
    return simplex->labels ? simplex->labels[j] : 0;
}

static inline double psc_total_of(const psc_domain *simplex, int64_t group) {
    return psc_at(simplex->totals, group);
}

/* The sides of the box that the domain has built in: 0 and the caps for a simplex. */
static inline double psc_lower_side(const psc_domain *domain, int64_t j) {
    return psc_is_box(domain)             ? psc_at(domain->lower, j)
           : domain->type == &psc_simplex ? 0
                                          : -INFINITY;
}

static inline double psc_upper_side(const psc_domain *domain, int64_t j) {
    return psc_is_box(domain)       ? psc_at(domain->upper, j)
           : psc_is_simplex(domain) ? psc_at(domain->caps, j)
                                    : INFINITY;
}

/* The tangent space of the face that find_face described by `reduced` and `free`. */
typedef struct psc_tangent {
    psc_metric metric;
    const double *g, *reduced, *free;
} psc_tangent;

/* Projects v, a direction in the metric's units (scale times a move), orthogonally onto it. Pinned
 * entries become 0. A simplex keeps each group's sum, even where the multiplier is zero. A ball
 * or a custom set has the one normal g - reduced. Overwrites the domain's scratch. */
void psc_restrict_to_face(const psc_domain *domain, const psc_tangent *face, double *v);

/* Brings a point that is all but in the domain into it. A projection onto the simplex would lift
 * its zeros or swallow its tiny entries, so there the point is scaled. */
void psc_domain_mend(const psc_domain *domain, double *x);

static inline void psc_domain_project(const psc_domain *domain, double *x) {
    domain->type->project(domain, NULL, x);
}

static inline void psc_domain_project_in(const psc_domain *domain, psc_metric metric, double *x) {
    domain->type->project(domain, &metric, x);
}

/* Of a ball. Uses its scratch. */
double psc_distance_from_center(const psc_domain *ball, const double *x);

/* Projects the entries [begin, end) onto a box. */
void psc_clip_to_box(const psc_domain *box, double *x, int64_t begin, int64_t end);

/* values - origin, written to `out`. */
psc_values psc_shift_values(psc_space space, psc_values values, const double *origin, double *out);

/* What a domain's chunk functions work on. */
typedef struct psc_face_work {
    const psc_domain *domain;
    const double *x, *g;
    double *reduced, *free;
    double multiplier;
} psc_face_work;

/* Names the first place where lower <= upper fails or a bound is NaN. For rows and for boxes. */
bool psc_check_interval(psc_space space, psc_values lower, psc_values upper, const char *prefix,
                        psc_control *control);

#endif
