#include "objectives/l1.h"

static bool init(psc_addend *addend, psc_arena *arena) {
    addend->multipliers = psc_take_doubles(arena, addend->space.length);
    return psc_check_term_values(addend, addend->term.point, "L1's point", PSC_ANY_SIGN) &&
           psc_check_term_values(addend, addend->term.weight, "L1's weight", PSC_NOT_NEGATIVE);
}

static void start(psc_addend *addend) {
    psc_fill(addend->space, addend->multipliers, 0);
}

/* Sums the exact value, the smooth one, and the gain and the size of the multipliers. */
static void add_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_term_work w = *(const psc_term_work *)context;
    const psc_addend *l1 = w.addend;
    for (int64_t j = begin; j < end; j++) {
        double weight = psc_at(l1->term.weight, j), d = w.x[j] - psc_at(l1->term.point, j);
        double flux = psc_l1_flux(l1, w.x, j), change = flux - l1->multipliers[j];
        double give = l1->stiffness && weight > 0 ? weight * weight / (2 * l1->stiffness[j]) : 0;
        w.g[j] += weight * flux;
        totals->sum[0] += weight * fabs(d);
        totals->sum[1] += weight * flux * d - give * change * change;
        totals->sum[2] += give * change * change;
        totals->sum[3] += give * flux * flux;
    }
}

static psc_objective_value add(psc_addend *addend, const double *x, double *g) {
    psc_totals t = psc_sweep(addend->space.threads, addend->space.length, add_chunk,
                             &(psc_term_work){addend, x, g});
    return (psc_objective_value){t.sum[0], t.sum[1], t.sum[0], t.sum[2], .dual_size = t.sum[3]};
}

static double slope_size(const psc_addend *addend, const double *x, int64_t j) {
    (void)x;
    return psc_at(addend->term.weight, j);
}

const psc_term_type psc_l1_term = {init, add, slope_size, .start = start};

void psc_update_l1(psc_addend *l1, const double *x) {
    for (int64_t j = 0; j < l1->space.length; j++)
        l1->multipliers[j] = psc_l1_flux(l1, x, j);
}

psc_kink psc_nearest_kink(const psc_objective *objective, const double *x, int64_t j) {
    psc_kink kink = {INFINITY, 0, 0};
    for (const psc_addend *a = objective->addends; a < objective->addends + objective->count; a++) {
        double place = psc_at(a->term.point, j), weight = psc_at(a->term.weight, j);
        if (a->term.kind != PSC_TERM_L1 || weight == 0)
            continue;
        if (fabs(x[j] - place) < fabs(x[j] - kink.place))
            kink = (psc_kink){place, 0, 0};
        if (place == kink.place)
            kink =
                (psc_kink){place, kink.weight + weight, kink.slope + weight * psc_l1_flux(a, x, j)};
    }
    return kink;
}
