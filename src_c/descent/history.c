#include "descent/history.h"

/* sy / yy leans to the stiffest directions, and a row that is overshot costs nothing. */
#define BOLDNESS 1.4

enum { FEW_PAIRS = 8, MANY_PAIRS = 32, SHORT_VECTOR = 2048 };
enum { LONG_RUN = 192, STEPS_A_LATE_PAIR = 6 };

void psc_history_init(psc_history *history, psc_space space, double nonzeros, bool low_memory,
                      psc_arena *arena) {
    double column_length = nonzeros / (double)psc_max_count(space.length, 1);
    int least = space.length <= SHORT_VECTOR ? MANY_PAIRS : FEW_PAIRS;
    int cheap = (int)psc_clip(column_length / 16, least, MANY_PAIRS);
    int capacity = low_memory ? cheap : (int)psc_clip(column_length / 4, least, PSC_MAX_PAIRS);
    *history = (psc_history){space, cheap, .capacity = capacity};
    history->storage = psc_take_doubles(arena, 2 * capacity * space.length);
}

void psc_history_clear(psc_history *history) {
    history->count = 0;
}

static psc_pair with_products(psc_pair pair, psc_totals totals) {
    return (psc_pair){pair.s, pair.y, totals.sum[0], totals.sum[1], totals.sum[2]};
}

typedef struct difference {
    psc_pair pair;
    psc_metric metric;
    const double *x, *g;
    double *old_x, *old_g;
} difference;

static void difference_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const difference d = *(const difference *)context;
    double sy = 0, ss = 0, yy = 0;
    PSC_SIMD_SUM(sy, ss, yy)
    for (int64_t j = begin; j < end; j++) {
        double s = d.pair.s[j] = (d.x[j] - d.old_x[j]) * d.metric.scale[j];
        double y = d.pair.y[j] = (d.g[j] - d.old_g[j]) * d.metric.inverse[j];
        d.old_x[j] = d.x[j];
        d.old_g[j] = d.g[j];
        sy += s * y;
        ss += s * s;
        yy += y * y;
    }
    *totals = (psc_totals){.sum = {sy, ss, yy}};
}

typedef struct conjugation {
    psc_pair pair, last;
    double of_s, of_y; /* multiples of the last pair to subtract */
} conjugation;

static void cross_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const conjugation c = *(const conjugation *)context;
    double s_with_last = 0, y_with_last = 0;
    PSC_SIMD_SUM(s_with_last, y_with_last)
    for (int64_t j = begin; j < end; j++) {
        s_with_last += c.pair.s[j] * c.last.y[j];
        y_with_last += c.pair.y[j] * c.last.s[j];
    }
    *totals = (psc_totals){.sum = {s_with_last, y_with_last}};
}

static void subtract_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const conjugation c = *(const conjugation *)context;
    double sy = 0, ss = 0, yy = 0;
    PSC_SIMD_SUM(sy, ss, yy)
    for (int64_t j = begin; j < end; j++) {
        double s = c.pair.s[j] -= c.of_s * c.last.s[j];
        double y = c.pair.y[j] -= c.of_y * c.last.y[j];
        sy += s * y;
        ss += s * s;
        yy += y * y;
    }
    *totals = (psc_totals){.sum = {sy, ss, yy}};
}

/* On a quadratic, a pair made conjugate to the last is the pair that an exact line search would
 * have given, and costs no evaluation. The two cross products agree where the penalty is one. */
static psc_pair conjugate(psc_space space, psc_pair pair, psc_pair last) {
    conjugation c = {pair, .last = last};
    psc_totals cross = psc_sweep(space.threads, space.length, cross_chunk, &c);
    c.of_s = cross.sum[0] / last.sy;
    c.of_y = cross.sum[1] / last.sy;
    bool is_quadratic =
        c.of_s * c.of_y > 0 && fabs(c.of_s - c.of_y) < 0.1 * sqrt(pair.sy / last.sy);
    if (!(last.sy > 0 && is_quadratic && c.of_s * cross.sum[1] < 0.9999 * pair.sy))
        return pair;
    return with_products(pair, psc_sweep(space.threads, space.length, subtract_chunk, &c));
}

