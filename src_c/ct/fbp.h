/* Filtered backprojection, which for a cone is Feldkamp, Davis and Kress's method. */
#ifndef PSC_CT_FBP_H
#define PSC_CT_FBP_H

#include "psc_ct.h"
#include "support/control.h"

/* Finite values of the views first_view to last_view - 1, to be multiplied by `scale`. */
typedef struct psc_fbp_input {
    const void *values;
    psc_value_type type;
    int64_t first_view, last_view;
    double scale;
    psc_ct_window window;
} psc_fbp_input;

/* Adds the views' share of the image, in units of a pixel's length. The geometry is checked, and
 * has its threads. False after an error, or if psc_poll ended it. */
bool psc_add_fbp(const psc_geometry *geometry, psc_fbp_input input, float *image,
                 psc_control *control);

/* Whether products on so many views are better done in Fourier space. */
bool psc_prefers_fourier(const psc_geometry *geometry, int64_t views);

#endif
