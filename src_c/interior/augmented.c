#include "interior/augmented.h"

#include "support/vector.h"

enum { MAX_SOLVES = 6 };

void psc_augmented_init(psc_augmented *self, int32_t nodes, int64_t nonzeros, int32_t capacity,
                        psc_dense dense, psc_arena *arena) {
    double **vectors[] = {&self->diagonal, &self->floors, &self->allowed, &self->residual,
                          &self->correction};
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), nodes);
    psc_graph_init(&self->graph, arena, nodes, nonzeros, dense.threads);
    psc_ldl_init(&self->ldl, nodes, nonzeros, capacity, dense, arena);
}

void psc_augmented_factorise(psc_augmented *self) {
    psc_ldl_factorise(&self->ldl, &self->graph, self->diagonal, self->floors);
}

void psc_augmented_solve(psc_augmented *self, const double *right_side, double *solution) {
    if (psc_poll(self->ldl.dense.control))
        psc_fill((psc_space){self->graph.nodes, 1}, solution, 0);
    else
        psc_ldl_solve(&self->ldl, &self->graph, right_side, solution);
}

typedef struct check {
    const psc_augmented *system;
    const double *right_side, *solution;
} check;

/* A leaf's equation is solved last, from the others' values, so it holds to rounding. */
static bool check_nodes(const void *context, int32_t begin, int32_t end) {
    const check *c = context;
    const psc_augmented *self = c->system;
    bool acceptable = true;
    for (int32_t k = begin; k < end; k++) {
        self->residual[k] = 0;
        if (psc_is_leaf(&self->ldl.pattern, k))
            continue;
        double magnitude, own = self->diagonal[k] * c->solution[k];
        double product = psc_graph_product(&self->graph, k, c->solution, &magnitude);
        self->residual[k] = c->right_side[k] - own - product;
        acceptable &= fabs(self->residual[k]) <= self->allowed[k] + 1e-14 * (magnitude + fabs(own));
    }
    return acceptable;
}

/* Returns the number of solves in all, or 0 if more digits are called for. */
static int refine(psc_augmented *self, const double *right_side, double *solution) {
    psc_space space = {self->graph.nodes, self->graph.threads};
    int solves = 1;
    while (!self->ldl.dense.control->pending &&
           !psc_graph_sweep(&self->graph, check_nodes, &(check){self, right_side, solution})) {
        if (solves++ == MAX_SOLVES)
            return 0;
        psc_augmented_solve(self, self->residual, self->correction);
        psc_combine(space, solution, 1, solution, 1, self->correction);
    }
    return solves;
}

bool psc_augmented_refine(psc_augmented *self, const double *right_side, double *solution) {
    int solves = refine(self, right_side, solution);
    if (solves == 0 && !self->ldl.twofold) {
        self->ldl.twofold = true;
        psc_augmented_factorise(self);
        psc_augmented_solve(self, right_side, solution);
        refine(self, right_side, solution);
    }
    return solves != 1;
}
