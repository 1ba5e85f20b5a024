#include "support/vector.h"

typedef struct operands {
    double *out;
    const double *a, *b, *scale;
    double s, t;
} operands;

/* Opens a chunk function whose operands are the local `o`. */
#define CHUNK(name)                                                                                \
    static inline void name##_body(operands o, int64_t begin, int64_t end, psc_totals *totals);    \
    static void name(const void *context, int64_t begin, int64_t end, psc_totals *totals) {        \
        name##_body(*(const operands *)context, begin, end, totals);                               \
    }                                                                                              \
    static inline void name##_body(operands o, int64_t begin, int64_t end, psc_totals *totals)

static psc_totals run(psc_space space, psc_chunk_fn *chunk, operands o) {
    return psc_sweep(space.threads, space.length, chunk, &o);
}

CHUNK(fill) {
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        o.out[j] = o.s;
}

void psc_fill(psc_space space, double *out, double value) {
    run(space, fill, (operands){.out = out, .s = value});
}

CHUNK(copy) {
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        o.out[j] = o.a[j];
}

void psc_copy(psc_space space, double *out, const double *a) {
    run(space, copy, (operands){.out = out, .a = a});
}

CHUNK(combine) {
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        o.out[j] = o.s * o.a[j] + o.t * o.b[j];
}

void psc_combine(psc_space space, double *out, double s, const double *a, double t,
                 const double *b) {
    run(space, combine, (operands){.out = out, .a = a, .b = b, .s = s, .t = t});
}

CHUNK(add_scaled) {
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        o.out[j] = o.a[j] + o.t * (o.scale[j] * o.b[j]);
}

void psc_add_scaled(psc_space space, double *out, const double *a, double t, const double *scale,
                    const double *b) {
    run(space, add_scaled, (operands){.out = out, .a = a, .b = b, .scale = scale, .t = t});
}

CHUNK(multiply) {
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        o.out[j] = o.t * o.a[j] * o.b[j];
}

void psc_multiply(psc_space space, double *out, double t, const double *a, const double *b) {
    run(space, multiply, (operands){.out = out, .a = a, .b = b, .t = t});
}

CHUNK(dot) {
    double sum = 0;
    PSC_SIMD_SUM(sum)
    for (int64_t j = begin; j < end; j++)
        sum += o.a[j] * o.b[j];
    totals->sum[0] = sum;
}

double psc_dot(psc_space space, const double *a, const double *b) {
    return run(space, dot, (operands){.a = a, .b = b}).sum[0];
}

double psc_norm(psc_space space, const double *a) {
    return sqrt(psc_dot(space, a, a));
}

CHUNK(scaled_squares) {
    double sum = 0;
    PSC_SIMD_SUM(sum)
    for (int64_t j = begin; j < end; j++)
        sum += (o.scale[j] * o.a[j]) * (o.scale[j] * o.a[j]);
    totals->sum[0] = sum;
}

double psc_scaled_norm(psc_space space, const double *scale, const double *a) {
    return sqrt(run(space, scaled_squares, (operands){.a = a, .scale = scale}).sum[0]);
}

CHUNK(magnitude) {
    double peak = 0;
    for (int64_t j = begin; j < end; j++)
        peak = psc_max(fabs(o.a[j]), peak);
    totals->peak = peak;
}

double psc_largest_magnitude(psc_space space, const double *a) {
    return run(space, magnitude, (operands){.a = a}).peak;
}

CHUNK(distance) {
    double sum = 0;
    for (int64_t j = begin; j < end; j++) {
        double difference = o.a[j] - o.b[j];
        sum += difference * difference;
    }
    totals->sum[0] = sum;
}

double psc_distance(psc_space space, const double *a, const double *b) {
    return sqrt(run(space, distance, (operands){.a = a, .b = b}).sum[0]);
}

CHUNK(nonfinite) {
    for (int64_t j = end; j-- > begin;)
        if (!isfinite(o.a[j]))
            totals->peak = -(double)j;
}

int64_t psc_find_nonfinite(psc_space space, const double *a) {
    double first = -run(space, nonfinite, (operands){.a = a}).peak;
    return isfinite(first) ? (int64_t)first : -1;
}
