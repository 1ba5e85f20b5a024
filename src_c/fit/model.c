#include "fit/model.h"

#include "domains/groups.h"

/* What is known of the secant in a row. */
typedef struct psc_model_pair {
    double energy,
        pivot;          /* s . y as it was measured, and once it is conjugate to the rows before */
    double error;       /* of the pivot, as a share of the energy */
    int64_t first, end; /* s is zero outside these */
    bool is_at_side;
} pair;

void psc_model_init(psc_model *self, psc_secant *secant, int64_t columns, psc_arena *arena) {
    self->secant = secant;
    self->B = psc_take_doubles(arena, columns * columns);
    self->moves = psc_take_doubles(arena, columns * columns);
    self->lengths = psc_take_doubles(arena, columns);
    self->pairs = psc_take(arena, columns, sizeof *self->pairs);
    self->direction = psc_take_doubles(arena, columns);
}

void psc_model_start(psc_model *self, psc_space space) {
    psc_fill(space, self->lengths, 0);
}

static double *move_of(const psc_model *self, psc_space space, int64_t k) {
    return self->moves + k * space.length;
}

static double *change_of(const psc_model *self, psc_space space, int64_t k) {
    return self->B + k * space.length;
}

/* A secant errs in proportion to its length, so a second, short one gives the limit at x
 * (Richardson). Where the two differ widely that limit says nothing of the moves that matter, and
 * is not used. */
static void extrapolate(psc_model *self, psc_run *run, double length, double *s, double *y) {
    const double r = 1.0 / 64, of_short = 1 / (r * (1 - r)), of_long = -r / (1 - r);
    psc_secant *secant = self->secant;
    double energy = psc_dot(run->space, s, y);
    if (!(energy > 0) || !psc_take_secant(secant, run, self->direction, r * length))
        return;
    double change = fabs(log(psc_dot(run->space, secant->s, secant->y) / (r * r * energy)));
    if (change > 1e-9 && change < 0.5) {
        psc_combine(run->space, s, of_long, s, of_short, secant->s);
        psc_combine(run->space, y, of_long, y, of_short, secant->y);
    }
}

/* Fills row k with a secant along `direction`, or with zeros. Returns its length. */
static double measure(psc_model *self, psc_run *run, int64_t k, double guess, double longest) {
    psc_secant *secant = self->secant;
    psc_space space = run->space;
    double *s = move_of(self, space, k), *y = change_of(self, space, k);
    double length =
        longest > 0 ? psc_fit_secant(secant, run, self->direction, guess, longest, 0) : 0;
    psc_fill(space, s, 0);
    psc_fill(space, y, 0);
    if (length > 0) {
        psc_copy(space, s, secant->s);
        psc_copy(space, y, secant->y);
        extrapolate(self, run, length, s, y);
    }
    pair *p = self->pairs + k;
    p->energy = p->pivot = psc_dot(space, s, y);
    for (p->first = 0; p->first < space.length && s[p->first] == 0;)
        p->first++;
    for (p->end = space.length; p->end > p->first && s[p->end - 1] == 0;)
        p->end--;
    return length;
}

/* The member with the most room both ways. If all are at a side, the largest can still give. */
static int64_t find_donor(const psc_group *group, const double *x) {
    int64_t donor = psc_member(group, 0);
    double most = 0;
    for (int64_t k = 0; k < group->space.length; k++) {
        int64_t j = psc_member(group, k);
        double room = fmin(x[j], psc_upper_side(group->simplex, j) - x[j]) + LEAST_ROOM * x[j];
        if (room > most)
            most = room, donor = j;
    }
    return donor;
}

/* How far a secant may move an amount from one variable of a group to another. */
static double room_to_pass(const psc_run *run, int64_t from, int64_t to) {
    return fmin(run->point.x[from], psc_upper_side(&run->domain, to) - run->point.x[to]) / 4;
}

