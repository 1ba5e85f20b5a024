#include "ct/noise.h"

#include "ct/air.h"
#include "ct/gaps.h"

static const double binomial[] = {1.0 / 16, 4.0 / 16, 6.0 / 16, 4.0 / 16, 1.0 / 16};

double psc_roughness(psc_sinogram data, psc_room room) {
    int64_t width = psc_max_count(data.cells - 3, 0), all = data.views * width;
    int64_t count = psc_sample_count(all);
    double *bends = psc_borrow(&room, count);
    for (int64_t k = 0; k < count; k++) {
        int64_t place = psc_sample_place(k, all);
        const double *v = data.values + place + 3 * psc_line_of(place, width);
        double middle = v[2] - v[1];
        bends[k] = (v[3] - v[2] - middle) - (middle - (v[1] - v[0]));
    }
    return psc_robust_deviation(bends, count) / sqrt(20);
}

/* The deviation of the object's fourth differences from view to view, and how many there are. */
static double deviation_between_views(psc_sinogram whole, double *rays, psc_room room) {
    int64_t n = whole.cells, all = (whole.views - 4) * n, count = psc_sample_count(all), kept = 0;
    double *means = psc_borrow(&room, n), *steps = psc_borrow(&room, count), thickest = -INFINITY;
    psc_cell_means(whole, means);
    for (int64_t cell = 0; cell < n; cell++)
        thickest = psc_max(thickest, means[cell]);
    for (int64_t k = 0; k < count; k++) {
        const double *v = whole.values + psc_sample_place(k, all);
        double middle = v[2 * n];
        steps[kept] =
            (v[0] - middle + (v[4 * n] - middle)) - 4 * (v[n] - middle + (v[3 * n] - middle));
        kept += middle > PSC_CT_THICK * thickest;
    }
    *rays = (double)kept * (double)all / (double)count;
    return psc_robust_deviation(steps, kept) / sqrt(70);
}

/* Blurs along the detector and keeps every other cell. `out` may be the sinogram's own values. */
static psc_sinogram halve_cells(psc_sinogram whole, double *out, psc_room room) {
    psc_sinogram half = {out, whole.views, (whole.cells + 1) / 2};
    double *line = psc_borrow(&room, whole.cells + 4);
    line[0] = line[1] = line[whole.cells + 2] = line[whole.cells + 3] = 0;
    for (int64_t view = 0; view < whole.views; view++) {
        memcpy(line + 2, psc_view_of(whole, view), (size_t)whole.cells * sizeof *line);
        for (int64_t cell = 0; cell < half.cells; cell++) {
            double sum = 0;
            for (int k = 0; k < 5; k++)
                sum += binomial[k] * line[2 * cell + k];
            psc_view_of(half, view)[cell] = sum;
        }
    }
    return half;
}

/* Adds a halving to the kernel of the earlier ones, and gives the norm of the whole blur. */
static double widen_kernel(double *kernel, int64_t stride) {
    int64_t before = 4 * stride - 3;
    double squares = 0;
    for (int64_t i = before + 4 * stride - 1; i >= 0; i--) {
        double sum = 0;
        for (int64_t k = 0, j = i; k < 5 && j >= 0; k++, j -= stride)
            sum += j < before ? binomial[k] * kernel[j] : 0;
        kernel[i] = sum;
        squares += sum * sum;
    }
    return sqrt(squares);
}

/* Blurred enough along the detector, a sinogram is smooth from view to view, however textured the
 * object is and however few the views are. So each halving of the cells gives an upper bound. */
double psc_noise_between_views(psc_sinogram whole, psc_room room) {
    double *halves = psc_borrow(&room, whole.views * ((whole.cells + 1) / 2));
    double *kernel = psc_borrow(&room, 2 * whole.cells + 8), gain = kernel[0] = 1;
    double least_bound = INFINITY, noise = INFINITY;
    for (int64_t stride = 1; whole.views >= 5 && whole.cells >= 5; stride *= 2) {
        double rays, deviation = deviation_between_views(whole, &rays, room) / gain;
        if (rays > 0 && deviation * (1 + 4 / sqrt(rays)) < least_bound)
            least_bound = deviation * (1 + 4 / sqrt(rays)), noise = deviation;
        whole = halve_cells(whole, halves, room);
        gain = widen_kernel(kernel, stride);
    }
    return noise;
}

static double least_noise(psc_sinogram whole, psc_room room) {
    double size = psc_value_range(whole, room);
    if (size == 0)
        for (int64_t i = 0; i < psc_ray_count(whole); i++)
            size = psc_max(size, fabs(whole.values[i]));
    return PSC_CT_LEAST_NOISE * (size > 0 ? size : 1);
}

double psc_working_noise(psc_sinogram whole, bool is_ordered, double given, psc_room room) {
    double least = least_noise(whole, room);
    if (given > 0)
        return psc_max(given, least);
    double along_cells = psc_roughness(whole, room);
    double between_views = is_ordered ? psc_noise_between_views(whole, room) : INFINITY;
    if (between_views > 4 * along_cells) /* the views are too far apart to tell */
        return psc_max(0.7 * along_cells, least);
    /* What leaves the detector between two distant views looks like noise. */
    bool is_unsure = 2 * whole.views < whole.cells && psc_is_cut_off(whole, 0, room);
    return psc_max(psc_clip(between_views, along_cells / 4, (is_unsure ? 1 : 2) * along_cells),
                   least);
}

