/* Programs built against another release's header keep working. */
#include "fixture.h"

#define END_OF(type, field) (offsetof(type, field) + sizeof(((type *)0)->field))

/* Fields may only be appended. These offsets are those of release 0.1 on 64-bit machines. */
static void the_first_layout_is_frozen(void) {
    if (sizeof(void *) != 8)
        return;
    CHECK(offsetof(psc_problem, forward) == 72 && END_OF(psc_problem, reserved) == 136);
    CHECK(offsetof(psc_options, method) == 196 && END_OF(psc_options, cancel_context) == 408);
    CHECK(offsetof(psc_result, radius) == 40 && END_OF(psc_result, message) == 424);
}

/* A heap copy of exactly `size` bytes, cut short or padded with zeros. */
static void *resized(const void *original, size_t size) {
    size_t known;
    void *copy = allocate(1, size);
    memcpy(&known, original, sizeof known);
    memcpy(copy, original, size < known ? size : known);
    return memcpy(copy, &size, sizeof size);
}

static psc_error solve_with_sizes(size_t problem_size, size_t options_size, size_t result_size,
                                  unsigned char last_option_byte) {
    fixture *f = fixture_new(SMALL, true);
    psc_problem *problem = resized(&f->problem, problem_size);
    psc_options *options = resized(&f->options, options_size);
    psc_result *result = resized(&f->result, result_size);
    ((unsigned char *)options)[options_size - 1] |= last_option_byte;
    psc_error error = psc_solve_once(problem, options, result);
    CHECK(error || result->status == PSC_FEASIBLE);
    CHECK(memcmp(result, &result_size, sizeof result_size) == 0);
    free(problem), free(options), free(result);
    fixture_free(f);
    return error;
}

static void older_and_newer_structs(void) {
    const size_t problem = END_OF(psc_problem, reserved), result = END_OF(psc_result, message);
    const size_t options = END_OF(psc_options, cancel_context), newer = 1024;
    CHECK(solve_with_sizes(problem, options, result, 0) == PSC_OK);
    CHECK(solve_with_sizes(newer, newer, newer, 0) == PSC_OK);
    CHECK(solve_with_sizes(newer, newer, newer, 1) == PSC_ERROR_UNSUPPORTED);
    CHECK(solve_with_sizes(problem - 8, options, result, 0) == PSC_ERROR_ARGUMENT);
    CHECK(solve_with_sizes(problem, options - 8, result, 0) == PSC_ERROR_ARGUMENT);
    CHECK(solve_with_sizes(problem, options, sizeof(size_t), 0) == PSC_ERROR_ARGUMENT);
}

static void defaults_fill_exactly_the_given_size(void) {
    psc_options expected, *buffer = allocate(3, sizeof *buffer);
    const unsigned char *bytes = (unsigned char *)buffer;
    psc_options_defaults(&expected, sizeof expected);
    for (size_t size = sizeof size; size <= 2 * sizeof expected; size += 8) {
        memset(buffer, 0xff, 3 * sizeof *buffer);
        psc_options_defaults(buffer, size);
        CHECK(buffer->size == size && bytes[size] == 0xff);
        for (size_t k = sizeof size; k < size; k++)
            CHECK(bytes[k] == (k < sizeof expected ? ((unsigned char *)&expected)[k] : 0));
    }
    free(buffer);
}

static void forgotten_defaults_are_noticed(void) {
    fixture *f = fixture_new(SMALL, true);
    for (int byte = 0; byte < 256; byte += 0x55) {
        memset(&f->options, byte, sizeof f->options);
        CHECK(solve(f) == PSC_ERROR_ARGUMENT && strstr(f->result.message, "psc_options_defaults"));
    }
    fixture_free(f);
}

int main(void) {
    the_first_layout_is_frozen();
    older_and_newer_structs();
    defaults_fill_exactly_the_given_size();
    forgotten_defaults_are_noticed();
}
