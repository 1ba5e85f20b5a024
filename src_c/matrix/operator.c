/* Set-up of a matrix-free operator: the dot-product test, and the scale of its entries. */
#include "matrix/setup.h"

/* A float32 projector is matched to about 1e-6; an unmatched pair differs by percents. */
#define MISMATCH_LIMIT 1e-4
enum { TRIALS = 2 };

typedef struct vectors {
    double *u, *image, *v, *back;
} vectors;

typedef struct trial {
    double image_norm, back_norm, rows;
    double mismatch; /* of <A u, v> and <u, A^T v>, relative to their expected size */
} trial;

/* Entries of size near 1, uneven so that they cannot cancel, and exact in float32. */
static void fill_signs(psc_space space, uint64_t stream, double *out) {
    for (int64_t i = 0; i < space.length; i++) {
        double noise = psc_noise(stream, i);
        out[i] = (float)(copysign(0.75, noise) + noise / 2);
    }
}

static trial run_trial(psc_shards *shards, vectors w, int number) {
    uint64_t rank = (uint64_t)shards->control->ranks.rank;
    fill_signs(shards->columns, (uint64_t)number, w.u);
    fill_signs(shards->rows, (rank + 1) * TRIALS + (uint64_t)number, w.v);
    psc_forward(shards, psc_all_rows(shards), w.u, w.image);
    psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, w.v, w.back);
    double sums[] = {psc_dot(shards->rows, w.image, w.v), psc_dot(shards->rows, w.image, w.image),
                     (double)shards->rows.length};
    psc_reduce(shards->control, sums, PSC_COUNT(sums), NULL, 0);
    trial t = {sqrt(sums[1]), psc_norm(shards->columns, w.back), .rows = sums[2]};
    t.mismatch = fabs(sums[0] - psc_dot(shards->columns, w.u, w.back));
    return t;
}

static void set_scale(psc_matrix *matrix, double frobenius_norm, double rows) {
    matrix->largest_norm = frobenius_norm / sqrt(fmax(rows, 1));
    psc_fill((psc_space){matrix->columns, 1}, matrix->column_norms,
             frobenius_norm / sqrt(fmax((double)matrix->columns, 1)));
}

/* For random signs, |A u| and |A^T v| both estimate the Frobenius norm. */
static void measure(psc_shards *shards, vectors w) {
    psc_matrix *matrix = shards->matrix;
    double norm = 0, mismatch = 0, rows = 0;
    for (int number = 0; number < TRIALS && psc_agree(shards->control); number++) {
        trial t = run_trial(shards, w, number);
        norm = fmax(norm, fmax(t.image_norm, t.back_norm));
        mismatch = fmax(mismatch, t.mismatch);
        rows = t.rows;
    }
    mismatch *= psc_inverse_or_zero(norm);
    matrix->adjoint_is_wrong = mismatch > MISMATCH_LIMIT;
    if (mismatch > 1e4 * DBL_EPSILON) /* it computes in float32, whatever it declares */
        matrix->precision = FLT_EPSILON;
    set_scale(matrix, norm, rows);
}

bool psc_probe_operator(psc_matrix *matrix, const psc_problem *problem, psc_control *control) {
    if (!psc_any_rank(control, !problem->is_matched)) {
        double sums[] = {problem->frobenius_norm * problem->frobenius_norm, (double)matrix->rows};
        psc_reduce(control, sums, PSC_COUNT(sums), NULL, 0);
        set_scale(matrix, sqrt(sums[0]), sums[1]);
        return psc_agree(control);
    }
    psc_arena scratch = {0};
    psc_shards shards;
    psc_shards_init(&shards, matrix, problem->threads, control, &scratch);
    vectors w;
    w.u = psc_take_doubles(&scratch, matrix->columns);
    w.back = psc_take_doubles(&scratch, matrix->columns);
    w.v = psc_take_doubles(&scratch, matrix->rows);
    w.image = psc_take_doubles(&scratch, matrix->rows);
    if (psc_agree_on_memory(control, scratch.failed))
        measure(&shards, w);
    psc_arena_free(&scratch);
    return psc_agree(control);
}
