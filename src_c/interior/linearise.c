/* The Newton system of an iterate, with s and the duals eliminated. An error below
 * sqrt(mu * floor) moves no product slack * dual by much, and one below the present residual does
 * not hold up its fall. */
#include "interior/state.h"

/* A proximal term keeps free variables from moving further than mu, or the rounding of A^T y,
 * can justify. It also outweighs the rounding of P's entries, which leaves a singular P indefinite.
 */
static void linearise_columns(const psc_interior *self, const psc_span *span) {
    const psc_augmented *system = &self->system;
    const double mu = self->mu;
    double *diagonal = system->diagonal;
    PSC_PRAGMA(omp simd)
    for (int32_t k = span->begin; k < span->end; k++) {
        double inverse = 1 / (1 + fabs(self->value[k])), rounding = 4 * DBL_EPSILON;
        double of_form = (1 + psc_graph_degree(&system->graph, k)) * self->form_stiffness[k];
        diagonal[k] = (PSC_PROXIMITY * mu * inverse + rounding * self->magnitude[k]) * inverse +
                      self->stiffness[k] + rounding * of_form;
        system->allowed[k] = mu * inverse;
        self->residual[k] = -self->residual[k] - psc_objective_slope(self, k);
    }
    PSC_FOR_EACH_SIDE (b, self, span)
        psc_add_barrier_curvatures(b, span, diagonal);
    PSC_PRAGMA(omp simd)
    for (int32_t k = span->begin; k < span->end; k++)
        system->floors[k] = diagonal[k] - self->form_stiffness[k];
}

/* dr / dy, on the tangent if the row bends as a logarithm. */
static double slope_of(const psc_interior *self, int32_t k) {
    return self->softness[k] *
           (self->anchor[k] != 0 ? exp(fabs(self->anchor[k]) / self->knee[k]) : 1);
}

static double violation_of(const psc_interior *self, int32_t k) {
    double anchor = self->anchor[k];
    double at_anchor = anchor != 0 ? self->knee[k] * expm1(fabs(anchor) / self->knee[k]) : 0;
    return self->softness[k] * copysign(at_anchor, anchor) +
           slope_of(self, k) * (self->point[k] - anchor);
}

/* A hard row gives way by this times its multiplier, which vanishes with mu. So rows may depend on
 * each other, and then get the shortest multipliers that will do. */
static double give_of(const psc_interior *self, int32_t k) {
    double size = 1 + fabs(self->point[k]);
    double rounding = 4 * DBL_EPSILON * (self->magnitude[k] + self->mu);
    return (PSC_GIVE * psc_min(self->mu, 1) / size + rounding) / size + 1e-30;
}

/* Hard rows that depend on each other conflict within the rounding of their sums. To chase that
 * would drive their multipliers out along the dependence. */
static double residual_of_row(const psc_interior *self, int32_t k, double give) {
    double residual = self->value[k] + violation_of(self, k) - self->residual[k];
    if (!self->is_hard[k])
        return residual;
    double rounding =
        sqrt(psc_graph_degree(&self->system.graph, k)) * DBL_EPSILON * self->magnitude[k];
    return (fabs(residual) > rounding ? residual : 0) + give * self->point[k];
}

/* What the duals of its caps add to a row's violation. */
static double capped_part(const psc_interior *self, const psc_span *span, int32_t k) {
    return psc_span_has(span, PSC_LOWER_CAP)
               ? self->barriers[PSC_UPPER_CAP].dual[k] - self->barriers[PSC_LOWER_CAP].dual[k]
               : 0;
}

static void linearise_rows(const psc_interior *self, const psc_span *span) {
    const psc_augmented *system = &self->system;
    double *of_value = self->compliance, *of_caps = system->diagonal;
    for (int32_t k = span->begin; k < span->end; k++) {
        double size = 1 + fabs(self->value[k]);
        of_value[k] = PSC_PROXIMITY * self->mu / (size * size);
        of_caps[k] = 0;
    }
    PSC_FOR_EACH_SIDE (b, self, span)
        psc_add_barrier_curvatures(b, span, psc_is_cap(b) ? of_caps : of_value);
    for (int32_t k = span->begin; k < span->end; k++) {
        double give = self->is_hard[k] ? give_of(self, k) : 0;
        self->compliance[k] = psc_node_moves(self, k) ? 1 / of_value[k] : 0;
        system->floors[k] = system->diagonal[k] =
            -slope_of(self, k) - of_caps[k] - self->compliance[k] - give;
        self->residual[k] = residual_of_row(self, k, give);
        system->allowed[k] = fabs(self->residual[k] + capped_part(self, span, k));
    }
}

static void linearise_span(const void *context, psc_span *span) {
    const psc_interior *self = context;
    const double mu = self->mu, *floors = self->system.floors;
    double *allowed = self->system.allowed;
    (span->has_rows ? linearise_rows : linearise_columns)(self, span);
    PSC_PRAGMA(omp simd)
    for (int32_t k = span->begin; k < span->end; k++)
        allowed[k] = PSC_HARMLESS * (allowed[k] + sqrt(mu * fabs(floors[k]))) +
                     16 * DBL_EPSILON * self->magnitude[k];
}

void psc_linearise(psc_interior *self) {
    psc_graph_multiply(&self->system.graph, self->point, self->residual, self->magnitude);
    psc_subtract_cone_violations(&self->cones, self->residual);
    psc_sweep_spans(&self->spans, linearise_span, self);
    psc_scale_cones(&self->cones, self->point, self->mu, &self->system);
    psc_augmented_factorise(&self->system);
}
