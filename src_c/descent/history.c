#include "descent/pairs.h"

/* sy / yy leans to the stiffest directions, and a row that is overshot costs nothing. */
#define BOLDNESS 1.4

enum { FEW_PAIRS = 8, MANY_PAIRS = 32, SHORT_VECTOR = 2048 };
enum { LONG_RUN = 192, STEPS_A_LATE_PAIR = 6 };

void psc_history_init(psc_history *history, psc_space space, double nonzeros, bool low_memory,
                      psc_arena *arena) {
    double column_length = nonzeros / (double)psc_max_count(space.length, 1);
    bool is_short = space.length <= SHORT_VECTOR;
    int least = is_short ? MANY_PAIRS : FEW_PAIRS;
    int cheap = (int)psc_clip(column_length / 16, least, MANY_PAIRS);
    int capacity = low_memory ? cheap : (int)psc_clip(column_length / 4, least, PSC_MAX_PAIRS);
    *history = (psc_history){space, is_short ? &psc_double_pairs : &psc_float_pairs, cheap,
                             .capacity = capacity};
    size_t item_size = history->kernels->item_size;
    history->storage = psc_take(arena, 2 * capacity * space.length, item_size);
    history->q = psc_take(arena, space.length, item_size);
    history->free = psc_take(arena, space.length, item_size);
}

void psc_history_clear(psc_history *history) {
    history->count = 0;
}

static psc_totals sweep(const psc_history *history, psc_chunk_fn *chunk, const void *context) {
    return psc_sweep(history->space.threads, history->space.length, chunk, context);
}

/* A power of two, so that it changes no digit. */
static double inverse_unit(double size) {
    return size > 1e-290 && size < 1e290 ? ldexp(1, -ilogb(size)) : 1;
}

static psc_pair with_products(psc_pair pair, psc_totals totals) {
    return (psc_pair){pair.s, pair.y, totals.sum[0], totals.sum[1], totals.sum[2]};
}

/* On a quadratic, a pair made conjugate to the last is the pair that an exact line search would
 * have given, and costs no evaluation. The two cross products agree where the penalty is one. */
static psc_pair conjugate(const psc_history *history, psc_pair pair, psc_pair last) {
    psc_conjugation c = {pair, .last = last};
    psc_totals cross = sweep(history, history->kernels->cross, &c);
    c.of_s = cross.sum[0] / last.sy;
    c.of_y = cross.sum[1] / last.sy;
    bool is_quadratic =
        c.of_s * c.of_y > 0 && fabs(c.of_s - c.of_y) < 0.1 * sqrt(pair.sy / last.sy);
    if (!(last.sy > 0 && is_quadratic && c.of_s * cross.sum[1] < 0.9999 * pair.sy))
        return pair;
    return with_products(pair, sweep(history, history->kernels->subtract, &c));
}

/* A long memory repays its cost in long runs only, so it grows with the run. */
static int pairs_allowed(const psc_history *history, bool has_newton_model) {
    int64_t early =
        history->space.length <= SHORT_VECTOR ? MANY_PAIRS : FEW_PAIRS + history->added / 8;
    int64_t late =
        psc_min_count(history->capacity, (history->added - LONG_RUN) / STEPS_A_LATE_PAIR);
    return (int)psc_max_count(psc_min_count(history->cheap, early), has_newton_model ? 0 : late);
}

void psc_history_add(psc_history *history, psc_step step, bool has_newton_model) {
    size_t bytes = (size_t)history->space.length * history->kernels->item_size;
    if (history->count < pairs_allowed(history, has_newton_model)) {
        char *room = history->storage + 2 * (size_t)history->count * bytes;
        history->pairs[history->count++] = (psc_pair){room, .y = room + bytes};
    }
    psc_pair pair = history->pairs[history->count - 1];
    memmove(history->pairs + 1, history->pairs, (size_t)(history->count - 1) * sizeof pair);
    psc_difference difference = {pair, step, inverse_unit(step.slope)};
    pair = with_products(pair, sweep(history, history->kernels->difference, &difference));
    history->pairs[0] = history->count > 1 ? conjugate(history, pair, history->pairs[1]) : pair;
    history->added++;
    if (!isfinite(pair.ss + pair.yy)) /* a step far longer than its slope has left float32 */
        psc_history_clear(history);
}

static void narrow(const psc_history *history, void *out, double factor, const double *in) {
    sweep(history, history->kernels->narrow, &(psc_conversion){out, in, .factor = factor});
}

static void widen(const psc_history *history, double *out, double factor, void *in) {
    sweep(history, history->kernels->widen, &(psc_conversion){in, .to = out, .factor = factor});
}

typedef struct used_pair {
    const psc_pair *pair;
    double sy, yy, alpha;
} used_pair;

/* Returns how many pairs have curvature on the free variables. The last is yet to be subtracted. */
static int first_loop(const psc_history *history, psc_stage *s, used_pair *used) {
    double least_cosine = fmax(1e-10, 8 * history->kernels->precision);
    int count = 0;
    for (const psc_pair *pair = history->pairs; pair < history->pairs + history->count; pair++) {
        s->v = pair->s, s->w = pair->y;
        psc_totals t = sweep(history, history->kernels->stage, s);
        double sy = s->free ? t.sum[1] : pair->sy, yy = s->free ? t.sum[2] : pair->yy;
        s->factor = 0;
        if (!(sy > least_cosine * sqrt(pair->ss) * sqrt(yy) && yy > 1e-30 * pair->ss))
            continue;
        used[count++] = (used_pair){pair, sy, yy, t.sum[0] / sy};
        s->u = pair->y, s->factor = -t.sum[0] / sy;
    }
    s->w = NULL;
    return count;
}

/* Returns y . M^-1 y for the newest pair. */
static double apply_newton(const psc_history *history, psc_newton *newton, const double *free,
                           used_pair newest, psc_stage *s, double *q, double *y) {
    sweep(history, history->kernels->stage, s);
    s->factor = 0;
    widen(history, q, 1, history->q);
    widen(history, y, 1, newest.pair->y);
    double discount = psc_newton_apply(newton, history->space, free, q, y);
    narrow(history, history->q, 1, q);
    return fmax(newest.yy - discount, 1e-6 * newest.yy);
}

bool psc_history_apply(const psc_history *history, psc_newton *newton, const double *free,
                       bool has_pinned, double slope, double *q, double *scratch) {
    used_pair used[PSC_MAX_PAIRS];
    psc_stage s = {history->q, has_pinned ? history->free : NULL, .u = history->q};
    narrow(history, history->q, inverse_unit(slope), q);
    if (has_pinned)
        narrow(history, history->free, 1, free);
    int count = first_loop(history, &s, used);
    if (count == 0)
        return false;
    double yy = psc_newton_shapes_steps(newton)
                    ? apply_newton(history, newton, free, used[0], &s, q, scratch)
                    : used[0].yy;
    double scale = BOLDNESS * used[0].sy / yy; /* the second loop works on q / scale */
    while (count-- > 0) {
        s.v = used[count].pair->y;
        double beta = sweep(history, history->kernels->stage, &s).sum[0] / used[count].sy;
        s.u = used[count].pair->s, s.factor = used[count].alpha / scale - beta;
    }
    sweep(history, history->kernels->stage, &s);
    widen(history, q, scale / inverse_unit(slope), history->q);
    return true;
}
