/* Threaded operations on vectors of one length. An output may be one of the inputs. */
#ifndef PSC_VECTOR_H
#define PSC_VECTOR_H

#include "support/parallel.h"

typedef struct psc_space {
    int64_t length;
    int threads;
} psc_space;

void psc_fill(psc_space space, double *out, double value);
void psc_copy(psc_space space, double *out, const double *a);

/* out = s a + t b */
void psc_combine(psc_space space, double *out, double s, const double *a, double t,
                 const double *b);

/* out = a + t scale b, entry by entry */
void psc_add_scaled(psc_space space, double *out, const double *a, double t, const double *scale,
                    const double *b);

/* out = t a b, entry by entry */
void psc_multiply(psc_space space, double *out, double t, const double *a, const double *b);

double psc_dot(psc_space space, const double *a, const double *b);
double psc_norm(psc_space space, const double *a);
double psc_scaled_norm(psc_space space, const double *scale, const double *a);
double psc_largest_magnitude(psc_space space, const double *a);

double psc_distance(psc_space space, const double *a, const double *b);

/* The first entry that is NaN or infinite, or -1. */
int64_t psc_find_nonfinite(psc_space space, const double *a);

#endif
