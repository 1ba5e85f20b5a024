/* Lawson and Hanson's method, with two-sided bounds, a cost and one equation. The free columns of
 * the tableau, in the order of `free`, form an upper triangle U. */
#include "interior/tableau.h"

#include "kernels/kernels.h"

#ifdef PSC_HAS_AVX2
#define WITH_AVX2 __attribute__((target("avx2")))
#else
#define WITH_AVX2
#endif

/* A column this near to the span of the free ones would only add rounding. */
static const double DEPENDENT = 1e-12;
/* The slope that may be left, relative to its summands. */
static const double SLOPE_LEFT = 1e-12;
/* If R z is this much smaller than z, the rounding of R shows in the least value. */
static const double CANCELLATION = 1e9;

enum { LANES = PSC_TABLEAU_LANES };
enum { FIXED, FREE, REJECTED };
typedef enum outcome { MOVED, UNMOVED, FAILED } outcome;

struct psc_tableau {
    psc_small_system system;
    double *entries, *residual; /* R and target - R z, after the same reflections */
    double *value, *slope;      /* by column */
    unsigned char *state;
    int32_t size, *free;
    double *inverse_pivot, *step, *change, *normal; /* by position; change = U step */
    double *mirror;
    double multiplier;  /* of the equation */
    double target_size; /* its 1-norm */
    int64_t steps_left;
};

psc_tableau *psc_tableau_create(const psc_small_system *system, psc_arena *arena) {
    psc_tableau *self = psc_take(arena, 1, sizeof *self);
    if (!self)
        return NULL;
    *self = (psc_tableau){*system, psc_take_doubles(arena, (int64_t)system->rows * system->width)};
    double **vectors[] = {&self->residual, &self->value,  &self->slope,  &self->inverse_pivot,
                          &self->step,     &self->change, &self->normal, &self->mirror};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, system->width);
    self->state = psc_take(arena, system->width, sizeof *self->state);
    self->free = psc_take(arena, system->width, sizeof *self->free);
    return self;
}

void psc_tableau_pose(psc_tableau *self, const psc_small_system *system) {
    self->system = *system;
}

PSC_INLINE double *row_of(const psc_tableau *self, int32_t i) {
    return self->entries + (int64_t)i * self->system.width;
}

static double sum_of_sizes(const double *vector, int32_t count) {
    double sum = 0;
    for (int32_t i = 0; i < count; i++)
        sum += fabs(vector[i]);
    return sum;
}

/* What the rounding of the residual is relative to. */
static double scale_of(const psc_tableau *self) {
    return self->target_size + sum_of_sizes(self->value, self->system.columns);
}

/* sums = the rows from `first` to before `end`, each times its factor, in one group of lanes. */
PSC_INLINE void combine_rows(const double *lanes, int64_t width, const double *factors,
                             int32_t first, int32_t end, double *restrict sums) {
    for (int l = 0; l < LANES; l++)
        sums[l] = 0;
    for (int32_t i = first; i < end; i++) {
        PSC_PRAGMA(omp simd)
        for (int l = 0; l < LANES; l++)
            sums[l] += factors[i] * lanes[i * width + l];
    }
}

/* Copies column j to the mirror, from row `first` to before `end`, and returns that part's norm. */
static double load_mirror(psc_tableau *self, int32_t j, int32_t first, int32_t end) {
    double squares = 0;
    for (int32_t i = first; i < end; i++) {
        double entry = self->mirror[i] = row_of(self, i)[j];
        squares += entry * entry;
    }
    return sqrt(squares);
}

