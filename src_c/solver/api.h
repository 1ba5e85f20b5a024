/* What the calls of psc.h share. */
#ifndef PSC_SOLVER_API_H
#define PSC_SOLVER_API_H

#include "solver/series.h"

struct psc_solver {
    psc_arena arena; /* holds the solver itself too */
    psc_matrix matrix;
    psc_ranks ranks;
    psc_memo memo;
    int threads;
    volatile long is_busy;
};

/* False, with the reason recorded, if the solver is NULL or in another call. */
bool psc_enter(psc_solver *solver, psc_control *control);
void psc_leave(psc_solver *solver);

/* Local. False, with the reason recorded, if A was edited in place. */
bool psc_check_unedited(const psc_solver *solver, psc_control *control);

/* A solver with the same matrix, which it never packs, and a memo of its own. Several may run at
 * once while the original is idle. The caller checks the arena. */
psc_solver psc_share_solver(const psc_solver *solver, psc_arena *arena);

/* Collective. One solve or fit, with structs in this release's layout. */
void psc_answer(psc_solver *solver, psc_question asked, psc_options *options, psc_result *result,
                psc_control *control);

#endif
