/* Generated problems with a known verdict, and plain loops that check an answer. */
#ifndef FIXTURE_H
#define FIXTURE_H

#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "check.h"
#include "psc.h"

enum { METHODS = PSC_METHOD_KACZMARZ + 1, DOMAINS = PSC_DOMAIN_CUSTOM + 1 };
enum { WEIGHTS = PSC_WEIGHTS_CUSTOM + 1 };

typedef struct shape {
    int rows, columns, per_row;
} shape;

/* LARGE is enough for several threads, for screening and for the packed layout. */
#define SMALL ((shape){30, 12, 4})
#define LARGE ((shape){9000, 400, 32})

/* Every array is a heap block of its exact size, so that the sanitizer sees any overrun. */
typedef struct fixture {
    shape shape;
    int32_t *starts, *indices;
    double *values; /* exact in float32 */
    double *planted, *lower, *upper;
    psc_problem problem;
    psc_options options;
    psc_result result;
} fixture;

void *allocate(int64_t count, size_t size);

/* Bands round A planted. If not feasible, the last row repeats the first with a band apart. */
fixture *fixture_new(shape size, bool feasible);
void fixture_free(fixture *f);

/* Each of these domains holds the planted point. The custom one is the unit box. */
void use_domain(fixture *f, psc_domain_kind domain);
void use_weights(fixture *f, psc_weights_kind weights);
void use_operator(fixture *f);
void use_objective(fixture *f, psc_objective_kind objective);
void use_rows(fixture *f, int first, int last);
void reverse_rows(fixture *f);

psc_error solve(fixture *f);
bool same_answer(const fixture *a, const fixture *b); /* bit for bit */

/* The result's figures describe its x, and its verdict, if it has one, is the true one. */
void check_result(const fixture *f, bool feasible);

#endif