/* Householder's reflection, which leaves only the first entry of the part in the mirror. */
PSC_INLINE void reflect_lanes(psc_tableau *self, int32_t j, int32_t first, int32_t end,
                              double norm) {
    const int64_t width = self->system.width;
    double *restrict mirror = self->mirror, pivot = -copysign(norm, mirror[first]), along = 0;
    mirror[first] -= pivot;
    const double factor = 1 / (pivot * mirror[first]);
    for (double *lanes = self->entries; lanes < self->entries + width; lanes += LANES) {
        double sums[LANES];
        combine_rows(lanes, width, mirror, first, end, sums);
        for (int32_t i = first; i < end; i++) {
            const double times = factor * mirror[i];
            PSC_PRAGMA(omp simd)
            for (int l = 0; l < LANES; l++)
                lanes[i * width + l] += times * sums[l];
        }
    }
    for (int32_t i = first; i < end; i++)
        along += mirror[i] * self->residual[i];
    for (int32_t i = first; i < end; i++) {
        self->residual[i] += factor * along * mirror[i];
        row_of(self, i)[j] = i == first ? pivot : 0;
    }
    self->inverse_pivot[first] = factor * mirror[first];
}

WITH_AVX2 static void reflect_avx2(psc_tableau *self, int32_t j, int32_t first, int32_t end,
                                   double norm) {
    reflect_lanes(self, j, first, end, norm);
}

static void reflect(psc_tableau *self, int32_t j, int32_t first, int32_t end, double norm) {
    if (self->system.uses_avx2)
        reflect_avx2(self, j, first, end, norm);
    else
        reflect_lanes(self, j, first, end, norm);
}

/* Takes the variables that are no longer free out of the triangle. */
static void close_gaps(psc_tableau *self) {
    int32_t kept = 0;
    for (int32_t p = 0; p < self->size; p++) {
        int32_t j = self->free[p];
        if (self->state[j] != FREE)
            continue;
        if (kept < p)
            reflect(self, j, kept, p + 1, load_mirror(self, j, kept, p + 1));
        self->free[kept++] = j;
    }
    self->size = kept;
}

/* U step = change */
static void solve_for_step(psc_tableau *self) {
    for (int32_t p = self->size - 1; p >= 0; p--) {
        const double *row = row_of(self, p);
        double rest = self->change[p];
        for (int32_t q = self->size - 1; q > p; q--)
            rest -= row[self->free[q]] * self->step[q];
        self->step[p] = rest * self->inverse_pivot[p];
    }
}

/* U^T normal = the free entries of `by_column` */
static void solve_for_normal(psc_tableau *self, const double *by_column) {
    for (int32_t p = 0; p < self->size; p++) {
        double rest = by_column[self->free[p]];
        for (int32_t q = 0; q < p; q++)
            rest -= row_of(self, q)[self->free[p]] * self->normal[q];
        self->normal[p] = rest * self->inverse_pivot[p];
    }
}

static double shortfall(const psc_tableau *self) {
    double rest = self->system.total;
    for (int32_t j = 0; j < self->system.columns; j++)
        rest -= self->system.share[j] * self->value[j];
    return rest;
}

/* share . step = normal . change, so the equation is a plane for the change. The second projection
 * takes out the rounding of the first, which is large beside a short step. */
static void keep_total(psc_tableau *self) {
    const double wanted = shortfall(self);
    solve_for_normal(self, self->system.share);
    self->multiplier = 0;
    for (int pass = 0; pass < 2; pass++) {
        double excess = -wanted, squares = 0;
        for (int32_t p = 0; p < self->size; p++) {
            excess += self->normal[p] * self->change[p];
            squares += self->normal[p] * self->normal[p];
        }
        for (int32_t p = 0; p < self->size; p++)
            self->change[p] -= excess / squares * self->normal[p];
        self->multiplier += excess / squares;
    }
}

/* The step to the least value on the free variables. */
static void find_step(psc_tableau *self) {
    const double *cost = self->system.cost;
    if (cost)
        solve_for_normal(self, cost);
    for (int32_t p = 0; p < self->size; p++)
        self->change[p] = self->residual[p] - (cost ? self->normal[p] : 0);
    if (self->system.share)
        keep_total(self);
    solve_for_step(self);
}

static double bound_ahead(const psc_tableau *self, int32_t j, double direction) {
    return (direction > 0 ? self->system.upper : self->system.lower)[j];
}