/* In a simplex the group's donor makes up for each move, and has no secant of its own. */
static void measure_variable(psc_model *self, psc_run *run, int64_t j, int64_t donor) {
    double x = run->point.x[j], guess = self->lengths[j];
    double below = x - psc_lower_side(&run->domain, j), above = psc_upper_side(&run->domain, j) - x;
    double reach = fmin(psc_secant_reach(self->secant, run, j), fmax(below, above));
    psc_fill(run->space, self->direction, 0);
    self->direction[j] = 1;
    if (donor >= 0) {
        double up = room_to_pass(run, donor, j), down = room_to_pass(run, j, donor);
        self->direction[j] = up >= down ? 1 : -1;
        self->direction[donor] = -self->direction[j];
        reach = j == donor ? 0 : fmin(reach, fmax(up, down));
    }
    guess = guess > 0 ? guess : sqrt(self->secant->energy) * run->metric.inverse[j];
    double length = self->lengths[j] = measure(self, run, j, guess > 0 ? guess : reach, reach);
    self->pairs[j].is_at_side = fmin(below, above) < length;
    psc_fit_of(run)->function_curvatures[j] =
        fmax(self->pairs[j].energy, 0) * psc_inverse_or_zero(length * length);
}

static void measure_group(psc_model *self, psc_run *run, psc_group group) {
    double *curvatures = psc_fit_of(run)->function_curvatures, least = INFINITY;
    int64_t donor = find_donor(&group, run->point.x);
    for (int64_t k = 0; k < group.space.length && !run->control->halt; k++) {
        int64_t j = psc_member(&group, k);
        measure_variable(self, run, j, donor);
        least = j == donor || self->lengths[j] == 0 ? least : fmin(least, curvatures[j]);
    }
    if (isfinite(least)) /* each of the others includes its curvature */
        curvatures[donor] = least;
}

bool psc_measure_variables(psc_model *self, psc_run *run) {
    const psc_domain *domain = &run->domain;
    for (int64_t group = 0; group < domain->groups; group++)
        measure_group(self, run, psc_group_at(domain, group));
    for (int64_t j = 0; !psc_is_simplex(domain) && j < run->space.length && !run->control->halt;
         j++)
        measure_variable(self, run, j, -1);
    return !run->control->halt;
}

/* A Hessian is symmetric, so s_i . y_k - s_k . y_i shows the error. A random sum of the others
 * stands for them all. */
static void find_errors(psc_model *self, psc_run *run) {
    psc_space space = run->space;
    double *s = self->secant->s, *y = self->secant->y;
    for (int64_t k = 0; k < space.length; k++)
        self->pairs[k].error = 8 * DBL_EPSILON * (double)space.length;
    for (uint64_t probe = 0; probe < 3; probe++) {
        psc_fill(space, s, 0);
        psc_fill(space, y, 0);
        for (int64_t k = 0; k < space.length; k++) {
            double factor =
                psc_noise(8 + probe, k) / sqrt(fmax(self->pairs[k].energy, self->secant->energy));
            psc_combine(space, s, 1, s, factor, move_of(self, space, k));
            psc_combine(space, y, 1, y, factor, change_of(self, space, k));
        }
        for (int64_t k = 0; k < space.length; k++) {
            double skew = psc_dot(space, s, change_of(self, space, k)) -
                          psc_dot(space, y, move_of(self, space, k));
            self->pairs[k].error += fabs(skew) / sqrt(fmax(self->pairs[k].energy, DBL_MIN));
        }
    }
}

static double along_move(const psc_model *self, psc_space space, int64_t k, const double *y) {
    int64_t first = self->pairs[k].first;
    return psc_dot((psc_space){self->pairs[k].end - first, 1}, move_of(self, space, k) + first,
                   y + first);
}

/* Makes row k conjugate to row i. Zeros stay zeros, so a sparse Hessian has a sparse factor. */
static void eliminate(psc_model *self, psc_space space, int64_t i, int64_t k) {
    double *s = move_of(self, space, k), *y = change_of(self, space, k);
    const double *s_i = move_of(self, space, i), *y_i = change_of(self, space, i);
    double of_s = along_move(self, space, k, y_i), of_y = along_move(self, space, i, y);
    if (of_s == 0 && of_y == 0)
        return;
    psc_combine(space, s, 1, s, -of_s, s_i);
    psc_combine(space, y, 1, y, -of_y, y_i);
    pair *p = self->pairs + k;
    p->first = psc_min_count(p->first, self->pairs[i].first);
    p->end = psc_max_count(p->end, self->pairs[i].end);
    p->pivot = along_move(self, space, k, y);
}

