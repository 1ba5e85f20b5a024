#include "methods/columns_model.h"

#include "evaluation/gram.h"

static int32_t padded(int64_t order) {
    return (int32_t)((order + PSC_TABLEAU_LANES - 1) / PSC_TABLEAU_LANES * PSC_TABLEAU_LANES);
}

static void take_q(psc_columns_model *self, psc_run *run, int32_t capacity) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    self->q_entries = psc_min_count((matrix->rows + 1) * capacity, PSC_MOST_Q_ENTRIES);
    self->q = psc_take_doubles(&run->arena, self->q_entries);
    self->side = psc_take_doubles(&run->arena, matrix->rows + 1);
    self->roots = psc_take_doubles(&run->arena, matrix->rows);
}

void psc_columns_model_init(psc_columns_model *self, psc_run *run, int32_t capacity,
                            bool has_objective) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_arena *arena = &run->arena;
    psc_small_system *system = &self->system;
    *self = (psc_columns_model){.is_quadratic = !run->evaluator.weights.type->knee};
    *system = (psc_small_system){capacity, capacity, padded(capacity), .control = run->control,
                                 .uses_avx2 = matrix->kernel_set != &psc_portable_kernels};
    self->dense = (psc_dense){psc_dense_kernels_for(matrix->kernel_set),
                              run->workspace.shards.count, run->control};
    double **by_member[] = {&system->lower, &system->upper, &system->start,
                            &self->slopes,  &self->pivots,  &self->target,
                            &self->here,    &self->move,    &system->share};
    psc_take_vectors(arena, by_member, PSC_COUNT(by_member) - psc_is_box(&run->domain),
                     system->width);
    system->r = psc_take_doubles(arena, (int64_t)capacity * system->width);
    self->factor = psc_take_doubles(arena, (int64_t)capacity * capacity);
    self->unit = psc_take_doubles(arena, matrix->columns);
    PSC_TAKE(arena, self->place, matrix->columns);
    PSC_TAKE(arena, self->members, capacity);
    psc_gram_matrix_init(&self->gram, &run->workspace.shards, capacity, arena);
    if (self->is_quadratic && !has_objective)
        take_q(self, run, capacity);
    for (int64_t i = 0; self->is_quadratic && i < matrix->rows; i++)
        self->is_quadratic = psc_at(run->options->lower, i) == psc_at(run->options->upper, i);
}

/* A dense row is read only where it has members. */
double psc_columns_model_cost(const psc_run *run, double order) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double entries = (double)matrix->nonzeros, unread = 1 - order / (double)matrix->columns;
    return psc_gram_matrix_cost(matrix, (double)matrix->rows, entries, order) -
           (psc_is_dense(matrix) ? unread * psc_pass_cost(run) : 0) +
           4 * order * order * order / PSC_DENSE_SPEED;
}

/* The row of a simplex's sum changes nothing there, and makes columns independent that only the sum
 * tells apart. It weighs as much as the smallest column. */
static double entry_of_sum(const psc_columns_model *self, double largest_unit, int64_t member) {
    return self->system.share ? self->unit[self->members[member]] / largest_unit : 0;
}

static double largest_unit(const psc_columns_model *self) {
    double largest = 0;
    for (int32_t a = 0; a < self->system.columns; a++)
        largest = psc_max(self->unit[self->members[a]], largest);
    return largest;
}

static void add_terms(psc_columns_model *self) {
    int64_t order = self->system.columns;
    double largest = largest_unit(self);
    for (int64_t a = 0; a < order; a++) {
        double unit = self->unit[self->members[a]], *column = self->factor + a * order;
        column[a] += PSC_GRAM_DAMPING +
                     (self->curvatures ? self->curvatures[self->members[a]] * unit * unit : 0);
        for (int64_t b = a; self->system.share && b < order; b++)
            column[b] += entry_of_sum(self, largest, a) * entry_of_sum(self, largest, b);
        self->target[a] = PSC_GRAM_DAMPING;
    }
}

static bool factorise_gram(psc_columns_model *self, psc_run *run) {
    psc_small_system *system = &self->system;
    int64_t order = system->rows = system->columns;
    psc_column_map map = {system->columns, order == run->space.length ? NULL : self->place,
                          self->unit};
    psc_count_cost(run, psc_columns_model_cost(run, (double)order));
    if (!psc_sum_gram_matrix(&self->gram, run->workspace.w, map, self->factor))
        return false;
    add_terms(self);
    if (!psc_dense_factorise(&self->dense, system->columns, (psc_block){self->factor, order},
                             self->target, self->pivots))
        return false;
    system->is_regular = true;
    for (int64_t a = 0; a < order; a++) {
        double *row = system->r + a * system->width, root = sqrt(self->pivots[a]);
        for (int64_t b = 0; b < system->width; b++)
            row[b] = b < a || b >= order ? 0 : b == a ? root : root * self->factor[b + a * order];
        system->is_regular &= root > PSC_REGULAR_PIVOT;
    }
    return true;
}

/* `out` is a row of Q, whose entries lie `height` apart and are zero so far. */
static void load_row(const psc_columns_model *self, const psc_matrix *matrix, int64_t i,
                     double *out) {
    const int64_t begin = psc_row_start(matrix, i), height = self->height;
    const bool is_dense = psc_is_dense(matrix);
    int64_t count = is_dense ? self->system.columns : psc_row_start(matrix, i + 1) - begin;
    for (int64_t k = 0; k < count; k++) {
        int64_t j = is_dense ? self->members[k] : psc_entry_column(&matrix->given, begin + k);
        if (self->place[j] >= 0)
            out[self->place[j] * height] =
                psc_entry_value(&matrix->given, begin + (is_dense ? j : k)) * self->roots[i] *
                self->unit[j];
    }
}

