/* The weight of each ray in filtered backprojection: its view's share of the circle, times its own
 * share among the measurements of its line. */
#ifndef PSC_CT_REDUNDANCY_H
#define PSC_CT_REDUNDANCY_H

#include "ct/angles.h"
#include "psc_projectors.h"

typedef struct psc_redundancy {
    const psc_geometry *geometry;
    double *shares;               /* by view */
    double *to_twin, *own, *twin; /* by cell: the turn to its line's other ray, and trust in both */
    bool is_folded;               /* opposite views count as one */
    int hole_count;
    double hole_middles[PSC_CT_MOST_HOLES], hole_reaches[PSC_CT_MOST_HOLES];
} psc_redundancy;

/* Leaves it unfinished if the arena fails. */
void psc_redundancy_init(psc_redundancy *redundancy, const psc_geometry *geometry,
                         psc_arena *arena);
void psc_weigh_view(const psc_redundancy *redundancy, int64_t view, double *weights);

/* The distance from the source to the detector, in cells. */
static inline double psc_focus(const psc_geometry *g) {
    return g->beam == PSC_BEAM_PARALLEL
               ? INFINITY
               : (g->source_distance + g->detector_distance) / g->cell_size;
}

#endif
