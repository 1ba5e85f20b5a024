/* Lawson and Hanson's method, with two-sided bounds, on |s - A x| for x and s in their boxes. Each
 * round frees the variable with the steepest slope, and moves to the least residual on the free
 * ones, fixing those that meet a bound. Their columns are kept factorised as Q R. */
#include "interior/active_set.h"

/* A column this near to the span of the free ones would only add rounding. */
static const double DEPENDENT = 1e-12;

enum { FIXED, FREE, REJECTED };

/* The variables are x, then s, whose columns are those of -I. */
struct psc_active_set {
    psc_dense dense;
    int32_t rows, columns, capacity, size;
    psc_block a, q, r;
    double *value, *lower, *upper, *inverse_norm, *slope;
    unsigned char *state;
    int32_t *free;
    double *residual, *projection, *step;
    int32_t movable; /* no variable from here on can move */
    double cost;
};

psc_active_set *psc_active_set_create(int32_t rows, int32_t columns, int64_t entries,
                                      psc_dense dense, psc_arena *arena) {
    psc_active_set *self = psc_take(arena, 1, sizeof *self);
    if (!self)
        return NULL;
    int64_t capacity = psc_min_count(rows, entries / rows), variables = (int64_t)rows + columns;
    *self = (psc_active_set){dense, rows, columns, (int32_t)capacity};
    self->a = (psc_block){psc_take_doubles(arena, (int64_t)rows * columns), rows};
    self->q = (psc_block){psc_take_doubles(arena, rows * capacity), rows};
    self->r = (psc_block){psc_take_doubles(arena, capacity * capacity), capacity};
    double **vectors[] = {&self->value, &self->lower,    &self->upper,      &self->inverse_norm,
                          &self->slope, &self->residual, &self->projection, &self->step};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), variables);
    PSC_TAKE(arena, self->state, variables);
    PSC_TAKE(arena, self->free, capacity);
    return self;
}

/* A dense product is about four times as fast as a sparse one. */
static double cost_of_round(double rows, double columns, double size) {
    return rows * (columns + 6 * size) / 2 + 10 * (rows + columns);
}

double psc_active_set_cost(int32_t rows, int32_t columns, double freed) {
    freed = psc_min(freed, rows);
    return 8.0 * rows * columns + freed * cost_of_round(rows, columns, freed / 2);
}

static double *column_of(psc_block block, int32_t j) {
    return psc_block_from(block, 0, j).at;
}

static double dot(const psc_active_set *self, double *a, const double *b) {
    double sum;
    self->dense.kernels->dots(self->rows, 1, (psc_block){a, 0}, b, &sum);
    return sum;
}

static void find_residual(psc_active_set *self) {
    memcpy(self->residual, self->value + self->columns, (size_t)self->rows * sizeof(double));
    self->dense.kernels->subtract(self->rows, self->columns, self->a, self->value, self->residual);
}

/* The rows are scaled by the roots of their weights. A row without any is empty, with s = 0. */
static void load_rows(psc_active_set *self, const psc_interior_problem *problem,
                      const double *weights) {
    memset(self->a.at, 0, (size_t)self->rows * (size_t)self->columns * sizeof(double));
    for (int32_t i = 0, k = self->columns; i < self->rows; i++, k++) {
        double root = isinf(problem->lower[i]) && isinf(problem->upper[i]) ? 0 : sqrt(weights[i]);
        for (int32_t p = problem->starts[i]; p < problem->starts[i + 1]; p++)
            column_of(self->a, problem->indices[p])[i] = root * problem->values[p];
        self->lower[k] = root > 0 ? root * problem->lower[i] : 0;
        self->upper[k] = root > 0 ? root * problem->upper[i] : 0;
        self->movable = self->lower[k] < self->upper[k] ? k + 1 : self->movable;
        self->value[k] = 0;
        self->inverse_norm[k] = 1;
    }
}

/* A variable starts as near to zero as it can: most stay there in a sparse answer, and a bound such
 * as 1e30 is no place to start. One that may take either sign, or that no row feels, stays put. */
