/* Separate solvers do not disturb each other, wherever the host runs them. */
#include "team.h"

static fixture *solved(int threads) {
    fixture *f = fixture_new(LARGE, false);
    f->problem.threads = threads;
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_INFEASIBLE);
    check_result(f, false);
    return f;
}

static void repeat(const fixture *alone) {
    fixture *f = solved(alone->problem.threads);
    CHECK(same_answer(f, alone));
    fixture_free(f);
}

static void repeat_on_a_thread(member *self) {
    repeat(self->context);
}

static void repeat_in_the_hosts_region(const fixture *alone) {
    int task;
#ifdef _OPENMP
#pragma omp parallel for num_threads(MEMBERS)
#endif
    for (task = 0; task < MEMBERS; task++)
        repeat(alone);
}

static void solve_as_a_rank(member *self) {
    const fixture *alone = self->context;
    fixture *f = fixture_new(LARGE, false);
    use_ranks(f, self);
    CHECK(solve(f) == PSC_OK && f->result.status == PSC_INFEASIBLE);
    CHECK(fabs(f->result.penalty / alone->result.penalty - 1) <= 2 * f->options.penalty_rtol);

    f->lower[0] = NAN; /* only the first rank has this row */
    CHECK(solve(f) == (self->rank == 0 ? PSC_ERROR_ARGUMENT : PSC_ERROR_PEER));
    f->indices[0] = -1;
    CHECK(solve(f) == (self->rank == 0 ? PSC_ERROR_MATRIX : PSC_ERROR_PEER));
    fixture_free(f);
}

int main(void) {
    fixture *alone = solved(2);
    run_team(repeat_on_a_thread, alone);
    repeat_in_the_hosts_region(alone);
    run_team(solve_as_a_rank, alone);
    fixture_free(alone);
    fixture_free(solved(64));
}
