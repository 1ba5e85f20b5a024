/* The projector of a fit, by rays or in Fourier space. It takes the views in runs, to bound its
 * memory. */
#ifndef PSC_CT_MODEL_H
#define PSC_CT_MODEL_H

#include "ct/grids.h"
#include "projectors/fourier.h"

typedef struct psc_scan_model {
    const psc_part *part;
    psc_projector *projector; /* NULL in Fourier space */
    psc_fourier fourier;
    int64_t run; /* views */
    int32_t *views;
    float *lines;   /* of one run */
    double *packet; /* one view of all ranks */
} psc_scan_model;

/* An estimate, from above. */
double psc_scan_model_bytes(const psc_part *part);

/* Leaves it unfinished if the arena fails, or after recording an error. */
void psc_scan_model_init(psc_scan_model *model, const psc_part *part, psc_arena *arena,
                         psc_control *control);
void psc_scan_model_free(psc_scan_model *model);

/* Collective: fills the lines with the projections of the whole volume. False if the call halts. */
bool psc_project_run(const psc_scan_model *model, psc_interval views, const float *image,
                     psc_control *control);

/* The adjoint of the lines, on this part. It is unfinished if psc_poll ended it. */
bool psc_spread_run(const psc_scan_model *model, psc_interval views, float *image,
                    psc_control *control);

#endif
