#include "ct/gains.h"

#include "ct/faults.h"
#include "ct/gaps.h"
#include "ct/noise.h"

enum { BAND = 4 };
static const double third_difference[BAND] = {-1, 3, -3, 1};

static double bend_at(const double *values) {
    return values[3] - values[0] - 3 * (values[2] - values[1]);
}

/* I + D^T diag(weights) D for the third differences D. Entry (i + k, i) is band[i BAND + k]. */
static void fill_band(const double *weights, int64_t n, double *band) {
    for (int64_t i = 0; i < n * BAND; i++)
        band[i] = i % BAND == 0;
    for (int64_t row = 0; row + BAND <= n; row++)
        for (int j = 0; j < BAND; j++)
            for (int k = 0; j + k < BAND; k++)
                band[(row + j) * BAND + k] +=
                    weights[row] * third_difference[j] * third_difference[j + k];
}

/* Gaussian elimination, which needs no pivots: the eigenvalues are from 1 to 1,000. */
static void solve_band(double *band, int64_t n, double *x) {
    for (int64_t i = 0; i < n; i++)
        for (int j = 1; j < BAND && i + j < n; j++) {
            double factor = band[i * BAND + j] / band[i * BAND];
            for (int k = j; k < BAND; k++)
                band[(i + j) * BAND + k - j] -= factor * band[i * BAND + k];
            x[i + j] -= factor * x[i];
        }
    for (int64_t i = n - 1; i >= 0; i--) {
        for (int j = 1; j < BAND && i + j < n; j++)
            x[i] -= band[i * BAND + j] * x[i + j];
        x[i] /= band[i * BAND];
    }
}

/* Leaves what a smooth curve leaves of the profile. It may kink where a ripple of `size` could not.
 */
static void keep_ripple(double *profile, int64_t n, double size, psc_room room) {
    double *weights = psc_borrow(&room, n), *smooth = psc_borrow(&room, n);
    double *band = psc_borrow(&room, n * BAND);
    for (int round = 0; round < 4; round++) {
        for (int64_t i = 0; i + BAND <= n; i++) {
            double kink = round ? bend_at(smooth + i) / (0.2 * size) : 0;
            weights[i] = round ? PSC_CT_STIFFNESS / (1 + kink * kink) : 1;
        }
        fill_band(weights, n, band);
        solve_band(band, n, memcpy(smooth, profile, (size_t)n * sizeof *smooth));
    }
    for (int64_t i = 0; i < n; i++)
        profile[i] = psc_clip(profile[i] - smooth[i], -3 * size, 3 * size);
}

/* The roughness that the two halves of the scan share, and that in which they differ. In a median
 * over the views, the edges that pass by leave no trace. It spoils the sinogram. */
static void compare_halves(psc_sinogram whole, double *shared, double *apart, psc_room room) {
    int64_t n = whole.cells - 3, half = (whole.views + 1) / 2;
    double *first = psc_borrow(&room, n), *second = psc_borrow(&room, n), *bends = whole.values;
    for (int64_t view = 0; view < whole.views; view++)
        for (int64_t cell = 0; cell < n; cell++)
            bends[view * n + cell] = bend_at(psc_view_of(whole, view) + cell);
    psc_cell_quantiles((psc_sinogram){bends, half, n}, (double[]){0.5}, 1, &first, room);
    psc_cell_quantiles((psc_sinogram){bends + half * n, whole.views - half, n}, (double[]){0.5}, 1,
                       &second, room);
    for (int64_t cell = 0; cell < n; cell++) {
        double sum = first[cell] + second[cell];
        second[cell] -= first[cell];
        first[cell] = sum;
    }
    *shared = psc_robust_deviation(first, n) / (2 * sqrt(20));
    *apart = psc_robust_deviation(second, n) / (2 * sqrt(20));
}

/* The roughness that the two sides of the axis do not share. */
static double lopsidedness(const double *profile, int64_t n, double center, psc_room room) {
    psc_sinogram odd = psc_borrow_sinogram(&room, 1, n);
    for (int64_t cell = 0; cell < n; cell++)
        odd.values[cell] = profile[cell] - psc_across_axis(profile, n, rint(2 * center) / 2, cell);
    return psc_roughness(odd, room);
}

double psc_even_gains(psc_sinogram data, double center, psc_room room) {
    int64_t n = data.cells;
    psc_sinogram whole = {psc_borrow_copy(&room, data.values, psc_ray_count(data)), data.views, n};
    double *profile = psc_borrow(&room, n), shared, apart;
    psc_patch(whole, room);
    psc_cell_means(whole, profile);
    compare_halves(whole, &shared, &apart, room);
    double lopsided = lopsidedness(profile, n, center, room);
    if (!(apart > 0 && psc_min(shared, 1.25 * lopsided) > (1 + 10 / sqrt((double)n)) * apart))
        return 0;
    double size = psc_min(shared * sqrt(1 - apart / shared * apart / shared), lopsided);
    double trust = size / shared * size / shared;
    keep_ripple(profile, n, size, room);
    for (int64_t view = 0; view < data.views; view++)
        for (int64_t cell = 0; cell < n; cell++)
            psc_view_of(data, view)[cell] -= trust * profile[cell];
    return size;
}
