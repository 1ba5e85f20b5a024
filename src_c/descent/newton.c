#include "descent/newton.h"

#include "descent/tuning.h"

enum { SMALLEST_MATRIX = 1 << 18, SHORTEST_COLUMN = 16, LARGEST_ORDER = 2048 };

#define FLOPS_AN_ENTRY 14 /* dense operations in the time that a pass takes for one entry */
#define ROWS_A_CLUSTER 8  /* a sample of this many rows is enough for the stiff directions */

/* Of the mean curvature. Rows that are met now may be violated next, less so with each model. */
#define DAMPING 0.1
#define LEAST_DAMPING 1e-8
#define CLUSTER_DAMPING 0.5
#define LEAST_CONTRAST 1.5 /* below this the clusters have found no stiff directions */

void psc_newton_init(psc_newton *self, psc_shards *shards, psc_arena *arena) {
    const psc_matrix *matrix = shards->matrix;
    *self = (psc_newton){.damping = DAMPING};
    if (psc_is_operator(matrix) || matrix->low_memory || matrix->total_nonzeros < SMALLEST_MATRIX ||
        matrix->total_nonzeros < SHORTEST_COLUMN * (double)matrix->columns)
        return;
    int64_t order = (int64_t)fmin(sqrt(matrix->total_nonzeros / 4), LARGEST_ORDER);
    self->capacity = (int32_t)(order = psc_min_count(order, matrix->columns));
    self->dense =
        (psc_dense){psc_dense_kernels_for(matrix->kernel_set), shards->count, shards->control};
    psc_clusters_init(&self->clusters, matrix->columns, self->capacity, arena);
    self->factor = psc_take_doubles(arena, order * order);
    psc_gram_matrix_init(&self->gram, shards, self->capacity, arena);
    psc_patch_init(&self->patch, shards->columns,
                   (int32_t)psc_min_count(order, matrix->columns / PSC_FREE_A_PATCHED), arena);
    self->entry_scale = psc_take_doubles(arena, matrix->columns);
    double **vectors[] = {&self->pivots,       &self->solution,
                          &self->of_step.sums, &self->of_step.inverse_roots,
                          &self->of_pair.sums, &self->of_pair.inverse_roots};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, order);
}

static psc_block factor_of(const psc_newton *self) {
    return (psc_block){self->factor, self->clusters.count};
}

/* sums = P^T q. The clusters follow the variables that are free now. */
static void gather(const psc_newton *self, psc_space space, const double *free, const double *q,
                   psc_cluster_sums out) {
    const int32_t *cluster = self->clusters.of_column;
    double *sums = out.sums, *sizes = out.inverse_roots;
    memset(sums, 0, (size_t)self->clusters.count * sizeof(double));
    memset(sizes, 0, (size_t)self->clusters.count * sizeof(double));
    for (int64_t j = 0; j < space.length; j++)
        if (cluster[j] >= 0) {
            sums[cluster[j]] += free[j] * q[j];
            sizes[cluster[j]] += free[j];
        }
    for (int32_t c = 0; c < self->clusters.count; c++)
        sums[c] *= sizes[c] = psc_inverse_or_zero(sqrt(sizes[c]));
}

static void solve_model(const psc_newton *self, psc_space space, const double *free, double *q) {
    const int32_t *cluster = self->clusters.of_column;
    const psc_cluster_sums of_q = self->of_step;
    double *removed = self->solution; /* P^T (q - M^-1 q) */
    psc_space clusters = {self->clusters.count, 1};
    gather(self, space, free, q, of_q);
    psc_copy(clusters, removed, of_q.sums);
    psc_dense_solve(&self->dense, self->clusters.count, factor_of(self), self->pivots, removed);
    psc_combine(clusters, removed, 1, of_q.sums, -1, removed);
    psc_multiply(clusters, removed, 1, removed, of_q.inverse_roots);
    for (int64_t j = 0; j < space.length; j++)
        q[j] -= cluster[j] >= 0 ? free[j] * removed[cluster[j]] : 0;
}

static double find_discount(const psc_newton *self, psc_space space, const double *free,
                            const double *y) {
    double discount = -psc_patch_energy(&self->patch, &self->dense, free, y);
    if (!self->is_ready)
        return discount;
    int32_t order = self->clusters.count;
    double *sums = self->of_pair.sums;
    gather(self, space, free, y, self->of_pair);
    discount += psc_dot((psc_space){order, 1}, sums, sums);
    return discount - psc_inverse_energy(&self->dense, order, factor_of(self), self->pivots, sums);
}

typedef struct application {
    psc_newton *self;
    psc_space space;
    const double *free, *y;
    double *q, *discount;
} application;

/* A solve takes one thread, so each is a task, the longest first. */
static void apply_part(const void *context, int part) {
    const application a = *(const application *)context;
    part += a.self->patch.order == 0;
    if (part == 0)
        psc_patch_solve(&a.self->patch, &a.self->dense);
    else if (part == 2)
        *a.discount = find_discount(a.self, a.space, a.free, a.y);
    else if (a.self->is_ready)
        solve_model(a.self, a.space, a.free, a.q);
}

double psc_newton_apply(psc_newton *self, psc_space space, const double *free, double *q,
                        const double *y) {
    double discount = 0;
    psc_patch_take_slope(&self->patch, q);
    psc_share_tasks(space.threads, self->patch.order > 0 ? 3 : 2, apply_part,
                    &(application){self, space, free, y, q, &discount});
    psc_patch_add_step(&self->patch, free, q);
    return discount;
}

