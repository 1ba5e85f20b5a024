#include "verdict/gap.h"

psc_metric psc_plane_metric(const psc_evidence *evidence, psc_metric columns) {
    if (!psc_is_custom(evidence->domain))
        return columns;
    psc_even_out(evidence->space, evidence->even, columns);
    return evidence->even;
}

psc_gap psc_find_gap(psc_evidence *evidence, const psc_domain *domain, const psc_plane *plane,
                     const double *error, double allowance) {
    psc_descent_query query = {plane->x,
                               plane->g,
                               error,
                               plane->metric,
                               plane->size,
                               allowance,
                               psc_open_slopes(evidence)};
    psc_descent_bound bound = domain->type->bound_descent(domain, &query);
    double open =
        bound.far > 0 ? psc_scaled_norm(evidence->space, plane->metric.inverse, query.open) : 0;
    return (psc_gap){bound.near, bound.far, open};
}
