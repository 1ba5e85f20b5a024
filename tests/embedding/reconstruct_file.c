/* Reconstructs the float32 file "sinogram" with the defaults, and prints the image's bytes.
 *
 *     reconstruct_file BEAM
 */
#include <psc_ct.h>
#include <stdio.h>
#include <stdlib.h>

enum { VIEWS = 50, ROWS = 4, CELLS = 32 };

int main(int argc, char **argv) {
    static float sinogram[VIEWS * ROWS * CELLS], image[ROWS * CELLS * CELLS];
    double angles[VIEWS];
    FILE *file = fopen("sinogram", "rb");
    if (argc != 2 || !file || fread(sinogram, sizeof sinogram, 1, file) != 1 || fclose(file))
        return EXIT_FAILURE;
    for (int view = 0; view < VIEWS; view++)
        angles[view] = 0.125 * view;

    psc_geometry geometry;
    psc_ct_options options;
    psc_ct_result result;
    psc_geometry_defaults(&geometry, sizeof geometry);
    psc_ct_options_defaults(&options, sizeof options);
    psc_ct_result_defaults(&result, sizeof result);
    geometry.beam = (psc_beam)atoi(argv[1]), geometry.source_distance = 90, geometry.threads = 1;
    geometry.angles = angles, geometry.views = VIEWS, geometry.rows = geometry.slices = ROWS;
    geometry.cells = geometry.height = geometry.width = CELLS;
    options.sinogram = sinogram, result.image = image;
    if (psc_ct_reconstruct(&geometry, &options, &result) != PSC_OK)
        return EXIT_FAILURE;
    return fwrite(image, sizeof image, 1, stdout) == 1 ? EXIT_SUCCESS : EXIT_FAILURE;
}
