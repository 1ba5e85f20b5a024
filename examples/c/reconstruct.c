/* From a noisy, flawed scan to its image: find the axis, then repair and fit in one call. */
#include <psc_ct.h>
#include <stdio.h>

#include "scan.h"

int main(void) {
    static double truth[PIXELS], angles[VIEWS], sinogram[VIEWS * DETECTORS], image[PIXELS];
    measure_with_flaws(truth, angles, sinogram);

    psc_geometry geometry;
    psc_ct_options options;
    psc_ct_result result;
    psc_geometry_defaults(&geometry, sizeof geometry);
    psc_ct_options_defaults(&options, sizeof options);
    psc_ct_result_defaults(&result, sizeof result);
    geometry.angles = angles, geometry.views = VIEWS, geometry.cells = DETECTORS;
    geometry.height = geometry.width = SIDE;
    options.sinogram = sinogram, options.value_type = PSC_FLOAT64;
    result.image = image;

    if (psc_ct_find_center(&geometry, &options, &result) == PSC_OK)
        geometry.center = result.center;
    if (psc_ct_reconstruct(&geometry, &options, &result) != PSC_OK) {
        fprintf(stderr, "%s\n", result.message);
        return 1;
    }
    printf("axis at cell %.2f; %d faulty cell, %d outlier, offset %.2f; %d passes, error %.1f%%\n",
           geometry.center, (int)result.faulty_cell_count, (int)result.outliers, result.offset,
           (int)result.passes, 100 * relative_error(image, truth));
}
