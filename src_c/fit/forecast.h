/* How much further a value will fall, judging by how its falls have shrunk. */
#ifndef PSC_FORECAST_H
#define PSC_FORECAST_H

#include "fit/tuning.h"
#include "support/base.h"

enum { PSC_FORECAST_BINS = 96 };

/* Falls are summed in bins, whose width doubles whenever they run out. */
typedef struct psc_forecast {
    double falls[PSC_FORECAST_BINS], total;
    int64_t steps, width;
} psc_forecast;

void psc_forecast_start(psc_forecast *forecast);
void psc_record_fall(psc_forecast *forecast, double fall);

/* The forecast changes only when a bin has just been filled. */
static inline bool psc_forecast_is_fresh(const psc_forecast *forecast) {
    return forecast->steps % forecast->width == 0;
}

/* Compares the last two sixths of the steps, or more so that each has `least_window` of them.
 * Infinite if the run is too short for that, or has seen too little of the fall. */
double psc_remaining_fall(const psc_forecast *forecast, int64_t least_window);

#endif
