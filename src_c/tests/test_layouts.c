/* The packed and shuffled layouts give the bits of the caller's own arrays, also on a solver whose
 * earlier solves ended while it was being packed. */
#include "fixture.h"

enum { RAYS = 4200, RAY_LENGTH = 64, IMAGE_WIDTH = 128 };

/* Vertical rays through an image whose width is a power of two: their columns get shuffled. The
 * spare columns make a last, partial page. */
static fixture *rays(void) {
    fixture *f = fixture_new((shape){RAYS, RAY_LENGTH * IMAGE_WIDTH + 13, RAY_LENGTH}, true);
    for (int i = 0; i < RAYS; i++) {
        double product = 0;
        for (int k = f->starts[i]; k < f->starts[i + 1]; k++) {
            f->indices[k] = k % RAY_LENGTH * IMAGE_WIDTH + i % (IMAGE_WIDTH + 13);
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

static void every_method(fixture *(*make)(void), int threads) {
    fixture *f = make(), *in_place = make();
    psc_solver *solver;
    f->problem.threads = in_place->problem.threads = threads;
    in_place->problem.low_memory = 1;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    for (int method = 0; method < METHODS; method++)
        compare(solver, f, in_place, (psc_method)method);
    psc_free(solver);
    fixture_free(f), fixture_free(in_place);
}

int main(void) {
    for (int threads = 1; threads <= 3; threads += 2) {
        every_method(rays, threads);
        every_method(mostly_asleep, threads);
    }
}
