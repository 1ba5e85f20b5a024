/* The kernels, written once. The including file defines KERNEL, INLINE, a `vector` of WIDTH floats
 * with the arithmetic operators, broadcast, multiply_add, and add_totals. */

#define UNROLLED PSC_PRAGMA(GCC unroll 8)
#define EACH_VECTOR(lane) for (int lane = 0; lane < PSC_FFT_LANES; lane += WIDTH)

typedef struct number {
    vector re, im;
} number;

INLINE vector load(const float *values) {
    vector v;
    memcpy(&v, values, sizeof v);
    return v;
}

INLINE number get(const psc_fft_point *point, int lane) {
    return (number){load(point->re + lane), load(point->im + lane)};
}

INLINE void store(float *values, vector v) {
    memcpy(values, &v, sizeof v);
}

INLINE void put(psc_fft_point *point, int lane, number z) {
    store(point->re + lane, z.re);
    store(point->im + lane, z.im);
}

INLINE number plus(number a, number b) {
    return (number){a.re + b.re, a.im + b.im};
}

INLINE number minus(number a, number b) {
    return (number){a.re - b.re, a.im - b.im};
}

INLINE number plus_i(number a, number b) {
    return (number){a.re - b.im, a.im + b.re};
}

INLINE number minus_i(number a, number b) {
    return (number){a.re + b.im, a.im - b.re};
}

INLINE number scaled(vector factor, number a) {
    return (number){factor * a.re, factor * a.im};
}

INLINE number plus_scaled(number a, float factor, number b) {
    return (number){multiply_add(broadcast(factor), b.re, a.re),
                    multiply_add(broadcast(factor), b.im, a.im)};
}

INLINE number times(number a, number b) {
    return (number){multiply_add(a.re, b.re, -(a.im * b.im)),
                    multiply_add(a.re, b.im, a.im * b.re)};
}

INLINE number repeated(float re, float im) {
    return (number){broadcast(re), broadcast(im)};
}

/* Butterflies: z[q] becomes the sum of z[j] exp(-2 pi i j q / radix). */

INLINE void butterfly_2(number *z) {
    number first = z[0];
    z[0] = plus(first, z[1]), z[1] = minus(first, z[1]);
}

INLINE void butterfly_3(number *z) {
    number sum = plus(z[1], z[2]), even = plus_scaled(z[0], -0.5f, sum);
    number odd = scaled(broadcast(0.866025404f), minus(z[1], z[2]));
    z[0] = plus(z[0], sum), z[1] = minus_i(even, odd), z[2] = plus_i(even, odd);
}

INLINE void butterfly_4(number *z) {
    number a = plus(z[0], z[2]), b = minus(z[0], z[2]), c = plus(z[1], z[3]), d = minus(z[1], z[3]);
    z[0] = plus(a, c), z[1] = minus_i(b, d), z[2] = minus(a, c), z[3] = plus_i(b, d);
}

INLINE void butterfly_5(number *z) {
    const float cos1 = 0.309016994f, cos2 = -0.809016994f, sin1 = 0.951056516f, sin2 = 0.587785252f;
    number a = plus(z[1], z[4]), b = plus(z[2], z[3]), c = minus(z[1], z[4]), d = minus(z[2], z[3]);
    number even1 = plus_scaled(plus_scaled(z[0], cos1, a), cos2, b);
    number even2 = plus_scaled(plus_scaled(z[0], cos2, a), cos1, b);
    number odd1 = plus_scaled(scaled(broadcast(sin1), c), sin2, d);
    number odd2 = plus_scaled(scaled(broadcast(sin2), c), -sin1, d);
    z[0] = plus(z[0], plus(a, b));
    z[1] = minus_i(even1, odd1), z[4] = plus_i(even1, odd1);
    z[2] = minus_i(even2, odd2), z[3] = plus_i(even2, odd2);
}

INLINE void butterfly_8(number *z) {
    const float root = 0.707106781f;
    number even[] = {z[0], z[2], z[4], z[6]}, odd[] = {z[1], z[3], z[5], z[7]};
    butterfly_4(even);
    butterfly_4(odd);
    number first = minus_i(odd[1], odd[1]), third = plus_i(odd[3], odd[3]);
    z[0] = plus(even[0], odd[0]), z[4] = minus(even[0], odd[0]);
    z[1] = plus_scaled(even[1], root, first), z[5] = plus_scaled(even[1], -root, first);
    z[2] = minus_i(even[2], odd[2]), z[6] = plus_i(even[2], odd[2]);
    z[3] = plus_scaled(even[3], -root, third), z[7] = plus_scaled(even[3], root, third);
}