/* Shortens the step to the first bound, and returns that variable's position, or -1. */
static int32_t find_blocker(const psc_tableau *self, double *length) {
    int32_t blocker = -1;
    for (int32_t p = 0; p < self->size; p++) {
        int32_t j = self->free[p];
        double room = fabs(bound_ahead(self, j, self->step[p]) - self->value[j]);
        if (room < *length * fabs(self->step[p])) {
            *length = room / fabs(self->step[p]);
            blocker = p;
        }
    }
    return blocker;
}

static void take_step(psc_tableau *self, double length, int32_t blocker) {
    for (int32_t p = 0; p < self->size; p++) {
        int32_t j = self->free[p];
        self->value[j] = psc_clip(self->value[j] + length * self->step[p], self->system.lower[j],
                                  self->system.upper[j]);
        self->residual[p] -= length * self->change[p];
    }
    if (blocker < 0)
        return;
    int32_t j = self->free[blocker];
    self->value[j] = bound_ahead(self, j, self->step[blocker]);
    self->state[j] = FIXED;
    close_gaps(self);
}

static bool may_step(const psc_tableau *self) {
    return self->steps_left > 0 && !(self->system.control && psc_poll(self->system.control));
}

/* Moves to the least value on the free variables, fixing those that meet a bound. The equation
 * needs one of them. */
static void settle(psc_tableau *self) {
    for (int32_t blocker = 0; blocker >= 0; self->steps_left--) {
        double length = 1;
        find_step(self);
        blocker = self->system.share && self->size == 1 ? -1 : find_blocker(self, &length);
        take_step(self, length, blocker);
    }
}

static void set_value(psc_tableau *self, int32_t j, double value) {
    const double rise = value - self->value[j];
    for (int32_t i = 0; rise != 0 && i < self->system.rows; i++)
        self->residual[i] -= rise * row_of(self, i)[j];
    self->value[j] = value;
}

/* A positive slope means that the value falls as the variable rises. Rows before `first` have no
 * residual. */
PSC_INLINE void find_slopes_in_lanes(psc_tableau *self, const double *entries, int32_t first) {
    const psc_small_system *system = &self->system;
    for (int32_t j = 0; j < system->width; j += LANES) {
        double sums[LANES];
        combine_rows(entries + j, system->width, self->residual, first, system->rows, sums);
        memcpy(self->slope + j, sums, sizeof sums);
    }
    for (int32_t j = 0; system->cost && j < system->columns; j++)
        self->slope[j] -= system->cost[j];
    for (int32_t j = 0; system->share && j < system->columns; j++)
        self->slope[j] -= self->multiplier * system->share[j];
}

WITH_AVX2 static void find_slopes_avx2(psc_tableau *self, const double *entries, int32_t first) {
    find_slopes_in_lanes(self, entries, first);
}

static void find_slopes(psc_tableau *self, const double *entries, int32_t first) {
    if (self->system.uses_avx2)
        find_slopes_avx2(self, entries, first);
    else
        find_slopes_in_lanes(self, entries, first);
}

/* The size of the slope if the variable can follow it, and otherwise at most 0. */
static double open_slope(const psc_tableau *self, int32_t j) {
    double up = (self->value[j] < self->system.upper[j]) * self->slope[j];
    double down = (self->value[j] > self->system.lower[j]) * -self->slope[j];
    return psc_max(up, down);
}

/* The fixed variable with the steepest open slope above `least`, or -1. */
static int32_t steepest(const psc_tableau *self, double least) {
    int32_t best = -1;
    for (int32_t j = 0; j < self->system.columns; j++) {
        double slope = (self->state[j] == FIXED) * open_slope(self, j);
        best = slope > least ? j : best;
        least = psc_max(slope, least);
    }
    return best;
}

/* Column j's distance from the span of the free ones. It leaves that part in the mirror. */
static double distance_from_span(psc_tableau *self, int32_t j) {
    return load_mirror(self, j, self->size, self->system.rows);
}

static void append(psc_tableau *self, int32_t j, double distance) {
    reflect(self, j, self->size, self->system.rows, distance);
    self->free[self->size++] = j;
    self->state[j] = FREE;
}

/* The free variables make up for a dependent one, so that only the cost changes. It goes to its
 * bound, or takes the place of the first that meets one. */
