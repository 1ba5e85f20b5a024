#include "many/reduction.h"

#include "many/tuning.h"
#include "matrix/shards.h"

/* A difference of squares below this share of them has lost too many digits. */
static const double CANCELLED = 1e-5;

/* The terms as 1/2 sum curvature (x - center)^2 + cost . x + constant, for one variable. */
typedef struct parabola {
    double curvature, center, cost, constant;
} parabola;

static bool is_simplex(const psc_options *options) {
    return options->domain == PSC_DOMAIN_SIMPLEX;
}

static double lower_of(const psc_options *options, int64_t j) {
    return is_simplex(options) ? 0 : psc_at(options->box_lower, j);
}

static double upper_of(const psc_options *options, int64_t j) {
    return psc_at(is_simplex(options) ? options->simplex_upper : options->box_upper, j);
}

/* The sign of x - point throughout the domain, or 0 if it has both. */
static double side_of(const psc_options *options, double point, int64_t j) {
    return point <= lower_of(options, j) ? 1 : point >= upper_of(options, j) ? -1 : 0;
}

static bool is_parabola(const psc_term *term, const psc_options *options, int64_t columns) {
    for (int64_t j = 0; term->kind == PSC_TERM_L1 && j < columns; j++)
        if (psc_at(term->weight, j) != 0 && side_of(options, psc_at(term->point, j), j) == 0)
            return false;
    return term->kind == PSC_TERM_DISTANCE || term->kind == PSC_TERM_LINEAR ||
           term->kind == PSC_TERM_L1;
}

static parabola parabola_of(const psc_options *options, int64_t j) {
    parabola sum = {0};
    for (int64_t k = 0; k < options->term_count; k++) {
        const psc_term *term = &options->terms[k];
        double weight = psc_at(term->weight, j), point = psc_at(term->point, j);
        if (term->kind == PSC_TERM_LINEAR) {
            sum.cost += weight;
        } else if (term->kind == PSC_TERM_L1) {
            sum.cost += weight * side_of(options, point, j);
            sum.constant -= weight * side_of(options, point, j) * point;
        } else if (weight > 0) {
            double part = weight / (sum.curvature + weight), apart = point - sum.center;
            sum.constant += sum.curvature * part * apart * apart / 2;
            sum.center += part * apart;
            sum.curvature += weight;
        }
    }
    return sum;
}

static bool is_least_squares(const psc_matrix *matrix, const psc_options *options) {
    bool has_one_total = is_simplex(options) && !options->simplex_groups;
    bool is = options->weights == PSC_WEIGHTS_LINEAR && options->noise_level == 0 &&
              (options->domain == PSC_DOMAIN_BOX || has_one_total) && !matrix->adjoint_is_wrong;
    for (int64_t i = 0; is && i < matrix->rows; i++)
        is = !(options->hard && options->hard[i]) &&
             !(options->normalize && matrix->row_norms[i] == 0);
    for (int64_t k = 0; is && k < options->term_count; k++)
        is = is_parabola(&options->terms[k], options, matrix->columns);
    return is && matrix->rows > 0 && matrix->columns > 0;
}

/* Sets the sizes, and says whether time and memory favour the reduction. */
static bool plan(psc_reduction *self, const psc_matrix *matrix, const psc_options *options,
                 int64_t count) {
    double rows = (double)matrix->rows, columns = (double)matrix->columns;
    double height = rows + is_simplex(options), entries = psc_entries_of(matrix, rows);
    for (int64_t j = 0; j < matrix->columns; j++)
        height += parabola_of(options, j).curvature > 0;
    double rank = psc_min(height, columns), memory = (height + 2 * rank) * columns;
    double allowed = matrix->low_memory ? 0 : psc_max(PSC_LARGE_REDUCTION, 2 * entries);
    double preparation = columns * (entries + 2 * height * rank);
    double ordinary = PSC_FIT_COST_PER_CALL + PSC_FIT_COST_PER_ENTRY * (entries + rows + columns);
    self->cost = height * rank + rank * rank * columns;
    if (memory > psc_max(PSC_SMALL_REDUCTION, allowed) || height + columns > INT32_MAX / 2 ||
        self->cost + preparation / (double)count > ordinary)
        return false;
    self->rows = (int32_t)rows;
    self->height = (int32_t)height;
    self->system = (psc_small_system){(int32_t)rank, (int32_t)columns};
    self->system.width = (int32_t)ceil(columns / PSC_TABLEAU_LANES) * PSC_TABLEAU_LANES;
    return true;
}

