/* A first run ignores the ball. If it ends outside, then
 *
 * - for feasibility, a second run finds the feasible point nearest to the centre c. That is inside,
 *   or else its multipliers are a Farkas vector, with A^T y = c - x;
 * - for a least sum, each further run adds mu |x - c|^2 / 2, and mu is sought for which
 *   |x(mu) - c| is the radius. The multipliers of every run bound the least sum. */
#include "methods/direct_ball.h"

#include "methods/tuning.h"

void psc_direct_ball_init(psc_direct_ball *ball, int64_t columns, psc_arena *arena) {
    double **vectors[] = {&ball->curvatures, &ball->centres, &ball->inside};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), columns);
}

void psc_direct_ball_start(psc_direct_ball *ball) {
    ball->phase = PSC_BALL_IGNORED;
    ball->runs = 0;
    ball->has_inside = false;
}

static void start_with_price(psc_direct *direct, const psc_domain *domain, double mu) {
    psc_direct_ball *ball = &direct->ball;
    psc_interior_goal goal = direct->goal;
    for (int64_t j = 0; j < domain->space.length; j++) {
        double q = goal.curvatures ? goal.curvatures[j] : 0, centre = psc_at(domain->center, j);
        ball->curvatures[j] = q + mu;
        ball->centres[j] = q > 0 ? centre + q / (q + mu) * (goal.centres[j] - centre) : centre;
    }
    goal.curvatures = ball->curvatures;
    goal.centres = ball->centres;
    for (int32_t i = 0; !goal.weights && i < direct->size.rows; i++)
        direct->weights[i] = INFINITY;
    goal.weights = direct->weights;
    psc_interior_start(direct->interior, &goal);
}

/* One step. False once x has stopped moving, since further steps only add noise to y. */
static bool refine(psc_direct *direct, const psc_domain *domain) {
    double *before = direct->rounded_x;
    psc_copy(domain->space, before, direct->x);
    return psc_interior_step(direct->interior, direct->x, direct->y) &&
           (psc_interior_complementarity(direct->interior) > BALL_COMPLEMENTARITY ||
            psc_distance(domain->space, before, direct->x) >
                BALL_PRECISION * psc_distance_from_center(domain, direct->x));
}

/* Both ends of the segment meet the hard rows, so its point on the sphere does too: the root t of
 * |inside - c + t (x - inside)| = radius. */
static void cut_at_sphere(const psc_domain *domain, const double *inside, double *x) {
    double a = 0, b = 0, length = psc_distance_from_center(domain, inside);
    double room = (domain->radius - length) * (domain->radius + length);
    for (int64_t j = 0; j < domain->space.length; j++) {
        a += (x[j] - inside[j]) * (x[j] - inside[j]);
        b += (x[j] - inside[j]) * (inside[j] - psc_at(domain->center, j));
    }
    double t = (sqrt(b * b + a * room) - b) / a;
    if (t >= 0 && t <= 1)
        psc_combine(domain->space, x, t, x, 1 - t, inside);
}

static bool priced_step(psc_direct *direct, const psc_domain *domain, int *steps) {
    psc_direct_ball *ball = &direct->ball;
    start_with_price(direct, domain, ball->multiplier);
    while (refine(direct, domain))
        ++*steps;
    double length = psc_distance_from_center(domain, direct->x);
    if (length <= domain->radius)
        psc_copy(domain->space, ball->inside, direct->x);
    else if (ball->has_inside)
        cut_at_sphere(domain, ball->inside, direct->x);
    ball->has_inside |= length <= domain->radius;
    ball->multiplier = psc_secular_next(&ball->search, ball->multiplier, length);
    return ++ball->runs < BALL_RUNS && !psc_secular_is_over(&ball->search) &&
           fabs(length - domain->radius) > 64 * DBL_EPSILON * domain->radius;
}

/* At the answer the sum's gradient is mu (c - x), which gives a first mu. */
static void start_search(psc_direct *direct, const psc_run *run, double length) {
    psc_direct_ball *ball = &direct->ball;
    double guess = psc_norm(run->space, run->point.g) / run->domain.radius;
    ball->search = psc_secular_start(run->domain.radius, isnormal(guess) ? guess : 1);
    ball->multiplier = psc_secular_next(&ball->search, 0, length);
    ball->phase = PSC_BALL_PRICED;
}

bool psc_direct_ball_step(psc_direct *direct, const psc_run *run, int *steps) {
    const psc_domain *domain = &run->domain;
    psc_direct_ball *ball = &direct->ball;
    *steps = 1;
    if (ball->phase == PSC_BALL_PRICED)
        return priced_step(direct, domain, steps);
    bool has_more = psc_interior_step(direct->interior, direct->x, direct->y);
    double length = psc_distance_from_center(domain, direct->x);
    if (length <= domain->radius || ball->phase == PSC_BALL_NEAREST ||
        (has_more && psc_interior_complementarity(direct->interior) > BALL_COMPLEMENTARITY))
        return has_more;
    if (direct->goal.weights) {
        start_search(direct, run, length);
    } else {
        start_with_price(direct, domain, 1);
        ball->phase = PSC_BALL_NEAREST;
    }
    return true;
}
