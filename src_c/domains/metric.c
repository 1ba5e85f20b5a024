#include "domains/metric.h"

void psc_metric_init(psc_metric *metric, int64_t columns, psc_arena *arena) {
    metric->scale = psc_take_doubles(arena, columns);
    metric->inverse = psc_take_doubles(arena, columns);
}

double psc_mean_scale(psc_space space, psc_metric metric) {
    return psc_norm(space, metric.scale) / sqrt((double)psc_max_count(space.length, 1));
}

void psc_even_out(psc_space space, psc_metric even, psc_metric metric) {
    double mean = psc_mean_scale(space, metric);
    psc_fill(space, even.scale, mean);
    psc_fill(space, even.inverse, psc_inverse_or_zero(mean));
}

psc_scale_range psc_find_scale_range(psc_space space, psc_metric metric) {
    double largest = psc_largest_magnitude(space, metric.scale);
    if (!(largest > 0))
        return (psc_scale_range){1, 1};
    return (psc_scale_range){1 / psc_largest_magnitude(space, metric.inverse), largest};
}
