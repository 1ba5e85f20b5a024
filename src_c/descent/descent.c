#include "descent/descent.h"

enum { QUASI_NEWTON_TRIALS = 4, SAFE_TRIALS = 60, PATIENCE = 24 };
#define SUFFICIENT 1e-4

void psc_descent_init(psc_descent *descent, psc_evaluator *evaluator, const psc_domain *domain,
                      psc_metric metric, psc_point *point, psc_point *trial, psc_arena *arena) {
    psc_shards *shards = psc_shards_of(evaluator);
    *descent = (psc_descent){evaluator, domain, metric, point, .trial = trial};
    psc_history_init(&descent->history, shards->columns, shards->matrix->total_nonzeros,
                     shards->matrix->low_memory, arena);
    psc_scaling_init(&descent->scaling, domain, metric, arena);
    descent->accuracy = 1e-20;
    psc_working_set_init(&descent->review.set, shards, arena);
    psc_newton_init(&descent->newton, shards, arena);
    double **vectors[] = {&descent->reduced, &descent->free, &descent->direction, &descent->old_x,
                          &descent->old_reduced};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, shards->columns.length);
    psc_descent_restart(descent);
}

void psc_descent_restart(psc_descent *descent) {
    psc_history_clear(&descent->history);
    psc_review_restart(&descent->review);
    psc_patch_forget(&descent->newton.patch);
    descent->scaling.is_stale = true;
    descent->safe_step = 0;
    descent->stretch = 1;
    psc_descent_resume(descent);
}

void psc_descent_resume(psc_descent *descent) {
    descent->has_old = false;
    descent->review.value = INFINITY;
    descent->steps = descent->last_progress = 0;
    descent->record_penalty = descent->record_slope = INFINITY;
}

/* What one step knows about its starting point. */
typedef struct search {
    psc_descent *d;
    psc_space space;
    double noise;      /* rounding error of the penalty */
    double long_step;  /* the paper's step (6), along the face */
    double multiplier; /* of the face */
    bool has_pinned;
} search;

/* The move from the point to the trial. */
typedef struct move {
    double slope, end_slope; /* g . s at either end */
    double squares;          /* of s, in the metric */
    double correction;       /* added to both slopes */
} move;

typedef struct placing {
    const psc_descent *d;
    psc_metric metric;
    const double *direction; /* in the metric's units; NULL for the gradient */
    double length;
} placing;

static void move_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const placing *p = context;
    const psc_descent *d = p->d;
    const double *x = d->point->x, *g = d->point->g, *to = d->trial->x, *scale = p->metric.scale;
    double slope = 0, squares = 0;
    PSC_SIMD_SUM(slope, squares)
    for (int64_t j = begin; j < end; j++) {
        double s = to[j] - x[j];
        slope += g[j] * s;
        squares += (scale[j] * s) * (scale[j] * s);
    }
    *totals = (psc_totals){.sum = {slope, squares}};
}

static void end_slope_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_descent *d = context;
    const double *x = d->point->x, *g = d->trial->g, *to = d->trial->x;
    double slope = 0;
    PSC_SIMD_SUM(slope)
    for (int64_t j = begin; j < end; j++)
        slope += g[j] * (to[j] - x[j]);
    totals->sum[0] = slope;
}

/* A box is projected onto chunk by chunk, while the trial is in the cache. */
static void place_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const placing p = *(const placing *)context;
    const double *x = p.d->point->x, *g = p.d->point->g, *inverse = p.metric.inverse;
    double *to = p.d->trial->x;
    for (int64_t j = begin; j < end; j++)
        to[j] = x[j] - p.length * (inverse[j] * (p.direction ? p.direction[j] : inverse[j] * g[j]));
    if (psc_is_box(p.d->domain)) {
        psc_clip_to_box(p.d->domain, to, begin, end);
        move_chunk(&p, begin, end, totals);
    }
}

/* trial = P(x - length * direction). Rounding takes the trial off the face, and the gradient across
 * the face would turn that into a slope which hides that of a short move along it. */
