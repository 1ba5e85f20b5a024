/* Which rows and columns are in play, and the working set that holds them. */
#include "evaluation/working_set.h"

/* The copy may take this share of the size of the matrix's own arrays. */
#define MOST_OF_MATRIX 0.5

/* With more, the copy's vectors leave the cache, and the matrix's own layout does better. */
enum { MOST_COLUMNS = 1 << 17 };

void psc_working_set_init(psc_working_set *set, psc_shards *shards, psc_arena *arena) {
    const psc_matrix *matrix = shards->matrix;
    *set = (psc_working_set){.columns = matrix->columns, .threads = shards->count};
    if (psc_is_operator(matrix) || matrix->low_memory || !psc_screening_pays(matrix) ||
        psc_max_count(matrix->rows, matrix->columns) > INT32_MAX)
        return;
    size_t entry =
        psc_value_size(matrix->given.value_type) + psc_index_size(matrix->given.index_type);
    set->pool.size = (size_t)(MOST_OF_MATRIX * (double)entry * (double)matrix->nonzeros);
    set->pool.start = psc_take(arena, (int64_t)set->pool.size, 1);
    set->sums = psc_take(arena, set->threads, sizeof *set->sums);
    set->has_row = psc_take(arena, matrix->rows, 1);
    set->place = psc_take(arena, matrix->columns, sizeof *set->place);
    psc_point_init(&set->anchor, matrix->columns, arena);
}

bool psc_suits_working_set(const psc_working_set *set, const psc_evaluator *evaluator,
                           const psc_domain *domain) {
    const psc_weights_type *weights = evaluator->weights.type;
    bool suits = set->pool.size && evaluator->screen && psc_is_box(domain) &&
                 (weights == &psc_linear_weights || weights == &psc_huber_weights);
    return !psc_any_rank(psc_control_of(evaluator), !suits);
}

typedef struct poll {
    const psc_working_set *set;
    const psc_evaluator *evaluator;
    const psc_domain *domain;
    psc_metric metric;
    const psc_point *point;
    psc_margins margins;
    double curvature; /* of every row, or 0 if they differ */
    psc_screen screen;
} poll;

static poll poll_of(const psc_working_set *set, const psc_evaluator *e, const psc_domain *domain,
                    psc_metric metric, const psc_point *point, psc_margins margins) {
    bool varies = e->weights.scale.each || e->normalize || e->hard.stiffness;
    return (poll){set,       e, domain, metric, point, margins, varies ? 0 : e->weights.scale.all,
                  *e->screen};
}

/* The screen knows each row's slack, or a little less for one that has slept. */
static inline double slack_of(const poll *p, int64_t i) {
    return p->screen.wake[i] - p->screen.clock;
}

static inline double curvature_of(const poll *p, int64_t i) {
    return p->curvature > 0 ? p->curvature : psc_row_stiffness(p->evaluator, i);
}

static inline bool row_is_in_play(const poll *p, int64_t i) {
    double slack = slack_of(p, i) * p->screen.rates[i];
    double curvature = curvature_of(p, i);
    return (curvature > 0) & (slack * fabs(slack) * curvature <= p->margins.row * p->margins.row);
}

/* Without a branch on a row's slack, which cannot be predicted. */
static void rows_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const poll p = *(const poll *)context;
    const psc_matrix *matrix = psc_shards_of(p.evaluator)->matrix;
    int64_t rows = 0, entries = 0, violated = 0, strays = 0;
    for (int64_t i = begin; i < end; i++) {
        bool is_in_play = row_is_in_play(&p, i), is_violated = is_in_play & (slack_of(&p, i) < 0);
        rows += is_in_play;
        entries += is_in_play * (psc_row_start(matrix, i + 1) - psc_row_start(matrix, i));
        violated += is_violated;
        strays += is_violated & (p.set->is_live && !p.set->has_row[i]);
    }
    *totals =
        (psc_totals){.sum = {(double)rows, (double)entries, (double)violated, (double)strays}};
}

/* How hard a variable presses against its bound, in the metric; 0 if it does not. */
static inline double pressure(const poll *p, int64_t j) {
    double x = p->point->x[j], g = p->point->g[j];
    bool at_lower = x <= psc_at(p->domain->lower, j), at_upper = x >= psc_at(p->domain->upper, j);
    if ((at_lower && at_upper) || p->metric.inverse[j] == 0)
        return INFINITY;
    return (at_lower && g > 0) || (at_upper && g < 0) ? fabs(g) * p->metric.inverse[j] : 0;
}

static void columns_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const poll *p = context;
    for (int64_t j = begin; j < end; j++) {
        double pressed = pressure(p, j);
        totals->sum[0] += pressed <= p->margins.column;
        totals->sum[1] += pressed == 0;
        totals->sum[2] += pressed == 0 && p->set->is_live && p->set->place[j] == 0;
    }
}