static double cost_of_q(const psc_columns_model *self, double rank) {
    return (double)self->height * self->system.columns *
           (PSC_Q_ENTRY_COST + PSC_Q_PRODUCT_COST * rank);
}

static bool factorise_q(psc_columns_model *self, psc_run *run) {
    const psc_matrix *matrix = run->workspace.shards.matrix;
    psc_small_system *system = &self->system;
    psc_block q = {self->q, self->height};
    double largest = largest_unit(self), *row = self->q;
    memset(self->q, 0, (size_t)self->height * (size_t)system->columns * sizeof(double));
    for (int64_t i = 0; i < matrix->rows; i++)
        if ((self->roots[i] = sqrt(run->workspace.w[i])) > 0)
            load_row(self, matrix, i, row++);
    for (int32_t a = 0; a < system->columns; a++)
        row[a * q.stride] = entry_of_sum(self, largest, a);
    system->rows = (int32_t)psc_min_count(self->height, system->columns);
    bool is_done = psc_triangulate(&self->dense, q, self->height, system, self->move);
    psc_count_cost(run, cost_of_q(self, system->rows));
    return is_done;
}

/* Leaves the curvatures in the workspace, and the weights in `side`. */
static void find_curvatures(psc_columns_model *self, psc_run *run) {
    psc_space rows = run->workspace.shards.rows;
    if (self->q)
        psc_copy(rows, self->side, run->workspace.w);
    psc_weights_to_curvatures(&run->evaluator);
    int64_t height = 1;
    for (int64_t i = 0; self->q && i < rows.length; i++)
        height += run->workspace.w[i] > 0;
    self->height = (int32_t)psc_min_count(height, INT32_MAX);
    for (int64_t j = 0; j < run->space.length; j++)
        if (self->place[j] >= 0)
            self->unit[j] =
                isnormal(run->metric.scale[j]) ? ldexp(1, -ilogb(run->metric.scale[j]) - 1) : 1;
}

bool psc_factorise_columns(psc_columns_model *self, psc_run *run, int32_t order,
                           bool may_be_singular) {
    self->system.columns = order;
    self->system.width = padded(order);
    find_curvatures(self, run);
    bool has_room = (int64_t)self->height * order <= self->q_entries;
    bool skips_gram =
        cost_of_q(self, order) <= PSC_SLIGHT_COST / 8 || (self->is_orthogonal && may_be_singular);
    self->is_orthogonal = has_room && skips_gram;
    if (!self->is_orthogonal && !factorise_gram(self, run))
        return false;
    self->is_orthogonal |= has_room && !self->system.is_regular && may_be_singular;
    return !self->is_orthogonal || factorise_q(self, run);
}

/* Q^T side, for the weights that were in the workspace, or are there now. */
static void project_side(psc_columns_model *self, const psc_run *run) {
    const psc_workspace *work = &run->workspace;
    const double *weights = work->w_stamp == run->point.stamp ? work->w : self->side;
    int32_t row = 0;
    for (int64_t i = 0; i < work->shards.rows.length; i++)
        if (self->roots[i] > 0)
            self->side[row++] = -weights[i] / self->roots[i];
    self->side[row] = 0;
    self->dense.kernels->dots(self->height, self->system.rows, (psc_block){self->q, self->height},
                              self->side, self->pivots);
}

static double row_times(const psc_small_system *system, int64_t row, const double *vector) {
    return psc_dot((psc_space){system->columns - row, 1}, system->r + row * system->width + row,
                   vector + row);
}

/* With d = z - here, the model is slopes . d + |R d|^2 / 2, or else |Q^T side - R d|^2 / 2. */
void psc_pose_columns(psc_columns_model *self, const psc_run *run, const psc_domain *domain) {
    psc_small_system *system = &self->system;
    system->total = 0;
    for (int32_t a = 0; a < system->columns; a++) {
        int64_t j = self->members[a];
        double unit = self->unit[j];
        self->here[a] = run->point.x[j] / unit;
        self->slopes[a] = run->point.g[j] * unit;
        system->lower[a] = psc_lower_side(domain, j) / unit;
        system->upper[a] = psc_upper_side(domain, j) / unit;
        system->start[a] = system->share ? 0 : self->here[a];
        system->total += run->point.x[j];
        if (system->share)
            system->share[a] = unit;
    }
    system->cost = self->is_orthogonal ? NULL : self->slopes;
    if (self->is_orthogonal)
        project_side(self, run);
    for (int64_t a = 0; a < system->rows; a++)
        self->target[a] = row_times(system, a, self->here) + (system->cost ? 0 : self->pivots[a]);
}

double psc_columns_gain(psc_columns_model *self, const double *z) {
    const psc_small_system *system = &self->system;
    psc_space space = {system->columns, 1};
    psc_combine(space, self->move, 1, z, -1, self->here);
    double gain = system->cost ? -psc_dot(space, system->cost, self->move) : 0;
    for (int64_t a = 0; a < system->rows; a++) {
        double change = row_times(system, a, self->move);
        gain += change * ((system->cost ? 0 : self->pivots[a]) - change / 2);
    }
    return gain;
}
