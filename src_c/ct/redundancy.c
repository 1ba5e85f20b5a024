/* A line is met again half a turn on, in the mirrored cell. Two rays share it in proportion to a
 * trust that fades smoothly towards the ends of the scan and the short side of the detector. */
#include "ct/redundancy.h"

#define SAME_ANGLE 1e-5 /* also after rounding to float32 */
#define TINY 1e-9

/* The distinct angles. Stop k's view is the first of its equals in `orbit`. */
typedef struct circle {
    psc_orbit orbit, distinct;
    double *gaps; /* after each distinct angle */
} circle;

static double rise(double t) {
    double sine = t >= 1 ? 1 : sin(PSC_PI / 2 * psc_max(t, 0));
    return sine * sine;
}

static void find_gaps(circle *c, const double *angles, double period) {
    psc_stop *stops = c->orbit.stops, *distinct = c->distinct.stops;
    int64_t n = 0;
    for (int64_t view = 0; view < c->orbit.count; view++)
        stops[view] = (psc_stop){psc_wrap(angles[view] - angles[0] + SAME_ANGLE, period), view};
    psc_sort_orbit(c->orbit);
    for (int64_t k = 0; k < c->orbit.count; k++)
        if (k == 0 || stops[k].angle - stops[k - 1].angle > SAME_ANGLE)
            distinct[n++] = (psc_stop){stops[k].angle + angles[0] - SAME_ANGLE, k};
    for (int64_t k = 0; k < n; k++)
        c->gaps[k] =
            (k + 1 < n ? distinct[k + 1].angle : distinct[0].angle + period) - distinct[k].angle;
    c->distinct.count = n;
}

/* The mean of the gap in which a random angle falls. Gaps that are taken out are negative. */
static double usual_gap(const circle *c) {
    double sum = 0, squares = 0;
    for (int64_t k = 0; k < c->distinct.count; k++)
        if (c->gaps[k] > 0)
            sum += c->gaps[k], squares += c->gaps[k] * c->gaps[k];
    return squares * psc_inverse_or_zero(sum);
}

/* Takes out the widest gaps, and puts back those that are no holes. A hole counts as a usual gap.
 */
static void find_holes(psc_redundancy *r, const circle *c) {
    int64_t widest[PSC_CT_MOST_HOLES] = {0};
    int count = (int)psc_min_count(PSC_CT_MOST_HOLES, c->distinct.count / 3);
    for (int h = 0; h < count; h++) {
        for (int64_t k = 0; k < c->distinct.count; k++)
            widest[h] = c->gaps[k] > c->gaps[widest[h]] ? k : widest[h];
        c->gaps[widest[h]] *= -1;
    }
    while (count && -c->gaps[widest[count - 1]] <= psc_max(PSC_CT_NARROWEST_HOLE * PSC_DEGREE,
                                                           PSC_CT_HOLE_OVER_USUAL * usual_gap(c)))
        c->gaps[widest[--count]] *= -1;
    double usual = usual_gap(c);
    for (int h = 0; h < count; h++) {
        double gap = -c->gaps[widest[h]];
        r->hole_middles[h] = c->distinct.stops[widest[h]].angle + gap / 2;
        r->hole_reaches[h] = (gap - usual) / 2;
        c->gaps[widest[h]] = usual;
    }
    r->hole_count = count;
}

/* Each angle stands for the arc halfway to its neighbours. Returns the sum of the shares. */
static double share_circle(psc_redundancy *r, circle *c, double period) {
    double total = 0;
    find_gaps(c, r->geometry->angles, period);
    find_holes(r, c);
    for (int64_t k = 0, n = c->distinct.count; k < n; k++) {
        int64_t first = c->distinct.stops[k].view;
        int64_t last = k + 1 < n ? c->distinct.stops[k + 1].view : c->orbit.count;
        double arc = (c->gaps[k] + c->gaps[(k + n - 1) % n]) / 2;
        for (int64_t i = first; i < last; i++)
            r->shares[c->orbit.stops[i].view] = arc / (double)(last - first);
        total += arc;
    }
    return total;
}

/* `place` counts cells from the axis. */
static double trust_in_cell(const psc_geometry *g, double place) {
    double left = 0.5 + g->center, right = (double)g->cells - left;
    double shorter = psc_min(left, right), offset = fabs(right - left);
    if (offset <= PSC_CT_LEAST_OFFSET)
        return 1;
    return rise((shorter + (left < right ? place : -place)) /
                psc_max(psc_min(2 * shorter, offset), TINY));
}

static double trust_in_angle(const psc_redundancy *r, double angle) {
    double trust = 1;
    for (int h = 0; h < r->hole_count; h++) {
        double distance = fabs(psc_wrap(angle - r->hole_middles[h] + PSC_PI, PSC_TURN) - PSC_PI);
        trust *= rise((distance - r->hole_reaches[h]) / (PSC_CT_TAPER * PSC_DEGREE));
    }
    return trust;
}

void psc_redundancy_init(psc_redundancy *r, const psc_geometry *g, psc_arena *arena) {
    circle c = {.orbit.count = g->views, .gaps = psc_take_doubles(arena, g->views)};
    c.orbit.stops = psc_take(arena, g->views, sizeof(psc_stop));
    c.distinct.stops = psc_take(arena, g->views, sizeof(psc_stop));
    *r = (psc_redundancy){g, psc_take_doubles(arena, g->views)};
    r->to_twin = psc_take_doubles(arena, 3 * g->cells);
    if (arena->failed)
        return;
    r->own = r->to_twin + g->cells, r->twin = r->own + g->cells;
    bool is_offset = false;
    for (int64_t cell = 0; cell < g->cells; cell++) {
        double across = (double)cell - g->center;
        r->to_twin[cell] = PSC_PI - 2 * atan(across / psc_focus(g));
        r->own[cell] = trust_in_cell(g, across), r->twin[cell] = trust_in_cell(g, -across);
        is_offset |= r->twin[cell] < 1;
    }
    bool sees_more = share_circle(r, &c, PSC_TURN) > 1.25 * PSC_PI && is_offset;
    /* Opposite parallel views are one, so they also fill each other's gaps. */
    r->is_folded = g->beam == PSC_BEAM_PARALLEL && !sees_more;
    if (r->is_folded)
        share_circle(r, &c, PSC_PI);
}

void psc_weigh_view(const psc_redundancy *r, int64_t view, double *weights) {
    double angle = r->geometry->angles[view], trust = trust_in_angle(r, angle) + TINY;
    for (int64_t cell = 0; cell < r->geometry->cells; cell++) {
        double own = trust * (r->own[cell] + TINY);
        double twin =
            r->is_folded ? 0 : trust_in_angle(r, angle + r->to_twin[cell]) * r->twin[cell];
        weights[cell] = r->shares[view] * own / (own + twin);
    }
}
