#include "solver/structs.h"

/* The end of each struct in the first release. These never change. */
#define FIRST_PROBLEM_SIZE PSC_END_OF(psc_problem, reserved)
#define FIRST_OPTIONS_SIZE PSC_END_OF(psc_options, cancel_context)
#define FIRST_RESULT_SIZE PSC_END_OF(psc_result, message)
#define FIRST_TERM_SIZE PSC_END_OF(psc_term, context)
#define FIRST_MANY_SIZE PSC_END_OF(psc_many, message)

static const psc_term default_term = {sizeof(psc_term), .weight = {NULL, 1}, .grid = {1, 1, 1},
                                      .prior = {NULL, 1}};
static const psc_problem default_problem = {.size = sizeof(psc_problem), .ranks = 1};
static const psc_result default_result = {.size = sizeof(psc_result), .lower_bound = -INFINITY};
static const psc_many default_many = {.size = sizeof(psc_many)};
static const psc_options default_options = {
    .size = sizeof(psc_options),
    .lower = {NULL, -INFINITY},
    .upper = {NULL, INFINITY},
    .box_lower = {NULL, -INFINITY},
    .box_upper = {NULL, INFINITY},
    .ball_radius = 1,
    .simplex_total = 1,
    .weight_scale = {NULL, 1},
    .weight_shape = {NULL, 1},
    .relaxation = 1,
    .seed = -1,
    .atol = -1,
    .rtol = 1e-6,
    .penalty_rtol = 1e-4,
    .max_iter = 100000,
    .time_limit = INFINITY,
    .grid = {1, 1, 1},
    .perturbation_decay = 0.99,
    .perturbation_steps = 5,
    .exact_progress = 1,
    .screen = 1,
    .objective_rtol = 1e-4,
    .simplex_upper = {NULL, INFINITY},
    .within_radius = 1,
};

static size_t smaller(size_t a, size_t b) {
    return a < b ? a : b;
}

void psc_set_defaults(void *out, size_t size, const void *defaults, size_t known_size) {
    if (!out || size < sizeof size)
        return;
    memset(out, 0, size);
    memcpy(out, defaults, smaller(size, known_size));
    memcpy(out, &size, sizeof size);
}

void psc_problem_defaults(psc_problem *problem, size_t size) {
    psc_set_defaults(problem, size, &default_problem, sizeof default_problem);
}

void psc_options_defaults(psc_options *options, size_t size) {
    psc_set_defaults(options, size, &default_options, sizeof default_options);
}

void psc_result_defaults(psc_result *result, size_t size) {
    psc_set_defaults(result, size, &default_result, sizeof default_result);
}

void psc_term_defaults(psc_term *term, size_t size) {
    psc_set_defaults(term, size, &default_term, sizeof default_term);
}

void psc_many_defaults(psc_many *many, size_t size) {
    psc_set_defaults(many, size, &default_many, sizeof default_many);
}

/* A newer program's extra fields are fine while it leaves them as the defaults function did. */
bool psc_read_struct(void *known, size_t known_size, const void *given, size_t first_size,
                     const char *name, psc_control *control) {
    enum { ABSURD_SIZE = 1 << 14 };
    size_t size;
    if (!given)
        return psc_fail(control, PSC_ERROR_NULL, "%s is NULL", name);
    memcpy(&size, given, sizeof size);
    if (size < first_size || size > ABSURD_SIZE)
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "%s has a wrong size; start from psc_%s_defaults", name, name);
    for (size_t k = known_size; k < size; k++)
        if (((const unsigned char *)given)[k])
            return psc_fail(control, PSC_ERROR_UNSUPPORTED,
                            "%s sets a field that libpsc " PSC_VERSION " does not have", name);
    memcpy(known, given, smaller(size, known_size));
    return true;
}

bool psc_read_problem(psc_problem *known, const psc_problem *given, psc_control *control) {
    *known = default_problem;
    return psc_read_struct(known, sizeof *known, given, FIRST_PROBLEM_SIZE, "problem", control);
}

bool psc_read_options(psc_options *known, const psc_options *given, psc_control *control) {
    *known = default_options;
    return psc_read_struct(known, sizeof *known, given, FIRST_OPTIONS_SIZE, "options", control);
}

bool psc_read_many(psc_many *known, const psc_many *given, psc_control *control) {
    *known = default_many;
    return psc_read_struct(known, sizeof *known, given, FIRST_MANY_SIZE, "many", control);
}

/* The caller's array has the stride of the caller's struct. */
bool psc_read_terms(psc_options *options, psc_control *control, psc_arena *arena) {
    enum { MOST_TERMS = 1 << 16 };
    if (options->term_count < 0 || options->term_count > MOST_TERMS)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "objective: %lld terms are not 0 to %d",
                        (long long)options->term_count, MOST_TERMS);
    psc_term *terms = psc_take(arena, options->term_count, sizeof *terms);
    if (!terms)
        return psc_fail(control, PSC_ERROR_MEMORY, "out of memory");
    const char *given = (const char *)options->terms;
    for (int64_t k = 0; k < options->term_count; given += terms[k++].size) {
        terms[k] = default_term;
        if (!psc_read_struct(&terms[k], sizeof *terms, given, FIRST_TERM_SIZE, "term", control))
            return false;
    }
    options->terms = terms;
    return true;
}

bool psc_read_result(psc_result *known, const psc_result *given, psc_control *control) {
    psc_result before = *known = default_result;
    if (!psc_read_struct(&before, sizeof before, given, FIRST_RESULT_SIZE, "result", control))
        return false;
    known->size = before.size;
    known->x = before.x;
    known->violation = before.violation;
    known->certificate = before.certificate;
    known->multipliers = before.multipliers;
    return true;
}

void psc_return_result(const psc_result *known, psc_result *given) {
    memcpy(given, known, smaller(known->size, sizeof *known));
}
