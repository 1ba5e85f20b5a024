#include "methods/columns_choice.h"

static int64_t count_above(const psc_column_choice *self, psc_space space, double level) {
    int64_t count = 0;
    for (int64_t j = 0; j < space.length; j++)
        count += self->steepness[j] > level;
    return count;
}

/* A level of steepness with at most `most` variables above it, and not far fewer. */
static double find_level(const psc_column_choice *self, psc_space space, double largest,
                         int64_t most) {
    double low = -2 * largest, high = largest;
    for (int step = 0; step < DBL_MANT_DIG; step++) {
        double middle = step == 0 ? 0 : (low + high) / 2;
        int64_t count = count_above(self, space, middle);
        *(count <= most ? &high : &low) = middle;
        if (count <= most && count >= most - PSC_FEWEST_COLUMNS / 8)
            break;
    }
    return high;
}

/* Infinite for a variable that is held, and else its slope: negative if that presses it to its
 * side. Where columns all but depend on each other, the steepest are copies of one, so they are
 * drawn at random, with a bias for steep ones. */
static double steepness_of(const psc_column_choice *self, const psc_run *run, int64_t j) {
    const psc_descent *descent = self->descent;
    if (self->takes_all || !psc_is_on_side(descent->domain, run->point.x[j], j))
        return INFINITY;
    double slope = fabs(descent->reduced[j]) * run->metric.inverse[j];
    if (slope == 0 || psc_lower_side(descent->domain, j) == psc_upper_side(descent->domain, j))
        return -INFINITY;
    if (descent->free[j] == 0)
        return -slope;
    return self->is_singular
               ? slope *
                     (pow(psc_noise((uint64_t)run->point.stamp, j), PSC_DRAW_POWER) + DBL_EPSILON)
               : slope;
}

/* Among equally steep variables the first are taken. */
static void fill_set(psc_column_choice *self, psc_space space, double level, int64_t most,
                     psc_working_columns *set, psc_columns_model *model) {
    int64_t ties = most - count_above(self, space, level);
    for (int32_t j = 0, first = 0; j < space.length; j++) {
        double steepness = self->steepness[j];
        bool is_in =
            steepness > level || (steepness > 0.999 * level && steepness > 0 && ties-- > 0);
        set->left_out += !is_in && steepness > 0;
        model->place[j] = !is_in ? -1 : isinf(steepness) ? first++ : set->held + set->order - first;
        set->order += is_in;
        if (is_in)
            model->members[model->place[j]] = j;
    }
}

psc_working_columns psc_choose_columns(psc_column_choice *self, psc_run *run,
                                       psc_columns_model *model) {
    int64_t held = 0, rows = run->workspace.shards.rows.length;
    double largest = 0;
    psc_descent_find_face(self->descent);
    for (int64_t j = 0; j < run->space.length; j++) {
        double steepness = self->steepness[j] = steepness_of(self, run, j);
        largest = isinf(steepness) ? largest : psc_max(fabs(steepness), largest);
        held += steepness == INFINITY;
    }
    psc_working_columns set = {.held = (int32_t)held};
    int64_t most = psc_min_count(psc_min_count(self->capacity, psc_grown_set(held)),
                                 psc_max_count(rows, held + PSC_FEWEST_COLUMNS));
    if (held <= self->capacity)
        fill_set(self, run->space, find_level(self, run->space, largest, most), most, &set, model);
    return set;
}