psc_census psc_take_census(const psc_working_set *set, const psc_evaluator *evaluator,
                           const psc_domain *domain, psc_metric metric, const psc_point *point,
                           psc_margins margins) {
    psc_shards *shards = psc_shards_of(evaluator);
    poll p = poll_of(set, evaluator, domain, metric, point, margins);
    psc_totals rows = psc_sweep(shards->count, shards->rows.length, rows_chunk, &p);
    psc_totals columns = psc_sweep(shards->count, shards->columns.length, columns_chunk, &p);
    psc_reduce(shards->control, rows.sum, PSC_COUNT(rows.sum), NULL, 0);
    return (psc_census){rows.sum[0], rows.sum[1],    columns.sum[0],
                        rows.sum[2], columns.sum[1], rows.sum[3] + columns.sum[2]};
}

static void mark_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const poll p = *(const poll *)context;
    const psc_matrix *matrix = psc_shards_of(p.evaluator)->matrix;
    int64_t rows = 0, entries = 0;
    for (int64_t i = begin; i < end; i++) {
        bool is_in_play = row_is_in_play(&p, i);
        p.set->has_row[i] = is_in_play;
        rows += is_in_play;
        entries += is_in_play * (psc_row_start(matrix, i + 1) - psc_row_start(matrix, i));
    }
    *totals = (psc_totals){.sum = {(double)rows, (double)entries}};
}

/* Returns their entries. */
static double choose_rows(psc_working_set *set, const poll *p) {
    psc_space rows = psc_shards_of(p->evaluator)->rows;
    psc_totals marked = psc_sweep(rows.threads, rows.length, mark_chunk, p);
    int32_t *list = set->row = psc_draw(&set->pool, (int64_t)marked.sum[0] + 1, sizeof *set->row);
    const unsigned char *has_row = set->has_row;
    int64_t count = 0;
    for (int64_t i = 0; list && i < rows.length; count += has_row[i++])
        list[count] = (int32_t)i;
    set->row_count = count;
    return marked.sum[1];
}

/* The gaps keep a stride of a power of two from falling into few cache sets. */
static void choose_columns(psc_working_set *set, const poll *p) {
    enum { LINE = 16, BETWEEN_GAPS = 1024 };
    int64_t count = 1;
    bool has_gaps = set->columns < UINT16_MAX - UINT16_MAX / 32 || set->columns > UINT16_MAX;
    for (int64_t j = 0; j < set->columns; j++) {
        count += has_gaps && count % (BETWEEN_GAPS + LINE) == BETWEEN_GAPS ? LINE : 0;
        set->place[j] =
            pressure(p, j) <= p->margins.column && count < INT32_MAX ? (int32_t)count++ : 0;
    }
    set->column_count = (count + LINE - 1) / LINE * LINE;
}

static bool draw_vectors(psc_working_set *set) {
    psc_set_rows *rows = &set->rows;
    float **by_row[] = {&rows->low,       &rows->high,    &rows->cap,      &rows->shift,
                        &rows->tolerance, &rows->is_soft, &rows->to_caller};
    for (int k = 0; k < PSC_COUNT(by_row); k++)
        *by_row[k] = psc_draw(&set->pool, set->row_count, sizeof(float));
    rows->product = psc_draw(&set->pool, set->row_count, sizeof(double));
    rows->scale = psc_draw(&set->pool, set->row_count, sizeof(double));
    set->changes = psc_draw(&set->pool, set->threads * set->column_count, sizeof(float));
    set->move = psc_draw(&set->pool, set->column_count, sizeof(float));
    if (set->move)
        memset(set->move, 0, (size_t)set->column_count * sizeof(float));
    return set->move != NULL;
}

static void scale_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const poll p = *(const poll *)context;
    double *scale = p.set->rows.scale, sum = 0;
    for (int64_t r = begin; r < end; r++)
        sum += 1 / (scale[r] = sqrt(curvature_of(&p, p.set->row[r])));
    totals->sum[0] = sum;
}

static bool copy_rows(psc_working_set *set, const poll *p, double entries) {
    const psc_evaluator *evaluator = p->evaluator;
    double sum = psc_sweep(set->threads, set->row_count, scale_chunk, p).sum[0];
    set->typical_inverse_scale = set->row_count ? sum / (double)set->row_count : 1;
    psc_selection selection = {set->row_count, set->column_count, set->row,
                               set->place,     set->rows.scale,   set->metric.inverse};
    psc_shards_of(evaluator)->passes +=
        entries / (double)psc_shards_of(evaluator)->matrix->nonzeros;
    return psc_copy_submatrix(&set->copy, psc_shards_of(evaluator), &selection, &set->pool,
                              set->anchor.x, set->rows.product);
}

void psc_choose_working_set(psc_working_set *set, psc_evaluator *evaluator,
                            const psc_domain *domain, psc_metric metric, const psc_point *point,
                            psc_margins margins) {
    poll p = poll_of(set, evaluator, domain, metric, point, margins);
    set->pool.used = 0;
    set->metric = metric;
    double entries = choose_rows(set, &p);
    choose_columns(set, &p);
    bool fits =
        set->column_count <= MOST_COLUMNS && draw_vectors(set) && copy_rows(set, &p, entries);
    double sums[] = {!fits, entries, (double)set->row_count};
    psc_reduce(psc_control_of(evaluator), sums, PSC_COUNT(sums), NULL, 0);
    set->entries = sums[1];
    set->unit = sqrt(point->summary.work / fmax(sums[2], 1));
    set->is_live = sums[0] == 0 && set->unit > 0;
    if (set->is_live)
        psc_load_set_rows(set, evaluator);
}