INLINE void butterfly(number *z, int radix) {
    switch (radix) {
    case 2:
        butterfly_2(z);
        break;
    case 3:
        butterfly_3(z);
        break;
    case 4:
        butterfly_4(z);
        break;
    case 5:
        butterfly_5(z);
        break;
    default:
        butterfly_8(z);
    }
}

INLINE void twiddle(number *z, int radix, const float *twiddles) {
    UNROLLED
    for (int q = 1; q < radix; q++)
        z[q] = times(z[q], repeated(twiddles[2 * q - 2], twiddles[2 * q - 1]));
}

/* Exchanging the real and imaginary parts before and after a product conjugates its matrix. */
INLINE number exchanged_if(bool condition, number z) {
    return condition ? (number){z.im, z.re} : z;
}

INLINE void run_butterfly(psc_fft_point *legs, int64_t stride, int radix, const float *twiddles,
                          bool has_twiddles, bool is_backward) {
    EACH_VECTOR(lane) {
        number z[8];
        UNROLLED
        for (int q = 0; q < radix; q++)
            z[q] = exchanged_if(is_backward, get(legs + q * stride, lane));
        if (has_twiddles && is_backward)
            twiddle(z, radix, twiddles);
        butterfly(z, radix);
        if (has_twiddles && !is_backward)
            twiddle(z, radix, twiddles);
        UNROLLED
        for (int q = 0; q < radix; q++)
            put(legs + q * stride, lane, exchanged_if(is_backward, z[q]));
    }
}

INLINE void run_radix(psc_fft_pass pass, int radix, psc_fft_point *points, int64_t count,
                      bool is_backward) {
    for (psc_fft_point *block = points; block < points + count; block += radix * pass.stride)
        for (int64_t j = 0; j < pass.stride; j++)
            run_butterfly(block + j, pass.stride, radix, pass.twiddles + 2 * (radix - 1) * j, j > 0,
                          is_backward);
}

INLINE void run_pass(psc_fft_pass pass, psc_fft_point *points, int64_t count, bool is_backward) {
    if (pass.radix == 2)
        run_radix(pass, 2, points, count, is_backward);
    else if (pass.radix == 3)
        run_radix(pass, 3, points, count, is_backward);
    else if (pass.radix == 4)
        run_radix(pass, 4, points, count, is_backward);
    else if (pass.radix == 5)
        run_radix(pass, 5, points, count, is_backward);
    else
        run_radix(pass, 8, points, count, is_backward);
}

KERNEL void forward_pass(const psc_fft_pass *pass, psc_fft_point *points, int64_t count) {
    run_pass(*pass, points, count, false);
}

KERNEL void backward_pass(const psc_fft_pass *pass, psc_fft_point *points, int64_t count) {
    run_pass(*pass, points, count, true);
}

KERNEL void scale(const psc_fft_point *in, const int32_t *from, const float *factors, int64_t count,
                  psc_fft_point *out, const int32_t *to) {
    for (int64_t i = 0; i < count; i++)
        EACH_VECTOR(lane) {
            number z = get(in + (from ? from[i] : i), lane);
            put(out + (to ? to[i] : i), lane, scaled(broadcast(factors[i]), z));
        }
}

/* Real rows */

KERNEL void split(const psc_fft_point *points, const int32_t *places, const int32_t *mirrors,
                  psc_fft_point *a, psc_fft_point *b) {
    for (int k = 0; k < PSC_FFT_LANES; k++)
        EACH_VECTOR(lane) {
            number z = scaled(broadcast(0.5f), get(points + places[k], lane));
            number w = scaled(broadcast(0.5f), get(points + mirrors[k], lane));
            put(a + k, lane, (number){z.re + w.re, z.im - w.im});
            put(b + k, lane, (number){z.im + w.im, w.re - z.re});
        }
}

KERNEL void merge(psc_fft_point *points, const int32_t *places, const int32_t *mirrors,
                  const psc_fft_point *a, const psc_fft_point *b) {
    for (int k = 0; k < PSC_FFT_LANES; k++)
        EACH_VECTOR(lane) {
            psc_fft_point *z = points + places[k], *w = points + mirrors[k];
            number x = get(a + k, lane), y = get(b + k, lane);
            put(z, lane, plus_scaled(get(z, lane), 0.5f, plus_i(x, y)));
            put(w, lane, plus_scaled(get(w, lane), 0.5f, (number){x.re + y.im, y.re - x.im}));
        }
}

/* Samples between the frequencies of a grid */

