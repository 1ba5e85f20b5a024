/* From the caller's arrays to the kernels' floats, and back. */
#include <inttypes.h>

#include "projectors/projector.h"

enum { CHUNK = 64 };

static double value_at(const psc_projection *request, int64_t i) {
    return request->value_type == PSC_FLOAT32 ? ((const float *)request->in)[i]
                                              : ((const double *)request->in)[i];
}

typedef struct scan {
    const psc_projection *request;
    int64_t first;
} scan;

/* Finds the peak's exponent alone, from the bits, where NaN counts as the largest. */
static void find_peak(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const scan *s = context;
    int16_t peak = 0;
    if (s->request->value_type == PSC_FLOAT32) {
        for (int64_t i = s->first + begin; i < s->first + end; i++) {
            uint32_t bits;
            memcpy(&bits, (const float *)s->request->in + i, sizeof bits);
            int16_t exponent = (int16_t)(bits >> 23 & 0xff);
            peak = exponent > peak ? exponent : peak;
        }
        totals->peak = peak == 0xff ? INFINITY : (double)(peak - 127);
        return;
    }
    for (int64_t i = s->first + begin; i < s->first + end; i++) {
        uint64_t bits;
        memcpy(&bits, (const double *)s->request->in + i, sizeof bits);
        int16_t exponent = (int16_t)(bits >> 52 & 0x7ff);
        peak = exponent > peak ? exponent : peak;
    }
    totals->peak = peak == 0x7ff ? INFINITY : (double)(peak - 1023);
}

/* A power of two, which changes no bit of the answer. */
bool psc_choose_scales(psc_job *job, psc_range range, psc_control *control) {
    enum { SCALED_PEAK = 30, LOWEST_PEAK = -900, VALUES_WORTH_A_THREAD = 1 << 16 };
    const psc_projection *request = job->request;
    int64_t count = range.last - range.first;
    int threads = (int)psc_min_count(request->threads, 1 + count / VALUES_WORTH_A_THREAD);
    double peak = psc_sweep(threads, count, find_peak, &(scan){request, range.first}).peak;
    if (peak == INFINITY) {
        while (range.first < range.last - 1 && isfinite(value_at(request, range.first)))
            range.first++;
        return psc_fail(control, PSC_ERROR_ARGUMENT, "in[%" PRId64 "] is NaN or infinite",
                        range.first);
    }
    job->in_scale = ldexp(1, SCALED_PEAK - (int)fmax(peak, LOWEST_PEAK));
    job->out_scale = job->projector->geometry.pixel_size / job->in_scale;
    return true;
}

/* If so, multiplying in float32 is faster and rounds alike. */
static bool is_float(double scale) {
    return scale >= FLT_MIN && scale <= FLT_MAX && (float)scale == scale;
}

static void scale_floats(const float *restrict in, float scale, int64_t count,
                         float *restrict out) {
    for (int64_t i = 0; i < count; i++)
        out[i] = scale * in[i];
}

void psc_read_values(const psc_job *job, int64_t offset, int64_t count, float *restrict out) {
    const void *in = job->request->in;
    double scale = job->in_scale;
    if (job->request->value_type == PSC_FLOAT32 && is_float(scale))
        scale_floats((const float *)in + offset, (float)scale, count, out);
    else if (job->request->value_type == PSC_FLOAT32)
        for (int64_t i = 0; i < count; i++)
            out[i] = (float)(scale * ((const float *)in)[offset + i]);
    else
        for (int64_t i = 0; i < count; i++)
            out[i] = (float)(scale * ((const double *)in)[offset + i]);
}

void psc_write_values(const psc_job *job, int64_t offset, int64_t count, const float *restrict in) {
    void *out = job->request->out;
    double scale = job->out_scale;
    if (job->request->value_type == PSC_FLOAT32 && is_float(scale))
        scale_floats(in, (float)scale, count, (float *)out + offset);
    else if (job->request->value_type == PSC_FLOAT32)
        for (int64_t i = 0; i < count; i++)
            ((float *)out)[offset + i] = (float)(scale * in[i]);
    else
        for (int64_t i = 0; i < count; i++)
            ((double *)out)[offset + i] = scale * in[i];
}

/* A few neighbouring cells of one detector row. Cell k has ray `ray` + k direction of a sheaf. */
typedef struct piece {
    int64_t offset, count, ray, direction;
    float *bins;
    const float *lengths, *tilts;
} piece;

static void apply_tilts(piece p, float *values) {
    for (int64_t k = 0; p.tilts && k < p.count; k++)
        values[k] *= p.tilts[k];
}

static void fill_piece(const psc_job *job, piece p) {
    float values[CHUNK];
    psc_read_values(job, p.offset, p.count, values);
    apply_tilts(p, values);
    for (int64_t k = 0, ray = p.ray, depth = job->bins.depth; k < p.count; k++, ray += p.direction)
        p.bins[ray * depth] = values[k] * p.lengths[ray];
}

static void empty_piece(const psc_job *job, piece p) {
    float values[CHUNK];
    for (int64_t k = 0, ray = p.ray, depth = job->bins.depth; k < p.count; k++, ray += p.direction)
        values[k] = p.bins[ray * depth] * p.lengths[ray];
    apply_tilts(p, values);
    psc_write_values(job, p.offset, p.count, values);
}

static void each_piece(const psc_job *job, int64_t index, void (*work)(const psc_job *, piece)) {
    const psc_projector *projector = job->projector;
    const psc_geometry *g = &projector->geometry;
    const psc_view *view = psc_view_at(job, index);
    const float *tilts = projector->volume.tilts;
    for (const psc_sheaf *sheaf = view->sheaves; sheaf < view->sheaves + view->count; sheaf++)
        for (int64_t k = 0; k < sheaf->rays.count; k += CHUNK)
            for (int64_t row = 0, cell = sheaf->first_cell + k; row < job->rows; row++)
                work(job, (piece){(index * g->rows + job->first_slice + row) * g->cells + cell,
                                  psc_min_count(CHUNK, sheaf->rays.count - k), psc_turn(sheaf, k),
                                  sheaf->is_reversed ? -1 : 1,
                                  psc_bins_of(job, index, sheaf) + job->bins.slots[row],
                                  projector->table.length + sheaf->first_ray,
                                  tilts ? tilts + row * g->cells + cell : NULL});
}

void psc_clear_bins(const psc_job *job, int64_t view) {
    int64_t count = job->projector->table.pitch * job->bins.depth;
    memset(job->projector->bins + view * count, 0, (size_t)count * sizeof(float));
}

void psc_fill_bins(const psc_job *job, int64_t view) {
    psc_clear_bins(job, view);
    each_piece(job, view, fill_piece);
}

void psc_empty_bins(const psc_job *job, int64_t view) {
    each_piece(job, view, empty_piece);
}
