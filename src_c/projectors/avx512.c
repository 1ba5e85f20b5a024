/* The kernels for AVX-512. One permute picks from a window of 32 floats, which has room for the
 * samples of several lines. */
#include "projectors/kernels.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define KERNEL static __attribute__((target("avx512f,avx512vl,fma")))
#define INLINE static inline __attribute__((target("avx512f,avx512vl,fma"), always_inline))

enum { WIDTH = 16, WINDOW = 2 * WIDTH };

typedef __m512 vector;
typedef int32_t integers __attribute__((vector_size(sizeof(vector))));

#define broadcast _mm512_set1_ps
#define multiply_add _mm512_fmadd_ps
#define smaller _mm512_min_ps
#define larger _mm512_max_ps
#define truncated(v) ((integers)_mm512_cvttps_epi32(v))
#define pick_from_two(a, b, indices) _mm512_permutex2var_ps(a, (__m512i)(indices), b)

INLINE vector lane_floats(void) {
    return _mm512_setr_ps(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

#include "projectors/pixel_template.h"

INLINE __m512i lane_numbers(void) {
    return _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
}

INLINE __m512i repeat_low_half(int64_t value) {
    return _mm512_set1_epi32((int32_t)(uint32_t)value);
}

/* first + lane step, with `point` fractional bits and modulo 2^32. */
INLINE __m512i fixed_ramp(double first, double step, int point) {
    return _mm512_add_epi32(
        repeat_low_half(psc_fixed(first, point)),
        _mm512_mullo_epi32(lane_numbers(), repeat_low_half(psc_fixed(step, point))));
}

/* The lanes from `first` to `last` - 1 of a window. */
INLINE uint32_t lanes_between(int64_t first, int64_t last) {
    uint64_t below_last = ((uint64_t)1 << psc_min_count(psc_max_count(last, 0), WINDOW)) - 1;
    return (uint32_t)(below_last & UINT64_MAX << psc_min_count(psc_max_count(first, 0), WINDOW));
}

INLINE void add_product(float *out, vector a, vector b) {
    _mm512_storeu_ps(out, multiply_add(a, b, _mm512_loadu_ps(out)));
}

/* Sums of linear interpolations, in two parts. The fractions count up to 2^point. */
typedef struct interpolation {
    vector lows, rises;
} interpolation;

INLINE void interpolate(interpolation *sum, vector a, vector b, __m512i indices, __m512i places,
                        int point) {
    vector low = pick_from_two(a, b, indices);
    vector high = pick_from_two(a, b, _mm512_add_epi32(indices, _mm512_set1_epi32(1)));
    vector fraction =
        _mm512_cvtepi32_ps(_mm512_and_epi32(places, _mm512_set1_epi32((1 << point) - 1)));
    sum->lows += low;
    sum->rises = multiply_add(fraction, high - low, sum->rises);
}

INLINE vector total_of(interpolation sum, int point) {
    return multiply_add(sum.rises, broadcast(1 / (float)(1 << point)), sum.lows);
}

/* One slice */

/* Places are held modulo 256 pixels, and count from the leading ray's pixel. */
INLINE vector sum_bundle(psc_plane plane, const int64_t *start, const int32_t *step, int64_t first,
                         int64_t last) {
    int64_t lead_step = step[0] + plane.pitch * PSC_ONE, lead = start[0] + first * lead_step;
    __m512i steps = _mm512_loadu_si512(step), lead_steps = _mm512_set1_epi32(step[0]);
    __m512i starts =
        _mm512_permutex2var_epi32(_mm512_loadu_si512(start), _mm512_slli_epi32(lane_numbers(), 1),
                                  _mm512_loadu_si512(start + WIDTH / 2));
    __m512i places = _mm512_add_epi32(starts, _mm512_mullo_epi32(steps, repeat_low_half(first)));
    __m512i leads = repeat_low_half(start[0] + first * step[0]);
    interpolation sum = {0};
    for (int64_t left = last - first; left > 0; left--, lead += lead_step) {
        const float *window = plane.pixels + psc_pixel_of(lead);
        __m512i indices = _mm512_sub_epi32(_mm512_srli_epi32(places, PSC_POINT),
                                           _mm512_srli_epi32(leads, PSC_POINT));
        interpolate(&sum, _mm512_loadu_ps(window), _mm512_loadu_ps(window + WIDTH), indices, places,
                    PSC_POINT);
        places = _mm512_add_epi32(places, steps);
        leads = _mm512_add_epi32(leads, lead_steps);
        PSC_PREFETCH(window + PSC_MARGIN); /* for later bundles: too many lines for the hardware */
    }
    return total_of(sum, PSC_POINT);
}

KERNEL void sum_rays(psc_plane plane, psc_rays rays, int64_t first_line, int64_t last_line,
                     float *sums) {
    const psc_bundle *bundle = rays.bundles;
    for (int64_t i = 0; i < rays.count; i += bundle++->count) {
        int64_t first = psc_max_count(first_line, bundle->lines.first);
        int64_t last = psc_min_count(last_line, bundle->lines.last);
        if (first >= last)
            continue;
        vector sum = sum_bundle(plane, rays.start + i, rays.step + i, first, last);
        __mmask16 is_used = (__mmask16)((1 << bundle->count) - 1);
        _mm512_mask_storeu_ps(sums + i, is_used, sum + _mm512_loadu_ps(sums + i));
    }
}

/* A cone. A vector of rows or slices crosses many lines with one window. */

/* The lower column on each line of a segment, and the weights of it and of the next. */
typedef struct path {
    float *columns[PSC_LONGEST_SEGMENT];
    float low[PSC_LONGEST_SEGMENT], high[PSC_LONGEST_SEGMENT];
} path;

INLINE void find_path(const psc_segment *s, path *p) {
    for (int64_t k = 0, place = s->place; k < s->lines; k++, place += s->step) {
        p->columns[k] = s->line + k * s->line_pitch + psc_pixel_of(place) * s->pixel_pitch;
        p->high[k] = psc_fraction_of(place);
        p->low[k] = 1 - p->high[k];
    }
}

/* Some lines, and the least and the greatest place of a vector's samples on them. */
typedef struct stretch {
    int64_t first, last;
    double lowest, highest;
} stretch;

/* Samples from `bottom` to `top` lie at center + sample scales[k] on line k, and the scales are
 * monotonic. Takes as many of the lines as one window can. */
INLINE stretch find_stretch(int64_t first, int64_t last, const double *scales, double center,
                            double bottom, double top) {
    for (;; last = (first + last + 1) / 2) {
        stretch s = {first, last,
                     center + psc_min(bottom * scales[first], bottom * scales[last - 1]),
                     center + psc_max(top * scales[first], top * scales[last - 1])};
        if (s.highest - s.lowest < WINDOW - 2.1 || last == first + 1)
            return s;
    }
}

INLINE vector blend_columns(const float *column, int64_t pitch, float low, float high,
                            __mmask16 kept) {
    return _mm512_maskz_fmadd_ps(kept, broadcast(low), _mm512_loadu_ps(column),
                                 high * _mm512_loadu_ps(column + pitch));
}

/* `row` counts from center_row. The window is masked, as its slices may be another column's. */
INLINE vector sum_stretch(const psc_segment *s, const psc_rows_of_cone *cone, const path *p,
                          stretch lines, double row, double spacing) {
    enum { POINT = 27 };
    /* Rounds down, with room for the places' own rounding. */
    int64_t z = (int64_t)(lines.lowest + (2 * WINDOW - 0.01)) - 2 * WINDOW;
    uint32_t is_inside = lanes_between(-z, cone->slices - z);
    double height = cone->center_slice + row * spacing - (double)z;
    __m512i places = fixed_ramp(height, spacing, POINT);
    __m512i steps = fixed_ramp(row * s->widening, s->widening, POINT);
    interpolation sum = {0};
    __mmask16 first_half = (__mmask16)is_inside, second_half = (__mmask16)(is_inside >> WIDTH);
    for (int64_t k = lines.first, pitch = s->pixel_pitch; k < lines.last; k++) {
        const float *window = p->columns[k] + z;
        psc_prefetch_item(window + pitch, 3 * WIDTH, sizeof *window); /* for the next rows */
        psc_prefetch_item(window, 3 * WIDTH, sizeof *window);
        interpolate(&sum, blend_columns(window, pitch, p->low[k], p->high[k], first_half),
                    blend_columns(window + WIDTH, pitch, p->low[k], p->high[k], second_half),
                    _mm512_srli_epi32(places, POINT), places, POINT);
        places = _mm512_add_epi32(places, steps);
    }
    return total_of(sum, POINT);
}

KERNEL void sum_column(const psc_segment *s, const psc_rows_of_cone *cone, float *sums) {
    path p;
    double spacings[PSC_LONGEST_SEGMENT];
    find_path(s, &p);
    for (int64_t k = 0; k < s->lines; k++)
        spacings[k] = s->spacing + (double)k * s->widening;
    for (int64_t first = 0; first < cone->rows; first += cone->lanes, sums += WIDTH) {
        double row = (double)first - cone->center_row, top = row + (double)(cone->lanes - 1);
        for (stretch lines = {0}; lines.last < s->lines;) {
            lines = find_stretch(lines.last, s->lines, spacings, cone->center_slice, row, top);
            if (lines.highest <= -1 || lines.lowest >= (double)cone->slices)
                continue;
            vector sum = sum_stretch(s, cone, &p, lines, row, spacings[lines.first]);
            _mm512_storeu_ps(sums, sum + _mm512_loadu_ps(sums));
        }
    }
}

/* Of one comb on each line: the slices between two of its rows, and the inverse. */
typedef struct comb_scales {
    float spacings[PSC_LONGEST_SEGMENT];
    double reaches[PSC_LONGEST_SEGMENT];
} comb_scales;

/* Each voxel takes the nearest row and `sides` more on either side. Places count from the middle of
 * the window, and change by a small float from line to line, which keeps them accurate. `slice`
 * counts from center_slice, and `center` is the comb's center_row. */
INLINE void gather_stretch(const path *p, const comb_scales *c, stretch lines, int64_t z,
                           int64_t pitch, double slice, double center, const float *values,
                           int sides) {
    const vector rounder = broadcast(0x1.8p23f + WIDTH); /* leaves the index in the low bits */
    int64_t middle = (int64_t)((lines.lowest + lines.highest) / 2 + (WINDOW + 0.5)) - WINDOW;
    double reach = c->reaches[lines.first];
    vector slices = lane_floats() + broadcast((float)slice), windows[5][2];
    vector firsts =
        multiply_add(lane_floats() - broadcast(WIDTH / 2), broadcast((float)reach),
                     broadcast((float)(center + (slice + WIDTH / 2) * reach - (double)middle)));
    PSC_PRAGMA(GCC unroll 5)
    for (int j = -sides; j <= sides; j++) {
        windows[sides + j][0] = _mm512_loadu_ps(values + middle + j - WIDTH);
        windows[sides + j][1] = _mm512_loadu_ps(values + middle + j);
    }
    for (int64_t k = lines.first; k < lines.last; k++) {
        vector places = multiply_add(slices, broadcast((float)(c->reaches[k] - reach)), firsts);
        vector nearest = places + rounder, spacing = broadcast(c->spacings[k]), sum = broadcast(0);
        vector miss = (places - (nearest - rounder)) * spacing;
        PSC_PRAGMA(GCC unroll 5)
        for (int j = -sides; j <= sides; j++) {
            vector peak = multiply_add(broadcast((float)(j < 0 ? j : -j)), spacing, broadcast(1));
            vector weight = j > 0 ? peak + miss : peak - miss;
            if (j == 0)
                weight = 1.0f - _mm512_abs_ps(miss);
            sum = multiply_add(larger(weight, broadcast(0)),
                               pick_from_two(windows[sides + j][0], windows[sides + j][1], nearest),
                               sum);
        }
        psc_prefetch_item(p->columns[k] + z, 2 * WIDTH, sizeof(float)); /* for later slices */
        psc_prefetch_item(p->columns[k] + z + pitch, 2 * WIDTH, sizeof(float));
        add_product(p->columns[k] + z, broadcast(p->low[k]), sum);
        add_product(p->columns[k] + z + pitch, broadcast(p->high[k]), sum);
    }
}

/* A row reaches less than a slice, and so under two rows of its comb. */
INLINE void gather_comb(const psc_segment *s, const psc_rows_of_cone *cone, const path *p,
                        const comb_scales *c, double center, const float *values) {
    double end = (double)(cone->comb_pitch - PSC_MARGIN + 1);
    bool needs_two = psc_max(c->reaches[0], c->reaches[s->lines - 1]) > 1.5;
    for (int64_t z = 0; z < cone->slices; z += WIDTH) {
        double slice = (double)z - cone->center_slice;
        for (stretch lines = {0}; lines.last < s->lines;) {
            lines =
                find_stretch(lines.last, s->lines, c->reaches, center, slice, slice + (WIDTH - 1));
            if (lines.highest < -2 || lines.lowest > end)
                continue;
            if (needs_two)
                gather_stretch(p, c, lines, z, s->pixel_pitch, slice, center, values, 2);
            else
                gather_stretch(p, c, lines, z, s->pixel_pitch, slice, center, values, 1);
        }
    }
}

KERNEL void spread_column(const psc_segment *s, const psc_rows_of_cone *cone, const float *values) {
    path p;
    comb_scales c;
    find_path(s, &p);
    for (int k = 0; k < (int)s->lines; k++) {
        double spacing = (s->spacing + k * s->widening) * (double)cone->combs;
        c.spacings[k] = (float)spacing, c.reaches[k] = 1 / spacing;
    }
    for (int64_t comb = 0; comb < cone->combs; comb++)
        gather_comb(s, cone, &p, &c, (cone->center_row - (double)comb) / (double)cone->combs,
                    values + PSC_MARGIN + comb * cone->comb_pitch);
}

/* Filtered backprojection */

/* Where a vector of pixels meets a view of one row. */
typedef struct meeting {
    integers lower;
    vector fraction, weight;
} meeting;

INLINE meeting meet(const psc_shadow *s, int64_t first) {
    vector j = lane_floats() + broadcast((float)first);
    vector depth = multiply_add(j, broadcast(s->depth_step), broadcast(s->depth));
    vector nearness = 1.0f / depth;
    vector cell = nearness * multiply_add(j, broadcast(s->cell_step), broadcast(s->cell));
    cell = smaller(larger(cell, broadcast(0)), broadcast((float)(s->cells - 1)));
    integers lower = truncated(smaller(cell, broadcast((float)(s->cells - 2))));
    return (meeting){lower, cell - as_floats(lower), nearness * nearness};
}

/* Cells are monotonic along a line, so an end of the vector has the lowest. False if one window
 * does not hold them. */
INLINE bool add_meeting(const psc_shadow *s, const meeting *m, float *pixels) {
    int64_t lead =
        psc_min_count(psc_min_count(m->lower[0], m->lower[WIDTH - 1]), s->cells - WINDOW);
    integers indices = m->lower - (int32_t)lead;
    if (_mm512_cmpgt_epu32_mask((__m512i)indices, _mm512_set1_epi32(WINDOW - 2)))
        return false;
    vector a = _mm512_loadu_ps(s->view + lead), b = _mm512_loadu_ps(s->view + lead + WIDTH);
    vector low = pick_from_two(a, b, indices), high = pick_from_two(a, b, indices + 1);
    add_product(pixels, m->weight, multiply_add(m->fraction, high - low, low));
    return true;
}

/* Returns the first pixel that it left. Places are found for a batch first, which shortens the
 * chains of dependent instructions. */
INLINE int64_t add_flat_shadow(psc_shadow s, int64_t first, int64_t last, float *line) {
    enum { VECTORS = 16 };
    meeting meetings[VECTORS];
    for (int64_t count; (count = psc_min_count((last - first) / WIDTH, VECTORS)) > 0;) {
        for (int64_t v = 0; v < count; v++)
            meetings[v] = meet(&s, first + v * WIDTH);
        for (int64_t v = 0; v < count; v++, first += WIDTH)
            if (!add_meeting(&s, meetings + v, line + first))
                return first;
    }
    return first;
}

/* AVX2 is faster on an even shadow, for which it needs no division. */
KERNEL void add_shadow(const psc_shadow *shadow, int64_t first, int64_t last, float *line) {
    if (shadow->rows == 1 && shadow->cells >= WINDOW && !psc_is_even_shadow(shadow))
        first = add_flat_shadow(*shadow, first, last, line);
    if (first < last)
        psc_avx2_ray_kernels.add_shadow(shadow, first, last, line);
}

/* Rows of a comb 0.55 slices apart put 16 slices within 28 rows, which a window holds. */
const psc_ray_kernels psc_avx512_ray_kernels = {.limits = {WIDTH, 28, 0.55},
                                                .sum_rays = sum_rays,
                                                .spread_rays = psc_avx2_spread_rays,
                                                .gather_combs = psc_avx2_gather_combs,
                                                .sum_stack = psc_avx2_sum_stack,
                                                .spread_stack = psc_avx2_spread_stack,
                                                .sum_column = sum_column,
                                                .spread_column = spread_column,
                                                .add_shadow = add_shadow,
                                                .sum_views = sum_views,
                                                .transpose = psc_avx512_transpose};
#endif
