/* The caller's arrays, in either precision. */
#ifndef PSC_CT_VALUES_H
#define PSC_CT_VALUES_H

#include "support/base.h"

static inline double psc_value_at(const void *values, psc_value_type type, int64_t i) {
    return type == PSC_FLOAT32 ? ((const float *)values)[i] : ((const double *)values)[i];
}

static inline void psc_set_value(void *values, psc_value_type type, int64_t i, double value) {
    if (type == PSC_FLOAT32)
        ((float *)values)[i] = (float)value;
    else
        ((double *)values)[i] = value;
}

/* A power of two near `size`, by which values can be divided without changing a bit of the answer.
 */
static inline double psc_unit_near(double size) {
    return size > 0 ? ldexp(1, (int)psc_clip(logb(size), -1000, 1000)) : 1;
}

#endif
