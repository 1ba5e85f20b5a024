/* Threads that run side by side, and can act as the ranks of a distributed solve. */
#ifndef TEAM_H
#define TEAM_H

#include "fixture.h"

enum { MEMBERS = 3 };

typedef struct member {
    struct team *team;
    int rank;
    void *context;
} member;

/* Calls `work` on MEMBERS threads at once, and waits for them. */
void run_team(void (*work)(member *self), void *context);

/* Leaves the member its own rows, unevenly many and none for the last, and a sum over the team. */
void use_ranks(fixture *f, member *self);

#endif
