/* A projector for parallel beams by the Fourier slice theorem, with an exactly matched adjoint.
 *
 * A view is the inverse transform of the image's spectrum on a line through the origin, times the
 * response of a linear interpolation. It has the frequencies that the pixels or the cells resolve,
 * and aliases them as both do. It lacks only the further repeats of the spectrum that the
 * interpolation lets through, which are faint unless the image changes from pixel to pixel. */
#ifndef PSC_PROJECTORS_FOURIER_H
#define PSC_PROJECTORS_FOURIER_H

#include "fourier/radial.h"
#include "projectors/subsets.h"

typedef enum psc_fourier_model {
    PSC_FOURIER_JOSEPH, /* between pixels, as psc_forward_subset */
    PSC_FOURIER_LINEAR  /* between cells: the adjoint is psc_backproject, with zeros beyond them */
} psc_fourier_model;

typedef struct psc_fourier {
    int64_t slices, cells;
    psc_radial radial;
    psc_fft fft; /* along the detector */
    psc_fft_scratch scratch;
    psc_spokes spokes; /* one a view */
    psc_taper *tapers;
} psc_fourier;

/* Whether products on `views` views at a time beat the ray kernels. False for other beams. */
bool psc_fourier_is_faster(const psc_geometry *geometry, int64_t views);

/* The geometry is from psc_read_geometry. Leaves the projector unfinished if the arena fails. */
void psc_fourier_init(psc_fourier *fourier, const psc_geometry *geometry, psc_fourier_model model,
                      psc_arena *arena);

/* As in subsets.h. They poll before each slice. */
bool psc_fourier_forward(const psc_fourier *fourier, psc_subset subset, const float *image,
                         float *sinogram, psc_control *control);
bool psc_fourier_adjoint(const psc_fourier *fourier, psc_subset subset, const float *sinogram,
                         float *image, psc_control *control);

#endif
