/* Far from the answer, a subset of the rows tells nearly as much as all of them. So a descent on a
 * matrix with long columns opens with the paper's long step (6) on one subset after another, for as
 * long as that lowers the penalty faster than its own steps would. */
#include "descent/descent.h"

#include "descent/tuning.h"
#include "matrix/packed.h"

typedef struct opening {
    psc_descent *descent;
    psc_shards *shards;
    psc_point *point;        /* the descent's trial; its figures are those of the last subset */
    double *move;            /* the last, in the metric's units */
    double *mean;            /* of the points of this half sweep */
    double last_penalty;     /* of all rows, as the last half sweep saw it */
    double most_subsets;     /* that leave each task a block */
    double entries_a_subset; /* the fewest that repay a step */
} opening;

/* move <- of_move * move - of_slope * slope, in the metric's units. */
typedef struct long_step {
    const opening *opening;
    const double *g;
    double of_slope, of_move, share_of_mean;
} long_step;

/* Leaves the slopes of the variables that are not pressed against a side in the point's g. */
static void slope_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const long_step *s = context;
    const psc_descent *d = s->opening->descent;
    const psc_values lower = d->domain->lower, upper = d->domain->upper;
    const double *x = s->opening->point->x, *g = s->g, *move = s->opening->move;
    const double *inverse = d->metric.inverse;
    double *slopes = s->opening->point->g, squares = 0, along = 0, moved = 0;
    PSC_SIMD_SUM(squares, along, moved)
    for (int64_t j = begin; j < end; j++) {
        double least = x[j] >= psc_at(upper, j) ? 0 : -INFINITY;
        double most = x[j] <= psc_at(lower, j) ? 0 : INFINITY;
        double slope = slopes[j] = inverse[j] * psc_clip(g[j], least, most);
        squares += slope * slope;
        along += slope * move[j];
        moved += move[j] * move[j];
    }
    *totals = (psc_totals){.sum = {squares, along, moved}};
}

static void move_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const long_step s = *(const long_step *)context;
    const opening o = *s.opening;
    const double *inverse = o.descent->metric.inverse, *slopes = o.point->g;
    double *x = o.point->x;
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        x[j] += inverse[j] * (o.move[j] = s.of_move * o.move[j] - s.of_slope * slopes[j]);
    psc_clip_to_box(o.descent->domain, x, begin, end);
    for (int64_t j = begin; j < end; j++)
        o.mean[j] = (1 - s.share_of_mean) * o.mean[j] + s.share_of_mean * x[j];
}

/* Every feasible point lies beyond the subset's surrogate constraint, and beyond the end of the
 * last move. Where the two disagree, the step goes to their intersection. */
static void choose_move(long_step *step, double length, double relaxation, psc_totals slopes) {
    double squares = slopes.sum[0], along = slopes.sum[1], moved = slopes.sum[2];
    double cosine = along > 0 ? fmin(along / sqrt(squares) / sqrt(moved), PSC_SHARPEST_COSINE) : 0;
    bool zigzags = cosine > PSC_ZIGZAG_COSINE;
    step->of_slope = zigzags ? length / (1 - cosine * cosine) : relaxation * length;
    step->of_move = zigzags ? step->of_slope * cosine * cosine * squares / along : 0;
}

/* With the figures of one in `subsets` of the rows. False, without a move, if their slopes all but
 * cancel: x is then near their least penalty, where the long step diverges. */
static bool take_long_step(const opening *o, const psc_point *figures, int subsets,
                           double share_of_mean) {
    psc_space space = o->shards->columns;
    long_step step = {o, figures->g, .share_of_mean = share_of_mean};
    psc_totals slopes = psc_sweep(space.threads, space.length, slope_chunk, &step);
    double work = figures->summary.work, squares = slopes.sum[0];
    if (!(work <= PSC_LONGEST_STEP * subsets * squares))
        return false;
    if (work > 0)
        choose_move(&step, work / squares, subsets > 1 ? PSC_OPENING_RELAXATION : 1, slopes);
    psc_sweep(space.threads, space.length, move_chunk, &step);
    return true;
}

/* A power of two, for the order of the subsets. */
static int subsets_for(const opening *o, double entries) {
    double most = fmin(o->most_subsets, entries / o->entries_a_subset);
    return most >= 1 ? 1 << ilogb(most) : 0;
}

/* Neighbouring blocks are often alike, so their subsets are kept far apart in time. */
static psc_subset in_bit_reversed_order(int turn, int subsets) {
    int first = 0;
    for (int bit = 1; bit < subsets; bit *= 2)
        first = 2 * first + ((turn & bit) != 0);
    return (psc_subset){first, subsets};
}