static void take_memory(psc_reduction *self, const psc_options *options, psc_arena *arena) {
    psc_small_system *system = &self->system;
    const int64_t columns = system->columns;
    self->q = (psc_block){psc_take_doubles(arena, self->height * columns), self->height};
    self->roots = psc_take_doubles(arena, self->rows);
    self->appended = psc_take_doubles(arena, self->height - self->rows);
    self->unit = psc_take_doubles(arena, columns);
    system->r = psc_take_doubles(arena, (int64_t)system->rows * system->width);
    system->lower = psc_take_doubles(arena, columns);
    system->upper = psc_take_doubles(arena, columns);
    system->start = psc_take_doubles(arena, columns);
    system->cost = psc_take_doubles(arena, columns);
    system->share = is_simplex(options) ? psc_take_doubles(arena, columns) : NULL;
}

static double *column_of(const psc_reduction *self, int32_t j) {
    return psc_block_from(self->q, 0, j).at;
}

static double squares_of(const psc_reduction *self, int32_t length, double *vector) {
    double sum;
    self->kernels->dots(length, 1, (psc_block){vector, 0}, vector, &sum);
    return sum;
}

/* Safe from underflow, since a column that seemed to be zero would be ignored. */
static double norm_of_column(const psc_reduction *self, int32_t j) {
    const double *column = column_of(self, j);
    double largest = psc_largest_magnitude((psc_space){self->height, 1}, column), squares = 0;
    for (int32_t i = 0; largest > 0 && i < self->height; i++)
        squares += (column[i] / largest) * (column[i] / largest);
    return largest * sqrt(squares);
}

/* By products with unit vectors, which every kind of matrix has. */
static bool stack_matrix(psc_reduction *self, psc_shards *shards, const psc_options *options,
                         double *unit_vector) {
    for (int32_t i = 0; i < self->rows; i++)
        self->roots[i] = sqrt(psc_at(options->weight_scale, i)) /
                         (options->normalize ? shards->matrix->row_norms[i] : 1);
    psc_fill(shards->columns, unit_vector, 0);
    for (int32_t j = 0; j < self->system.columns && !psc_poll(shards->control); j++) {
        double *column = column_of(self, j);
        memset(column, 0, (size_t)self->height * sizeof *column);
        unit_vector[j] = 1;
        psc_forward(shards, psc_all_rows(shards), unit_vector, column);
        unit_vector[j] = 0;
        psc_multiply(shards->rows, column, 1, column, self->roots);
    }
    return !shards->control->pending;
}

static void stack_terms(psc_reduction *self, const psc_options *options) {
    for (int32_t j = 0, row = self->rows; j < self->system.columns; j++) {
        parabola term = parabola_of(options, j);
        self->system.cost[j] = term.cost;
        self->constant += term.constant;
        if (term.curvature > 0) {
            column_of(self, j)[row] = sqrt(term.curvature);
            self->appended[row++ - self->rows] = sqrt(term.curvature) * term.center;
        }
    }
}

/* The row has no residual on the simplex. It makes columns independent that only the total tells
 * apart, and weighs as much as the smallest column, so that it drowns none. */
static void stack_total(psc_reduction *self, const psc_options *options) {
    double weight = INFINITY;
    for (int32_t j = 0; j < self->system.columns; j++) {
        double norm = norm_of_column(self, j);
        weight = norm > 0 ? psc_min(norm, weight) : weight;
    }
    weight = isinf(weight) ? 1 : weight;
    for (int32_t j = 0; j < self->system.columns; j++)
        column_of(self, j)[self->height - 1] = weight;
    self->system.total =
        options->simplex_totals ? options->simplex_totals[0] : options->simplex_total;
    self->appended[self->height - 1 - self->rows] = weight * self->system.total;
}

