/* The packed and shuffled layouts give the bits of the caller's own arrays, also on a solver whose
 * earlier solves ended while it was being packed. Tiles and dense arrays give their values. */
#include "fixture.h"

enum { RAY_LENGTH = 64, SPARE_COLUMNS = 13 };

/* Vertical rays through an image whose width is a power of two: their columns get shuffled. The
 * spare columns make a last, partial page. */
static fixture *rays(int count, int width) {
    fixture *f = fixture_new((shape){count, RAY_LENGTH * width + SPARE_COLUMNS, RAY_LENGTH}, true);
    f->options.box_upper.each = f->planted;
    for (int i = 0; i < count; i++) {
        double product = 0;
        for (int k = f->starts[i]; k < f->starts[i + 1]; k++) {
            f->indices[k] = k % RAY_LENGTH * width + i % (width + SPARE_COLUMNS);
            product += f->values[k] * f->planted[f->indices[k]];
        }
        f->lower[i] = f->upper[i] = product;
    }
    return f;
}

/* Only the first rows have bounds, so their blocks are packed while the others sleep. */
static fixture *mostly_asleep(void) {
    fixture *f = fixture_new(LARGE, true);
    for (int i = 0; i < f->shape.rows; i++) {
        double center = (f->lower[i] + f->upper[i]) / 2;
        f->lower[i] = i < 1000 ? center : -INFINITY;
        f->upper[i] = i < 1000 ? center : INFINITY;
    }
    return f;
}

static int stop_at_once(void *context) {
    (void)context;
    return 1;
}

static void compare(psc_solver *solver, fixture *f, fixture *in_place, psc_method method) {
    f->options.method = in_place->options.method = method;
    f->options.max_iter = in_place->options.max_iter = method == PSC_METHOD_AUTO ? 20 : 3;
    f->options.cancel = stop_at_once;
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK);
    CHECK(f->result.status == PSC_STOPPED);
    f->options.cancel = NULL;
    CHECK(psc_solve(solver, &f->options, &f->result) == PSC_OK && solve(in_place) == PSC_OK);
    CHECK(f->result.iterations > 0 && same_answer(f, in_place));
    check_result(f, true);
}

/* Takes two equal problems, and frees them. Packs the first from indices of the given type. */
static void run_methods(fixture *f, fixture *in_place, int methods, int threads,
                        psc_index_type type) {
    int64_t *wide = allocate(f->problem.nonzeros, sizeof *wide);
    for (int64_t k = 0; k < f->problem.nonzeros; k++)
        wide[k] = f->indices[k];
    f->problem.index_type = type;
    f->problem.indices = type == PSC_INT64 ? (void *)wide : f->indices;
    f->problem.threads = in_place->problem.threads = threads;
    in_place->problem.low_memory = 1;
    psc_solver *solver;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    for (int method = 0; method < methods; method++)
        compare(solver, f, in_place, (psc_method)method);
    psc_free(solver);
    free(wide);
    fixture_free(f), fixture_free(in_place);
}

/* Rows of `length` entries spread over a wide x: runs if they are long, and else loose entries. */
static void tiles_match_the_rows(int rows, int length, int threads) {
    enum { COLUMNS = 200003 };
    fixture *both[2];
    for (int in_place = 0; in_place < 2; in_place++) {
        fixture *f = both[in_place] = fixture_new((shape){rows, COLUMNS, length}, true);
        f->problem.threads = threads;
        f->problem.low_memory = in_place;
        f->options.method = PSC_METHOD_SART;
        f->options.blocks = 2;
        f->options.max_iter = 1;
        CHECK(solve(f) == PSC_OK);
        check_result(f, true);
    }
    CHECK(!same_answer(both[0], both[1]));
    for (int j = 0; j < COLUMNS; j++)
        CHECK(fabs(both[0]->result.x[j] - both[1]->result.x[j]) < 1e-12);
    fixture_free(both[0]), fixture_free(both[1]);
}

/* A fixture whose rows are full holds its values as a dense array does. */
static fixture *dense(int rows, int columns) {
    fixture *f = fixture_new((shape){rows, columns, columns}, true);
    f->problem.is_dense = 1;
    f->problem.nonzeros = -1;
    f->problem.row_starts = f->problem.indices = NULL;
    return f;
}

static void dense_matches_csr(int rows, int columns, int methods, int threads) {
    fixture *both[] = {dense(rows, columns), fixture_new((shape){rows, columns, columns}, true)};
    for (int method = 0; method < methods; method++) {
        for (int k = 0; k < COUNT(both); k++) {
            both[k]->problem.threads = threads;
            both[k]->options.method = (psc_method)method;
            both[k]->options.max_iter = 2;
            CHECK(solve(both[k]) == PSC_OK);
            check_result(both[k], true);
        }
        for (int j = 0; j < columns; j++)
            CHECK(fabs(both[0]->result.x[j] - both[1]->result.x[j]) < 1e-9);
    }
    fixture_free(both[0]), fixture_free(both[1]);
}

/* The first is copied, spoilt at once, and packed into float32 as it is read. */
static void dense_copies_keep_the_bits(void) {
    fixture *f = dense(7200, 37), *in_place = dense(7200, 37);
    size_t bytes = 7200 * 37 * sizeof(double);
    double *given = memcpy(allocate(1, bytes), f->values, bytes);
    psc_solver *solver;
    f->problem.values = given;
    f->problem.copy = in_place->problem.low_memory = 1;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    free(memset(given, 0xff, bytes));
    for (int method = METHODS - 1; method > PSC_METHOD_AUTO; method--)
        compare(solver, f, in_place, (psc_method)method);
    psc_free(solver);
    fixture_free(f), fixture_free(in_place);
}

static void bad_dense_arrays_are_named(void) {
    fixture *f = dense(5, 11);
    f->values[3 * 11 + 10] = NAN;
    CHECK(solve(f) == PSC_ERROR_MATRIX && strstr(f->result.message, "row 3, column 10 is NaN"));
    f->problem.values = NULL;
    CHECK(solve(f) == PSC_ERROR_NULL && strstr(f->result.message, "values"));
    f->problem.rows = 0;
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_FEASIBLE);
    f->problem.rows = 5, f->problem.columns = 0;
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_INFEASIBLE);
    f->problem.rows = f->problem.columns = (int64_t)1 << 40;
    CHECK(solve(f) == PSC_ERROR_MATRIX && strstr(f->result.message, "2^48 entries"));
    use_operator(f);
    CHECK(solve(f) == PSC_ERROR_ARGUMENT && strstr(f->result.message, "is_dense"));
    fixture_free(f);
}

int main(void) {
    for (int columns = 1; columns <= 17; columns++)
        dense_matches_csr(23, columns, METHODS, 1);
    dense_matches_csr(450, 601, 2, 3);
    dense_matches_csr(9, 200003, 2, 16); /* threads share a sum by ranges of columns */
    dense_copies_keep_the_bits();
    bad_dense_arrays_are_named();
    tiles_match_the_rows(70000, 9, 5);
    tiles_match_the_rows(8000, 73, 1);
    for (int wide = 0; wide < 2; wide++) {
        psc_index_type type = wide ? PSC_INT64 : PSC_INT32;
        int threads = wide ? 3 : 1;
        run_methods(rays(4200, 128), rays(4200, 128), METHODS, threads, type);
        run_methods(mostly_asleep(), mostly_asleep(), METHODS, threads, type);
        run_methods(rays(16400, 1024), rays(16400, 1024), 1, threads, type); /* past 16 bits */
    }
}
