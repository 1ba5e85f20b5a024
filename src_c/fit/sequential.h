/* Sequential quadratic programming, for a sum with an entropy, or a function of few variables. Each
 * step minimises a quadratic model of it by the interior-point method, with all the rows and the
 * domain as they are, and then searches towards that minimiser. */
#ifndef PSC_FIT_SEQUENTIAL_H
#define PSC_FIT_SEQUENTIAL_H

#include "fit/bound.h"
#include "fit/model.h"
#include "methods/direct.h"

typedef struct psc_sequential {
    psc_model model;
    psc_quadratic terms; /* those of the sum, the functions' gradient and the damping */
    double value, *gradient, *diagonal; /* of the modelled terms, beside B */
    double *target;                     /* the model's minimiser */
    double rise;                        /* of the model, from the point to the target */
    double bound;                       /* on the model's least value; -INFINITY if there is none */
    double near_bound;                  /* that of the last model that left little to gain */
    double least;                       /* the same, once the steps gain next to nothing either */
    int idle_steps, polishing_steps;
} psc_sequential;

void psc_sequential_init(psc_sequential *self, psc_run *run, psc_secant *secant);

void psc_sequential_start(psc_sequential *self, const psc_run *run);

/* What a sparse model costs beside its secants, in the operations of a sparse product. */
double psc_model_cost(const psc_run *run);

/* The hard rows must be unshifted. Leaves the model's multipliers in the fit's y. False if this was
 * the last step. */
bool psc_sequential_step(psc_sequential *self, psc_run *run, psc_direct *direct,
                         psc_minorant *minorant, double budget);

#endif
