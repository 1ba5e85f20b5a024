/* X-ray projectors without a stored matrix: Joseph's method for parallel, fan and circular cone
 * beams. Valid as C11 and as C++. docs/projectors.md is the guide, and psc.h states the rules for
 * ownership and growth.
 *
 *     psc_geometry geometry; psc_projector *projector; psc_problem problem;
 *     psc_geometry_defaults(&geometry, sizeof geometry);   then set the angles and the extents
 *     psc_projector_create(&geometry, &projector, message);
 *     psc_projector_problem(projector, &problem, sizeof problem);   then solve as with a matrix
 *
 * An image is a C-ordered array (slices, height, width), centred on the axis, with x to the right
 * and y up from its last row. A sinogram is (views, rows, cells). At the angle t the detector's
 * cells run along (cos t, sin t), and the central ray along (-sin t, cos t).
 */
#ifndef PSC_PROJECTORS_H
#define PSC_PROJECTORS_H

#include "psc.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum psc_beam { PSC_BEAM_PARALLEL = 0, PSC_BEAM_FAN = 1, PSC_BEAM_CONE = 2 } psc_beam;

typedef struct psc_geometry {
    size_t size;
    psc_beam beam;
    int threads; /* for set-up, and for products that name none; 0: psc_default_threads() */

    const double *angles; /* radians, one a view; copied */
    int64_t views, cells;
    int64_t rows; /* of a cone's detector. The other beams have one for each slice */
    int64_t slices, height, width;

    double pixel_size, cell_size;
    double row_size;                           /* cone; 0: cell_size */
    double source_distance, detector_distance; /* fan and cone; both from the axis */

    /* Where the ray that meets the axis at a right angle passes, as indices. NAN: the middle. */
    double center;
    double center_row, center_slice; /* cone */
} psc_geometry;

/* One product. Both arrays are whole, and must not overlap. */
typedef struct psc_projection {
    size_t size;
    const void *in;
    void *out;
    psc_value_type value_type;     /* of both arrays. The sums are in float32 either way */
    int threads;                   /* 0: as in the geometry. Any count gives the same bits */
    int64_t first_view, last_view; /* the sinogram's other views are neither read nor written */
    psc_cancel_fn cancel;          /* called often in a long product; ends it with an error */
    void *cancel_context;
} psc_projection;

/* Holds a few numbers a ray, and the scratch of a product, so it runs one product at a time. */
typedef struct psc_projector psc_projector;

PSC_API void psc_geometry_defaults(psc_geometry *geometry, size_t size);
PSC_API void psc_projection_defaults(psc_projection *projection, size_t size); /* all views */

/* On error *projector is NULL. Each `message` is NULL, or has room for PSC_MESSAGE_SIZE. */
PSC_API psc_error psc_projector_create(const psc_geometry *geometry, psc_projector **projector,
                                       char *message);
PSC_API void psc_projector_free(psc_projector *projector); /* NULL is allowed */

/* From an image to a sinogram, and the transpose of that. Neither allocates. */
PSC_API psc_error psc_projector_forward(psc_projector *projector, const psc_projection *projection,
                                        char *message);
PSC_API psc_error psc_projector_adjoint(psc_projector *projector, const psc_projection *projection,
                                        char *message);

/* As psc_problem_defaults, with the projector as A. It must outlive the solver. */
PSC_API void psc_projector_problem(psc_projector *projector, psc_problem *problem, size_t size);

#ifdef __cplusplus
}
#endif
#endif
