/* The kernels for AVX2 with FMA. Hardware gathers are slow on many CPUs, so samples that lie within
 * 7 of each other are picked from two overlapping loads by permutes. */
#include "projectors/kernels.h"

#ifdef PSC_HAS_AVX2
#include <immintrin.h>

#define SHARED __attribute__((target("avx2,fma")))
#define AVX2 static SHARED
#define AVX2_INLINE static inline __attribute__((target("avx2,fma"), always_inline))
#define UNROLLED PSC_PRAGMA(GCC unroll 8)

AVX2_INLINE __m256i load_integers(const void *address) {
    return _mm256_loadu_si256((const __m256i *)address);
}

AVX2_INLINE __m256i repeat_low_half(int64_t value) {
    return _mm256_set1_epi32((int32_t)(uint32_t)value);
}

AVX2_INLINE __m256i lane_numbers(void) {
    return _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
}

/* From 0 to PSC_ONE. */
AVX2_INLINE __m256i fraction_bits(__m256i places) {
    return _mm256_and_si256(places, _mm256_set1_epi32(PSC_ONE - 1));
}

AVX2_INLINE __m256 fractions(__m256i places) {
    return _mm256_cvtepi32_ps(fraction_bits(places));
}

AVX2_INLINE __m256 pick(const float *window, __m256i indices) {
    return _mm256_permutevar8x32_ps(_mm256_loadu_ps(window), indices);
}

AVX2_INLINE void add_product(float *out, __m256 a, __m256 b) {
    _mm256_storeu_ps(out, _mm256_fmadd_ps(a, b, _mm256_loadu_ps(out)));
}

/* One slice */

AVX2_INLINE __m256i low_halves(const int64_t *values) {
    __m256 mixed = _mm256_shuffle_ps(_mm256_castsi256_ps(load_integers(values)),
                                     _mm256_castsi256_ps(load_integers(values + 4)), 0x88);
    return _mm256_permute4x64_epi64(_mm256_castps_si256(mixed), 0xd8);
}

/* Vectors hold places modulo 256 pixels, so the top byte is the pixel. Less that of the leading
 * ray, whose window is loaded, it is the index. Lanes beyond the bundle sum rubbish. */
AVX2_INLINE __m256 sum_bundle(psc_plane plane, const int64_t *start, const int32_t *step,
                              int64_t first, int64_t last) {
    int64_t lead_step = step[0] + plane.pitch * PSC_ONE, lead = start[0] + first * lead_step;
    __m256i steps = load_integers(step), lead_steps = _mm256_set1_epi32(step[0]);
    __m256i places =
        _mm256_add_epi32(low_halves(start), _mm256_mullo_epi32(steps, repeat_low_half(first)));
    __m256i leads = _mm256_broadcastd_epi32(_mm256_castsi256_si128(places));
    __m256 lows = _mm256_setzero_ps(), rises = lows;
    PSC_PRAGMA(GCC unroll 2)
    for (int64_t left = last - first; left > 0; left--) {
        const float *window = plane.pixels + psc_pixel_of(lead);
        __m256i indices = _mm256_srli_epi32(_mm256_sub_epi8(places, leads), PSC_POINT);
        __m256 low = pick(window, indices), high = pick(window + 1, indices);
        lows = _mm256_add_ps(lows, low);
        rises = _mm256_fmadd_ps(fractions(places), _mm256_sub_ps(high, low), rises);
        places = _mm256_add_epi32(places, steps);
        leads = _mm256_add_epi32(leads, lead_steps);
        lead += lead_step;
        PSC_PREFETCH(window + PSC_MARGIN); /* for later bundles: too many lines for the hardware */
    }
    return _mm256_fmadd_ps(rises, _mm256_set1_ps(1.0f / PSC_ONE), lows);
}

AVX2 void sum_rays(psc_plane plane, psc_rays rays, int64_t first_line, int64_t last_line,
                   float *sums) {
    const psc_bundle *bundle = rays.bundles;
    for (int64_t i = 0; i < rays.count; i += bundle++->count) {
        int64_t first = psc_max_count(first_line, bundle->lines.first);
        int64_t last = psc_min_count(last_line, bundle->lines.last);
        if (first >= last)
            continue;
        __m256i is_used = _mm256_cmpgt_epi32(_mm256_set1_epi32(bundle->count), lane_numbers());
        __m256 sum = sum_bundle(plane, rays.start + i, rays.step + i, first, last);
        sum = _mm256_and_ps(sum, _mm256_castsi256_ps(is_used));
        _mm256_storeu_ps(sums + i, _mm256_add_ps(sum, _mm256_loadu_ps(sums + i)));
    }
}