static move place_trial(const search *s, const double *direction, double length) {
    psc_descent *d = s->d;
    placing p = {d, direction ? d->scaling.steps : d->scaling.safeguard, direction, length};
    psc_totals totals = psc_sweep(s->space.threads, s->space.length, place_chunk, &p);
    if (!psc_is_box(d->domain)) {
        psc_domain_project_in(d->domain, p.metric, d->trial->x);
        totals = psc_sweep(s->space.threads, s->space.length, move_chunk, &p);
    }
    double correction =
        s->multiplier != 0
            ? s->multiplier * d->domain->type->drift(d->domain, d->point->x, d->trial->x)
            : 0;
    return (move){totals.sum[0] + correction, 0, totals.sum[1], correction};
}

static move place_paper_step(const search *s, double step) {
    return place_trial(s, NULL, step);
}

/* Evaluates the trial and returns how far the penalty fell. Where rounding hides that, the slopes
 * at the two ends still tell it. */
static double try_move(const search *s, move *m) {
    psc_descent *d = s->d;
    if (!isfinite(m->squares) || !psc_evaluate_trial(d) || !psc_is_finite(d->trial))
        return -INFINITY;
    m->end_slope =
        psc_sweep(s->space.threads, s->space.length, end_slope_chunk, d).sum[0] + m->correction;
    double fall = psc_value_of(d->point) - psc_value_of(d->trial);
    return d->fall = fabs(fall) > s->noise ? fall : -(m->slope + m->end_slope) / 2;
}

static bool is_accepted(const search *s, double fall, double required) {
    bool is_solution = !s->d->evaluator->objective && s->d->trial->summary.excess <= 0;
    return fall > -INFINITY && (is_solution || fall >= SUFFICIENT * required);
}

/* The share of a move at which the parabola through its figures is least. */
static double backtrack(move m, double fall, double least) {
    double share = -m.slope / (2 * (-fall - m.slope));
    return share > least ? psc_min(share, 0.5) : least;
}

static bool is_halted(const search *s) {
    return psc_control_of(s->d->evaluator)->halt != PSC_GO;
}

static double short_step(const psc_descent *d) {
    return d->safe_step > 0 ? fmin(d->safe_step, 1) : 1;
}

/* The reaction of the constraints is normal to the face. Along it the direction presses outwards as
 * the paper's step does, so that the projection lands on the same face. From a ball a tangent
 * leads outwards by itself. */
static void align_with_face(const search *s) {
    psc_descent *d = s->d;
    const double *inverse = d->scaling.steps.inverse;
    double *normal = d->trial->g;
    psc_tangent face = {d->scaling.steps, d->point->g, d->reduced, d->free};
    psc_restrict_to_face(d->domain, &face, d->direction);
    if (d->domain->type->curvature)
        return;
    psc_add_scaled(s->space, normal, d->point->g, -1, d->free, d->reduced);
    psc_add_scaled(s->space, d->direction, d->direction, short_step(d), inverse, normal);
}

/* Accepts only a fall in proportion to what the paper's step promises. Without pairs the direction
 * is the gradient, which is worth trying where the paper's step has another metric, and after the
 * opening, where the long step may be far too long. */