/* Solving with the factor must stay a small part of an evaluation. */
static bool fits_whole(const psc_newton *self, psc_active active) {
    return active.columns <= self->capacity &&
           active.columns * active.columns <= 2 * active.entries;
}

static int levels_for(const psc_newton *self, psc_active active) {
    double order = fmin(fmin(sqrt(active.entries / 8), active.columns / 4), self->capacity);
    return order >= 2 ? ilogb(order) : 0;
}

double psc_newton_cost(const psc_newton *self, const psc_matrix *matrix, psc_active active) {
    bool is_whole = fits_whole(self, active);
    if (self->capacity == 0 || active.rows == 0 || active.columns == 0)
        return INFINITY;
    double order = is_whole ? active.columns : ldexp(1, levels_for(self, active));
    double rows = is_whole ? active.rows : fmin(active.rows, ROWS_A_CLUSTER * order);
    double smoothing = PSC_COORDINATES * PSC_SMOOTHINGS * matrix->total_nonzeros;
    return order * order * (rows + order / 3) / FLOPS_AN_ENTRY + 3 * active.entries +
           (is_whole || self->is_clustered ? 0 : smoothing);
}

int32_t psc_patch_order(const psc_newton *self, psc_active active) {
    if (fits_whole(self, active))
        return 0;
    return (int32_t)fmin(fmin(sqrt(active.entries / PSC_ENTRIES_A_PATCH_ENTRY), self->capacity),
                         active.columns / PSC_FREE_A_PATCHED);
}

double psc_patch_cost(const psc_matrix *matrix, psc_active active, int32_t order) {
    return psc_gram_matrix_cost(matrix, active.rows, active.entries, order) / 4 +
           (double)order * order * order / 3 / FLOPS_AN_ENTRY;
}

/* Turns the weights in the workspace into the curvatures of the violated rows. */
static double *find_curvatures(psc_evaluator *evaluator) {
    double *curvature = evaluator->workspace->w;
    evaluator->workspace->w_stamp = -1;
    for (int64_t i = 0; i < psc_shards_of(evaluator)->rows.length; i++)
        curvature[i] = curvature[i] != 0 ? psc_row_stiffness(evaluator, i) : 0;
    return curvature;
}

void psc_newton_build_patch(psc_newton *self, psc_evaluator *evaluator, psc_metric metric,
                            const double *free, double least_share) {
    psc_patch_sum(&self->patch, &self->gram, find_curvatures(evaluator), metric, free, least_share);
    psc_patch_factorise(&self->patch, &self->dense, self->own_curvature);
    if (!psc_agree(psc_control_of(evaluator)))
        self->patch.order = 0;
}

/* Collective. Adds up a random share of the rows that have a curvature, which it overwrites. */
static bool sum_hessian(psc_newton *self, psc_space rows, double *curvature, double share) {
    for (int64_t i = 0; share < 1 && i < rows.length; i++)
        curvature[i] = fabs(psc_noise(7, i)) <= share ? curvature[i] / share : 0;
    psc_column_map map = {self->clusters.count, self->clusters.of_column, self->entry_scale};
    return psc_sum_gram_matrix(&self->gram, curvature, map, self->factor);
}

/* Between clusters, the mean curvature is about that of the stiffest directions within them. */
static bool factorise(psc_newton *self) {
    int64_t order = self->clusters.count;
    double trace = 0, squares = 0, *entries = self->factor;
    for (int64_t c = 0; c < order; c++) {
        trace += entries[c + c * order];
        for (int64_t r = c; r < order; r++)
            squares += (r == c ? 1 : 2) * entries[r + c * order] * entries[r + c * order];
    }
    double damping =
        (self->is_clustered ? CLUSTER_DAMPING : self->damping) * trace / (double)order +
        2 * self->own_curvature;
    if (!(squares > LEAST_CONTRAST * trace * damping && isfinite(squares)))
        return false;
    for (int64_t c = 0; c < order; c++) {
        for (int64_t r = c; r < order; r++)
            entries[r + c * order] = entries[r + c * order] / damping + (r == c);
        self->solution[c] = 0.5; /* no pivot is below 1 */
    }
    return psc_dense_factorise(&self->dense, (int32_t)order, factor_of(self), self->solution,
                               self->pivots);
}

void psc_newton_build(psc_newton *self, psc_evaluator *evaluator, psc_metric metric,
                      const double *free, psc_active active) {
    psc_shards *shards = psc_shards_of(evaluator);
    double *curvature = find_curvatures(evaluator), share = 1;
    if (fits_whole(self, active))
        psc_cluster_singly(&self->clusters, shards->columns.length, free);
    else if (!self->is_clustered)
        psc_cluster_by_rows(&self->clusters, levels_for(self, active), shards, metric, free,
                            evaluator->workspace->products);
    if ((self->is_clustered = !fits_whole(self, active)))
        share = fmin(1, ROWS_A_CLUSTER * self->clusters.count / active.rows);
    gather(self, shards->columns, free, free, self->of_step);
    for (int64_t j = 0; j < shards->columns.length; j++) {
        int32_t cluster = self->clusters.of_column[j];
        self->entry_scale[j] =
            cluster < 0 ? 0 : free[j] * metric.inverse[j] * self->of_step.inverse_roots[cluster];
    }
    self->is_ready = sum_hessian(self, shards->rows, curvature, share) && factorise(self);
    self->is_ready &= psc_agree(shards->control);
    if (!self->is_clustered) {
        self->damping = fmax(self->damping * 0.2, LEAST_DAMPING);
        psc_patch_forget(&self->patch);
    }
}
