/* The search for one multiplier, on lengths whose roots are known. */
#include "check.h"
#include "support/secular.h"

typedef double (*curve)(double multiplier);

static double one_pole(double mu) {
    return 6 / (1 + mu);
}

static double many_poles(double mu) {
    double squares = 0;
    for (int k = -6; k <= 6; k++)
        squares += pow(1 + mu * pow(10, k), -2);
    return sqrt(squares);
}

static double flat_at_both_ends(double mu) {
    return psc_clip(10 - mu, 0, 3);
}

static double jump(double mu) {
    return mu < 7 ? INFINITY : 0;
}

static double never_short_enough(double mu) {
    return 3 + 1 / (1 + mu);
}

/* The last multiplier, once the length is near the target or the search is over. */
static double root(curve length, double target, double guess, int most_steps) {
    psc_secular search = psc_secular_start(target, guess);
    for (double mu = guess;; most_steps--) {
        CHECK(most_steps > 0 && mu >= 0 && isfinite(mu));
        double next = psc_secular_next(&search, mu, length(mu));
        if (fabs(length(mu) - target) <= 1e-10 * target || psc_secular_is_over(&search))
            return mu;
        mu = next;
    }
}

int main(void) {
    CHECK(fabs(root(one_pole, 2, 1, 3) - 2) < 1e-9);
    for (int decade = -12; decade <= 12; decade++) {
        double guess = pow(10, decade);
        CHECK(fabs(root(one_pole, 2, guess, 16) - 2) < 1e-9);
        CHECK(fabs(many_poles(root(many_poles, 2, guess, 30)) - 2) < 1e-9);
        CHECK(fabs(root(flat_at_both_ends, 2, guess, 30) - 8) < 1e-9);
        CHECK(fabs(root(jump, 2, guess, 70) - 7) < 1e-13);
        CHECK(root(one_pole, 7, guess, 8) == 0);
        CHECK(root(never_short_enough, 2, guess, 60) == DBL_MAX);
        CHECK(flat_at_both_ends(root(flat_at_both_ends, 0, guess, 8)) == 0);
    }
}
