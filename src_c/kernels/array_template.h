/* The kernels of array.h, for a file that has defined a `vector` of LANES doubles and its
 * operations. A load or a store takes the first `count` lanes, at least one. A sum along a row runs
 * in CHAINS vectors, and a tile of a Gram matrix is TILE_VECTORS by TILE_COLUMNS. The leading
 * arguments of each inlined function are constants. */

#define UNROLL PSC_PRAGMA(GCC unroll 8)

enum { STEP = CHAINS * LANES, TILE_VECTORS = 3 };
enum { PANEL_AHEAD = 16 * PSC_GRAM_STRIP };
enum { LONGEST_AHEAD = 512 }; /* entries of a row between a prefetch and its use */

INLINE int lanes_of(int64_t entries) {
    return (int)psc_min_count(entries, LANES);
}

INLINE vector load(bool is_float, const void *row, int64_t j, int count) {
    return is_float ? load_float((const float *)row + j, count)
                    : load_double((const double *)row + j, count);
}

/* Rows that are read side by side, and share each load of x or of the sum. */
typedef struct group {
    const void *row[PSC_ROW_GROUP];
    int64_t ahead[PSC_ROW_GROUP]; /* from an entry to the one that is prefetched with it */
    int64_t length;
} group;

INLINE group group_at(bool is_float, int rows, psc_entries entries, const psc_batch *batch,
                      int first) {
    group g = {.length = batch->end[0] - batch->begin[0]};
    UNROLL for (int r = 0; r < rows; r++) {
        const int64_t *begin = &batch->begin[first + r];
        g.row[r] = (const char *)entries.values + *begin * (is_float ? 4 : 8);
        g.ahead[r] =
            g.length > LONGEST_AHEAD ? LONGEST_AHEAD / 2 : begin[batch->lookahead] - *begin;
    }
    return g;
}

INLINE void prefetch(bool is_float, int rows, const group *g, int64_t j) {
    UNROLL for (int r = 0; r < rows; r++) {
        psc_prefetch_item(g->row[r], j + g->ahead[r], is_float ? sizeof(float) : sizeof(double));
    }
}

INLINE void dots_step(bool is_float, int rows, const group *g, int64_t j, int64_t entries,
                      const double *x, vector sums[][CHAINS]) {
    prefetch(is_float, rows, g, j);
    UNROLL for (int c = 0; c < CHAINS; c++) {
        int count = lanes_of(entries - c * LANES);
        if (count <= 0)
            break;
        vector factors = load_double(x + j + c * LANES, count);
        UNROLL for (int r = 0; r < rows; r++) {
            vector a = load(is_float, g->row[r], j + c * LANES, count);
            sums[r][c] = multiply_add(a, factors, sums[r][c]);
        }
    }
}

INLINE void dots_of_group(bool is_float, int rows, psc_entries entries, psc_batch *batch, int first,
                          const double *x) {
    const group g = group_at(is_float, rows, entries, batch, first);
    vector sums[PSC_ROW_GROUP][CHAINS];
    UNROLL for (int s = 0; s < rows * CHAINS; s++) sums[s / CHAINS][s % CHAINS] = broadcast(0);
    int64_t j = 0;
    for (; j + STEP <= g.length; j += STEP)
        dots_step(is_float, rows, &g, j, STEP, x, sums);
    dots_step(is_float, rows, &g, j, g.length - j, x, sums);
    UNROLL for (int r = 0; r < rows; r++) batch->value[first + r] = total(sums[r]);
}

INLINE void dots(bool is_float, psc_entries entries, psc_batch *batch, const double *x) {
    int r = 0;
    x += batch->count ? psc_implicit_column(entries, batch->begin[0]) : 0;
    for (; r + PSC_ROW_GROUP <= batch->count; r += PSC_ROW_GROUP)
        dots_of_group(is_float, PSC_ROW_GROUP, entries, batch, r, x);
    for (; r < batch->count; r++)
        dots_of_group(is_float, 1, entries, batch, r, x);
}

INLINE void scatter_step(bool is_float, psc_transform transform, int rows, const group *g,
                         int64_t j, int count, const vector *weights, double *sum) {
    vector sums = load_double(sum + j, count);
    UNROLL for (int r = 0; r < rows; r++) {
        vector a = load(is_float, g->row[r], j, count);
        a = transform == PSC_ABSOLUTE ? absolute(a) : transform == PSC_SQUARED ? times(a, a) : a;
        sums = multiply_add(weights[r], a, sums);
    }
    store(sum + j, sums, count);
}

INLINE void scatter_group(bool is_float, psc_transform transform, int rows, psc_entries entries,
                          const psc_batch *batch, int first, double *sum) {
    const group g = group_at(is_float, rows, entries, batch, first);
    const bool prefetches = batch->lookahead > 0;
    vector weights[PSC_ROW_GROUP];
    UNROLL for (int r = 0; r < rows; r++) weights[r] = broadcast(batch->value[first + r]);
    int64_t j = 0;
    for (; j + STEP <= g.length; j += STEP) {
        if (prefetches)
            prefetch(is_float, rows, &g, j);
        UNROLL for (int c = 0; c < CHAINS; c++) {
            scatter_step(is_float, transform, rows, &g, j + c * LANES, LANES, weights, sum);
        }
    }
    for (; j < g.length; j += LANES)
        scatter_step(is_float, transform, rows, &g, j, lanes_of(g.length - j), weights, sum);
}

INLINE void scatter(bool is_float, psc_transform transform, psc_entries entries,
                    const psc_batch *batch, double *sum) {
    int r = 0;
    sum += batch->count ? psc_implicit_column(entries, batch->begin[0]) : 0;
    for (; r + PSC_ROW_GROUP <= batch->count; r += PSC_ROW_GROUP)
        scatter_group(is_float, transform, PSC_ROW_GROUP, entries, batch, r, sum);
    for (; r < batch->count; r++)
        scatter_group(is_float, transform, 1, entries, batch, r, sum);
}