AVX2_INLINE __m128 load_pairs(const float *first, const float *second) {
    __m128 low = _mm_castsi128_ps(_mm_loadl_epi64((const __m128i *)(const void *)first));
    return _mm_loadh_pi(low, (const __m64 *)(const void *)second);
}

AVX2_INLINE void add_pairs(float *first, float *second, __m128 shares) {
    __m128 sums = _mm_add_ps(load_pairs(first, second), shares);
    _mm_storel_epi64((__m128i *)(void *)first, _mm_castps_si128(sums));
    _mm_storeh_pi((__m64 *)(void *)second, sums);
}

/* The weights of 8 lines come from one vector. Beyond the image they fall into the margin. */
AVX2_INLINE void spread_ray(float *pixels, int64_t pitch, int64_t place, int32_t step,
                            float value) {
    int64_t line_step = step + pitch * PSC_ONE;
    __m256i places = _mm256_add_epi32(repeat_low_half(place),
                                      _mm256_mullo_epi32(_mm256_set1_epi32(step), lane_numbers()));
    UNROLLED
    for (int k = 0; k < PSC_SPREAD_LINES; k += PSC_LANES) {
        __m256 high = _mm256_mul_ps(fractions(places), _mm256_set1_ps(value * (1.0f / PSC_ONE)));
        __m256 low = _mm256_sub_ps(_mm256_set1_ps(value), high);
        __m256 even = _mm256_unpacklo_ps(low, high), odd = _mm256_unpackhi_ps(low, high);
        __m128 shares[] = {_mm256_castps256_ps128(even), _mm256_castps256_ps128(odd),
                           _mm256_extractf128_ps(even, 1), _mm256_extractf128_ps(odd, 1)};
        UNROLLED
        for (int pair = 0; pair < 4; pair++, place += 2 * line_step)
            add_pairs(pixels + psc_pixel_of(place), pixels + psc_pixel_of(place + line_step),
                      shares[pair]);
        places = _mm256_add_epi32(places, _mm256_set1_epi32(PSC_LANES * step));
    }
}

/* A load that overlaps half of a recent store waits for it, so neighbours do not follow each other.
 */
SHARED void psc_avx2_spread_rays(psc_plane plane, psc_rays rays, int64_t first_line,
                                 const float *values) {
    enum { APART = 4, CACHED_RAYS = 256 };
    float *pixels = plane.pixels + first_line * plane.pitch;
    for (int64_t begin = 0; begin < rays.count; begin += CACHED_RAYS) {
        int64_t end = psc_min_count(begin + CACHED_RAYS, rays.count);
        for (int64_t turn = 0; turn < APART; turn++)
            for (int64_t i = begin + turn; i < end; i += APART)
                if (rays.lines[i].first < first_line + PSC_SPREAD_LINES &&
                    rays.lines[i].last > first_line)
                    spread_ray(pixels, plane.pitch, rays.start[i] + first_line * rays.step[i],
                               rays.step[i], values[i]);
    }
}

/* sum + what a comb gives the pixels at `places`, which count from `window`. */
AVX2_INLINE __m256 add_teeth(__m256 sum, const float *window, __m256i places, __m256i reach,
                             __m256i gap) {
    __m256i indices = _mm256_srli_epi32(places, PSC_POINT), fraction = fraction_bits(places);
    __m256i low = _mm256_sub_epi32(_mm256_max_epi32(reach, fraction), fraction);
    __m256i high = _mm256_sub_epi32(fraction, _mm256_min_epi32(gap, fraction));
    sum = _mm256_fmadd_ps(_mm256_cvtepi32_ps(low), pick(window, indices), sum);
    return _mm256_fmadd_ps(_mm256_cvtepi32_ps(high), pick(window + 1, indices), sum);
}

