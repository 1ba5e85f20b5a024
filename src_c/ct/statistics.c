#include "ct/statistics.h"

enum { GATHERED_CELLS = 8 }; /* a cache line */

int64_t psc_room_length(int64_t views, int64_t cells) {
    enum { SINOGRAMS = 3, LINES = 24, SAMPLES = 4, SLACK = 64 };
    return SINOGRAMS * views * cells + LINES * (views + cells + SLACK) +
           SAMPLES * psc_sample_count(views * cells);
}

double *psc_borrow_copy(psc_room *room, const double *values, int64_t count) {
    return memcpy(psc_borrow(room, count), values, (size_t)count * sizeof *values);
}

/* Moves the values below the pivot to the front, or those not above it. It has no branch to miss.
 */
PSC_INLINE int64_t partition(double *values, int64_t count, double pivot, bool takes_equal) {
    int64_t front = 0;
    for (int64_t i = 0; i < count; i++) {
        double value = values[i];
        values[i] = values[front];
        values[front] = value;
        front += takes_equal ? !(value > pivot) : value < pivot;
    }
    return front;
}

static double pivot_of(const double *values, int64_t count) {
    uint64_t bits = psc_mix((uint64_t)count), n = (uint64_t)count;
    double a = values[bits % n], b = values[count / 2], c = values[(bits >> 32) % n];
    return psc_max(psc_min(a, b), psc_min(psc_max(a, b), c));
}

/* Puts the value of that rank in its place, with none smaller after it. */
static void place_rank(double *values, int64_t count, int64_t rank) {
    while (count > 1) {
        double pivot = pivot_of(values, count);
        int64_t front = partition(values, count, pivot, false);
        if (rank < front) {
            count = front;
            continue;
        }
        if (front == 0 && rank < (front = partition(values, count, pivot, true)))
            return;
        values += front, count -= front, rank -= front;
    }
}

double psc_quantile(double *values, int64_t count, double share) {
    if (count == 0)
        return 0;
    double place = share * (double)(count - 1), next = INFINITY;
    int64_t rank = (int64_t)place;
    place_rank(values, count, rank);
    if (place == (double)rank)
        return values[rank];
    for (int64_t i = rank + 1; i < count; i++)
        next = psc_min(next, values[i]);
    return values[rank] + (place - (double)rank) * (next - values[rank]);
}

double psc_median(double *values, int64_t count) {
    return psc_quantile(values, count, 0.5);
}

double psc_robust_deviation(double *values, int64_t count) {
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++) {
        double size = values[kept] = fabs(values[i]);
        kept += size > 0 && size < INFINITY;
    }
    return psc_median(values, kept) / PSC_MEDIAN_SIZE;
}

void psc_cell_quantiles(psc_sinogram whole, const double *shares, int count, double *const *out,
                        psc_room room) {
    psc_sinogram lines = psc_borrow_sinogram(&room, GATHERED_CELLS, whole.views);
    for (int64_t first = 0; first < whole.cells; first += GATHERED_CELLS) {
        int64_t cells = psc_min_count(GATHERED_CELLS, whole.cells - first);
        for (int64_t view = 0; view < whole.views; view++)
            for (int64_t j = 0; j < cells; j++)
                psc_view_of(lines, j)[view] = psc_view_of(whole, view)[first + j];
        for (int64_t j = 0; j < cells; j++)
            for (int k = 0; k < count; k++)
                out[k][first + j] = psc_quantile(psc_view_of(lines, j), whole.views, shares[k]);
    }
}

void psc_cell_means(psc_sinogram whole, double *means) {
    memset(means, 0, (size_t)whole.cells * sizeof *means);
    for (int64_t view = 0; view < whole.views; view++)
        for (int64_t cell = 0; cell < whole.cells; cell++)
            means[cell] += psc_view_of(whole, view)[cell];
    for (int64_t cell = 0; cell < whole.cells; cell++)
        means[cell] /= (double)whole.views;
}

PSC_INLINE void sort_two(double *low, double *high) {
    double least = psc_min(*low, *high);
    *high = psc_max(*high, *low);
    *low = least;
}

PSC_INLINE double median_of_five(const double *v) {
    double low = psc_max(psc_min(v[0], v[1]), psc_min(v[3], v[4]));
    double high = psc_min(psc_max(v[0], v[1]), psc_max(v[3], v[4]));
    sort_two(&low, &high);
    return psc_clip(v[2], low, high);
}

/* The least and the largest of six values are not the median of seven. */
PSC_INLINE double median_of_seven(const double *v) {
    double a = v[0], b = v[1], c = v[2], d = v[3], e = v[4], f = v[5];
    sort_two(&a, &b), sort_two(&c, &d), sort_two(&e, &f);
    sort_two(&a, &c), sort_two(&a, &e), sort_two(&b, &f), sort_two(&d, &f);
    return median_of_five((double[]){b, c, d, e, v[6]});
}

static double median_about(const double *values, int64_t count, int64_t place, int reach) {
    double window[15];
    for (int k = -reach; k <= reach; k++)
        window[k + reach] = values[psc_mirrored_place(place + k, count)];
    return psc_median(window, 2 * reach + 1);
}

void psc_running_median(const double *values, int64_t count, int reach, double *out) {
    int64_t i = 0;
    for (; i < psc_min_count(reach, count); i++)
        out[i] = median_about(values, count, i, reach);
    if (reach == 2)
        for (; i < count - 2; i++)
            out[i] = median_of_five(values + i - 2);
    if (reach == 3)
        for (; i < count - 3; i++)
            out[i] = median_of_seven(values + i - 3);
    for (; i < count; i++)
        out[i] = median_about(values, count, i, reach);
}

double psc_largest_near(const double *values, int64_t count, int64_t place, int reach) {
    double largest = -INFINITY;
    for (int64_t i = psc_max_count(place - reach, 0); i <= place + reach && i < count; i++)
        largest = psc_max(largest, values[i]);
    return largest;
}

double psc_span_of(const double *values, int64_t count) {
    double low = INFINITY, high = -INFINITY;
    for (int64_t i = 0; i < count; i++)
        low = psc_min(values[i], low), high = psc_max(values[i], high);
    return high - low;
}