static bool quasi_newton_step(const search *s) {
    psc_descent *d = s->d;
    bool has_two_metrics = psc_has_two_metrics(&d->scaling);
    bool has_pairs = (d->safe_step > 0 || has_two_metrics) &&
                     psc_history_apply(&d->history, &d->newton, d->free, s->has_pinned, d->slope,
                                       d->direction, d->trial->g);
    bool has_opened = d->safe_step > 0 && d->history.added == 0;
    if (!has_pairs && !has_two_metrics && !has_opened)
        return false;
    if (!psc_is_box(d->domain))
        align_with_face(s);
    double paper_step = d->safe_step > 0 ? d->safe_step : 1;
    double promised = place_paper_step(s, paper_step).squares / paper_step;
    double length = has_pairs ? d->stretch : fmin(s->long_step, has_opened ? d->stretch : 1);
    /* A flat direction in the pairs can make the step far too long, again and again. */
    int trials = d->has_failed ? 4 * QUASI_NEWTON_TRIALS : QUASI_NEWTON_TRIALS;
    d->has_failed = false;
    for (int trial = 0; trial < trials && !is_halted(s); trial++) {
        move m = place_trial(s, d->direction, length);
        if (!(m.slope < 0)) { /* the projection bent it uphill */
            length /= 8;
            continue;
        }
        double fall = try_move(s, &m);
        if (is_accepted(s, fall, fmax(-m.slope, 1e-2 * promised))) {
            d->stretch = trial == 0 && m.end_slope < 0.9 * m.slope ? fmin(4 * length, 1e6) : 1;
            return true;
        }
        length *= backtrack(m, fall, 0.1);
    }
    d->has_failed = true;
    return false;
}

/* Backtracking ends at or above a fixed share of 1 / lambda, so lambda is never needed. */
static bool safe_step(const search *s) {
    psc_descent *d = s->d;
    double step = d->safe_step > 0 ? fmin(s->long_step, 1e3 * d->safe_step) : s->long_step;
    d->stretch = 1;
    for (int trial = 0; trial < SAFE_TRIALS && !is_halted(s); trial++) {
        move m = place_paper_step(s, step);
        if (!(m.slope < 0))
            return false;
        double fall = try_move(s, &m);
        if (is_accepted(s, fall, -m.slope)) {
            d->safe_step = step;
            return true;
        }
        step *= backtrack(m, fall, 1e-3);
    }
    return false;
}

/* Also sums the squares of the direction and of x, in the metric. */
static void slope_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const search *s = context;
    const psc_descent *d = s->d;
    const double *x = d->point->x, *reduced = d->reduced, *free = s->has_pinned ? d->free : NULL;
    const psc_metric metric = d->scaling.steps;
    double *direction = d->direction, slope = 0, size = 0;
    for (int64_t j = begin; j < end; j++)
        direction[j] = metric.inverse[j] * reduced[j] * (free ? free[j] : 1);
    PSC_SIMD_SUM(slope, size)
    for (int64_t j = begin; j < end; j++) {
        slope += direction[j] * direction[j];
        size += (metric.scale[j] * x[j]) * (metric.scale[j] * x[j]);
    }
    *totals = (psc_totals){.sum = {slope, size}};
}

/* The pairs, the step and the record of the slope were all measured in the old metric. */
static void forget_metric(psc_descent *d) {
    psc_history_clear(&d->history);
    d->has_old = false;
    d->safe_step = 0;
    d->record_slope = INFINITY;
}

/* Leaves the gradient along the face in `direction`, and learns from the last move. */
static search look_around(psc_descent *d) {
    psc_shards *shards = psc_shards_of(d->evaluator);
    const psc_point *p = d->point;
    search s = {d, .space = shards->columns};
    psc_face_query query = {p->x, p->g, d->metric, short_step(d), d->reduced, d->free};
    psc_face face;
    if (psc_scale_for_face(&d->scaling, d->domain, query, &face))
        forget_metric(d);
    s.has_pinned = face.pinned > 0;
    s.multiplier = face.multiplier;
    if (d->has_old) {
        psc_step step = {d->scaling.steps, p->x, d->reduced, d->old_x, d->old_reduced, d->slope};
        psc_history_add(&d->history, step, d->newton.is_ready);
    } else {
        psc_copy(s.space, d->old_x, p->x);
        psc_copy(s.space, d->old_reduced, d->reduced);
    }
    d->has_old = true;
    psc_totals squares = psc_sweep(s.space.threads, s.space.length, slope_chunk, &s);
    d->slope = sqrt(squares.sum[0]);
    d->size = sqrt(squares.sum[1]) + sqrt(p->summary.work);
    s.long_step = fmin(p->summary.work / d->slope / d->slope, 1e12);
    if (p->objective.magnitude > 0 || p->summary.work == 0) /* step (6) knows of rows only */
        s.long_step = d->safe_step > 0 ? 4 * d->safe_step : 1;
    s.noise = 8 * shards->matrix->precision * sqrt(p->summary.work) * d->size +
              8 * DBL_EPSILON * p->objective.magnitude;
    return s;
}

