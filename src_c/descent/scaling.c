#include "descent/scaling.h"

#include "descent/tuning.h"

void psc_scaling_init(psc_scaling *self, const psc_domain *domain, psc_metric columns,
                      psc_arena *arena) {
    *self = (psc_scaling){columns, columns, columns, .is_stale = true};
    if (domain->type->curvature || psc_is_custom(domain))
        psc_metric_init(&self->own, domain->space.length, arena);
}

static void start(psc_scaling *self, const psc_domain *domain) {
    *self = (psc_scaling){self->columns, self->columns, self->columns, self->own,
                          .pause = PSC_FIRST_PAUSE};
    if (self->own.scale)
        self->range = psc_find_scale_range(domain->space, self->columns);
    if (psc_is_custom(domain)) {
        psc_even_out(domain->space, self->own, self->columns);
        self->steps = self->safeguard = self->own;
    }
}

/* The ratio of the largest entry of D + lambda to the least. */
static double spread(const psc_scaling *self, double lambda) {
    psc_scale_range range = self->range;
    return (range.largest * range.largest + lambda) / (range.least * range.least + lambda);
}

static bool follow_curvature(psc_scaling *self, const psc_domain *domain, psc_face_query query) {
    double lambda = domain->type->curvature(domain, self->columns, query.x, query.g);
    double change = spread(self, lambda) / spread(self, self->curvature);
    if (!(fmax(change, 1 / change) > PSC_METRIC_CHANGE))
        return false;
    for (int64_t j = 0; j < domain->space.length; j++) {
        double scale = self->columns.scale[j];
        self->own.scale[j] = scale = sqrt(scale * scale + lambda);
        self->own.inverse[j] = psc_inverse_or_zero(scale);
    }
    self->curvature = lambda;
    self->steps = self->safeguard = self->own;
    return true;
}

/* The short step is the safeguard's, which says nothing of a step in D. */
static bool try_columns(psc_scaling *self, const psc_domain *domain, psc_face_query query,
                        psc_face *face) {
    bool was_scaled = psc_has_two_metrics(self);
    query.metric = self->columns;
    query.step = 1;
    *face = domain->type->find_face(domain, &query);
    self->steps = face->is_euclidean ? self->own : self->columns;
    if (face->is_euclidean) {
        self->wait = self->pause;
        self->pause *= 2;
    }
    return was_scaled != psc_has_two_metrics(self);
}

bool psc_scale_for_face(psc_scaling *self, const psc_domain *domain, psc_face_query query,
                        psc_face *face) {
    if (self->is_stale)
        start(self, domain);
    bool is_uneven = self->own.scale && spread(self, 0) > PSC_METRIC_CHANGE, has_changed = false;
    if (is_uneven && domain->type->curvature) {
        has_changed = follow_curvature(self, domain, query);
    } else if (is_uneven && self->wait-- <= 0) {
        has_changed = try_columns(self, domain, query, face);
        if (!face->is_euclidean)
            return has_changed;
    }
    query.metric = self->steps;
    *face = domain->type->find_face(domain, &query);
    return has_changed;
}
