/* Newton's step on the face of the domain that the point is on, by a Krylov run. A descent is blind
 * to a direction with a small singular value s: it hides a gain G behind a slope of s sqrt(2 G).
 * The run removes the other slopes, until that one shows. */
#ifndef PSC_FIT_FACE_H
#define PSC_FIT_FACE_H

#include "fit/krylov.h"
#include "fit/secant.h"

typedef struct psc_face_search {
    psc_run *run;
    psc_krylov *krylov;
    psc_secant *secant;
    bool has_secants;
    bool is_in_set;            /* the products use the descent's working set */
    double *move;              /* a direction, in the caller's units */
    double boundary_curvature; /* a ball's multiplier, which curves the Lagrangian along it */
    double last_curvature;     /* along the last direction, in the metric */
} psc_face_search;

typedef struct psc_face_step {
    double promised, fallen; /* by the quadratic model; and in the search along its step */
    int64_t products;
} psc_face_step;

void psc_face_init(psc_face_search *self, psc_run *run, psc_krylov *krylov, psc_secant *secant);

/* Moves the point, if that gains. The point's weights must be in the workspace. `tolerance` is the
 * gain that must not stay hidden. */
psc_face_step psc_step_on_face(psc_face_search *self, double tolerance);

#endif
