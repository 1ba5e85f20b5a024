/* Products on some of the views, so that a fit need not hold the projections of all.
 *
 * The sinogram is (subset.count, rows, cells), and outputs are replaced. Unlike the public products
 * these neither check nor scale their input, which must be finite, with a peak from 1e-15 to 1e15
 * or of 0. They run on the geometry's threads, one at a time, and return false if psc_poll ended
 * them. */
#ifndef PSC_SUBSETS_H
#define PSC_SUBSETS_H

#include "projectors/geometry.h"

/* At least one view, and none twice. */
typedef struct psc_subset {
    const int32_t *views; /* NULL: the first `count` */
    int64_t count;
} psc_subset;

bool psc_forward_subset(const psc_projector *projector, psc_subset subset, const float *image,
                        float *sinogram, psc_control *control);
bool psc_adjoint_subset(const psc_projector *projector, psc_subset subset, const float *sinogram,
                        float *image, psc_control *control);

#endif
