/* One sinogram in double precision, room to work on it, and robust statistics. */
#ifndef PSC_CT_STATISTICS_H
#define PSC_CT_STATISTICS_H

#include "ct/tuning.h"
#include "support/arena.h"

#define PSC_PI 3.14159265358979323846
#define PSC_TURN (2 * PSC_PI)
#define PSC_DEGREE (PSC_PI / 180)

/* The median of |z| for a standard normal z. */
#define PSC_MEDIAN_SIZE 0.6744897501960817

/* (views, cells), with NaN for a ray that is left out. One that is called `whole` has none. */
typedef struct psc_sinogram {
    double *values;
    int64_t views, cells;
} psc_sinogram;

static inline int64_t psc_ray_count(psc_sinogram s) {
    return s.views * s.cells;
}

static inline double *psc_view_of(psc_sinogram s, int64_t view) {
    return s.values + view * s.cells;
}

/* A stack of scratch. It is passed by value, so what a function borrows is free when it returns. */
typedef struct psc_room {
    double *next;
} psc_room;

/* Enough for any function of this folder on a sinogram of that size. */
int64_t psc_room_length(int64_t views, int64_t cells);

static inline psc_room psc_take_room(psc_arena *arena, int64_t views, int64_t cells) {
    return (psc_room){psc_take_doubles(arena, psc_room_length(views, cells))};
}

static inline double *psc_borrow(psc_room *room, int64_t count) {
    room->next += count;
    return room->next - count;
}

static inline psc_sinogram psc_borrow_sinogram(psc_room *room, int64_t views, int64_t cells) {
    return (psc_sinogram){psc_borrow(room, views * cells), views, cells};
}

double *psc_borrow_copy(psc_room *room, const double *values, int64_t count);

/* These reorder their values, and give 0 for none. Quantiles interpolate linearly. */
double psc_quantile(double *values, int64_t count, double share);
double psc_median(double *values, int64_t count);

/* A robust deviation about zero, which spoils the values. It passes over NaN and infinities, and
 * over exact zeros, which come from padding or clipping. */
double psc_robust_deviation(double *values, int64_t count);

/* out[k][cell] is that cell's quantile shares[k] over the views. */
void psc_cell_quantiles(psc_sinogram whole, const double *shares, int count, double *const *out,
                        psc_room room);
void psc_cell_means(psc_sinogram whole, double *means);

/* Over the 2 reach + 1 values about each, mirrored at the ends. `reach` is at most 7. */
void psc_running_median(const double *values, int64_t count, int reach, double *out);
double psc_largest_near(const double *values, int64_t count, int64_t place, int reach);
double psc_span_of(const double *values, int64_t count);

/* All of `count` places, or a sample that no period of the data can follow. */
static inline int64_t psc_sample_count(int64_t count) {
    return psc_min_count(count, PSC_CT_SAMPLES);
}

static inline int64_t psc_sample_place(int64_t k, int64_t count) {
    if (count <= PSC_CT_SAMPLES)
        return k;
    double within = (psc_noise(0, k) + 1) / 2;
    return psc_min_count((int64_t)(((double)k + within) / PSC_CT_SAMPLES * (double)count),
                         count - 1);
}

/* place / width, several times faster than in integers. */
static inline int64_t psc_line_of(int64_t place, int64_t width) {
    return (int64_t)((double)place / (double)width);
}

static inline int64_t psc_mirrored_place(int64_t place, int64_t count) {
    if (place >= 0 && place < count)
        return place;
    int64_t period = psc_max_count(2 * count - 2, 1),
            folded = (place < 0 ? -place : place) % period;
    return folded < count ? folded : period - folded;
}

/* The step that takes at most `most` of `count`. */
static inline int64_t psc_stride_for(int64_t count, int64_t most) {
    return (count + most - 1) / most;
}

#endif