/* Powers of two keep the bounds exact. False if one is out of their range. */
static bool scale_column(psc_reduction *self, const psc_options *options, int32_t j) {
    psc_small_system *system = &self->system;
    double norm = norm_of_column(self, j), lower = lower_of(options, j);
    double upper = upper_of(options, j);
    int exponent = 0;
    if (!isfinite(frexp(norm, &exponent)))
        return false;
    double unit = self->unit[j] = ldexp(1, -exponent), *column = column_of(self, j);
    for (int32_t i = 0; i < self->height; i++)
        column[i] *= unit;
    system->lower[j] = lower / unit;
    system->upper[j] = upper / unit;
    system->cost[j] *= unit;
    /* As in a single fit, a variable that nothing depends on stays at the start. */
    system->start[j] = psc_clip(norm == 0 && options->x0 ? options->x0[j] : 0, lower, upper) / unit;
    if (system->share)
        system->share[j] = unit;
    return system->lower[j] * unit == lower && system->upper[j] * unit == upper;
}

bool psc_reduction_init(psc_reduction *self, psc_matrix *matrix, const psc_options *options,
                        int64_t count, psc_control *control, psc_arena *arena) {
    *self = (psc_reduction){.kernels = psc_dense_kernels_for(matrix->kernel_set)};
    psc_small_system *system = &self->system;
    psc_shards shards;
    if (count == 0 || !is_least_squares(matrix, options) || !plan(self, matrix, options, count))
        return false;
    take_memory(self, options, arena);
    psc_shards_init(&shards, matrix, options->threads, control, arena);
    double *scratch = psc_take_doubles(arena, matrix->columns);
    if (arena->failed || !stack_matrix(self, &shards, options, scratch))
        return false;
    stack_terms(self, options);
    if (system->share)
        stack_total(self, options);
    for (int32_t j = 0; j < system->columns; j++)
        if (!scale_column(self, options, j))
            return false;
    if (psc_largest_magnitude(shards.columns, system->cost) == 0)
        system->cost = NULL;
    system->uses_avx2 = matrix->kernel_set != &psc_portable_kernels;
    system->most_steps = psc_min_count(options->max_iter, PSC_STEPS_PER_VARIABLE * matrix->columns);
    return psc_triangulate(&(psc_dense){self->kernels, 1, control}, self->q, self->height, system,
                           scratch);
}

psc_reducer psc_reducer_create(const psc_reduction *reduction, psc_arena *arena) {
    psc_reducer self = {reduction, psc_tableau_create(&reduction->system, arena)};
    self.side = psc_take_doubles(arena, reduction->height);
    self.target = psc_take_doubles(arena, reduction->system.rows);
    return self;
}

/* Sets the target, and returns the squared distance of the right-hand side from the span of Q. */
static double reduce(const psc_reducer *self, psc_values b) {
    const psc_reduction *r = self->reduction;
    const int32_t rank = r->system.rows;
    for (int32_t i = 0; i < r->rows; i++)
        self->side[i] = r->roots[i] * psc_at(b, i);
    for (int32_t i = r->rows; i < r->height; i++)
        self->side[i] = r->appended[i - r->rows];
    r->kernels->dots(r->height, rank, r->q, self->side, self->target);
    double whole = squares_of(r, r->height, self->side);
    double outside = whole - squares_of(r, rank, self->target);
    if (outside > CANCELLED * whole)
        return outside;
    r->kernels->subtract(r->height, rank, r->q, self->target, self->side);
    return squares_of(r, r->height, self->side);
}

bool psc_reducer_fit(const psc_reducer *self, psc_values b, double *x, double *objective) {
    const psc_reduction *reduction = self->reduction;
    double least = 0, outside = reduce(self, b);
    const double *z = psc_tableau_solve(self->tableau, self->target, &least);
    double sum = least + outside / 2 + reduction->constant;
    bool is_sound = z && isfinite(sum);
    for (int32_t j = 0; is_sound && j < reduction->system.columns; j++)
        is_sound = isfinite(reduction->unit[j] * z[j]);
    if (!is_sound)
        return false;
    for (int32_t j = 0; j < reduction->system.columns; j++)
        x[j] = reduction->unit[j] * z[j];
    *objective = sum;
    return true;
}
