/* Rows whose penalty is knee times the Euclidean length of their violations r. With u = (t, r) and
 * z = (knee, -y), both lie in the second-order cone, and their Jordan product tends to zero. The
 * steps use Nesterov and Todd's scaling W, for which W z = W^-1 u. A step then has
 *
 *     u + du = pull - W^2 dz,   with pull = W (W z \ target),
 *
 * so the lower block of W^2 joins the rows' part of the Newton system. */
#ifndef PSC_INTERIOR_CONES_H
#define PSC_INTERIOR_CONES_H

#include "interior/augmented.h"
#include "interior/barriers.h"

/* Its unused entries are zero. */
typedef struct psc_cone_vector {
    double head, tail[PSC_MOST_CONE_ROWS];
} psc_cone_vector;

typedef struct psc_cone {
    int32_t first, size; /* its nodes */
    double knee;
    psc_cone_vector u, w; /* W^2 = eta^2 (2 w w^T - J) */
    double eta;
    psc_cone_vector pulls[2]; /* for each heading */
} psc_cone;

typedef struct psc_cones {
    psc_cone *each;
    int32_t count;
    int threads;
} psc_cones;

/* Puts a cone on the central path of mu, for y = 0. */
void psc_add_cone(psc_cones *self, int32_t first, int32_t size, double knee, double mu);

/* All vectors are by node. This one subtracts r. */
void psc_subtract_cone_violations(const psc_cones *self, double *products);

/* Finds W, and adds its block to the system's diagonal and edges. */
void psc_scale_cones(const psc_cones *self, const double *y, double mu, psc_augmented *system);

/* Sets the pulls, and adds the change of r that they stand for. `dy` is the heading that is read.
 */
void psc_aim_cones(const psc_cones *self, const psc_aim *aim, const double *y, const double *dy,
                   double *right_side);

/* As psc_measure_barriers, for equal lengths. */
void psc_measure_cones(const psc_cones *self, int heading, const double *y, const double *dy,
                       psc_tally *tally);

/* Comes before y moves, and clears the edges. Returns the sum of the new products u . z. */
double psc_move_cones(const psc_cones *self, int heading, const double *y, const double *dy,
                      double length, psc_graph *graph);

#endif
