/* The set C. A new domain is a file with one psc_domain_type, and an entry in domain.c. */
#ifndef PSC_DOMAIN_H
#define PSC_DOMAIN_H

#include "support/arena.h"
#include "support/control.h"
#include "support/vector.h"

typedef struct psc_domain psc_domain;

/* The diagonal metric in which steps and sizes are measured: |x| = |scale x|. */
typedef struct psc_metric {
    double *scale, *inverse; /* both 0 for a column that no row depends on */
} psc_metric;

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
    void (*project)(const psc_domain *domain, double *x);

    /* The face of C that a step against g stays on. `free` is 0 for pinned variables and else 1;
     * `reduced` is g less the reaction of the other constraints. `step` is a short step's length.
     * Returns the number of pinned variables. */
    double (*find_face)(const psc_domain *domain, const double *x, const double *g, double step,
                        double *reduced, double *free);

    psc_descent_bound (*bound_descent)(const psc_domain *domain, const psc_descent_query *query);

    /* Makes it the set of moves from `origin`, with rounding relative to the move wherever that is
     * possible. It borrows `origin` and two vectors, and then serves project and find_face only. */
    void (*shift)(psc_domain *domain, const double *origin, double *const room[2]);
} psc_domain_type;

struct psc_domain {
    const psc_domain_type *type;
    psc_space space;
    psc_control *control;
    psc_values lower, upper, center;
    double radius, total;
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

/* Only a box can be projected onto in any diagonal metric, and moved without rounding. */
static inline bool psc_is_box(const psc_domain *domain) {
    return domain->type == &psc_box;
}

static inline void psc_domain_project(const psc_domain *domain, double *x) {
    domain->type->project(domain, x);
}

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
