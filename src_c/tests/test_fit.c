/* psc_fit through the header alone, and under the sanitizers. */
#include "fixture.h"

static int squares(void *context, const double *x, double *value, double *gradient) {
    *value = 0;
    for (int j = 0; j < *(const int *)context; j++) {
        *value += x[j] * x[j];
        gradient[j] = 2 * x[j];
    }
    return 0;
}

static psc_error fit(fixture *f) {
    psc_solver *solver;
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    psc_error error = psc_fit(solver, &f->options, &f->result);
    psc_free(solver);
    return error;
}

static psc_term term_of(psc_term_kind kind, fixture *f) {
    psc_term term;
    psc_term_defaults(&term, sizeof term);
    term.kind = kind;
    term.weight.all = 0.1;
    term.grid[1] = 4;
    term.grid[2] = f->shape.columns / 4;
    term.evaluate = squares;
    term.context = &f->shape.columns;
    return term;
}

static void check_hard_rows(const fixture *f) {
    for (int i = 0; i < f->shape.rows; i++)
        if (f->options.hard[i]) {
            double bound = fmax(fabs(f->lower[i]), fabs(f->upper[i]));
            CHECK(fabs(f->result.violation[i]) <= f->result.atol + f->options.rtol * bound);
        }
}

/* A matrix and its operator take different routes to the same least sum. */
static double least_sum(shape size, psc_term_kind kind, psc_domain_kind domain, bool as_operator) {
    fixture *f = fixture_new(size, false);
    unsigned char *hard = allocate(size.rows, 1);
    psc_term term = term_of(kind, f);
    for (int i = 0; i < size.rows; i++)
        hard[i] = i < 5;
    use_domain(f, domain);
    if (as_operator)
        use_operator(f);
    f->options.terms = &term;
    f->options.term_count = 1;
    f->options.hard = hard;
    f->result.multipliers = allocate(size.rows, sizeof(double));
    CHECK(fit(f) == PSC_OK && f->result.status == PSC_OPTIMAL);
    check_hard_rows(f);
    double sum = f->result.objective;
    f->options.x0 = f->result.x;
    f->options.multipliers = f->result.multipliers;
    CHECK(fit(f) == PSC_OK && f->result.status == PSC_OPTIMAL);
    CHECK(fabs(f->result.objective - sum) <= 2e-4 * fabs(sum));
    free(f->result.multipliers), free(hard);
    fixture_free(f);
    return sum;
}

static void every_term_in_every_domain(void) {
    for (int kind = 0; kind <= PSC_TERM_CUSTOM; kind++)
        for (int domain = 0; domain < DOMAINS; domain++) {
            double sums[2];
            for (int k = 0; k < 2; k++)
                sums[k] = least_sum(SMALL, (psc_term_kind)kind, (psc_domain_kind)domain, k);
            CHECK(fabs(sums[0] - sums[1]) <= 2e-4 * fabs(sums[0]));
        }
    CHECK(least_sum(LARGE, PSC_TERM_LINEAR, PSC_DOMAIN_BOX, false) > 0);
}

static void a_solve_with_terms_has_hard_rows_only(void) {
    for (int feasible = 0; feasible < 2; feasible++) {
        fixture *f = fixture_new(SMALL, feasible);
        psc_term term = term_of(PSC_TERM_DISTANCE, f);
        term.point.each = f->planted;
        f->options.terms = &term;
        f->options.term_count = 1;
        CHECK(solve(f) == PSC_OK && f->result.has_certificate == !feasible);
        CHECK(f->result.status == (feasible ? PSC_OPTIMAL : PSC_INFEASIBLE));
        CHECK(!feasible || f->result.objective == 0);
        fixture_free(f);
    }
}

/* The distance from 0 grows as the level falls, so the level binds. Only x has a buffer. */
static void a_noise_level_is_a_constraint(void) {
    fixture *f = fixture_new(SMALL, true);
    psc_term term = term_of(PSC_TERM_DISTANCE, f);
    f->options.terms = &term;
    f->options.term_count = 1;
    f->options.noise_level = 0.1;
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_OPTIMAL);
    CHECK(f->result.penalty <= 0.005 && f->result.penalty > 0.0049);
    const psc_result first = f->result;
    f->result.violation = f->result.certificate = NULL;
    f->options.x0 = f->result.x;
    f->options.noise_level = 0.05;
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_OPTIMAL);
    CHECK(f->result.objective > first.objective && f->result.lower_bound <= f->result.objective);
    f->result = first;
    fixture_free(f);
}

static void check_refused(fixture *f, psc_term term, psc_error error, const char *words) {
    f->options.terms = &term;
    f->options.term_count = 1;
    CHECK(fit(f) == error && f->result.status == PSC_UNSOLVED && strstr(f->result.message, words));
    f->options.terms = NULL;
}

static void bad_terms(void) {
    fixture *f = fixture_new(SMALL, true);
    psc_term term = term_of(PSC_TERM_CUSTOM, f);
    term.evaluate = NULL;
    check_refused(f, term, PSC_ERROR_NULL, "evaluate is NULL");
    term.kind = PSC_TERM_DISTANCE, term.weight.all = -1;
    check_refused(f, term, PSC_ERROR_ARGUMENT, "weight[0] is -1");
    term = term_of(PSC_TERM_TOTAL_VARIATION, f), term.grid[0] = 2;
    check_refused(f, term, PSC_ERROR_ARGUMENT, "does not hold");
    term.size = 0;
    check_refused(f, term, PSC_ERROR_ARGUMENT, "psc_term_defaults");
    CHECK(fit(f) == PSC_ERROR_NULL && strstr(f->result.message, "term is NULL"));
    fixture_free(f);
}

int main(void) {
    every_term_in_every_domain();
    a_solve_with_terms_has_hard_rows_only();
    a_noise_level_is_a_constraint();
    bad_terms();
}