/* Means over 3 views and 5 cells. Returns the largest. */
static double find_levels(psc_sinogram whole, double *levels, psc_room room) {
    int64_t n = whole.cells;
    double *sums = psc_borrow(&room, n + 4) + 2, largest = -INFINITY;
    for (int64_t view = 0; view < whole.views; view++, levels += n) {
        const double *before = psc_view_of(whole, psc_max_count(view - 1, 0));
        const double *after = psc_view_of(whole, psc_min_count(view + 1, whole.views - 1));
        for (int64_t i = 0; i < n; i++)
            sums[i] = before[i] + psc_view_of(whole, view)[i] + after[i];
        sums[-2] = sums[-1] = sums[0], sums[n] = sums[n + 1] = sums[n - 1];
        for (int64_t i = 0; i < n; i++) {
            levels[i] = (sums[i - 2] + sums[i - 1] + sums[i] + sums[i + 1] + sums[i + 2]) / 15;
            largest = psc_max(largest, levels[i]);
        }
    }
    return largest;
}

/* Some rays through the object: their levels, and their second differences along both axes. */
typedef struct bent_rays {
    double *levels, *bends;
    int64_t count;
} bent_rays;

static double bend_at(const double *v) {
    return v[-1] - v[0] + (v[1] - v[0]);
}

static bent_rays sample_bends(psc_sinogram whole, const double *levels, double thin,
                              psc_room *room) {
    int64_t n = whole.cells, all = (whole.views - 2) * (n - 2), count = psc_sample_count(all);
    bent_rays rays = {psc_borrow(room, count)};
    rays.bends = psc_borrow(room, count);
    for (int64_t k = 0; k < count; k++) {
        int64_t place = psc_sample_place(k, all), i = place + 2 * psc_line_of(place, n - 2) + n + 1;
        const double *v = whole.values + i;
        rays.levels[rays.count] = levels[i];
        rays.bends[rays.count] = bend_at(v - n) - 2 * bend_at(v) + bend_at(v + n);
        rays.count += levels[i] > thin;
    }
    return rays;
}

static double deviation_between(bent_rays rays, double low, double high, psc_room room) {
    double *bends = psc_borrow(&room, rays.count);
    int64_t kept = 0;
    for (int64_t k = 0; k < rays.count; k++) {
        bends[kept] = rays.bends[k];
        kept += (low <= rays.levels[k]) & (rays.levels[k] <= high);
    }
    return psc_robust_deviation(bends, kept) / 6;
}

/* The slope of the logarithm of four sizes over their levels, by least squares. */
static double growth_rate(const double *levels, const double *sizes) {
    double mean = (levels[0] + levels[1] + levels[2] + levels[3]) / 4, products = 0, squares = 0;
    for (int k = 0; k < 4; k++) {
        products += (levels[k] - mean) * log(sizes[k] / sizes[0]);
        squares += (levels[k] - mean) * (levels[k] - mean);
    }
    return products * psc_inverse_or_zero(squares);
}

/* The noise of counts grows exponentially. The rate comes from quarters of the object's rays. */
bool psc_noise_factors(psc_sinogram whole, double *factors, psc_room room) {
    if (whole.views < 3 || whole.cells < 3)
        return false;
    double thickest = find_levels(whole, factors, room), edges[5], sizes[4], middles[4];
    bent_rays rays = sample_bends(whole, factors, PSC_CT_THICK * thickest, &room);
    if (rays.count < PSC_CT_LEAST_RAYS)
        return false;
    double *levels = psc_borrow_copy(&room, rays.levels, rays.count);
    edges[0] = -INFINITY, edges[4] = INFINITY;
    for (int k = 1; k < 4; k++)
        edges[k] = psc_quantile(levels, rays.count, k / 4.0);
    for (int k = 3; k >= 0; k--) /* thin parts have the most edges, so no size may fall */
        sizes[k] = psc_min(deviation_between(rays, edges[k], edges[k + 1], room),
                           k < 3 ? sizes[k + 1] : INFINITY);
    if (!(sizes[0] > 0 && sizes[2] > 1.2 * sizes[0] &&
          sizes[3] > psc_max(1.5 * sizes[0], 1.2 * sizes[1])))
        return false;
    if (deviation_between(rays, -INFINITY, INFINITY, room) >
        1.35 * psc_noise_between_views(whole, room))
        return false; /* texture, which grows with the thickness too */
    for (int k = 0; k < 4; k++)
        middles[k] = psc_quantile(levels, rays.count, (2 * k + 1) / 8.0);
    double rate = growth_rate(middles, sizes);
    for (int64_t i = 0; i < psc_ray_count(whole); i++)
        factors[i] =
            psc_clip(exp(rate * (factors[i] - edges[2])), PSC_CT_LEAST_FACTOR, PSC_CT_MOST_FACTOR);
    return true;
}
