/* The image's half of a pass: the proximal map of the smoothed total variation and the bounds. */
#ifndef PSC_CT_DENOISE_H
#define PSC_CT_DENOISE_H

#include "ct/grids.h"

/* The flux is the dual variable, a vector of length at most 1 at each voxel. It lasts from one call
 * to the next. */
typedef struct psc_denoiser {
    const psc_part *part;
    int16_t *flux[3];   /* along rows, columns and slices; the last is NULL in a plane */
    int16_t *below;     /* the last flux of the rank before, along the slices; or zeros */
    float *above;       /* the first slice of the next rank */
    double *packet;     /* a slice on its way between ranks */
    double *variations; /* of each band of lines */
} psc_denoiser;

/* Leaves it unfinished if the arena fails. */
void psc_denoiser_init(psc_denoiser *denoiser, const psc_part *part, psc_arena *arena);

/* For the x within the bounds with the least |x - target|^2 / 2 + strength TV(x). Differences below
 * `smoothing` count quadratically. */
typedef struct psc_denoising {
    const float *target;
    float *x, *spare;
    float strength, smoothing, lower, upper;
} psc_denoising;

/* Collective, both. The first comes near its answer, and nearer with each call on a like target. */
void psc_denoise(const psc_denoiser *denoiser, psc_denoising problem, psc_control *control);
double psc_smooth_variation(const psc_denoiser *denoiser, const float *x, float smoothing,
                            psc_control *control);

#endif