AVX2_INLINE void gather_tile(psc_plane plane, int64_t x, int64_t y, const psc_comb *combs,
                             int64_t count) {
    enum { COARSEN = PSC_FINE_POINT - PSC_POINT };
    float *tile = plane.pixels + y * plane.pitch + x;
    __m256 sums[PSC_LANES];
    UNROLLED
    for (int k = 0; k < PSC_LANES; k++)
        sums[k] = _mm256_loadu_ps(tile + k * plane.pitch);
    for (const psc_comb *comb = combs; comb < combs + count; comb++) {
        int64_t lead = (comb->origin + x * comb->across + y * comb->down) >> COARSEN;
        int64_t step = (comb->down + (1 << (COARSEN - 1))) >> COARSEN;
        lead -= comb->offset[0];
        if ((uint64_t)(psc_pixel_of(lead) + 2 * PSC_LANES) > (uint64_t)comb->count + 3 * PSC_LANES)
            continue;
        __m256i leads = repeat_low_half(lead), steps = repeat_low_half(step);
        __m256i reach = _mm256_set1_epi32((int32_t)comb->reach);
        __m256i gap = _mm256_sub_epi32(_mm256_set1_epi32(PSC_ONE), reach);
        UNROLLED
        for (int k = 0; k < PSC_LANES; k++, lead += step) {
            __m256i places = _mm256_add_epi32(fraction_bits(leads), load_integers(comb->offset));
            sums[k] = add_teeth(sums[k], comb->values + psc_pixel_of(lead), places, reach, gap);
            leads = _mm256_add_epi32(leads, steps);
        }
    }
    UNROLLED
    for (int k = 0; k < PSC_LANES; k++)
        _mm256_storeu_ps(tile + k * plane.pitch, sums[k]);
}

SHARED void psc_avx2_gather_combs(psc_plane plane, int64_t first_row, const psc_comb *combs,
                                  int64_t count) {
    for (int64_t x = 0; x < plane.width; x += PSC_LANES)
        gather_tile(plane, x, first_row, combs, count);
}

/* A stack */

/* Walks a segment: `low` and `high` are the weights of `column` and of `next`, up to PSC_ONE. The
 * loops are short of issue slots, so pitches are bytes and each address has its own register. */
typedef struct walk {
    char *line;
    float *column, *next;
    int64_t place, step, line_pitch, pixel_pitch;
    __m256i places, steps;
    __m256 low, high;
} walk;

AVX2_INLINE walk start_walk(const psc_segment *s) {
    walk w = {(char *)s->line,         .place = s->place,  s->step,
              4 * s->line_pitch,       4 * s->pixel_pitch, repeat_low_half(s->place),
              repeat_low_half(s->step)};
    __asm__("" : "+r"(w.pixel_pitch));
    return w;
}

AVX2_INLINE void advance(walk *w) {
    void *column = w->line + psc_pixel_of(w->place) * w->pixel_pitch;
    __asm__("" : "+r"(column));
    void *next = (char *)column + w->pixel_pitch;
    __asm__("" : "+r"(next));
    w->column = column, w->next = next;
    PSC_PREFETCH((char *)next + w->pixel_pitch); /* for the next ray */
    w->high = fractions(w->places);
    w->low = _mm256_sub_ps(_mm256_set1_ps(PSC_ONE), w->high);
    w->line += w->line_pitch;
    w->place += w->step;
    w->places = _mm256_add_epi32(w->places, w->steps);
}

SHARED void psc_avx2_sum_stack(const psc_segment *s, float *sums) {
    __m256 lows[2] = {0}, highs[2] = {0};
    walk w = start_walk(s);
    PSC_PRAGMA(GCC unroll 4)
    for (int64_t left = s->lines; left > 0; left--) {
        advance(&w);
        UNROLLED
        for (int half = 0; half < 2; half++) {
            lows[half] =
                _mm256_fmadd_ps(w.low, _mm256_loadu_ps(w.column + half * PSC_LANES), lows[half]);
            highs[half] =
                _mm256_fmadd_ps(w.high, _mm256_loadu_ps(w.next + half * PSC_LANES), highs[half]);
        }
    }
    for (int half = 0; half < 2; half++)
        add_product(sums + half * PSC_LANES, _mm256_add_ps(lows[half], highs[half]),
                    _mm256_set1_ps(1.0f / PSC_ONE));
}

