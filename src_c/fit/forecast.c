#include "fit/forecast.h"

void psc_forecast_start(psc_forecast *forecast) {
    *forecast = (psc_forecast){.width = 1};
}

void psc_record_fall(psc_forecast *forecast, double fall) {
    double *falls = forecast->falls;
    if (forecast->steps == PSC_FORECAST_BINS * forecast->width) {
        for (int k = 0; k < PSC_FORECAST_BINS; k++)
            falls[k] = 2 * k < PSC_FORECAST_BINS ? falls[2 * k] + falls[2 * k + 1] : 0;
        forecast->width *= 2;
    }
    falls[forecast->steps++ / forecast->width] += fall;
    forecast->total += fall;
}

double psc_remaining_fall(const psc_forecast *forecast, int64_t least_window) {
    int64_t filled = forecast->steps / forecast->width;
    int64_t window = psc_max_count(filled / 6, 1 + (least_window - 1) / forecast->width);
    if (2 * window > filled)
        return INFINITY;
    double last = 0, before = 0;
    for (int64_t k = filled - window; k < filled; k++) {
        last += forecast->falls[k];
        before += forecast->falls[k - window];
    }
    double ratio = last < before ? psc_clip(last / before, LEAST_RATIO, MOST_RATIO) : MOST_RATIO;
    double fall = FORECAST_SAFETY * last * ratio / (1 - ratio);
    return fall <= FORECAST_REACH * forecast->total ? fall : INFINITY;
}