typedef struct row_figures {
    vector squares[CHAINS], least, most;
    vector rounding; /* the most that an entry loses in float32 */
} row_figures;

INLINE void inspect_step(bool is_float, const group *g, int64_t j, int64_t entries,
                         row_figures *f) {
    prefetch(is_float, 1, g, j);
    UNROLL for (int c = 0; c < CHAINS; c++) {
        int count = lanes_of(entries - c * LANES);
        if (count <= 0)
            break;
        vector a = load(is_float, g->row[0], j + c * LANES, count);
        f->squares[c] = multiply_add(a, a, f->squares[c]);
        f->least = smaller(f->least, a);
        f->most = larger(f->most, a);
        if (!is_float)
            f->rounding =
                larger(f->rounding, absolute(multiply_add(broadcast(-1), round_to_float(a), a)));
    }
}

INLINE double largest_lane(vector sizes) {
    double lanes[LANES], largest = 0;
    store(lanes, sizes, LANES);
    UNROLL for (int lane = 0; lane < LANES; lane++) largest = psc_max(lanes[lane], largest);
    return largest;
}

INLINE void inspect(bool is_float, psc_entries entries, psc_batch *batch,
                    psc_inspection *inspection) {
    const vector zero = broadcast(0);
    for (int r = 0; r < batch->count; r++) {
        const group g = group_at(is_float, 1, entries, batch, r);
        row_figures f = {.least = zero, .most = zero, .rounding = zero};
        int64_t j = 0;
        for (; j + STEP <= g.length; j += STEP)
            inspect_step(is_float, &g, j, STEP, &f);
        inspect_step(is_float, &g, j, g.length - j, &f);
        batch->value[r] = total(f.squares);
        inspection->largest[r] = largest_lane(larger(f.most, absolute(f.least)));
        inspection->signs[batch->row[r]] =
            (unsigned char)(any_below(zero, f.most) * PSC_HAS_POSITIVE |
                            any_below(f.least, zero) * PSC_HAS_NEGATIVE);
        inspection->needs_float64 |= any_below(zero, f.rounding);
    }
}

INLINE void add_tile(int vectors, psc_gram_panel panel, int32_t top, int32_t left, double *gram) {
    const double *rows[TILE_VECTORS], *columns = psc_gram_entry(panel, 0, left);
    vector sums[TILE_COLUMNS][TILE_VECTORS], a[TILE_VECTORS];
    UNROLL for (int v = 0; v < vectors; v++) {
        rows[v] = psc_gram_entry(panel, 0, top + v * LANES);
        UNROLL for (int j = 0; j < TILE_COLUMNS; j++) sums[j][v] = broadcast(0);
    }
    for (int64_t k = 0; k < (int64_t)panel.depth * PSC_GRAM_STRIP; k += PSC_GRAM_STRIP) {
        psc_prefetch_item(columns, k + PANEL_AHEAD, sizeof *columns);
        UNROLL for (int v = 0; v < vectors; v++) a[v] = load_double(rows[v] + k, LANES);
        UNROLL for (int j = 0; j < TILE_COLUMNS; j++) {
            vector b = broadcast(columns[k + j]);
            UNROLL for (int v = 0; v < vectors; v++) sums[j][v] = multiply_add(a[v], b, sums[j][v]);
        }
    }
    UNROLL for (int j = 0; j < TILE_COLUMNS; j++) {
        if (left + j >= panel.order)
            break;
        UNROLL for (int v = 0; v < vectors; v++) {
            double *out = gram + (int64_t)(left + j) * panel.order + top + v * LANES;
            int count = v + 1 < vectors ? LANES : lanes_of(panel.order - top - v * LANES);
            store(out, multiply_add(broadcast(1), sums[j][v], load_double(out, count)), count);
        }
    }
}

KERNEL void add_gram(psc_gram_panel panel, int32_t top, int32_t bottom, int32_t left,
                     double *gram) {
    for (int32_t j = left; j < left + PSC_GRAM_STRIP && j < panel.order; j += TILE_COLUMNS)
        for (int32_t i = top; i < bottom; i += TILE_VECTORS * LANES) {
            if (bottom - i > 2 * LANES)
                add_tile(3, panel, i, j, gram);
            else if (bottom - i > LANES)
                add_tile(2, panel, i, j, gram);
            else
                add_tile(1, panel, i, j, gram);
        }
}

/* clang-format off */
#define SCATTER(name, is_float, transform) \
    KERNEL void name(psc_entries entries, const psc_batch *batch, double *sum) { \
        scatter(is_float, transform, entries, batch, sum); \
    }
#define FOR_TYPE(type, is_float) \
    KERNEL void dots_##type(psc_entries entries, psc_batch *batch, const double *x) { \
        dots(is_float, entries, batch, x); \
    } \
    SCATTER(scatter_##type, is_float, PSC_PLAIN) \
    SCATTER(scatter_absolute_##type, is_float, PSC_ABSOLUTE) \
    SCATTER(scatter_squared_##type, is_float, PSC_SQUARED) \
    KERNEL void inspect_##type(psc_entries entries, psc_batch *batch, psc_inspection *found) { \
        inspect(is_float, entries, batch, found); \
    }
FOR_TYPE(double, false)
FOR_TYPE(float, true)

#define KERNELS(type) {dots_##type, \
    {scatter_##type, scatter_absolute_##type, scatter_squared_##type}, inspect_##type}
#define ARRAY_KERNELS {{KERNELS(double), KERNELS(float)}, add_gram}
/* clang-format on */