SHARED void psc_avx2_spread_stack(const psc_segment *s, const float *values) {
    __m256 unit = _mm256_set1_ps(1.0f / PSC_ONE);
    __m256 halves[] = {_mm256_mul_ps(unit, _mm256_loadu_ps(values)),
                       _mm256_mul_ps(unit, _mm256_loadu_ps(values + PSC_LANES))};
    walk w = start_walk(s);
    PSC_PRAGMA(GCC unroll 4)
    for (int64_t left = s->lines; left > 0; left--) {
        advance(&w);
        add_product(w.column, w.low, halves[0]);
        add_product(w.column + PSC_LANES, w.low, halves[1]);
        add_product(w.next, w.high, halves[0]);
        add_product(w.next + PSC_LANES, w.high, halves[1]);
    }
}

/* A cone */

/* Vectors of evenly spaced samples along a line. Those from `first` to `last` - 1 meet it, and
 * `lead` is the place of the first one's first sample, with 32 fractional bits. */
typedef struct ruler {
    int64_t first, last, lead, step;
    __m256i leads, steps, offsets;
} ruler;

/* Sample i is at origin + i spacing, and `density` is 1 / (lanes spacing). */
AVX2_INLINE ruler lay_ruler(double origin, double spacing, double density, int64_t lanes,
                            int64_t vectors, int64_t length) {
    double step = spacing * (double)lanes;
    double first = ceil(psc_clip((-PSC_LANES - origin) * density, 0, (double)vectors));
    double last = ceil(psc_clip(((double)length - origin) * density, 0, (double)vectors));
    ruler r = {(int64_t)first, (int64_t)last};
    r.lead = first < last ? (int64_t)((origin + first * step) * 0x1p32) : 0;
    r.step = (int64_t)(step * 0x1p32 + 0.5);
    r.leads = repeat_low_half(r.lead);
    r.steps = repeat_low_half(r.step);
    r.offsets = _mm256_mullo_epi32(lane_numbers(), repeat_low_half((int64_t)(spacing * PSC_ONE)));
    return r;
}

/* The places of the next vector from its window, whose index goes to `window`. */
AVX2_INLINE __m256i next_places(ruler *r, int64_t *window) {
    __m256i places = _mm256_add_epi32(_mm256_srli_epi32(r->leads, 32 - PSC_POINT), r->offsets);
    *window = r->lead >> 32;
    r->lead += r->step;
    r->leads = _mm256_add_epi32(r->leads, r->steps);
    return places;
}

AVX2_INLINE __m256 blend_columns(const float *column, int64_t pitch, __m256 low, __m256 high) {
    return _mm256_fmadd_ps(low, _mm256_loadu_ps(column),
                           _mm256_mul_ps(high, _mm256_loadu_ps(column + pitch)));
}

AVX2 void sum_column(const psc_segment *segment, const psc_rows_of_cone *cone, float *sums) {
    const psc_segment s = *segment;
    int64_t vectors = psc_pieces(cone->rows, cone->lanes), z;
    walk w = start_walk(&s);
    for (int64_t k = 0; k < s.lines; k++) {
        double spacing = s.spacing + (double)k * s.widening;
        ruler r =
            lay_ruler(cone->center_slice - cone->center_row * spacing, spacing,
                      1 / (spacing * (double)cone->lanes), cone->lanes, vectors, cone->slices);
        advance(&w);
        __m256 unit = _mm256_set1_ps(1.0f / PSC_ONE / PSC_ONE);
        __m256 low = _mm256_mul_ps(w.low, unit), high = _mm256_mul_ps(w.high, unit);
        for (float *sum = sums + r.first * PSC_LANES; sum < sums + r.last * PSC_LANES;
             sum += PSC_LANES) {
            __m256i places = next_places(&r, &z), indices = _mm256_srli_epi32(places, PSC_POINT);
            __m256 below = blend_columns(w.column + z, s.pixel_pitch, low, high);
            __m256 above = blend_columns(w.column + z + 1, s.pixel_pitch, low, high);
            below = _mm256_permutevar8x32_ps(below, indices);
            above = _mm256_permutevar8x32_ps(above, indices);
            __m256 total = _mm256_fmadd_ps(below, _mm256_set1_ps(PSC_ONE), _mm256_loadu_ps(sum));
            _mm256_storeu_ps(
                sum, _mm256_fmadd_ps(fractions(places), _mm256_sub_ps(above, below), total));
        }
    }
}

