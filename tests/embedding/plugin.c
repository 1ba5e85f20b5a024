/* A library that uses libpsc, for host.c to load. */
#include <stdlib.h>

#include "psc_projectors.h"

enum { SIDE = 96, VIEWS = 96, PIXELS = SIDE * SIDE, RAYS = VIEWS * SIDE };

static void require(int condition) {
    if (!condition)
        abort();
}

/* Returns the sum of a sinogram, which any number of threads must agree on. 0: the default. */
double project(int threads) {
    double angles[VIEWS], image[PIXELS], sinogram[RAYS], sum = 0;
    for (int k = 0; k < VIEWS; k++)
        angles[k] = k * 0.03;
    for (int k = 0; k < PIXELS; k++)
        image[k] = k % 7;
    psc_geometry geometry;
    psc_geometry_defaults(&geometry, sizeof geometry);
    geometry.angles = angles, geometry.views = VIEWS, geometry.threads = threads;
    geometry.cells = geometry.height = geometry.width = SIDE;
    psc_projector *projector;
    require(psc_projector_create(&geometry, &projector, NULL) == PSC_OK);
    psc_projection projection;
    psc_projection_defaults(&projection, sizeof projection);
    projection.value_type = PSC_FLOAT64, projection.in = image, projection.out = sinogram;
    require(psc_projector_forward(projector, &projection, NULL) == PSC_OK);
    psc_projector_free(projector);
    for (int k = 0; k < RAYS; k++)
        sum += sinogram[k];
    return sum;
}

/* Set by the host, to act while the libraries shut down. */
void (*last_words)(void);

__attribute__((destructor)) static void shut_down(void) {
    if (last_words)
        last_words();
}
