/* The search for the multiplier mu >= 0 of one constraint on a length: length(mu) = target, for a
 * length that never rises with mu. If the rest is quadratic, 1 / length is concave and nearly
 * linear in mu (the secular equation of More and Sorensen), so the secant is taken on that. A
 * bracket makes up for flat stretches and jumps.
 *
 *     psc_secular search = psc_secular_start(target, guess);
 *     for (double mu = guess; ...; mu = psc_secular_next(&search, mu, length))
 *
 * The caller decides when a length is near enough. It may try any multiplier, such as 0 first.
 * Secants may all fall short of the root, so to end within a limit, aim a little inside it. */
#ifndef PSC_SECULAR_H
#define PSC_SECULAR_H

#include "support/base.h"

typedef struct psc_secular {
    double target, guess;
    double low;  /* the largest multiplier whose length was above the target; -1 if none was */
    double high; /* the smallest whose length was not; INFINITY if there was none */
    double last, last_ratio; /* the last multiplier, and target / length there */
    double misses[2];        /* |ln(target / length)| of the last two, the later first */
    double stride;           /* the largest factor by which a step may leave the known range */
} psc_secular;

/* `guess` > 0 is tried after 0, if nothing else is known. */
psc_secular psc_secular_start(double target, double guess);

/* Records a length, which may be 0 or INFINITY, and gives the next multiplier. That is finite, and
 * is 0 at most once: when the constraint seems not to bind. */
double psc_secular_next(psc_secular *search, double multiplier, double length);

/* No multiplier is left to try: 0 is enough, none is, or the bracket has closed on a jump. */
bool psc_secular_is_over(const psc_secular *search);

#endif