/* Voxel z lies at origin + z reach among the `count` rows of a comb. */
AVX2_INLINE void gather_column(float *column, int64_t pitch, __m256 low, __m256 high,
                               const float *values, ruler r, __m256i reach) {
    __m256i gap = _mm256_sub_epi32(_mm256_set1_epi32(PSC_ONE), reach);
    int64_t row;
    for (float *out = column + r.first * PSC_LANES; out < column + r.last * PSC_LANES;
         out += PSC_LANES) {
        __m256i places = next_places(&r, &row);
        __m256 sum = add_teeth(_mm256_setzero_ps(), values + row, places, reach, gap);
        add_product(out, low, sum);
        add_product(out + pitch, high, sum);
    }
}

AVX2 void spread_column(const psc_segment *segment, const psc_rows_of_cone *cone,
                        const float *values) {
    const psc_segment s = *segment;
    int64_t vectors = psc_pieces(cone->slices, PSC_LANES);
    int64_t count = cone->comb_pitch - PSC_MARGIN;
    double share = 1 / (double)cone->combs;
    walk w = start_walk(&s);
    for (int64_t k = 0; k < s.lines; k++) {
        double spacing = (s.spacing + (double)k * s.widening) * (double)cone->combs;
        double reach = 1 / spacing, origin = cone->center_row * share - cone->center_slice * reach;
        __m256 unit = _mm256_set1_ps((float)spacing / PSC_ONE / PSC_ONE);
        advance(&w);
        for (int64_t comb = 0; comb < cone->combs; comb++, origin -= share)
            gather_column(w.column, s.pixel_pitch, _mm256_mul_ps(w.low, unit),
                          _mm256_mul_ps(w.high, unit),
                          values + PSC_MARGIN + comb * cone->comb_pitch,
                          lay_ruler(origin, reach, spacing / PSC_LANES, PSC_LANES, vectors, count),
                          _mm256_set1_epi32((int32_t)(reach * PSC_ONE + 0.5)));
    }
}

/* Filtered backprojection */

/* The lower of the two samples round each place, which becomes the fraction. */
AVX2_INLINE __m256i locate(__m256 *places, int32_t count) {
    __m256 inside = _mm256_min_ps(_mm256_max_ps(*places, _mm256_setzero_ps()),
                                  _mm256_set1_ps((float)(count - 1)));
    __m256i indices = _mm256_min_epi32(_mm256_cvttps_epi32(inside), _mm256_set1_epi32(count - 2));
    *places = _mm256_sub_ps(inside, _mm256_cvtepi32_ps(indices));
    return indices;
}

AVX2_INLINE __m256 interpolate(const float *view, const int32_t *at, __m256 fraction) {
    __m256 even = _mm256_set_m128(load_pairs(view + at[4], view + at[5]),
                                  load_pairs(view + at[0], view + at[1]));
    __m256 odd = _mm256_set_m128(load_pairs(view + at[6], view + at[7]),
                                 load_pairs(view + at[2], view + at[3]));
    __m256 low = _mm256_shuffle_ps(even, odd, 0x88), high = _mm256_shuffle_ps(even, odd, 0xdd);
    return _mm256_fmadd_ps(fraction, _mm256_sub_ps(high, low), low);
}

/* Of a parallel beam, whose vector of pixels sees a few neighbouring cells at even steps. Does as
 * many pixels from `first` on as stay clear of the detector's ends, and returns the next. */
AVX2_INLINE int64_t add_even_shadow(const psc_shadow *s, int64_t first, int64_t last, float *line) {
    double step = s->cell_step;
    double lowest = s->cell + step * (double)(step < 0 ? first + PSC_LANES - 1 : first);
    int64_t lead = (int64_t)(psc_clip(lowest, -1, s->cells) * 0x1p32);
    int64_t lead_step = (int64_t)(step * PSC_LANES * 0x1p32);
    __m256i lanes = _mm256_xor_si256(lane_numbers(), _mm256_set1_epi32(step < 0 ? 7 : 0));
    ruler r = {.lead = lead,
               .step = lead_step,
               .leads = repeat_low_half(lead),
               .steps = repeat_low_half(lead_step)};
    r.offsets = _mm256_mullo_epi32(lanes, _mm256_set1_epi32((int32_t)(fabs(step) * PSC_ONE)));
    uint64_t end = (uint64_t)psc_max_count(s->cells - PSC_LANES, 0) << 32;
    for (int64_t cell; first + PSC_LANES <= last && (uint64_t)r.lead < end; first += PSC_LANES) {
        __m256i places = next_places(&r, &cell), indices = _mm256_srli_epi32(places, PSC_POINT);
        __m256 low = pick(s->view + cell, indices), high = pick(s->view + cell + 1, indices);
        __m256 rise = _mm256_mul_ps(fractions(places), _mm256_sub_ps(high, low));
        __m256 sum = _mm256_add_ps(low, _mm256_loadu_ps(line + first));
        _mm256_storeu_ps(line + first, _mm256_fmadd_ps(rise, _mm256_set1_ps(1.0f / PSC_ONE), sum));
    }
    return first;
}

