/* A x in a set, through the header alone, on one rank and on several. */
#include "team.h"

/* A ball that is known by its projection, which returns `code`. */
typedef struct ball {
    const double *center;
    int rows;
    double radius;
    int code;
} ball;

static int project_onto_ball(void *context, double *y) {
    const ball *b = context;
    double squares = 0;
    for (int i = 0; i < b->rows; i++)
        squares += (y[i] - b->center[i]) * (y[i] - b->center[i]);
    for (int i = 0; sqrt(squares) > b->radius && i < b->rows; i++)
        y[i] = b->center[i] + (y[i] - b->center[i]) * (b->radius / sqrt(squares));
    return b->code;
}

/* The centre is the rows' lower bounds, which in an infeasible fixture no product comes near. */
static void use_ball(fixture *f, double radius) {
    f->options.within = PSC_WITHIN_BALL;
    f->options.within_center = f->options.lower;
    f->options.within_radius = radius;
    f->options.lower = (psc_values){NULL, -INFINITY};
    f->options.upper = (psc_values){NULL, INFINITY};
}

static double residual_of(const fixture *f, const double *x) {
    double squares = 0;
    for (int i = 0; i < f->shape.rows; i++) {
        double residual = -f->lower[i];
        for (int k = f->starts[i]; k < f->starts[i + 1]; k++)
            residual += f->values[k] * x[f->indices[k]];
        squares += residual * residual;
    }
    return sqrt(squares);
}

static fixture *fixture_with_center(void) {
    fixture *f = fixture_new(SMALL, false);
    for (int i = 0; i < f->shape.rows; i++)
        f->lower[i] = isfinite(f->lower[i]) ? f->lower[i] : f->upper[i];
    return f;
}

static psc_term term_of(psc_term_kind kind) {
    psc_term term;
    psc_term_defaults(&term, sizeof term);
    term.kind = kind;
    return term;
}

/* The penalty if the ball is out of reach, and else the sum. `self` is NULL for one rank. */
static double answer(bool can_reach, const psc_term *term, bool is_custom, member *self) {
    fixture *f = fixture_with_center();
    double radius = can_reach ? residual_of(f, f->planted) : 1e-3;
    ball custom = {f->lower, f->shape.rows, radius, 0};
    if (self)
        use_ranks(f, self);
    use_ball(f, radius);
    f->options.within = is_custom ? PSC_WITHIN_CUSTOM : PSC_WITHIN_BALL;
    f->options.within_project = project_onto_ball;
    f->options.within_context = &custom;
    f->options.terms = term;
    f->options.term_count = term != NULL;
    CHECK(solve(f) == PSC_OK);
    CHECK(f->result.status == (!can_reach ? PSC_INFEASIBLE : term ? PSC_OPTIMAL : PSC_FEASIBLE));
    CHECK(f->result.has_certificate == !can_reach);
    double distance = fmax(residual_of(f, f->result.x) - radius, 0);
    CHECK(fabs(sqrt(2 * f->result.penalty) - distance) <= 1e-9 && (distance < 1e-4) == can_reach);
    double value = !can_reach ? f->result.penalty : term ? f->result.objective : 0;
    fixture_free(f);
    return value;
}

/* A ball and its projection take different routes, and so do one rank and several. */
static void compare_routes(member *self) {
    const psc_term l1 = term_of(PSC_TERM_L1), distance = term_of(PSC_TERM_DISTANCE);
    const psc_term *terms[] = {NULL, &l1, &distance};
    for (int k = 0; k < 2 * COUNT(terms); k++) {
        double plain = answer(k % 2, terms[k / 2], false, NULL);
        CHECK(fabs(answer(k % 2, terms[k / 2], !self, self) - plain) <= 2e-4 * plain);
    }
}

static void check_refusal(fixture *f, psc_error error, const char *start) {
    CHECK(solve(f) == error && strncmp(f->result.message, start, strlen(start)) == 0);
}

static void bad_sets(void) {
    fixture *f = fixture_with_center();
    ball failing = {f->lower, f->shape.rows, 1, 1};
    f->options.within = PSC_WITHIN_BALL;
    check_refusal(f, PSC_ERROR_UNSUPPORTED, "within takes the place of lower and upper");
    use_ball(f, -1);
    check_refusal(f, PSC_ERROR_ARGUMENT, "within: the ball's radius is -1");
    f->options.within_radius = 1;
    f->lower[3] = NAN;
    check_refusal(f, PSC_ERROR_ARGUMENT, "within: the ball's center[3]");
    f->lower[3] = 0;
    f->options.within = (psc_within_kind)3;
    check_refusal(f, PSC_ERROR_ARGUMENT, "within: unknown kind 3");
    f->options.within = PSC_WITHIN_CUSTOM;
    check_refusal(f, PSC_ERROR_NULL, "within: project is NULL");
    f->options.within_project = project_onto_ball;
    f->options.within_context = &failing;
    check_refusal(f, PSC_ERROR_CALLBACK, "within: the callback failed");

    psc_solver *solver;
    psc_many many;
    psc_many_defaults(&many, sizeof many);
    CHECK(psc_create(&f->problem, &solver, NULL) == PSC_OK);
    CHECK(psc_fit_many(solver, &f->options, &many) == PSC_ERROR_UNSUPPORTED);
    psc_free(solver);
    fixture_free(f);
}

int main(void) {
    compare_routes(NULL);
    run_team(compare_routes, NULL);
    bad_sets();
}
