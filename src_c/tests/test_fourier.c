/* The Fourier transforms against their sums in float64, with each set of kernels. */
#define _DEFAULT_SOURCE
#include "check.h"
#include "fourier/filter.h"
#include "fourier/radial.h"

static psc_arena arena;

static float *noise(int64_t count) {
    static int64_t drawn;
    float *values = psc_take(&arena, count, sizeof *values);
    CHECK(values);
    for (int64_t i = 0; i < count; i++)
        values[i] = (float)psc_noise(3, drawn++);
    return values;
}

static psc_fft_point *noisy_points(int64_t count) {
    return (psc_fft_point *)noise(count * PSC_POINT_FLOATS);
}

static double dot(const float *a, const float *b, int64_t count) {
    double sum = 0;
    for (int64_t i = 0; i < count; i++)
        sum += (double)a[i] * b[i];
    return sum;
}

static void lengths(void) {
    const int64_t cases[][2] = {{0, 1},   {1, 1},     {7, 8},       {11, 12},    {13, 15},
                                {26, 27}, {121, 125}, {2049, 2160}, {2560, 2560}};
    for (int k = 0; k < COUNT(cases); k++)
        CHECK(psc_fft_length(cases[k][0]) == cases[k][1]);
    psc_arena refusing = {0};
    psc_fft fft;
    psc_fft_init(&fft, 2 * PSC_LONGEST_FFT, &refusing);
    CHECK(refusing.failed);
}

static void complex_transform(int64_t n) {
    psc_fft fft;
    psc_fft_init(&fft, n, &arena);
    psc_fft_point *in = noisy_points(n), *points = noisy_points(n);
    memcpy(points, in, (size_t)n * sizeof *in);
    psc_fft_forward(&fft, points);
    for (int64_t k = 0; k < n; k += 1 + n / 61) {
        double re = 0, im = 0;
        int64_t lane = (k + n) % PSC_FFT_LANES;
        for (int64_t j = 0; j < n; j++) {
            double angle = -PSC_TWO_PI * (double)(j * k % n) / (double)n;
            re += in[j].re[lane] * cos(angle) - in[j].im[lane] * sin(angle);
            im += in[j].re[lane] * sin(angle) + in[j].im[lane] * cos(angle);
        }
        const psc_fft_point *found = points + fft.places[k];
        CHECK(hypot(found->re[lane] - re, found->im[lane] - im) < 1e-6 * sqrt((double)n));
    }
    psc_fft_backward(&fft, points);
    for (int64_t i = 0; i < n * PSC_POINT_FLOATS; i++)
        CHECK(fabs(psc_real_parts(points)[i] / (double)n - psc_real_parts(in)[i]) < 2e-6);
}

static void convolution(int64_t n, int64_t rows, int64_t in_width, int64_t out_width) {
    psc_filter filter;
    psc_filter_init(&filter, n, 3, &arena);
    float *kernel = noise(n), *response = noise(n / 2 + 1);
    float *in = noise(rows * in_width), *out = noise(rows * out_width);
    for (int64_t j = 1; j < n; j++)
        kernel[j] = kernel[n - j];
    psc_even_spectrum(&filter, kernel, response);
    psc_filter_rows(&filter, response, (psc_sheet){in, rows, in_width, in_width},
                    (psc_sheet){out, rows, out_width, out_width});
    for (int64_t row = 0; row < rows; row++)
        for (int64_t i = 0; i < out_width; i++) {
            double sum = 0;
            for (int64_t j = 0; j < in_width; j++)
                sum += (double)in[row * in_width + j] * kernel[(i - j + n) % n];
            CHECK(fabs(out[row * out_width + i] - sum) < 1e-6 * sqrt((double)n));
        }
}

/* The squared error of one sample. */
static double sample_error(const float *image, int64_t height, int64_t width, psc_spoke spoke,
                           const psc_fft_point *samples, int64_t k) {
    double re = samples[k / PSC_FFT_LANES].re[k % PSC_FFT_LANES];
    double im = samples[k / PSC_FFT_LANES].im[k % PSC_FFT_LANES];
    for (int64_t y = 0; y < height; y++)
        for (int64_t x = 0; x < width; x++) {
            double cycles =
                (double)(x - width / 2) * spoke.across - (double)(y - height / 2) * spoke.up;
            re -= image[y * width + x] * cos(PSC_TWO_PI * (double)k * cycles);
            im += image[y * width + x] * sin(PSC_TWO_PI * (double)k * cycles);
        }
    return re * re + im * im;
}

/* Spokes along both axes and to the corners end at the reach. */
static void radial_transform(int64_t height, int64_t width, double reach) {
    enum { SAMPLES = 21, PITCH = 2 };
    double step = reach / (SAMPLES - 1);
    const psc_spoke all[] = {{step, 0, SAMPLES},
                             {0, step, SAMPLES},
                             {0, -step, SAMPLES},
                             {step, -step, SAMPLES},
                             {0.452 * step, 0.964 * step, SAMPLES},
                             {0.948 * step, -0.164 * step, SAMPLES}};
    int64_t pixels = height * width, points = COUNT(all) * PITCH;
    psc_radial radial;
    psc_radial_init(&radial, height, width, reach, 2, &arena);
    psc_spokes found = {all, NULL, COUNT(all), PITCH, noisy_points(points)}, given = found;
    float *image = noise(pixels), *back = noise(pixels);
    psc_radial_forward(&radial, image, found);
    double errors = 0, squares = dot(image, image, pixels);
    for (int i = 0; i < COUNT(all); i++)
        for (int64_t k = 0; k < SAMPLES; k++)
            errors += sample_error(image, height, width, all[i], found.samples + i * PITCH, k);
    CHECK(sqrt(errors / (COUNT(all) * SAMPLES * squares)) < 1e-3);
    given.samples = noisy_points(points);
    psc_radial_adjoint(&radial, given, back);
    double product = dot(psc_real_parts(found.samples), psc_real_parts(given.samples),
                         points * PSC_POINT_FLOATS);
    CHECK(fabs(product - dot(image, back, pixels)) < 1e-5 * sqrt(squares * COUNT(all) * SAMPLES));
}

int main(void) {
    static char settings[][24] = {"PSC_KERNELS=", "PSC_KERNELS=avx2", "PSC_KERNELS=portable"};
    const int64_t long_ones[] = {243, 625, 1024, 1350, 2560};
    lengths();
    for (int k = 0; k < COUNT(settings); k++) {
        CHECK(putenv(settings[k]) == 0);
        for (int64_t n = 1; n <= 160; n = psc_fft_length(n + 1))
            complex_transform(n);
        for (int i = 0; i < COUNT(long_ones); i++)
            complex_transform(long_ones[i]);
        convolution(1, 1, 1, 1);
        convolution(45, 17, 45, 31);
        convolution(300, 70, 37, 300);
        radial_transform(1, 1, 1);
        radial_transform(33, 64, 0.5);
        radial_transform(35, 38, 1);
        radial_transform(48, 7, 0.7);
        radial_transform(3, 301, 0.5);
        psc_arena_free(&arena);
    }
}
