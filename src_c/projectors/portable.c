/* The kernels in plain C. The compiler vectorises those of a stack. */
#include "projectors/kernels.h"

static void sum_rays(psc_plane plane, psc_rays rays, int64_t first_line, int64_t last_line,
                     float *sums) {
    for (int64_t i = 0; i < rays.count; i++) {
        int64_t first = psc_max_count(first_line, rays.lines[i].first);
        int64_t last = psc_min_count(last_line, rays.lines[i].last);
        int64_t place = rays.start[i] + first * (rays.step[i] + plane.pitch * PSC_ONE);
        float sum = 0;
        for (int64_t k = first; k < last; k++, place += rays.step[i] + plane.pitch * PSC_ONE) {
            const float *pair = plane.pixels + psc_pixel_of(place);
            sum += pair[0] + psc_fraction_of(place) * (pair[1] - pair[0]);
        }
        sums[i] += sum;
    }
}

static void spread_rays(psc_plane plane, psc_rays rays, int64_t first_line, const float *values) {
    for (int64_t i = 0; i < rays.count; i++) {
        int64_t first = psc_max_count(first_line, rays.lines[i].first);
        int64_t last = psc_min_count(first_line + PSC_SPREAD_LINES, rays.lines[i].last);
        int64_t step = rays.step[i] + plane.pitch * PSC_ONE, place = rays.start[i] + first * step;
        float value = values[i];
        for (int64_t k = first; k < last; k++, place += step) {
            float *pair = plane.pixels + psc_pixel_of(place),
                  share = value * psc_fraction_of(place);
            pair[0] += value - share;
            pair[1] += share;
        }
    }
}

static inline float *column_at(const psc_segment *s, int64_t k) {
    return s->line + k * s->line_pitch + psc_pixel_of(s->place + k * s->step) * s->pixel_pitch;
}

static void sum_stack(const psc_segment *s, float *sums) {
    float sum[PSC_STACK] = {0};
    for (int64_t k = 0; k < s->lines; k++) {
        const float *low = column_at(s, k), *high = low + s->pixel_pitch;
        float fraction = psc_fraction_of(s->place + k * s->step);
        PSC_PRAGMA(omp simd)
        for (int z = 0; z < PSC_STACK; z++)
            sum[z] += low[z] + fraction * (high[z] - low[z]);
    }
    for (int z = 0; z < PSC_STACK; z++)
        sums[z] += sum[z];
}

static void spread_stack(const psc_segment *s, const float *values) {
    for (int64_t k = 0; k < s->lines; k++) {
        float *low = column_at(s, k), *high = low + s->pixel_pitch;
        float fraction = psc_fraction_of(s->place + k * s->step);
        PSC_PRAGMA(omp simd)
        for (int z = 0; z < PSC_STACK; z++) {
            float value = values[z], share = fraction * value;
            low[z] += value - share;
            high[z] += share;
        }
    }
}

/* The rows that meet the voxels of one line, with the first one's height. */
typedef struct crossing {
    int64_t first, last, height, step;
} crossing;

static crossing cross(const psc_segment *s, const psc_rows_of_cone *cone, int64_t k) {
    double spacing = s->spacing + (double)k * s->widening, rows = (double)cone->rows;
    double bottom = cone->center_slice - cone->center_row * spacing;
    double first = ceil(psc_clip((-1 - bottom) / spacing, 0, rows));
    double last = ceil(psc_clip(((double)cone->slices - bottom) / spacing, 0, rows));
    if (first >= last)
        return (crossing){0};
    return (crossing){(int64_t)first, (int64_t)last, (int64_t)((bottom + first * spacing) * 0x1p32),
                      (int64_t)(spacing * 0x1p32 + 0.5)};
}

static void sum_column(const psc_segment *s, const psc_rows_of_cone *cone, float *sums) {
    for (int64_t k = 0; k < s->lines; k++) {
        const float *low = column_at(s, k), *high = low + s->pixel_pitch;
        float fraction = psc_fraction_of(s->place + k * s->step);
        crossing c = cross(s, cone, k);
        int64_t lane = c.first % cone->lanes;
        float *vector = sums + c.first / cone->lanes * PSC_LANES;
        for (int64_t row = c.first; row < c.last; row++, c.height += c.step) {
            int64_t z = c.height >> 32;
            float below = low[z] + fraction * (high[z] - low[z]);
            float above = low[z + 1] + fraction * (high[z + 1] - low[z + 1]);
            vector[lane] += below + psc_fraction_of(c.height >> (32 - PSC_POINT)) * (above - below);
            if (++lane == cone->lanes)
                lane = 0, vector += PSC_LANES;
        }
    }
}

/* Takes the rows as one comb, however close they are. */
static void spread_column(const psc_segment *s, const psc_rows_of_cone *cone, const float *values) {
    for (int64_t k = 0; k < s->lines; k++) {
        float *low = column_at(s, k), *high = low + s->pixel_pitch;
        float fraction = psc_fraction_of(s->place + k * s->step);
        crossing c = cross(s, cone, k);
        for (int64_t row = c.first; row < c.last; row++, c.height += c.step) {
            int64_t z = c.height >> 32;
            float value = values[PSC_MARGIN + row];
            float above = value * psc_fraction_of(c.height >> (32 - PSC_POINT));
            float below = value - above;
            low[z] += below - fraction * below;
            high[z] += fraction * below;
            low[z + 1] += above - fraction * above;
            high[z + 1] += fraction * above;
        }
    }
}

/* The lower of the two samples round `place`, which becomes the fraction. */
static inline int32_t locate(float *place, int32_t count) {
    float end = (float)(count - 1), inside = *place > 0 ? (*place < end ? *place : end) : 0;
    int32_t index = (int32_t)inside < count - 2 ? (int32_t)inside : count - 2;
    *place = inside - (float)index;
    return index;
}

static void add_shadow(const psc_shadow *shadow, int64_t first, int64_t last, float *line) {
    const psc_shadow s = *shadow;
    for (int64_t j = first; j < last; j++) {
        float nearness = 1 / (s.depth + (float)j * s.depth_step);
        float cell = (s.cell + (float)j * s.cell_step) * nearness;
        float row = s.center_row + s.height * nearness;
        const float *pair = s.view + locate(&cell, s.cells);
        if (s.rows > 1)
            pair += locate(&row, s.rows) * s.cells;
        float value = pair[0] + cell * (pair[1] - pair[0]);
        if (s.rows > 1)
            value += row * (pair[s.cells] + cell * (pair[s.cells + 1] - pair[s.cells]) - value);
        line[j] += nearness * nearness * value;
    }
}

const psc_ray_kernels psc_portable_ray_kernels = {.limits = {PSC_LANES, PSC_LANES - 1, 1},
                                                  .sum_rays = sum_rays,
                                                  .spread_rays = spread_rays,
                                                  .sum_stack = sum_stack,
                                                  .spread_stack = spread_stack,
                                                  .sum_column = sum_column,
                                                  .spread_column = spread_column,
                                                  .add_shadow = add_shadow,
                                                  .transpose = psc_portable_transpose};
