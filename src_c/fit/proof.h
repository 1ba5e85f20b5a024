/* The multipliers that a fit returns, and the bound that follows from them and x alone, so that
 * anyone can check it. */
#ifndef PSC_FIT_PROOF_H
#define PSC_FIT_PROOF_H

#include "fit/bound.h"
#include "fit/krylov.h"

typedef struct psc_fit_proof {
    psc_minorant *minorant;
    psc_krylov *krylov;
    double *sides[2], *open, *move; /* by column */
    double *tilted;                 /* by row */
} psc_fit_proof;

void psc_fit_proof_init(psc_fit_proof *self, psc_run *run, psc_minorant *minorant,
                        psc_krylov *krylov);

/* Completes the fit's y from the weights in the workspace. */
void psc_gather_multipliers(psc_run *run);

/* For the run's last point, whose weights are in the workspace. Leaves the multipliers in the fit's
 * y, and returns the bound on the least sum with the empty rows' constant, or -INFINITY. */
double psc_prove_last_point(psc_fit_proof *self, psc_run *run, bool is_optimal);

/* Whether that bound shows the point to be optimal. */
bool psc_closes_gap(const psc_run *run, double bound);

#endif