INLINE const float *weights_at(const float *weights, int64_t place) {
    return weights + PSC_TAPS * (int64_t)((uint32_t)place >> (PSC_GRID_POINT - PSC_TABLE_BITS));
}

/* The weights of the taps in their lanes, and zero in the others. */
INLINE vector lane_weights(const float *weights, int64_t x, int lane) {
    _Static_assert(PSC_TAPS == 6, "a one for each tap");
    static const float is_tap[2 * PSC_FFT_LANES + PSC_TAPS] = {[PSC_FFT_LANES] = 1, 1, 1, 1, 1, 1};
    int64_t tap = lane - (x >> PSC_GRID_POINT);
    return load(weights_at(weights, x) + tap) * load(is_tap + PSC_FFT_LANES + tap);
}

KERNEL void gather(const psc_fft_point *band, const float *weights, const psc_sample_run *run) {
    const psc_sample_run r = *run;
    int64_t x = r.x + r.first * r.x_step, y = r.y + r.first * r.y_step;
    for (uint64_t k = (uint64_t)r.first; k < (uint64_t)r.last; k++, x += r.x_step, y += r.y_step) {
        const psc_fft_point *taps = band + (y >> PSC_GRID_POINT);
        const float *down = weights_at(weights, y);
        number total;
        UNROLLED
        EACH_VECTOR(lane) {
            number sum = scaled(broadcast(down[0]), get(taps, lane));
            UNROLLED
            for (int tap = 1; tap < PSC_TAPS; tap++)
                sum = plus_scaled(sum, down[tap], get(taps + tap, lane));
            sum = scaled(lane_weights(weights, x, lane), sum);
            total = lane ? plus(total, sum) : sum;
        }
        psc_fft_point *out = r.samples + k / PSC_FFT_LANES;
        add_totals(total.re, total.im, out->re + k % PSC_FFT_LANES, out->im + k % PSC_FFT_LANES);
    }
}

KERNEL void spread(psc_fft_point *band, const float *weights, const psc_sample_run *run) {
    const psc_sample_run r = *run;
    int64_t x = r.x + r.first * r.x_step, y = r.y + r.first * r.y_step;
    for (uint64_t k = (uint64_t)r.first; k < (uint64_t)r.last; k++, x += r.x_step, y += r.y_step) {
        psc_fft_point *taps = band + (y >> PSC_GRID_POINT);
        const psc_fft_point *in = r.samples + k / PSC_FFT_LANES;
        const float *down = weights_at(weights, y);
        number sample = repeated(in->re[k % PSC_FFT_LANES], in->im[k % PSC_FFT_LANES]);
        UNROLLED
        EACH_VECTOR(lane) {
            number share = scaled(lane_weights(weights, x, lane), sample);
            UNROLLED
            for (int tap = 0; tap < PSC_TAPS; tap++)
                put(taps + tap, lane, plus_scaled(get(taps + tap, lane), down[tap], share));
        }
    }
}

/* Taylor's series, which is within 1e-5 up to pi. */
INLINE vector sinc(vector t) {
    vector sum = broadcast(1);
    UNROLLED
    for (int n = 12; n > 0; n -= 2)
        sum = multiply_add(t * t * broadcast(-1 / (float)(n * (n + 1))), sum, broadcast(1));
    return sum;
}

/* Phases advance in float64, in which they do not drift. */
typedef struct phase {
    double re, im;
} phase;

INLINE phase advanced(phase a, phase by) {
    return (phase){a.re * by.re - a.im * by.im, a.re * by.im + a.im * by.re};
}

KERNEL void taper(psc_taper t, psc_fft_point *samples, int64_t count) {
    psc_fft_point turns;
    float widths[PSC_FFT_LANES];
    phase one = {cos(t.turn), sin(t.turn)}, step = {1, 0}, lead = {t.gain, 0};
    for (int k = 0; k < PSC_FFT_LANES; k++, step = advanced(step, one))
        turns.re[k] = (float)step.re, turns.im[k] = (float)step.im,
        widths[k] = (float)(k * t.width);
    for (int64_t k = 0; k < count; k += PSC_FFT_LANES, samples++, lead = advanced(lead, step))
        EACH_VECTOR(lane) {
            vector root = sinc(load(widths + lane) + broadcast((float)((double)k * t.width)));
            number factor = times(get(&turns, lane), repeated((float)lead.re, (float)lead.im));
            number z = get(samples, lane);
            z.im = t.conjugates ? -z.im : z.im;
            put(samples, lane, times(z, scaled(root * root, factor)));
        }
}

#define FOURIER_KERNELS(transpose)                                                                 \
    {forward_pass, backward_pass, scale, split, merge, gather, spread, taper, transpose}
