/* lower <= x <= upper, with infinite sides allowed. */
#include "domains/domain.h"

static bool check(const psc_domain *box) {
    return psc_check_interval(box->space, box->lower, box->upper, "domain: the box's ",
                              box->control);
}

static bool is_everything(const psc_domain *box) {
    return !box->lower.each && !box->upper.each && isinf(box->lower.all) && isinf(box->upper.all);
}

void psc_clip_to_box(const psc_domain *box, double *x, int64_t begin, int64_t end) {
    const psc_values lower = box->lower, upper = box->upper;
    for (int64_t j = begin; j < end; j++)
        x[j] = psc_clip(x[j], psc_at(lower, j), psc_at(upper, j));
}

static void clip_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_face_work *w = context;
    (void)totals;
    psc_clip_to_box(w->domain, w->reduced, begin, end);
}

static void project(const psc_domain *box, const psc_metric *metric, double *x) {
    (void)metric;
    if (!is_everything(box))
        psc_sweep(box->space.threads, box->space.length, clip_chunk,
                  &(psc_face_work){box, .reduced = x});
}

/* The sides of a stretch of variables as arrays, so that loops over them can be vectorised. */
enum { STRETCH = 256 };

typedef struct stretch {
    const psc_domain *box;
    int64_t begin, end, limit;
    const double *lower, *upper; /* from `begin` on */
    double repeated[2][STRETCH];
} stretch;

static void start_stretches(stretch *s, const psc_domain *box, int64_t begin, int64_t limit) {
    s->box = box, s->end = begin, s->limit = limit;
    for (int64_t k = 0; k < psc_min_count(STRETCH, limit - begin); k++) {
        s->repeated[0][k] = box->lower.all;
        s->repeated[1][k] = box->upper.all;
    }
}

static bool next_stretch(stretch *s) {
    s->begin = s->end;
    s->end = psc_min_count(s->begin + STRETCH, s->limit);
    s->lower = s->box->lower.each ? s->box->lower.each + s->begin : s->repeated[0];
    s->upper = s->box->upper.each ? s->box->upper.each + s->begin : s->repeated[1];
    return s->begin < s->end;
}

static void face_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_face_work w = *(const psc_face_work *)context;
    double free_count = 0;
    stretch s;
    for (start_stretches(&s, w.domain, begin, end); next_stretch(&s);) {
        const double *lower = s.lower, *upper = s.upper;
        const int64_t first = s.begin, last = s.end;
        PSC_SIMD_SUM(free_count)
        for (int64_t j = first; j < last; j++) {
            double x = w.x[j], g = w.g[j];
            bool is_pinned =
                ((x <= lower[j - first]) & (g > 0)) | ((x >= upper[j - first]) & (g < 0));
            free_count += w.free[j] = is_pinned ? 0 : 1;
            w.reduced[j] = g;
        }
    }
    totals->sum[0] = (double)(end - begin) - free_count;
}

static psc_face find_face(const psc_domain *box, const psc_face_query *query) {
    psc_face_work work = {box, query->x, query->g, query->reduced, .free = query->free};
    return (psc_face){psc_sweep(box->space.threads, box->space.length, face_chunk, &work).sum[0],
                      false, 0};
}

typedef struct descent_work {
    const psc_domain *box;
    const psc_descent_query *query;
} descent_work;

/* The sign of a slope cannot be predicted, so it selects and never branches. */
static inline double kept_if(bool condition, double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits &= 0 - (uint64_t)condition;
    memcpy(&value, &bits, sizeof bits);
    return value;
}

static void descent_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const descent_work *w = context;
    const psc_descent_query q = *w->query;
    const psc_values lower = w->box->lower, upper = w->box->upper;
    double near = 0, far = 0, horizon = PSC_HORIZON * q.size;
    for (int64_t j = begin; j < end; j++) {
        double error = q.error ? q.error[j] : 0, open = 0;
        double slope[2] = {q.g[j] + error, error - q.g[j]};
        double room[2] = {q.x[j] - psc_at(lower, j), psc_at(upper, j) - q.x[j]};
        for (int side = 0; side < 2; side++) {
            double gap = kept_if(slope[side] > 0, slope[side] * room[side]);
            if (room[side] * q.metric.scale[j] <= horizon) {
                near += gap;
            } else {
                far += gap;
                open = psc_max(open, kept_if(slope[side] > 0, slope[side]));
            }
        }
        q.open[j] = open;
    }
    totals->sum[0] = near;
    totals->sum[1] = far;
}

static psc_descent_bound bound_descent(const psc_domain *box, const psc_descent_query *query) {
    psc_totals totals = psc_sweep(box->space.threads, box->space.length, descent_chunk,
                                  &(descent_work){box, query});
    return (psc_descent_bound){totals.sum[0], totals.sum[1]};
}

static void shift(psc_domain *box, const double *origin, double *const room[2]) {
    box->lower = psc_shift_values(box->space, box->lower, origin, room[0]);
    box->upper = psc_shift_values(box->space, box->upper, origin, room[1]);
}

const psc_domain_type psc_box = {check, project, find_face, bound_descent, shift, NULL, NULL};
