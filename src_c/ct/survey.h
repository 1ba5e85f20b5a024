/* What a few rows tell about a slice of a stack, or about a whole cone. */
#ifndef PSC_CT_SURVEY_H
#define PSC_CT_SURVEY_H

#include "ct/scan.h"

typedef struct psc_survey {
    psc_geometry grid;   /* to be fitted: with room for the object, if the options allow */
    int64_t first_slice; /* of the caller's image, in the grid */
    double noise;
    double usual_ray_noise; /* the median of the caller's; 0 if there is none */
    double unit;            /* a power of two near the largest ray */
} psc_survey;

/* Of the slice at `slice`, which a cone ignores. Unfinished if the arena fails. */
psc_survey psc_take_survey(const psc_row_reader *reader, int64_t slice, psc_arena *arena);

/* One whole sinogram from a few of the rows, since a sum of sinograms is a sinogram. */
psc_sinogram psc_take_summary(const psc_row_reader *reader, psc_interval rows, psc_arena *arena);

#endif
