/* The working set of a step on few columns: the variables that are off their sides and kinks, and
 * of the others those that are nearest to leaving them. */
#ifndef PSC_COLUMNS_CHOICE_H
#define PSC_COLUMNS_CHOICE_H

#include "methods/columns_model.h"

typedef struct psc_column_choice {
    psc_descent *descent; /* whose domain has the sides */
    int32_t capacity;     /* of a set; 0 if the method does not suit, or has ended */
    bool takes_all;
    bool is_singular;  /* some set's columns all but depend on each other */
    double *steepness; /* by column */
} psc_column_choice;

static inline bool psc_is_on_side(const psc_domain *domain, double x, int64_t j) {
    return x <= psc_lower_side(domain, j) || x >= psc_upper_side(domain, j);
}

static inline int64_t psc_grown_set(int64_t held) {
    return held + psc_max_count(PSC_FEWEST_COLUMNS, held / 2);
}

/* Fills the model's places and members. */
psc_working_columns psc_choose_columns(psc_column_choice *self, psc_run *run,
                                       psc_columns_model *model);

#endif
