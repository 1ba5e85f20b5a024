/* The terms that are sums over the variables: 1/2 sum weight (x - point)^2, and weight . x. */
#include "objectives/objective.h"

static bool init_distance(psc_addend *addend, psc_arena *arena) {
    (void)arena;
    return psc_check_term_values(addend, addend->term.point, "the distance's point",
                                 PSC_ANY_SIGN) &&
           psc_check_term_values(addend, addend->term.weight, "the distance's weight",
                                 PSC_NOT_NEGATIVE);
}

static bool init_linear(psc_addend *addend, psc_arena *arena) {
    (void)arena;
    return psc_check_term_values(addend, addend->term.weight, "c", PSC_ANY_SIGN);
}

typedef struct operands {
    psc_values weight, point;
    const double *x;
    double *g;
} operands;

static void distance_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const operands o = *(const operands *)context;
    double sum = 0, sensitivity = 0;
    for (int64_t j = begin; j < end; j++) {
        double offset = o.x[j] - psc_at(o.point, j), slope = psc_at(o.weight, j) * offset;
        o.g[j] += slope;
        sum += slope * offset;
        sensitivity += fabs(slope * o.x[j]);
    }
    *totals = (psc_totals){.sum = {sum / 2, sum / 2, sensitivity}};
}

static void linear_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const operands o = *(const operands *)context;
    double sum = 0, magnitude = 0;
    for (int64_t j = begin; j < end; j++) {
        double c = psc_at(o.weight, j);
        o.g[j] += c;
        sum += c * o.x[j];
        magnitude += fabs(c * o.x[j]);
    }
    *totals = (psc_totals){.sum = {sum, magnitude}};
}

static psc_objective_value add(psc_addend *addend, const double *x, double *g) {
    const psc_term *term = &addend->term;
    psc_totals totals = psc_sweep(addend->space.threads, addend->space.length,
                                  term->kind == PSC_TERM_LINEAR ? linear_chunk : distance_chunk,
                                  &(operands){term->weight, term->point, x, g});
    return (psc_objective_value){totals.sum[0], totals.sum[0], totals.sum[1],
                                 .sensitivity = totals.sum[2]};
}

static double slope_size(const psc_addend *addend, const double *x, int64_t j) {
    const psc_term *term = &addend->term;
    double offset = term->kind == PSC_TERM_LINEAR ? 1 : x[j] - psc_at(term->point, j);
    return fabs(psc_at(term->weight, j) * offset);
}

static void multiply(psc_addend *addend, const double *in, double *out) {
    for (int64_t j = 0; j < addend->space.length; j++)
        out[j] += psc_at(addend->term.weight, j) * in[j];
}

const psc_term_type psc_distance_term = {init_distance, add, slope_size, .multiply = multiply};
const psc_term_type psc_linear_term = {init_linear, add, .slope_size = slope_size};

static void merge_distance(const psc_term *term, int64_t length, psc_quadratic sum) {
    for (int64_t j = 0; j < length; j++) {
        double weight = psc_at(term->weight, j);
        if (weight > 0) {
            sum.curvature[j] += weight;
            sum.center[j] += weight / sum.curvature[j] * (psc_at(term->point, j) - sum.center[j]);
        }
    }
}

void psc_sum_quadratic(const psc_objective *objective, psc_quadratic sum) {
    psc_space space = objective->space;
    psc_fill(space, sum.curvature, 0);
    psc_fill(space, sum.center, 0);
    psc_fill(space, sum.cost, 0);
    for (int64_t k = 0; k < objective->count; k++) {
        const psc_term *term = &objective->addends[k].term;
        if (term->kind == PSC_TERM_DISTANCE)
            merge_distance(term, space.length, sum);
        for (int64_t j = 0; term->kind == PSC_TERM_LINEAR && j < space.length; j++)
            sum.cost[j] += psc_at(term->weight, j);
    }
}
