#include "team.h"

#include <pthread.h>

typedef struct team {
    void (*work)(member *self);
    pthread_mutex_t lock;
    pthread_cond_t summed;
    double *values[MEMBERS];
    int64_t counts[MEMBERS], round;
    int waiting;
} team;

static void share_sums(team *t) {
    for (int rank = 0; rank < MEMBERS; rank++)
        CHECK(t->counts[rank] == t->counts[0]);
    for (int64_t k = 0; k < t->counts[0]; k++) {
        double sum = 0;
        for (int rank = 0; rank < MEMBERS; rank++)
            sum += t->values[rank][k];
        for (int rank = 0; rank < MEMBERS; rank++)
            t->values[rank][k] = sum;
    }
}

static int reduce(void *context, double *values, int64_t count) {
    member *self = context;
    team *t = self->team;
    pthread_mutex_lock(&t->lock);
    int64_t round = t->round;
    t->values[self->rank] = values;
    t->counts[self->rank] = count;
    if (++t->waiting == MEMBERS) {
        share_sums(t);
        t->waiting = 0;
        t->round++;
        pthread_cond_broadcast(&t->summed);
    }
    while (t->round == round)
        pthread_cond_wait(&t->summed, &t->lock);
    pthread_mutex_unlock(&t->lock);
    return 0;
}

void use_ranks(fixture *f, member *self) {
    const int rows = f->shape.rows, cuts[MEMBERS + 1] = {0, rows / 3, rows, rows};
    use_rows(f, cuts[self->rank], cuts[self->rank + 1]);
    f->problem.reduce = reduce;
    f->problem.reduce_context = self;
    f->problem.rank = self->rank;
    f->problem.ranks = MEMBERS;
}

static void *start(void *argument) {
    member *self = argument;
    self->team->work(self);
    return NULL;
}

void run_team(void (*work)(member *self), void *context) {
    team t = {work, PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER};
    member members[MEMBERS];
    pthread_t threads[MEMBERS];
    for (int rank = 0; rank < MEMBERS; rank++) {
        members[rank] = (member){&t, rank, context};
        CHECK(pthread_create(&threads[rank], NULL, start, &members[rank]) == 0);
    }
    for (int rank = 0; rank < MEMBERS; rank++)
        CHECK(pthread_join(threads[rank], NULL) == 0);
}
