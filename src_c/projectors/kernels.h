/* The loops along rays, for each instruction set.
 *
 * Joseph's method cuts the image into lines across the ray, and interpolates linearly on each. A
 * ray's place on a line is a fixed-point number of pixels and an exact linear function of the line,
 * so every kernel finds the same weights, whatever its order of work. */
#ifndef PSC_PROJECTOR_KERNELS_H
#define PSC_PROJECTOR_KERNELS_H

#include "kernels/transpose.h"

enum {
    PSC_POINT = 24, /* fractional bits of a place: all that a float holds */
    PSC_ONE = 1 << PSC_POINT,
    PSC_FINE_POINT = 40,      /* of places that are stepped across a whole image */
    PSC_LANES = 8,            /* floats in a vector of AVX2 */
    PSC_MOST_LANES = 16,      /* in any vector */
    PSC_STACK = 16,           /* slices that share a walk: a cache line */
    PSC_SPREAD_LINES = 16,    /* in one call of `spread_rays` */
    PSC_LONGEST_SEGMENT = 32, /* lines */
    PSC_MARGIN = 48           /* floats that a kernel may touch beyond either end of a line */
};

/* What one vector of a kernel can take. */
typedef struct psc_vector_limits {
    int64_t lanes;
    int64_t span;        /* of neighbouring rays, in pixels or slices */
    double comb_spacing; /* the fewest slices between two rows of a cone's comb */
} psc_vector_limits;

typedef struct psc_span {
    uint16_t first, last;
} psc_span;

/* Neighbouring rays that stay within the span, so that one window of a line serves them all. */
typedef struct psc_bundle {
    psc_span lines;
    uint16_t count;
} psc_bundle;

/* Ray i meets the image on lines[i], and line k at start[i] + k step[i]. Places rise with i. */
typedef struct psc_rays {
    int64_t count;
    int64_t *start;
    int32_t *step;
    psc_span *lines;
    psc_bundle *bundles; /* in order, until their counts add up to `count` */
} psc_rays;

typedef struct psc_plane {
    float *pixels;
    int64_t lines, width, pitch;
} psc_plane;

/* Parallel rays, evenly spaced and at least a pixel apart along their lines, so that a pixel meets
 * two at most. Pixel (x, y) lies at origin + x across + y down, in rays, with PSC_FINE_POINT. */
typedef struct psc_comb {
    int64_t origin, across, down;
    const float *values; /* times 1 / reach */
    int32_t count;
    float reach;               /* a pixel, in rays and with PSC_POINT: where the weight ends */
    int32_t offset[PSC_LANES]; /* of 8 pixels in a row from the lowest of them, with PSC_POINT */
} psc_comb;

/* A stretch of one ray through a volume whose slices vary fastest. */
typedef struct psc_segment {
    float *line; /* pixel 0 of the first line */
    int64_t line_pitch, pixel_pitch;
    int64_t place, step, lines;
    double spacing, widening; /* cone: slices between two detector rows, and its gain a line */
} psc_segment;

/* The rows of one detector column meet a column of voxels at center_slice + spacing (row -
 * center_row). Their sums are kept in vectors of `lanes` rows, which stay within the span. Their
 * values are dealt in turn to `combs`, each `comb_pitch` long with its margin. */
typedef struct psc_rows_of_cone {
    int64_t rows, slices;
    double center_row, center_slice;
    int64_t lanes, combs, comb_pitch;
} psc_rows_of_cone;

/* Pixel j of a line lies at the cell (cell + j cell_step) / depth and the row center_row + height /
 * depth of `view`, with the depth growing by depth_step. Places beyond the edge are moved to it. */
typedef struct psc_shadow {
    const float *view;
    int32_t rows, cells; /* one row: no height */
    float cell, cell_step, depth, depth_step, center_row, height;
} psc_shadow;