static outcome exchange(psc_tableau *self, int32_t j) {
    const double *cost = self->system.cost, sign = copysign(1, self->slope[j]);
    double rate = sign * cost[j], magnitude = fabs(rate);
    for (int32_t p = 0; p < self->size; p++)
        self->change[p] = -sign * row_of(self, p)[j];
    solve_for_step(self);
    for (int32_t p = 0; p < self->size; p++) {
        /* Rounding alone must not block: column j could not take that one's place. */
        self->step[p] = fabs(self->step[p]) > DEPENDENT ? self->step[p] : 0;
        rate += cost[self->free[p]] * self->step[p];
        magnitude += fabs(cost[self->free[p]] * self->step[p]);
    }
    if (!(rate < -SLOPE_LEFT / 4 * magnitude))
        return UNMOVED;
    double bound = bound_ahead(self, j, sign), length = fabs(bound - self->value[j]);
    int32_t blocker = find_blocker(self, &length);
    if (isinf(length))
        return FAILED;
    set_value(self, j, blocker < 0 ? bound : self->value[j] + sign * length);
    take_step(self, length, blocker);
    if (blocker < 0)
        return MOVED;
    double distance = distance_from_span(self, j);
    if (!(distance > DEPENDENT))
        return FAILED;
    append(self, j, distance);
    return MOVED;
}

/* Freeing the variable changes the residual by slope / distance, which must exceed its rounding. */
static outcome release(psc_tableau *self, int32_t j) {
    double distance = distance_from_span(self, j);
    if (!(distance > DEPENDENT))
        return self->system.cost ? exchange(self, j) : UNMOVED;
    if (!(fabs(self->slope[j]) > 4 * DBL_EPSILON * scale_of(self) * distance))
        return UNMOVED;
    append(self, j, distance);
    return MOVED;
}

/* Frees the steepest variable whose slope is more than rounding. */
static outcome release_steepest(psc_tableau *self) {
    const psc_small_system *system = &self->system;
    const double rounding = DBL_EPSILON * sum_of_sizes(self->residual, system->rows);
    outcome result = UNMOVED;
    find_slopes(self, self->entries, system->cost || system->share ? 0 : self->size);
    for (int32_t j; result == UNMOVED && (j = steepest(self, rounding)) >= 0;)
        if ((result = release(self, j)) == UNMOVED)
            self->state[j] = REJECTED;
    for (int32_t j = 0; j < system->columns; j++)
        self->state[j] = self->state[j] == FREE ? FREE : FIXED;
    return result;
}

static void load(psc_tableau *self, const double *target) {
    const psc_small_system *system = &self->system;
    memcpy(self->entries, system->r, (size_t)system->rows * (size_t)system->width * sizeof(double));
    memcpy(self->residual, target, (size_t)system->rows * sizeof(double));
    for (int32_t j = 0; j < system->columns; j++) {
        self->value[j] = 0;
        self->state[j] = FIXED;
        set_value(self, j, system->start[j]);
    }
    self->size = 0;
    self->multiplier = 0;
}

/* Fixes every free variable that the step would take beyond a bound. False if there is none. */
static bool fix_violators(psc_tableau *self) {
    bool has_fixed = false;
    for (int32_t p = 0; p < self->size; p++) {
        int32_t j = self->free[p];
        double wanted = self->value[j] + self->step[p];
        double allowed = psc_clip(wanted, self->system.lower[j], self->system.upper[j]);
        if (allowed != wanted) {
            set_value(self, j, allowed);
            self->state[j] = FIXED;
            has_fixed = true;
        }
    }
    return has_fixed;
}

/* R is already the triangle of all variables. False if none is left to meet the equation. */
static bool start_all_free(psc_tableau *self) {
    self->size = self->system.columns;
    for (int32_t j = 0; j < self->size; j++) {
        self->free[j] = j;
        self->state[j] = FREE;
        self->inverse_pivot[j] = 1 / row_of(self, j)[j];
    }
    for (find_step(self); may_step(self) && fix_violators(self); find_step(self))
        close_gaps(self);
    take_step(self, 1, -1);
    return self->size > 0 || !self->system.share;
}

