/* The kernel `sum_views`, written once. The including file defines KERNEL, INLINE, a `vector` of
 * WIDTH floats with the arithmetic operators, `integers` likewise, lane_floats, broadcast,
 * multiply_add, smaller, larger, truncated, and pick_from_two, which indexes two vectors as one. */

typedef union floats_by_view {
    vector vectors[PSC_UPENDED_VIEWS / WIDTH];
    float each[PSC_UPENDED_VIEWS];
} floats_by_view;

typedef union integers_by_view {
    integers vectors[PSC_UPENDED_VIEWS / WIDTH];
    int32_t each[PSC_UPENDED_VIEWS];
} integers_by_view;

/* A pixel's two columns in each view, their weights, and the rows between two of its slices. */
typedef struct sighting {
    integers_by_view columns, windows;
    floats_by_view low, high, spacing, first; /* `first` counts from the window */
} sighting;

INLINE vector load_floats(const float *values) {
    vector v;
    memcpy(&v, values, sizeof v);
    return v;
}

INLINE vector as_floats(integers whole) {
    return __builtin_convertvector(whole, vector);
}

INLINE void sight_pixel(const psc_upended_views *u, float x, float y, sighting *s) {
    for (int v = 0; v < PSC_UPENDED_VIEWS / WIDTH; v++) {
        vector cosine = load_floats(u->cosines + v * WIDTH),
               sine = load_floats(u->sines + v * WIDTH);
        vector nearness = 1.0f / (1.0f + (y * cosine - x * sine) * u->divergence);
        vector cell = u->center + (x * cosine + y * sine) * u->cells_a_pixel * nearness;
        cell = smaller(larger(cell, broadcast(0)), broadcast((float)(u->cells - 1)));
        integers lower = truncated(smaller(cell, broadcast((float)(u->cells - 2))));
        s->columns.vectors[v] =
            ((truncated(lane_floats()) + v * WIDTH) * u->cells + lower) * u->pitch;
        s->high.vectors[v] = nearness * nearness * (cell - as_floats(lower));
        s->low.vectors[v] = nearness * nearness - s->high.vectors[v];
        s->spacing.vectors[v] = nearness * u->rows_a_slice;
    }
}

/* A window that lies wholly beyond an edge has one value, so it may as well lie next to it. */
INLINE void place_windows(const psc_upended_views *u, float z, sighting *s) {
    for (int v = 0; v < PSC_UPENDED_VIEWS / WIDTH; v++) {
        vector row = multiply_add(broadcast(z), s->spacing.vectors[v], broadcast(u->center_row));
        row = smaller(larger(row, broadcast(0)), broadcast((float)(u->pitch - PSC_EDGE_ROWS)));
        s->windows.vectors[v] = s->columns.vectors[v] + truncated(row);
        s->first.vectors[v] = row - as_floats(truncated(row));
    }
}

INLINE vector sum_windows(const psc_upended_views *u, const sighting *s) {
    vector belows = broadcast(0), rises = belows;
    for (int v = 0; v < u->count; v++) {
        const float *left = u->columns + s->windows.each[v], *right = left + u->pitch;
        psc_prefetch_item(left, 3 * PSC_MOST_LANES, sizeof *left); /* for the next slices */
        psc_prefetch_item(right, 3 * PSC_MOST_LANES, sizeof *right);
        vector low = broadcast(s->low.each[v]), high = broadcast(s->high.each[v]);
        vector a = multiply_add(low, load_floats(left), high * load_floats(right));
        vector b = multiply_add(low, load_floats(left + WIDTH), high * load_floats(right + WIDTH));
        vector rows =
            multiply_add(lane_floats(), broadcast(s->spacing.each[v]), broadcast(s->first.each[v]));
        integers lower = truncated(rows);
        vector below = pick_from_two(a, b, lower), above = pick_from_two(a, b, lower + 1);
        belows += below;
        rises = multiply_add(rows - as_floats(lower), above - below, rises);
    }
    return belows + rises;
}

/* A vector takes as many slices as stay within a window. The next one replaces its other lanes. */
KERNEL void sum_views(const psc_upended_views *u, float x, float y, float z, int64_t slices,
                      float *sums) {
    sighting s;
    sight_pixel(u, x, y, &s);
    float widest = u->rows_a_slice / (1 - sqrtf(x * x + y * y) * u->divergence);
    int64_t lanes = (int64_t)psc_clip(1 + (2 * WIDTH - 2.1f) / widest, 1, WIDTH);
    for (int64_t k = 0; k < slices; k += lanes) {
        place_windows(u, z + (float)k, &s);
        vector sum = sum_windows(u, &s);
        memcpy(sums + k, &sum, sizeof sum);
    }
}