static bool is_progressing(const search *s) {
    psc_descent *d = s->d;
    double penalty = psc_value_of(d->point);
    if (penalty < d->record_penalty - s->noise) {
        d->record_penalty = penalty;
        d->record_slope = d->slope;
        d->last_progress = d->steps;
    } else if (d->slope < 0.7 * d->record_slope) {
        d->record_slope = d->slope;
        d->last_progress = d->steps;
    }
    return d->slope > 0 && d->steps - d->last_progress < PATIENCE + d->steps / 8;
}

/* A row that screening missed makes the point look better than any trial can be. */
static bool retry_on_all_rows(const search *s) {
    psc_descent *d = s->d;
    if (d->point->summary.guessed == 0)
        return false;
    psc_copy(s->space, d->trial->x, d->point->x);
    if (!psc_evaluate(d->evaluator, d->trial, PSC_GRADIENT | PSC_ALL_ROWS))
        return false;
    if (psc_value_of(d->trial) > psc_value_of(d->point) + s->noise)
        d->record_penalty = INFINITY; /* it was set without those rows */
    d->has_old = d->review.set.is_live = false;
    return true;
}

/* Only the first step may be one. It leaves no pair: its move is too long and too rough. */
static bool opening_step(const search *s) {
    psc_descent *d = s->d;
    bool may_open = d->may_open;
    d->may_open = false;
    if (!may_open || !psc_open_with_subsets(d) || !psc_is_finite(d->trial))
        return false;
    d->fall = psc_value_of(d->point) - psc_value_of(d->trial);
    if (!(d->fall > s->noise))
        return false;
    d->safe_step = s->long_step;
    d->stretch = 1 / psc_violated_share(d, d->trial);
    return true;
}

bool psc_descent_step(psc_descent *descent) {
    search s = look_around(descent);
    if (psc_review_is_due(descent)) {
        if (!psc_hold_review(descent))
            return false;
        if (!descent->has_old)
            s = look_around(descent);
    }
    bool progressing = is_progressing(&s);
    bool has_opened = progressing && opening_step(&s);
    bool moved = has_opened || (progressing && quasi_newton_step(&s));
    if (!moved && retry_on_all_rows(&s)) {
        psc_swap_points(descent->point, descent->trial);
        return psc_descent_step(descent); /* once: the point is no guess now */
    }
    if (!moved && progressing)
        moved = safe_step(&s);
    if (moved)
        psc_swap_points(descent->point, descent->trial);
    descent->fall = moved ? fabs(descent->fall) : 0;
    psc_review_step(&descent->review, descent->fall);
    if (has_opened)
        psc_review_opening(&descent->review);
    descent->steps += moved;
    return moved;
}

void psc_descent_find_face(psc_descent *descent) {
    descent->has_old = false;
    look_around(descent);
}

double psc_descent_follow(psc_descent *descent, const double *direction) {
    double length = 1, total = 0;
    descent->has_old = false;
    search s = look_around(descent);
    for (int trial = 0; trial < 4 * QUASI_NEWTON_TRIALS && !is_halted(&s); trial++) {
        move m = place_trial(&s, direction, length);
        double fall = m.slope < 0 ? try_move(&s, &m) : -INFINITY;
        if (is_accepted(&s, fall, -m.slope)) {
            psc_swap_points(descent->point, descent->trial);
            total += fall;
            if (m.end_slope > m.slope / 4)
                break;
            length *= 4;
        } else if (total > 0) {
            break;
        } else {
            length *= backtrack(m, fall, 0.1);
        }
    }
    return total;
}
