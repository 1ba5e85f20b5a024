#include "fit/priced.h"

#include "fit/scales.h"

/* y (a . z - total) for each of the sum rows, at z = x. */
static void price_sums(psc_minorant *self, const psc_run *run, const psc_direct *direct) {
    int32_t first = (int32_t)run->workspace.shards.rows.length;
    for (int32_t i = first; i < first + run->domain.groups; i++) {
        self->value -= direct->y[i] * direct->problem.lower[i];
        for (int32_t p = direct->starts[i]; p < direct->starts[i + 1]; p++) {
            self->value += direct->y[i] * self->x[direct->indices[p]];
            self->slope[direct->indices[p]] += direct->y[i];
            self->sizes[direct->indices[p]] += fabs(direct->y[i]);
        }
    }
}

/* Under so wide a smoothing, and a power of two, the flux is the multipliers themselves. */
static void find_with_flux(psc_minorant *self, psc_run *run, const psc_direct *direct) {
    const psc_objective *objective = &psc_fit_of(run)->objective;
    PSC_FOR_EACH_TERM (a, objective, PSC_TERM_TOTAL_VARIATION)
        if (psc_has_kinks(a)) {
            psc_direct_flux(direct, a);
            a->variation.smoothing = 0x1p400;
        }
    psc_find_minorant(self, run, direct->x, direct->y);
    if (psc_has_term(objective, PSC_TERM_TOTAL_VARIATION))
        psc_set_smoothing(psc_fit_of(run));
}

void psc_find_direct_minorant(psc_minorant *self, psc_run *run, const psc_direct *direct) {
    find_with_flux(self, run, direct);
    if (psc_is_simplex(&run->domain) && psc_has_term(&psc_fit_of(run)->objective, PSC_TERM_L1))
        price_sums(self, run, direct);
}