/* How far x can move along s, forwards (positive) or backwards, before it meets a side. */
static double room_along(const psc_run *run, const double *s) {
    double room[2] = {INFINITY, INFINITY};
    if (run->domain.type == &psc_ball) { /* from the sphere, a short chord is all but a tangent */
        double radius = run->domain.radius;
        double inside = radius - psc_distance_from_center(&run->domain, run->point.x);
        return fmax(inside, LEAST_ROOM * radius) / psc_norm(run->space, s);
    }
    for (int64_t j = 0; j < run->space.length; j++) {
        double below = run->point.x[j] - psc_lower_side(&run->domain, j);
        double above = psc_upper_side(&run->domain, j) - run->point.x[j];
        if (s[j] == 0)
            continue;
        room[s[j] > 0] = fmin(room[s[j] > 0], above / fabs(s[j]));
        room[s[j] < 0] = fmin(room[s[j] < 0], below / fabs(s[j]));
    }
    return room[1] >= room[0] ? room[1] : -room[0];
}

static bool is_sound(pair p) {
    return p.pivot > fmin(PIVOT_MARGIN * p.error, 0.1) * p.energy && p.pivot > DBL_MIN;
}

/* False if the direction of row k has no curvature that can be shown beyond the model's damping. */
static bool refine(psc_model *self, psc_run *run, int64_t k) {
    enum { REFINEMENTS = 4 };
    psc_space space = run->space;
    const pair *p = self->pairs + k;
    const double *s = move_of(self, space, k), energy = self->secant->energy;
    for (int refinements = 0; !is_sound(*p); refinements++) {
        double size = psc_scaled_norm(space, run->metric.scale, s), room = room_along(run, s);
        double longest = fmin(sqrt(energy / MODEL_DAMPING) / size, fabs(room) / 2);
        double guess = sqrt(energy / fmax(p->pivot, p->error * p->energy));
        if (refinements == REFINEMENTS || !(p->energy > 0 && size > 0 && longest > 2))
            return false;
        psc_combine(space, self->direction, copysign(1, room), s, 0, s);
        measure(self, run, k, guess, longest);
        for (int64_t i = 0; i < self->rank; i++)
            eliminate(self, space, i, k);
    }
    return p->pivot > MODEL_DAMPING * pow(psc_scaled_norm(space, run->metric.scale, s), 2);
}

static void swap_rows(psc_model *self, psc_space space, int64_t i, int64_t k) {
    pair swapped = self->pairs[i];
    self->pairs[i] = self->pairs[k];
    self->pairs[k] = swapped;
    for (double *rows = self->B; i != k && rows; rows = rows == self->B ? self->moves : NULL) {
        psc_copy(space, self->direction, rows + i * space.length);
        psc_copy(space, rows + i * space.length, rows + k * space.length);
        psc_copy(space, rows + k * space.length, self->direction);
    }
}

/* Variables at a side come last, since they would leave the others' directions no room. */
static double priority(pair p) {
    return p.energy > 0 ? p.pivot / p.energy - 4 * p.is_at_side : -INFINITY;
}

bool psc_factorise_model(psc_model *self, psc_run *run) {
    psc_space space = run->space;
    find_errors(self, run);
    self->rank = 0;
    for (int64_t end = space.length; self->rank < end && !psc_poll(run->control);) {
        int64_t k = self->rank, best = k;
        for (int64_t i = k + 1; i < end; i++)
            best = priority(self->pairs[i]) > priority(self->pairs[best]) ? i : best;
        swap_rows(self, space, k, best);
        if (!refine(self, run, k)) {
            swap_rows(self, space, k, --end);
            continue;
        }
        double *s = move_of(self, space, k), *y = change_of(self, space, k);
        psc_combine(space, s, 1 / sqrt(self->pairs[k].pivot), s, 0, s);
        psc_combine(space, y, 1 / sqrt(self->pairs[k].pivot), y, 0, y);
        for (int64_t i = ++self->rank; i < end; i++)
            eliminate(self, space, k, i);
    }
    return psc_agree(run->control);
}