/* Fills the variables to their caps, the steepest first, and frees the one that completes the
 * total. */
static bool start_at_vertex(psc_tableau *self) {
    const psc_small_system *system = &self->system;
    find_slopes(self, self->entries, 0);
    for (int32_t left = system->columns; left > 0; left--) {
        int32_t j = 0;
        for (int32_t k = 1; k < system->columns; k++)
            j = self->slope[k] > self->slope[j] ? k : j;
        double wanted = shortfall(self) / system->share[j];
        set_value(self, j, psc_clip(wanted, 0, system->upper[j]));
        self->slope[j] = -INFINITY;
        if (wanted <= system->upper[j] || left == 1) {
            append(self, j, distance_from_span(self, j));
            return true;
        }
    }
    return false;
}

static bool descend(psc_tableau *self, const double *target) {
    bool is_settled = false;
    self->steps_left = self->system.most_steps;
    if (self->system.is_regular) {
        load(self, target);
        is_settled = start_all_free(self);
    }
    if (!is_settled) {
        load(self, target);
        if (self->system.share && !start_at_vertex(self))
            return false;
    }
    for (; may_step(self); is_settled = false) {
        if (!is_settled)
            settle(self);
        outcome result = release_steepest(self);
        if (result != MOVED)
            return result == UNMOVED;
    }
    return false;
}

/* Where a bound is active without a force, rounding leaves a free variable just beside it. */
static void snap_to_bounds(psc_tableau *self) {
    const psc_small_system *system = &self->system;
    const double scale = scale_of(self);
    for (int32_t p = 0; p < self->size; p++) {
        int32_t j = self->free[p];
        double size = system->share ? psc_min(scale, system->total / system->share[j]) : scale;
        if (self->value[j] - system->lower[j] <= 8 * DBL_EPSILON * size)
            self->value[j] = system->lower[j];
        else if (system->upper[j] - self->value[j] <= 8 * DBL_EPSILON * size)
            self->value[j] = system->upper[j];
    }
}

/* From R itself, so that nothing depends on the reflections. Returns the value. */
static double evaluate(psc_tableau *self, const double *target) {
    const psc_small_system *system = &self->system;
    double sum = 0;
    for (int32_t i = 0; i < system->rows; i++) {
        const double *row = system->r + (int64_t)i * system->width;
        double rest = target[i];
        for (int32_t j = i; j < system->columns; j++)
            rest -= row[j] * self->value[j];
        self->residual[i] = rest;
        sum += rest * rest / 2;
    }
    for (int32_t j = 0; system->cost && j < system->columns; j++)
        sum += system->cost[j] * self->value[j];
    find_slopes(self, system->r, 0);
    return sum;
}

/* Every comparison fails on a NaN. */
static bool is_optimal(const psc_tableau *self) {
    const psc_small_system *system = &self->system;
    const double scale = scale_of(self);
    const double data = self->target_size + sum_of_sizes(self->residual, system->rows);
    bool holds = scale <= CANCELLATION * data;
    for (int32_t j = 0; j < system->columns; j++) {
        double cost = system->cost ? fabs(system->cost[j]) : 0;
        holds &= open_slope(self, j) <= SLOPE_LEFT * (scale + cost);
    }
    return holds && (!system->share || fabs(shortfall(self)) <= SLOPE_LEFT * system->total);
}

const double *psc_tableau_solve(psc_tableau *self, const double *target, double *least) {
    self->target_size = sum_of_sizes(target, self->system.rows);
    if (!descend(self, target))
        return NULL;
    /* A long step misses the total by its own rounding, which a short one mends. */
    if (self->system.share && fabs(shortfall(self)) > 4 * DBL_EPSILON * self->system.total)
        settle(self);
    snap_to_bounds(self);
    *least = evaluate(self, target);
    return is_optimal(self) ? self->value : NULL;
}

int64_t psc_tableau_steps(const psc_tableau *self) {
    return self->system.most_steps - self->steps_left;
}