static void load(psc_active_set *self, const psc_interior_problem *problem, const double *weights,
                 const double *x) {
    self->movable = self->columns;
    load_rows(self, problem, weights);
    for (int32_t j = 0; j < self->columns; j++) {
        double lower = self->lower[j] = problem->x_lower[j];
        double upper = self->upper[j] = problem->x_upper[j];
        double norm = sqrt(dot(self, column_of(self->a, j), column_of(self->a, j)));
        self->inverse_norm[j] = psc_inverse_or_zero(norm);
        self->value[j] = norm == 0 || (lower < 0 && upper > 0) ? x[j] : psc_clip(0, lower, upper);
    }
    find_residual(self);
    for (int32_t i = 0, k = self->columns; i < self->rows; i++, k++) {
        self->value[k] = psc_clip(-self->residual[i], self->lower[k], self->upper[k]);
        self->residual[i] += self->value[k];
    }
    memset(self->state, FIXED, (size_t)self->rows + (size_t)self->columns);
    self->size = 0;
    self->cost = psc_active_set_cost(self->rows, self->columns, 0);
}

/* A positive slope means that the residual falls as the variable rises. */
static void find_slopes(psc_active_set *self) {
    self->dense.kernels->dots(self->rows, self->columns, self->a, self->residual, self->slope);
    for (int32_t k = self->columns; k < self->movable; k++)
        self->slope[k] = -self->residual[k - self->columns];
    for (int32_t k = 0; k < self->movable; k++)
        self->state[k] = self->state[k] == FREE ? FREE : FIXED;
}

/* The fixed variable with the steepest slope above `least` that it can follow, or -1. */
static int32_t steepest(const psc_active_set *self, double least) {
    int32_t best = -1;
    for (int32_t k = 0; k < self->movable; k++) {
        double slope = self->slope[k] * self->inverse_norm[k];
        double up = self->value[k] < self->upper[k] ? slope : 0;
        double down = self->value[k] > self->lower[k] ? -slope : 0;
        if (psc_max(up, down) > least && self->state[k] == FIXED) {
            least = psc_max(up, down);
            best = k;
        }
    }
    return best;
}

/* Takes the span of Q out of the vector, and adds the coefficients to `sum`. Returns the norm. */
static double orthogonalise(psc_active_set *self, double *vector, double *sum) {
    self->dense.kernels->dots(self->rows, self->size, self->q, vector, self->projection);
    self->dense.kernels->subtract(self->rows, self->size, self->q, self->projection, vector);
    for (int32_t p = 0; p < self->size; p++)
        sum[p] += self->projection[p];
    return sqrt(dot(self, vector, vector));
}

/* False if the variable's slope turns out to be rounding. */
static bool release(psc_active_set *self, int32_t k) {
    double *q = column_of(self->q, self->size), *r = column_of(self->r, self->size);
    if (k < self->columns) {
        memcpy(q, column_of(self->a, k), (size_t)self->rows * sizeof *q);
    } else {
        memset(q, 0, (size_t)self->rows * sizeof *q);
        q[k - self->columns] = -1;
    }
    memset(r, 0, (size_t)self->size * sizeof *r);
    double norm = orthogonalise(self, q, r);
    if (norm * self->inverse_norm[k] < 0.7) /* twice is enough */
        norm = orthogonalise(self, q, r);
    if (!(norm * self->inverse_norm[k] > DEPENDENT) ||
        (dot(self, q, self->residual) > 0) != (self->slope[k] > 0))
        return false;
    double inverse = 1 / norm;
    for (int32_t i = 0; i < self->rows; i++)
        q[i] *= inverse;
    r[self->size] = norm;
    self->free[self->size++] = k;
    self->state[k] = FREE;
    return true;
}

static inline void rotate(double *restrict a, double *restrict b, int32_t count, int64_t stride,
                          double cosine, double sine) {
    for (int64_t i = 0; i < count * stride; i += stride) {
        double first = a[i];
        a[i] = cosine * first + sine * b[i];
        b[i] = cosine * b[i] - sine * first;
    }
}

/* Removes the free variable at this position, and makes R a triangle again. */
static void fix(psc_active_set *self, int32_t position) {
    self->state[self->free[position]] = FIXED;
    self->size--;
    for (int32_t p = position; p < self->size; p++) {
        self->free[p] = self->free[p + 1];
        memcpy(column_of(self->r, p), column_of(self->r, p + 1), ((size_t)p + 2) * sizeof(double));
    }
    for (int32_t p = position; p < self->size; p++) {
        double *corner = psc_block_from(self->r, p, p).at, length = hypot(corner[0], corner[1]);
        double cosine = corner[0] / length, sine = corner[1] / length;
        rotate(corner, corner + 1, self->size - p, self->r.stride, cosine, sine);
        rotate(column_of(self->q, p), column_of(self->q, p + 1), self->rows, 1, cosine, sine);
    }
    self->cost += 3.0 * self->rows * self->size;
}

