/* Every few steps a descent looks at how it is doing. Once it has slowed down, and has far to go,
 * it makes its evaluations cheaper by a working set and its steps better by a Newton model. Each is
 * built only when the work that went before has been worth more than it costs. */
#include "descent/descent.h"

#include "descent/tuning.h"

enum { SHORTEST_PERIOD = 4, SHORTEST_SET_PERIOD = 17, LONGEST_PERIOD = 48, LONG_RUN = 128 };
enum { YOUNG = 6 }; /* the steps that a working set needs to repay its copy */

#define SLOW 0.025     /* the fall of one step, as a share of the value */
#define PRECISION 3e-6 /* the fall of the slope that one anchor can carry in float32 */
#define MARGIN 4       /* in expected moves of a row, or changes of a slope */
#define REACH 3        /* in margins: the move of a row after which those left out are in doubt */

void psc_review_restart(psc_review *review) {
    review->set.is_live = false;
    review->last = review->steps;
    review->next = review->steps + SHORTEST_PERIOD;
    review->fall = review->fallen = 0;
}

/* The opening's fall tells nothing of the steps to come, and it stands for the first few. */
void psc_review_opening(psc_review *review) {
    psc_review_restart(review);
    review->next -= SHORTEST_PERIOD / 2;
}

void psc_review_step(psc_review *review, double fall) {
    review->steps++;
    review->fallen += fall;
    review->recent_fall += 0.9 * (fall - review->recent_fall);
}

static bool has_outrun(const psc_review *review) {
    return review->set.is_live && review->set.reach > REACH * review->margin;
}

bool psc_evaluate_trial(psc_descent *d) {
    psc_review *review = &d->review;
    if (review->set.is_live) {
        bool going = psc_evaluate_in_set(&review->set, d->evaluator, d->trial);
        if (!going || review->set.reach <= 2 * REACH * review->margin)
            return going;
    }
    return psc_evaluate(d->evaluator, d->trial, PSC_GRADIENT);
}

bool psc_review_is_due(const psc_descent *descent) {
    const psc_review *review = &descent->review;
    const psc_point *point = descent->point;
    if (!review->set.is_live)
        return point->is_modelled || review->steps >= review->next;
    bool is_foreign = !point->is_modelled && point->stamp != review->set.anchor.stamp;
    return is_foreign || review->steps >= review->next || has_outrun(review) ||
           descent->slope < PRECISION * review->slope;
}

static bool evaluate_anchor(psc_descent *d) {
    if (psc_take_as_anchor(&d->review.set, d->evaluator, d->point))
        return true;
    psc_copy(psc_shards_of(d->evaluator)->columns, d->trial->x, d->point->x);
    if (!psc_evaluate_anchor(&d->review.set, d->evaluator, d->trial))
        return false;
    psc_swap_points(d->point, d->trial);
    d->has_old = false;
    return true;
}

/* How the last period went, and what to expect of the next. */
typedef struct trend {
    double steps, fall, rate; /* the fall of one step, and the rate at which it shrinks */
    double present_fall, steps_to_come;
    int64_t period;
} trend;

static trend find_trend(const psc_descent *d) {
    const psc_review *review = &d->review;
    double value = fabs(psc_value_of(d->point)),
           steps = fmax(1, (double)(review->steps - review->last));
    trend t = {steps, .fall = fmax(review->fallen / steps, DBL_MIN)};
    t.rate = fmax(log(review->fall / t.fall) / steps, 0);
    t.present_fall = psc_clip(review->recent_fall, t.fall * exp(-t.rate * steps), t.fall);
    t.steps_to_come = t.rate > 0 ? log(t.present_fall / (d->accuracy * value)) / t.rate : INFINITY;
    if (!(t.present_fall < SLOW * value) && review->steps < LONG_RUN)
        t.steps_to_come = 0;
    t.period = psc_min_count(review->steps / 4, LONGEST_PERIOD);
    t.period = psc_max_count(t.period, t.steps_to_come > PSC_STEPS_FOR_A_SET ? SHORTEST_SET_PERIOD
                                                                             : SHORTEST_PERIOD);
    return t;
}

static bool can_take_census(const psc_descent *d) {
    return psc_is_box(d->domain) &&
           !psc_any_rank(psc_control_of(d->evaluator), !d->evaluator->screen);
}

static psc_census take_census(const psc_descent *d, psc_margins margins) {
    return psc_take_census(&d->review.set, d->evaluator, d->domain, d->metric, d->point, margins);
}

double psc_violated_share(const psc_descent *d, const psc_point *point) {
    if (!can_take_census(d))
        return 1;
    psc_census census = psc_take_census(&d->review.set, d->evaluator, d->domain, d->metric, point,
                                        (psc_margins){0, 0});
    return fmax(census.entries, 1) / psc_shards_of(d->evaluator)->matrix->total_nonzeros;
}

/* A fall of f moves the scaled rows by sqrt(2 f) in all, and the slopes by about as much. */
static psc_margins margins_for(const psc_descent *d, trend t, double reach) {
    double move = sqrt(2 * t.present_fall * fmin((double)t.period, 1 / t.rate));
    double of_row = move / sqrt(fmax(d->review.active.rows, 1));
    double seen = reach / REACH * sqrt((double)t.period / t.steps) * sqrt(t.present_fall / t.fall);
    return (psc_margins){fmax(MARGIN * of_row, seen),
                         MARGIN * move / sqrt((double)d->review.set.columns)};
}

