/* The fit: the least sum of Huber's penalty on the rays and a total variation, within bounds.
 *
 * It is the relaxed primal-dual method of Chambolle and Pock, with the rays' step measured in the
 * metric of metric.h. That makes a pass about as strong as a filtered backprojection of the
 * residual, whatever the size of the image. All is in the units of the part and of its rays. */
#ifndef PSC_CT_PASSES_H
#define PSC_CT_PASSES_H

#include "ct/held.h"

/* They describe x after so many passes. */
typedef struct psc_pass_figures {
    int64_t passes;
    psc_status status;
    double noise,
        weight; /* the noise rises to the usual residual, where the model misses by more */
    double objective, penalty, max_violation;
} psc_pass_figures;

typedef struct psc_image_fit {
    const psc_part *part;
    psc_held_rays rays; /* their pulls become the residual */
    psc_orbit orbit;
    float *x;             /* the start, and then the answer */
    double noise, weight; /* a weight of 0 follows the noise */
    float lower, upper;
    bool is_cut_off; /* the grid was widened for the object */
    int64_t max_passes;
    double time_limit, objective_rtol;
    bool (*observe)(void *context, const psc_pass_figures *figures); /* true stops */
    void *context;
} psc_image_fit;

/* Collective. False if the call halts. */
bool psc_fit_image(const psc_image_fit *fit, psc_pass_figures *figures, psc_control *control);

/* What it takes, with x and the rays. */
double psc_image_fit_bytes(const psc_part *part);

#endif
