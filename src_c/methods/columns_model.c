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
    PSC_TAKE(arena, self->ranks, capacity);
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
           PSC_CUBIC_COST * order * order * order;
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

static bool factorise_in_place(psc_columns_model *self) {
    int32_t order = self->system.columns;
    return psc_dense_factorise(&self->dense, order, (psc_block){self->factor, order}, self->target,
                               self->pivots);
}

/* Whether the first `count` columns have no small singular value, by inverse iteration. The pivots
 * would not tell: those of 13 powers of t are above 1e-5, with a singular value of 1e-9. */
static bool is_conditioned(psc_columns_model *self, int32_t count) {
    enum { ROUNDS = 3 };
    psc_space space = {count, 1};
    for (int32_t a = 0; a < count; a++)
        self->move[a] = psc_noise(11, a);
    for (int round = 0; round < ROUNDS; round++) {
        psc_combine(space, self->move, 1 / psc_norm(space, self->move), self->move, 0, self->move);
        psc_dense_solve(&self->dense, count, (psc_block){self->factor, self->system.columns},
                        self->pivots, self->move);
    }
    return psc_norm(space, self->move) * PSC_REGULAR_PIVOT * PSC_REGULAR_PIVOT < 1;
}

/* Shell's method, since qsort may allocate. The widest margin comes first. */
static void sort_by_margin(psc_ranked *items, int32_t count) {
    for (int32_t gap = count / 2; gap > 0; gap = gap == 2 ? 1 : gap * 5 / 11)
        for (int32_t a = gap; a < count; a++) {
            psc_ranked item = items[a];
            int32_t b = a;
            for (; b >= gap && items[b - gap].margin < item.margin; b -= gap)
                items[b] = items[b - gap];
            items[b] = item;
        }
}

/* Fixing a variable costs the tableau a reflection of the columns after it. So they are sorted by
 * how far inside its bounds Newton's step leaves each, and factorised again, from the copy in r. */
static bool factorise_sorted(psc_columns_model *self, const psc_run *run,
                             const psc_domain *domain) {
    const int32_t order = self->system.columns;
    for (int32_t a = 0; a < order; a++)
        self->move[a] = -run->point.g[self->members[a]] * self->unit[self->members[a]];
    psc_dense_solve(&self->dense, order, (psc_block){self->factor, order}, self->pivots,
                    self->move);
    for (int32_t a = 0; a < order; a++) {
        int32_t j = self->members[a];
        double x = run->point.x[j] + self->unit[j] * self->move[a];
        double margin =
            psc_min(x - psc_lower_side(domain, j), psc_upper_side(domain, j) - x) / self->unit[j];
        self->ranks[a] = (psc_ranked){isnan(margin) ? 0 : margin, a, j};
    }
    sort_by_margin(self->ranks, order);
    for (int64_t a = 0; a < order; a++) {
        self->place[self->members[a] = self->ranks[a].column] = (int32_t)a;
        for (int64_t b = a, i = self->ranks[a].member; b < order; b++) {
            int64_t k = self->ranks[b].member;
            self->factor[b + a * order] = self->system.r[k > i ? k + i * order : i + k * order];
        }
    }
    return factorise_in_place(self);
}

static bool factorise_gram(psc_columns_model *self, psc_run *run, const psc_domain *domain,
                           int32_t held) {
    psc_small_system *system = &self->system;
    int64_t order = system->rows = system->columns;
    bool sorts = order >= PSC_SORTED_ORDER && !system->share;
    psc_count_cost(run, psc_columns_model_cost(run, (double)order));
    if (!psc_sum_gram_matrix(&self->gram, run->workspace.w,
                             (psc_column_map){system->columns, self->place, self->unit},
                             self->factor))
        return false;
    add_terms(self);
    psc_copy((psc_space){sorts * order * order, 1}, system->r, self->factor);
    if (!factorise_in_place(self))
        return false;
    system->regular = is_conditioned(self, system->columns) ? system->columns
                      : is_conditioned(self, held)          ? held
                                                            : 0;
    if (sorts && psc_is_regular(self) && !factorise_sorted(self, run, domain))
        return false;
    for (int64_t a = 0; a < order; a++) {
        double *row = system->r + a * system->width, root = sqrt(self->pivots[a]);
        for (int64_t b = 0; b < system->width; b++)
            row[b] = b < a || b >= order ? 0 : b == a ? root : root * self->factor[b + a * order];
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

static bool may_take_q(const psc_columns_model *self) {
    int32_t order = self->system.columns;
    return self->q && (int64_t)self->height * order <= self->q_entries &&
           cost_of_q(self, order) <= self->q_budget;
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
    if (self->is_quadratic)
        psc_fill(rows, run->workspace.w, 0);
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

bool psc_factorise_columns(psc_columns_model *self, psc_run *run, const psc_domain *domain,
                           psc_working_columns set, bool may_be_singular) {
    const int32_t order = set.order;
    bool was_singular = self->is_orthogonal && !psc_is_regular(self);
    self->system.columns = order;
    self->system.width = padded(order);
    find_curvatures(self, run);
    bool has_room = may_take_q(self);
    self->is_orthogonal = has_room && (cost_of_q(self, order) <= PSC_SLIGHT_COST / 8 ||
                                       (was_singular && may_be_singular));
    if (!self->is_orthogonal && !factorise_gram(self, run, domain, set.held))
        return false;
    self->is_orthogonal |= has_room && !psc_is_regular(self) && may_be_singular;
    if (!self->is_orthogonal)
        return true;
    bool is_done = factorise_q(self, run);
    if (!psc_is_regular(self))
        self->system.regular =
            may_be_singular ? (int32_t)psc_min_count(self->system.regular, set.held) : 0;
    return is_done;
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

double *psc_orthogonal_weights(psc_columns_model *self, psc_run *run, int32_t order) {
    self->system.columns = order;
    self->system.width = padded(order);
    find_curvatures(self, run);
    if (!may_take_q(self) || !factorise_q(self, run))
        return NULL;
    const psc_block q = {self->q, self->height};
    project_side(self, run);
    self->dense.kernels->subtract(self->height, self->system.rows, q, self->pivots, self->side);
    self->dense.kernels->dots(self->height, self->system.rows, q, self->side, self->pivots);
    self->dense.kernels->subtract(self->height, self->system.rows, q, self->pivots, self->side);
    for (int64_t i = 0, row = 0; i < run->workspace.shards.rows.length; i++) {
        double y = self->roots[i] > 0 ? -self->roots[i] * self->side[row++] : 0;
        self->roots[i] =
            isfinite(psc_at(y > 0 ? run->options->upper : run->options->lower, i)) ? y : 0;
    }
    return self->roots;
}
