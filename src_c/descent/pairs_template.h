/* See pairs.h. Included once for each REAL. */
#define KERNELS                                                                                    \
    NAME(difference), NAME(cross), NAME(subtract), NAME(stage), NAME(narrow), NAME(widen)

static inline REAL NAME(narrowed)(double wide) {
    REAL value = (REAL)wide;
    return (value > SMALLEST) | (value < -SMALLEST) ? value : 0;
}

static void NAME(add_lanes)(REAL sums[3][LANES], psc_totals *totals) {
    for (int k = 0; k < 3; k++)
        for (int lane = 0; lane < LANES; lane++)
            totals->sum[k] += sums[k][lane];
}

static void NAME(measure)(psc_pair pair, int64_t begin, int64_t end, psc_totals *totals) {
    const REAL *s = pair.s, *y = pair.y;
    REAL sums[3][LANES] = {{0}};
    FOR_LANES(sums[0][lane] += s[j] * y[j]; sums[1][lane] += s[j] * s[j];
              sums[2][lane] += y[j] * y[j];)
    NAME(add_lanes)(sums, totals);
}

static void NAME(difference)(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_difference d = *(const psc_difference *)context;
    const psc_step step = d.step;
    REAL *s = d.pair.s, *y = d.pair.y;
    PSC_PRAGMA(omp simd)
    for (int64_t j = begin; j < end; j++) {
        s[j] = NAME(narrowed)((step.x[j] - step.old_x[j]) * step.metric.scale[j] * d.factor);
        y[j] = NAME(narrowed)((step.g[j] - step.old_g[j]) * step.metric.inverse[j] * d.factor);
        step.old_x[j] = step.x[j];
        step.old_g[j] = step.g[j];
    }
    NAME(measure)(d.pair, begin, end, totals);
}

static void NAME(cross)(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_conjugation *c = context;
    const REAL *s = c->pair.s, *y = c->pair.y, *last_s = c->last.s, *last_y = c->last.y;
    REAL sums[3][LANES] = {{0}};
    FOR_LANES(sums[0][lane] += s[j] * last_y[j]; sums[1][lane] += y[j] * last_s[j];)
    NAME(add_lanes)(sums, totals);
}

static void NAME(subtract)(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_conjugation *c = context;
    const REAL *last_s = c->last.s, *last_y = c->last.y, of_s = (REAL)c->of_s, of_y = (REAL)c->of_y;
    REAL *s = c->pair.s, *y = c->pair.y;
    PSC_PRAGMA(omp simd)
    for (int64_t j = begin; j < end; j++) {
        s[j] -= of_s * last_s[j];
        y[j] -= of_y * last_y[j];
    }
    NAME(measure)(c->pair, begin, end, totals);
}

static void NAME(stage)(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_stage *s = context;
    const REAL *free = s->free, *u = s->u, *v = s->v, *w = s->w, factor = (REAL)s->factor;
    REAL *q = s->q, sums[3][LANES] = {{0}};
    if (!free) {
        FOR_LANES(sums[0][lane] += v[j] * (q[j] += factor * u[j]);)
    } else if (!w) {
        FOR_LANES(sums[0][lane] += v[j] * (q[j] += factor * free[j] * u[j]);)
    } else {
        FOR_LANES(REAL kept = free[j] * w[j];
                  sums[0][lane] += v[j] * (q[j] += factor * free[j] * u[j]);
                  sums[1][lane] += v[j] * kept; sums[2][lane] += kept * kept;)
    }
    NAME(add_lanes)(sums, totals);
}

static void NAME(narrow)(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_conversion c = *(const psc_conversion *)context;
    REAL *narrow = c.narrow;
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        narrow[j] = NAME(narrowed)(c.factor * c.from[j]);
}

static void NAME(widen)(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_conversion c = *(const psc_conversion *)context;
    const REAL *narrow = c.narrow;
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        c.to[j] = c.factor * narrow[j];
}
