#include "verdict/implied.h"

enum { ROUNDS = 4 };

typedef struct sides {
    double *side[2]; /* lower, upper */
} sides;

/* From sign * a . x <= limit: each variable has the room that the least values of the others leave.
 */
static void tighten(const psc_matrix *matrix, int64_t row, double sign, double limit, sides known,
                    sides next) {
    int64_t begin = psc_row_start(matrix, row), end = psc_row_start(matrix, row + 1), unbounded = 0;
    double least = 0, magnitude = fabs(limit);
    for (int64_t k = begin; k < end && unbounded < 2; k++) {
        double a = sign * psc_entry_value(&matrix->given, k);
        double term = a != 0 ? a * known.side[a < 0][psc_entry_column(&matrix->given, k)] : 0;
        unbounded += isinf(term) != 0;
        least += isinf(term) ? 0 : term;
        magnitude += isinf(term) ? 0 : fabs(term);
    }
    double room = limit - least + 4 * DBL_EPSILON * (double)(end - begin + 4) * magnitude;
    for (int64_t k = begin; k < end && unbounded < 2; k++) {
        double a = sign * psc_entry_value(&matrix->given, k);
        int64_t j = psc_entry_column(&matrix->given, k);
        double term = a * known.side[a < 0][j];
        if (a == 0 || (unbounded && !isinf(term)))
            continue;
        double bound = (room + (unbounded ? 0 : term)) / a;
        next.side[a > 0][j] = a > 0 ? fmin(next.side[1][j], bound) : fmax(next.side[0][j], bound);
    }
}

static int64_t count_finite(psc_space space, sides box) {
    int64_t count = 0;
    for (int64_t j = 0; j < space.length; j++)
        count += (isfinite(box.side[0][j]) != 0) + (isfinite(box.side[1][j]) != 0);
    return count;
}

/* Of nonzero entries. It may miss some such rows. */
static bool has_two_entries(const psc_matrix *matrix, int64_t row) {
    if (matrix->signs[row] == (PSC_HAS_POSITIVE | PSC_HAS_NEGATIVE))
        return true;
    int64_t k = psc_row_start(matrix, row);
    return psc_row_start(matrix, row + 1) - k >= 2 && psc_entry_value(&matrix->given, k) != 0 &&
           psc_entry_value(&matrix->given, k + 1) != 0;
}

/* Where no side is known, only a row with one entry tells anything. */
static void tighten_by_all_rows(const psc_implication *given, bool is_open, sides known,
                                sides next) {
    const psc_matrix *matrix = psc_shards_of(given->user)->matrix;
    const psc_tolerance *bounds = given->user->tolerance;
    for (int64_t i = 0; i < matrix->rows; i++) {
        if (is_open && has_two_entries(matrix, i))
            continue;
        double limits[] = {-psc_at(bounds->lower, i), psc_at(bounds->upper, i)};
        for (int side = 0; side < 2; side++) {
            double limit = limits[side];
            limit += isfinite(limit) ? given->slack(given, i, limit) : 0;
            if (isfinite(limit))
                tighten(matrix, i, side ? 1 : -1, limit, known, next);
        }
    }
}

bool psc_imply_box(const psc_implication *given, const double *x, double *const room[4],
                   psc_domain *box) {
    psc_shards *shards = psc_shards_of(given->user);
    psc_space space = shards->columns;
    if (!psc_is_box(given->domain) || psc_is_operator(shards->matrix) ||
        shards->control->ranks.reduce || given->user->target)
        return false;
    sides known = {{room[0], room[3]}}, next = {{room[1], room[2]}};
    for (int64_t j = 0; j < space.length; j++) {
        next.side[0][j] = psc_at(given->domain->lower, j);
        next.side[1][j] = psc_at(given->domain->upper, j);
    }
    int64_t before = -1, finite = count_finite(space, next);
    for (int round = 0; round < ROUNDS && finite > before && finite < 2 * space.length; round++) {
        psc_copy(space, known.side[0], next.side[0]);
        psc_copy(space, known.side[1], next.side[1]);
        tighten_by_all_rows(given, finite == 0, known, next);
        before = finite;
        finite = count_finite(space, next);
    }
    for (int64_t j = 0; j < space.length; j++) {
        next.side[0][j] = fmin(next.side[0][j], x[j]);
        next.side[1][j] = fmax(next.side[1][j], x[j]);
    }
    *box = *given->domain;
    box->lower.each = next.side[0];
    box->upper.each = next.side[1];
    return true;
}