/* A long memory repays its cost in long runs only, so it grows with the run. */
static int pairs_allowed(const psc_history *history) {
    int64_t early =
        history->space.length <= SHORT_VECTOR ? MANY_PAIRS : FEW_PAIRS + history->added / 8;
    int64_t late =
        psc_min_count(history->capacity, (history->added - LONG_RUN) / STEPS_A_LATE_PAIR);
    return (int)psc_max_count(psc_min_count(history->cheap, early), late);
}

void psc_history_add(psc_history *history, psc_metric metric, const double *x, const double *g,
                     double *old_x, double *old_g) {
    psc_space space = history->space;
    if (history->count < pairs_allowed(history)) {
        double *room = history->storage + 2 * history->count * space.length;
        history->pairs[history->count++] = (psc_pair){room, .y = room + space.length};
    }
    psc_pair pair = history->pairs[history->count - 1];
    memmove(history->pairs + 1, history->pairs, (size_t)(history->count - 1) * sizeof pair);
    difference d = {pair, metric, x, g, old_x, old_g};
    pair = with_products(pair, psc_sweep(space.threads, space.length, difference_chunk, &d));
    history->pairs[0] = history->count > 1 ? conjugate(space, pair, history->pairs[1]) : pair;
    history->added++;
}

/* One sweep of the two-loop recursion finishes a pair and starts the next:
 * q += factor * free * u, then v . q and, if w is given, v . (free w) and w . (free w). */
typedef struct stage {
    double *q;
    const double *free, *u, *v, *w;
    double factor;
} stage;

static void stage_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const stage s = *(const stage *)context;
    double vq = 0, vw = 0, ww = 0;
    if (!s.free) {
        PSC_SIMD_SUM(vq)
        for (int64_t j = begin; j < end; j++)
            vq += s.v[j] * (s.q[j] += s.factor * s.u[j]);
    } else if (!s.w) {
        PSC_SIMD_SUM(vq)
        for (int64_t j = begin; j < end; j++)
            vq += s.v[j] * (s.q[j] += s.factor * s.free[j] * s.u[j]);
    } else {
        PSC_SIMD_SUM(vq, vw, ww)
        for (int64_t j = begin; j < end; j++) {
            double w = s.free[j] * s.w[j];
            vq += s.v[j] * (s.q[j] += s.factor * s.free[j] * s.u[j]);
            vw += s.v[j] * w;
            ww += w * w;
        }
    }
    *totals = (psc_totals){.sum = {vq, vw, ww}};
}

static psc_totals run_stage(psc_space space, const stage *s) {
    return psc_sweep(space.threads, space.length, stage_chunk, s);
}

typedef struct used_pair {
    const psc_pair *pair;
    double sy, alpha;
} used_pair;

bool psc_history_apply(const psc_history *history, const double *free, double *q) {
    used_pair used[PSC_MAX_PAIRS];
    stage s = {q, free, .u = q};
    double scale = 0;
    int count = 0;
    for (const psc_pair *pair = history->pairs; pair < history->pairs + history->count; pair++) {
        s.v = pair->s, s.w = pair->y;
        psc_totals t = run_stage(history->space, &s);
        double sy = free ? t.sum[1] : pair->sy, yy = free ? t.sum[2] : pair->yy;
        s.factor = 0;
        if (!(sy > 1e-10 * sqrt(pair->ss) * sqrt(yy) && yy > 1e-30 * pair->ss))
            continue;
        scale = count ? scale : BOLDNESS * sy / yy;
        used[count++] = (used_pair){pair, sy, t.sum[0] / sy};
        s.u = pair->y, s.factor = -t.sum[0] / sy;
    }
    if (count == 0)
        return false;
    s.w = NULL; /* the second loop works on q / scale */
    while (count-- > 0) {
        s.v = used[count].pair->y;
        double beta = run_stage(history->space, &s).sum[0] / used[count].sy;
        s.u = used[count].pair->s, s.factor = used[count].alpha / scale - beta;
    }
    run_stage(history->space, &s);
    psc_combine(history->space, q, scale, q, 0, q);
    return true;
}