static void find_step(psc_active_set *self) {
    self->dense.kernels->dots(self->rows, self->size, self->q, self->residual, self->projection);
    memcpy(self->step, self->projection, (size_t)self->size * sizeof(double));
    for (int32_t p = self->size - 1; p >= 0; p--) {
        const double *r = column_of(self->r, p), step = self->step[p] /= r[p];
        for (int32_t above = 0; above < p; above++)
            self->step[above] -= step * r[above];
    }
}

static double bound_ahead(const psc_active_set *self, int32_t position) {
    return (self->step[position] > 0 ? self->upper : self->lower)[self->free[position]];
}

/* Moves towards the least residual on the free variables. False if a bound came first. */
static bool move(psc_active_set *self) {
    double length = 1;
    int32_t blocker = -1;
    find_step(self);
    for (int32_t p = 0; p < self->size; p++) {
        double room = fabs(bound_ahead(self, p) - self->value[self->free[p]]);
        if (room < length * fabs(self->step[p])) {
            length = room / fabs(self->step[p]);
            blocker = p;
        }
    }
    for (int32_t p = 0; p < self->size; p++) {
        int32_t k = self->free[p];
        double moved = self->value[k] + length * self->step[p];
        self->value[k] =
            p == blocker ? bound_ahead(self, p) : psc_clip(moved, self->lower[k], self->upper[k]);
        self->projection[p] *= length;
    }
    self->dense.kernels->subtract(self->rows, self->size, self->q, self->projection,
                                  self->residual);
    if (blocker >= 0)
        fix(self, blocker);
    return blocker < 0;
}

/* Frees variables until no slope is left that is more than rounding. */
static bool descend(psc_active_set *self, double budget) {
    double *s = self->value + self->columns;
    for (bool has_moved = true;;) {
        double norm = sqrt(dot(self, self->residual, self->residual));
        if (has_moved)
            find_slopes(self);
        int32_t k = steepest(self, 2 * DBL_EPSILON * norm);
        if (k < 0 || norm <= 4 * DBL_EPSILON * sqrt(dot(self, s, s)) || self->size == self->rows)
            return true;
        self->cost += cost_of_round(self->rows, has_moved * self->columns, self->size);
        if (self->size == self->capacity || self->cost > budget || psc_poll(self->dense.control))
            return false;
        if (!(has_moved = release(self, k)))
            self->state[k] = REJECTED;
        while (has_moved && !move(self))
            continue;
    }
}

/* Where a bound is active without a force, rounding leaves a free variable just beside it. */
static void write_answer(const psc_active_set *self, const double *weights, double *x, double *y) {
    double *s = self->value + self->columns;
    double rounding = 16 * DBL_EPSILON * sqrt(dot(self, s, s));
    for (int32_t j = 0; j < self->columns; j++) {
        double value = self->value[j], near = rounding * self->inverse_norm[j];
        x[j] = value - self->lower[j] <= near   ? self->lower[j]
               : self->upper[j] - value <= near ? self->upper[j]
                                                : value;
    }
    for (int32_t i = 0, k = self->columns; i < self->rows; i++, k++) {
        bool is_pressed = s[i] == (self->residual[i] < 0 ? self->upper[k] : self->lower[k]);
        y[i] = is_pressed ? -sqrt(weights[i]) * self->residual[i] : 0;
    }
}

bool psc_active_set_solve(psc_active_set *self, const psc_interior_problem *problem,
                          const double *weights, double *budget, double *x, double *y) {
    load(self, problem, weights, x);
    bool is_solved = descend(self, *budget);
    *budget -= self->cost;
    if (!is_solved)
        return false;
    /* The updates have let the residual drift. The second move makes it orthogonal relative to its
     * own size, which a proof needs. */
    find_residual(self);
    for (int moves = 0; moves < 2;)
        moves += move(self);
    write_answer(self, weights, x, y);
    return true;
}
