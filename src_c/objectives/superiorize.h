/* Superiorization: between iterations, steps of summable length that lower a second objective. */
#ifndef PSC_SUPERIORIZE_H
#define PSC_SUPERIORIZE_H

#include "domains/domain.h"
#include "objectives/total_variation.h"

typedef struct psc_superiorizer {
    const psc_options *options;
    const psc_domain *domain;
    double length; /* of the next step; 0 until x gives it a scale */
    double share;  /* of the length that was last accepted */
    double *gradient, *next, *next_gradient;
    psc_variation variation;
} psc_superiorizer;

/* Local. False, with the reason recorded, if the options are wrong. */
bool psc_superiorizer_init(psc_superiorizer *self, const psc_options *options,
                           const psc_domain *domain, psc_arena *arena);

/* Collective. Moves x within the domain; false if it stayed. */
bool psc_perturb(psc_superiorizer *self, double *x);

#endif