/* Of a parallel beam whose pixels are at most a cell apart. */
static inline bool psc_is_even_shadow(const psc_shadow *s) {
    return s->rows == 1 && s->depth == 1 && s->depth_step == 0 && fabsf(s->cell_step) <= 1;
}

enum { PSC_UPENDED_VIEWS = 16, PSC_EDGE_ROWS = 2 * PSC_MOST_LANES };

/* Some views of a cone, as (count, cells, pitch). A column repeats its first and its last row
 * PSC_EDGE_ROWS times, and center_row counts those. */
typedef struct psc_upended_views {
    float *columns;
    int32_t count, cells, pitch;
    float center, center_row, cells_a_pixel, rows_a_slice, divergence; /* at the axis */
    float cosines[PSC_UPENDED_VIEWS], sines[PSC_UPENDED_VIEWS];
} psc_upended_views;

/* All add to their outputs, unless they say otherwise. */
typedef struct psc_ray_kernels {
    psc_vector_limits limits;

    /* One slice. `sums` has a vector to spare. */
    void (*sum_rays)(psc_plane plane, psc_rays rays, int64_t first_line, int64_t last_line,
                     float *sums);
    void (*spread_rays)(psc_plane plane, psc_rays rays, int64_t first_line, const float *values);
    /* PSC_LANES rows of the image. NULL if spread_rays is as fast. */
    void (*gather_combs)(psc_plane plane, int64_t first_row, const psc_comb *combs, int64_t count);

    /* PSC_STACK slices. */
    void (*sum_stack)(const psc_segment *segment, float *sums);
    void (*spread_stack)(const psc_segment *segment, const float *values);

    /* One detector column of a cone. */
    void (*sum_column)(const psc_segment *segment, const psc_rows_of_cone *cone, float *sums);
    void (*spread_column)(const psc_segment *segment, const psc_rows_of_cone *cone,
                          const float *values);

    /* line[j] += the view at pixel j, over its depth squared. */
    void (*add_shadow)(const psc_shadow *shadow, int64_t first, int64_t last, float *line);

    /* The same for the slices from z on, with x, y and z counted from the middle of the source's
     * circle. Replaces `sums`, which has a vector to spare. NULL if add_shadow is as fast. */
    void (*sum_views)(const psc_upended_views *views, float x, float y, float z, int64_t slices,
                      float *sums);

    psc_transpose_fn *transpose;
} psc_ray_kernels;

extern const psc_ray_kernels psc_portable_ray_kernels;
#ifdef PSC_HAS_AVX2
extern const psc_ray_kernels psc_avx2_ray_kernels, psc_avx512_ray_kernels;

/* These serve AVX-512 too. */
void psc_avx2_spread_rays(psc_plane plane, psc_rays rays, int64_t first_line, const float *values);
void psc_avx2_gather_combs(psc_plane plane, int64_t first_row, const psc_comb *combs,
                           int64_t count);
void psc_avx2_sum_stack(const psc_segment *segment, float *sums);
void psc_avx2_spread_stack(const psc_segment *segment, const float *values);
#endif

static inline const psc_ray_kernels *psc_choose_ray_kernels(void) {
#ifdef PSC_HAS_AVX2
    psc_instructions chosen = psc_choose_instructions();
    if (chosen != PSC_PORTABLE)
        return chosen == PSC_AVX512 ? &psc_avx512_ray_kernels : &psc_avx2_ray_kernels;
#endif
    return &psc_portable_ray_kernels;
}

static inline int64_t psc_fixed(double value, int point) {
    value *= (double)((int64_t)1 << point);
    return (int64_t)(value + copysign(0.5, value));
}

/* Every compiler that we know shifts signed numbers arithmetically, which rounds down. */
static inline int64_t psc_pixel_of(int64_t place) {
    return place >> PSC_POINT;
}

static inline float psc_fraction_of(int64_t place) {
    return (float)(int32_t)(place & (PSC_ONE - 1)) * (1.0f / PSC_ONE);
}

#endif
