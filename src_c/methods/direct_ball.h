/* The interior-point method on a ball, which is none of its constraints. */
#ifndef PSC_DIRECT_BALL_H
#define PSC_DIRECT_BALL_H

#include "methods/direct_state.h"

void psc_direct_ball_init(psc_direct_ball *ball, int64_t columns, psc_arena *arena);
void psc_direct_ball_start(psc_direct_ball *ball);

/* As psc_interior_step, into direct->x and y. `steps` receives how many of those it took. */
bool psc_direct_ball_step(psc_direct *direct, const psc_run *run, int *steps);

#endif