/* Places are found for a batch of pixels first, so that their indices are read back from memory. */
AVX2 void add_shadow(const psc_shadow *shadow, int64_t first, int64_t last, float *line) {
    enum { VECTORS = 16 };
    const psc_shadow s = *shadow;
    int32_t at[VECTORS][PSC_LANES];
    __m256 cells[VECTORS], rows[VECTORS], weights[VECTORS];
    if (psc_is_even_shadow(&s))
        first = add_even_shadow(&s, first, last, line);
    for (int64_t count; (count = psc_min_count((last - first) / PSC_LANES, VECTORS)) > 0;) {
        for (int64_t v = 0; v < count; v++) {
            __m256 j = _mm256_cvtepi32_ps(
                _mm256_add_epi32(lane_numbers(), repeat_low_half(first + v * PSC_LANES)));
            __m256 nearness =
                _mm256_div_ps(_mm256_set1_ps(1), _mm256_fmadd_ps(j, _mm256_set1_ps(s.depth_step),
                                                                 _mm256_set1_ps(s.depth)));
            cells[v] = _mm256_mul_ps(
                nearness, _mm256_fmadd_ps(j, _mm256_set1_ps(s.cell_step), _mm256_set1_ps(s.cell)));
            rows[v] =
                _mm256_fmadd_ps(nearness, _mm256_set1_ps(s.height), _mm256_set1_ps(s.center_row));
            weights[v] = _mm256_mul_ps(nearness, nearness);
            __m256i indices = locate(&cells[v], s.cells);
            if (s.rows > 1)
                indices = _mm256_add_epi32(indices, _mm256_mullo_epi32(locate(&rows[v], s.rows),
                                                                       _mm256_set1_epi32(s.cells)));
            _mm256_storeu_si256((__m256i *)(void *)at[v], indices);
        }
        for (int64_t v = 0; v < count; v++, first += PSC_LANES) {
            __m256 value = interpolate(s.view, at[v], cells[v]);
            if (s.rows > 1)
                value = _mm256_fmadd_ps(
                    rows[v], _mm256_sub_ps(interpolate(s.view + s.cells, at[v], cells[v]), value),
                    value);
            add_product(line + first, weights[v], value);
        }
    }
    _mm256_zeroupper();
    if (first < last)
        psc_portable_ray_kernels.add_shadow(shadow, first, last, line);
}

enum { WIDTH = PSC_LANES };

typedef __m256 vector;
typedef int32_t integers __attribute__((vector_size(sizeof(vector))));

#define KERNEL AVX2
#define INLINE AVX2_INLINE
#define lane_floats() _mm256_setr_ps(0, 1, 2, 3, 4, 5, 6, 7)
#define broadcast _mm256_set1_ps
#define multiply_add _mm256_fmadd_ps
#define smaller _mm256_min_ps
#define larger _mm256_max_ps
#define truncated(v) ((integers)_mm256_cvttps_epi32(v))

AVX2_INLINE vector pick_from_two(vector a, vector b, integers indices) {
    return _mm256_blendv_ps(_mm256_permutevar8x32_ps(a, (__m256i)indices),
                            _mm256_permutevar8x32_ps(b, (__m256i)indices),
                            (vector)_mm256_slli_epi32((__m256i)indices, 28));
}

#include "projectors/pixel_template.h"

const psc_ray_kernels psc_avx2_ray_kernels = {.limits = {PSC_LANES, PSC_LANES - 1, 1.001},
                                              .sum_rays = sum_rays,
                                              .spread_rays = psc_avx2_spread_rays,
                                              .gather_combs = psc_avx2_gather_combs,
                                              .sum_stack = psc_avx2_sum_stack,
                                              .spread_stack = psc_avx2_spread_stack,
                                              .sum_column = sum_column,
                                              .spread_column = spread_column,
                                              .add_shadow = add_shadow,
                                              .sum_views = sum_views,
                                              .transpose = psc_avx2_transpose};
#endif