static void give_up_set(psc_review *review) {
    review->set.is_live = false;
    review->pause = 2 * review->pause + SHORTEST_PERIOD;
    review->resumes = review->steps + review->pause;
}

static void renew_set(psc_descent *d, psc_census census, psc_margins margins) {
    psc_review *review = &d->review;
    psc_working_set *set = &review->set;
    if (set->is_live) {
        bool is_young = review->steps - review->chosen < YOUNG;
        bool is_loose =
            census.entries * census.columns < 0.7 * set->entries * (double)set->column_count;
        if (census.strays == 0 && (is_young || !is_loose))
            return;
        if (is_young) {
            give_up_set(review);
            return;
        }
    }
    psc_choose_working_set(set, d->evaluator, d->domain, d->metric, d->point, margins);
    review->chosen = review->steps;
    review->margin = margins.row;
    if (!set->is_live)
        give_up_set(review);
}

static double entries_read(const psc_descent *d) {
    psc_shards *shards = psc_shards_of(d->evaluator);
    double entries = shards->passes * (double)shards->matrix->nonzeros;
    psc_reduce(shards->control, &entries, 1, NULL, 0);
    return entries;
}

/* A model is expected to halve the steps to come. It is renewed ever more seldom. */
static bool newton_is_due(psc_descent *d, trend t) {
    const psc_review *review = &d->review;
    double cost = psc_newton_cost(&d->newton, psc_shards_of(d->evaluator)->matrix, review->active);
    return (double)review->steps >= 3 * (double)review->built &&
           t.steps_to_come * review->active.entries >= 2 * cost &&
           entries_read(d) - review->read_when_built >= cost;
}

static bool fetch_weights(psc_descent *d) {
    psc_point copy = *d->point;
    return psc_evaluate(d->evaluator, &copy, PSC_KEEP_W);
}

static bool build_newton(psc_descent *d) {
    psc_review *review = &d->review;
    if (!fetch_weights(d))
        return false;
    psc_newton_build(&d->newton, d->evaluator, d->metric, d->free, review->active);
    review->built = review->steps;
    review->read_when_built = entries_read(d);
    return true;
}

/* The net move over many steps shows the weak directions. False if halted. */
static bool renew_patch(psc_descent *d, trend t) {
    psc_review *review = &d->review;
    int32_t order = psc_patch_order(&d->newton, review->active);
    if (order == 0 || (double)review->steps < PSC_PATCH_GROWTH * (double)review->looked)
        return true;
    double least_share = psc_patch_look(&d->newton.patch, d->metric, d->point->x, d->free, order);
    double cost = psc_patch_cost(psc_shards_of(d->evaluator)->matrix, review->active, order);
    double work =
        fmin(entries_read(d) - review->read_when_patched, t.steps_to_come * review->active.entries);
    review->looked = review->steps;
    if (isinf(least_share) || work < PSC_WORK_A_PATCH * cost)
        return true;
    if (!fetch_weights(d))
        return false;
    psc_newton_build_patch(&d->newton, d->evaluator, d->metric, d->free, least_share);
    review->read_when_patched = entries_read(d);
    return true;
}

/* Its steps are few, and so long that they would outrun any working set. */
static bool has_whole_model(const psc_descent *d) {
    return d->newton.is_ready && !d->newton.is_clustered;
}

static void speed_up(psc_descent *d, trend t, double reach) {
    psc_review *review = &d->review;
    bool wants_set =
        review->set.is_live || (review->steps >= review->resumes && !has_whole_model(d) &&
                                psc_suits_working_set(&review->set, d->evaluator, d->domain));
    if (wants_set && d->point->stamp != review->set.anchor.stamp && !evaluate_anchor(d))
        return;
    psc_census census =
        take_census(d, review->set.is_live ? margins_for(d, t, reach) : (psc_margins){0, 0});
    double share = census.violated / fmax(census.rows, 1);
    review->active = (psc_active){census.violated, share * census.entries, census.free};
    if ((newton_is_due(d, t) && !build_newton(d)) || !renew_patch(d, t))
        return;
    review->set.is_live &= !has_whole_model(d);
    if (wants_set && !has_whole_model(d))
        renew_set(d, census, margins_for(d, t, reach));
}

bool psc_hold_review(psc_descent *d) {
    psc_review *review = &d->review;
    bool was_modelled = d->point->is_modelled;
    bool is_regular = review->steps >= review->next || has_outrun(review);
    double reach = review->set.is_live ? review->set.reach : 0;
    if ((review->set.is_live || was_modelled) && !evaluate_anchor(d))
        return false;
    review->slope = d->slope;
    double value = psc_value_of(d->point);
    if (was_modelled && value > review->value + 1e-9 * fabs(value))
        give_up_set(review); /* rows that it left out have undone its gains */
    review->value = value;
    if (!is_regular)
        return true;
    trend t = find_trend(d);
    if (review->set.is_live || (t.steps_to_come > PSC_STEPS_FOR_A_SET && can_take_census(d)))
        speed_up(d, t, reach);
    review->last = review->steps;
    review->next = review->steps + t.period;
    review->fall = t.fall;
    review->fallen = 0;
    return !psc_control_of(d->evaluator)->halt;
}
