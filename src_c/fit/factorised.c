/* Offers a fit to the interior-point stage. */
#include "fit/fit.h"

bool psc_factorised_step(psc_run *run) {
    (void)run;
    return false;
}