/* False if the rows are met, or it has not gained enough for another. In that case the point
 * becomes the mean, which has less of the subsets' noise. */
static bool sweep_half(opening *o, int first_turn, int subsets, psc_row_filter filter) {
    double penalty = 0, excess = -INFINITY;
    for (int k = 0; k < subsets / 2; k++) {
        psc_subset subset = in_bit_reversed_order(first_turn + k, subsets);
        psc_poll(o->shards->control);
        if (!psc_evaluate_subset(o->descent->evaluator, subset, filter, o->point) ||
            !take_long_step(o, o->point, subsets, 1.0 / (k + 1)))
            return false;
        penalty += 2 * o->point->summary.penalty;
        excess = psc_max(o->point->summary.weighted_excess, excess);
    }
    bool has_gained = PSC_OPENING_GAIN * penalty < o->last_penalty;
    o->last_penalty = penalty;
    if (!has_gained) {
        psc_copy(o->shards->columns, o->point->x, o->mean);
        psc_domain_project(o->descent->domain, o->point->x);
    }
    return has_gained && excess > 0;
}

/* Returns the subsets for the next sweep, or 0 for none. The screen's clock advances once a sweep,
 * since the zigzag of the steps would wake every row. */
static int sweep(opening *o, int subsets) {
    psc_shards *shards = o->shards;
    psc_screen *screen = o->descent->evaluator->screen;
    psc_row_filter filter =
        screen ? psc_screen_advance(screen, shards, o->point->x, false) : (psc_row_filter){0};
    double before = shards->passes;
    bool goes_on = sweep_half(o, 0, subsets, filter) && sweep_half(o, subsets / 2, subsets, filter);
    double entries = (shards->passes - before) * (double)shards->matrix->nonzeros;
    psc_count_passes(shards, shards->passes - before);
    o->descent->evaluator->workspace->evaluations++;
    psc_reduce(shards->control, &entries, 1, NULL, 0);
    return goes_on ? subsets_for(o, entries) : 0;
}

/* A screen that promises to miss no row would have to follow every step. */
static bool suits(const psc_descent *d) {
    const psc_evaluator *e = d->evaluator;
    const psc_shards *shards = psc_shards_of(e);
    bool is_plain = !e->target && !e->hard.stiffness && !psc_has_terms(e);
    return is_plain && (!e->screen || e->screen->guesses) && psc_is_box(d->domain) &&
           psc_can_fuse(shards) && !shards->matrix->tiles;
}

/* Each task of a step clears and adds a copy of the sum. One thread takes the steps of two. */
static opening plan(psc_descent *d) {
    psc_shards *shards = psc_shards_of(d->evaluator);
    double sums[] = {(double)shards->matrix->blocks, shards->count, !suits(d)};
    psc_reduce(shards->control, sums, PSC_COUNT(sums), NULL, 0);
    double tasks = fmax(sums[1], 2), columns = (double)shards->columns.length;
    return (opening){d,
                     shards,
                     d->trial,
                     .move = d->direction,
                     .mean = d->old_reduced,
                     .last_penalty = INFINITY,
                     .most_subsets = sums[2] > 0 ? 0 : fmin(sums[0] / tasks, PSC_MOST_SUBSETS),
                     .entries_a_subset = PSC_ENTRIES_A_COLUMN * tasks * columns};
}

/* A halted solve evaluates its last point anew, so it need not lose the sweeps that clearly gained.
 */
static void keep_progress(const opening *o) {
    psc_point *point = o->descent->point;
    if (!(2 * o->last_penalty < point->summary.penalty))
        return;
    psc_copy(o->shards->columns, point->x, o->point->x);
    point->stamp = -2; /* no evaluation describes it yet */
}

bool psc_open_with_subsets(psc_descent *descent) {
    opening o = plan(descent);
    int subsets = subsets_for(&o, o.shards->matrix->total_nonzeros);
    if (subsets < PSC_SUBSETS_TO_OPEN)
        return false;
    psc_copy(o.shards->columns, o.point->x, descent->point->x);
    psc_fill(o.shards->columns, o.move, 0);
    if (!take_long_step(&o, descent->point, 1, 1))
        return false;
    descent->has_old = false;
    while (subsets >= PSC_FEWEST_SUBSETS)
        subsets = sweep(&o, subsets);
    bool going = psc_evaluate(descent->evaluator, o.point, PSC_GRADIENT);
    if (!going)
        keep_progress(&o);
    return going;
}
