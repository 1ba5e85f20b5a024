#include "fit/secant.h"

void psc_secant_init(psc_secant *self, int64_t columns, psc_arena *arena) {
    self->gradient = psc_take_doubles(arena, columns);
    self->s = psc_take_doubles(arena, columns);
    self->y = psc_take_doubles(arena, columns);
}

static bool find_gradient(const psc_secant *self, psc_run *run, const double *z, double *g) {
    psc_objective *objective = &psc_fit_of(run)->objective;
    bool is_finite = psc_find_nonfinite(run->space, z) < 0;
    psc_fill(run->space, g, 0);
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        if (self->is_for_functions ? a->term.kind == PSC_TERM_CUSTOM : psc_needs_secants(a))
            is_finite = is_finite && isfinite(a->type->add(a, z, g).exact);
    return is_finite && !run->control->halt;
}

/* Where the sum is zero, a secant must still stand out from the rounding of x. */
void psc_secant_start(psc_secant *self, psc_run *run, bool is_for_functions) {
    double size = fmax(psc_size_at(run, &run->point), psc_fit_of(run)->least_size);
    double blur = 1e3 * ZERO_RESIDUAL * size;
    self->is_for_functions = is_for_functions;
    self->energy = SECANT_ENERGY *
                   fmax(psc_allowed_gap(run, &run->point), POLISH * fabs(psc_sum_at(&run->point)));
    self->energy = self->energy > 0 ? self->energy : blur * blur;
    find_gradient(self, run, run->point.x, self->gradient);
}

/* A variable that heads for a side within twice its step ends at x, and does not start there. */
static void place_ends(const psc_run *run, const double *direction, double length, double *z0,
                       double *z1) {
    const psc_domain *domain = &run->domain;
    const double *x = run->point.x;
    for (int64_t j = 0; j < run->space.length; j++) {
        double step = length * direction[j];
        double below = x[j] - psc_lower_side(domain, j), above = psc_upper_side(domain, j) - x[j];
        double ahead = step > 0 ? above : below, behind = step > 0 ? below : above;
        bool is_blocked = ahead < 2 * fabs(step) && ahead < behind;
        z0[j] = is_blocked ? x[j] - step : x[j];
        z1[j] = is_blocked ? x[j] : x[j] + step;
    }
    if (psc_is_box(domain) || domain->type == &psc_simplex) {
        psc_domain_mend(domain, z1);
    } else { /* what the projection takes from one end, the other makes up for */
        psc_combine(run->space, z0, 1, z0, -1, z1);
        psc_domain_mend(domain, z1);
        for (int64_t j = 0; j < run->space.length; j++)
            z0[j] = z1[j] == x[j] + length * direction[j] ? x[j] : z1[j] + z0[j];
    }
    psc_domain_mend(domain, z0);
}

static const double *gradient_at(psc_secant *self, psc_run *run, const double *z, double *room) {
    if (memcmp(z, run->point.x, (size_t)run->space.length * sizeof *z) == 0)
        return self->gradient;
    return find_gradient(self, run, z, room) ? room : NULL;
}

bool psc_take_secant(psc_secant *self, psc_run *run, const double *direction, double length) {
    double *z0 = self->s, *z1 = run->trial.x;
    place_ends(run, direction, length, z0, z1);
    run->workspace.evaluations++; /* the flux of total variation is no longer the point's */
    const double *g0 = gradient_at(self, run, z0, self->y);
    const double *g1 = g0 ? gradient_at(self, run, z1, run->trial.g) : NULL;
    if (!g1)
        return false;
    psc_combine(run->space, self->s, 1, z1, -1, z0);
    psc_combine(run->space, self->y, 1, g1, -1, g0);
    return true;
}

/* The energy grows with the square of the length. Where it does not, the bracket is bisected. */
double psc_fit_secant(psc_secant *self, psc_run *run, const double *direction, double length,
                      double longest, double known) {
    enum { TRIES = 16, NEAR = 4, LONGEST_STRIDE = 100 };
    double too_short = 0, too_long = INFINITY, last_span = 0, fallback = 0;
    for (int tries = 0; tries < TRIES && !run->control->halt; tries++) {
        length = fmin(length, longest);
        bool is_finite = psc_take_secant(self, run, direction, length);
        double energy = is_finite ? psc_dot(run->space, self->s, self->y) : INFINITY;
        double factor = sqrt(self->energy / fmax(energy + known * length * length, 0));
        double span = is_finite ? psc_norm(run->space, self->s) : 0;
        bool is_at_limit = length >= longest || (span > 0 && span <= last_span);
        if (is_finite && factor * NEAR > 1 && (factor < NEAR || is_at_limit))
            return length;
        fallback = span > 0 ? length : fallback;
        *(factor > 1 ? &too_short : &too_long) = length;
        last_span = factor > 1 && isinf(too_long) ? span : 0;
        length *= psc_clip(factor, 1.0 / LONGEST_STRIDE / LONGEST_STRIDE, LONGEST_STRIDE);
        if (!(length > too_short && length < too_long))
            length = sqrt(too_short) * sqrt(too_long);
    }
    return fallback > 0 && psc_take_secant(self, run, direction, fallback) ? fallback : 0;
}

double psc_secant_reach(const psc_secant *self, const psc_run *run, int64_t j) {
    double sum = fabs(psc_sum_at(&run->point)) + self->energy;
    double size = fmax(fabs(run->point.x[j]), psc_fit_of(run)->length);
    double slope = fabs(self->gradient[j]);
    return fmin(LINEAR_SPAN * size / NEXT_TO_NOTHING, fmax(LINEAR_SPAN * sum / slope, size));
}
