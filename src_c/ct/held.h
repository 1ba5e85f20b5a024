/* The rays that a fit holds: 12 bytes each, as (views, rows, cells) of its part. */
#ifndef PSC_CT_HELD_H
#define PSC_CT_HELD_H

#include "ct/grids.h"
#include "ct/survey.h"

/* The upper half of a float: its whole range, to 0.4%. */
typedef uint16_t psc_brief;

static inline psc_brief psc_to_brief(float value) {
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return (psc_brief)((bits + 0x8000) >> 16);
}

static inline float psc_from_brief(psc_brief brief) {
    uint32_t bits = (uint32_t)brief << 16;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

typedef struct psc_held_rays {
    float *data;        /* in the survey's unit; NaN if left out */
    psc_brief *factors; /* a ray's noise over the usual one */
    float *pulls;    /* the dual variables. Before a fit the patched data, after it the residual */
    psc_brief *lags; /* the relaxed residual, less the one that would warrant the pull */
} psc_held_rays;

enum { PSC_HELD_BYTES = 2 * sizeof(float) + 2 * sizeof(psc_brief) };

psc_held_rays psc_take_held_rays(const psc_part *part, psc_arena *arena);

/* Reads the part's rows, which begin at the scan's `first_row`, and records the repairs of its own.
 */
void psc_load_rays(const psc_held_rays *rays, const psc_part *part, const psc_row_reader *reader,
                   const psc_survey *survey, int64_t first_row, psc_repairs *repairs,
                   psc_control *control);

/* Over the part's own rays that are not left out: the squares of the residual, of the noise factors
 * and of the data, and how many outliers were left out first, if `noise` is above 0. */
typedef struct psc_misfit {
    double residual, factors, data, outliers;
} psc_misfit;

/* After a fit. False if memory ran out. */
bool psc_judge_rays(const psc_held_rays *rays, const psc_part *part, double noise,
                    psc_misfit *misfit);

#endif
