#include "fit/krylov.h"

void psc_krylov_init(psc_krylov *self, const psc_run *run, psc_arena *arena) {
    bool low_memory = run->workspace.shards.matrix->low_memory;
    int64_t most = low_memory ? LOW_MEMORY_EXACT_ORDER : MOST_EXACT_ORDER;
    *self = (psc_krylov){run->space, .capacity = psc_min_count(run->space.length, most)};
    double **vectors[] = {&self->residual, &self->solution, &self->search, &self->product};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, run->space.length);
    self->basis = psc_take_doubles(arena, self->capacity * (self->capacity + 1));
}

/* Twice, since one sweep of Gram and Schmidt leaves what cancelled in it. */
static void orthogonalise_residual(psc_krylov *self) {
    psc_space small = {self->order, 1};
    double *newest = self->basis + self->products * self->order;
    for (int64_t j = 0, k = 0; j < self->space.length; j++)
        if (self->free[j] != 0)
            newest[k++] = self->residual[j];
    for (int sweep = 0; sweep < 2; sweep++)
        for (const double *old = self->basis; old < newest; old += self->order)
            psc_combine(small, newest, 1, newest, -psc_dot(small, old, newest), old);
    for (int64_t j = 0, k = 0; j < self->space.length; j++)
        if (self->free[j] != 0)
            self->residual[j] = newest[k++];
    psc_combine(small, newest, psc_inverse_or_zero(psc_norm(small, newest)), newest, 0, newest);
}

static void measure_residual(psc_krylov *self) {
    if (self->order > 0)
        orthogonalise_residual(self);
    bool is_complete = self->order > 0 && self->products == self->order;
    self->squares = is_complete ? 0 : psc_dot(self->space, self->residual, self->residual);
}

void psc_krylov_start(psc_krylov *self, const double *free) {
    double count = psc_dot(self->space, free, free);
    self->free = free;
    self->order = count <= (double)self->capacity ? (int64_t)count : 0;
    self->products = 0;
    self->gain = 0;
    psc_fill(self->space, self->solution, 0);
    psc_copy(self->space, self->search, self->residual);
    measure_residual(self);
}

/* Along a direction without curvature, the solution goes as far as rounding would let it. */
bool psc_krylov_step(psc_krylov *self, psc_hessian_fn *hessian, void *context) {
    psc_space space = self->space;
    double before = self->squares;
    if (!(before > 0) || !hessian(context, self->search, self->product))
        return false;
    double curvature = psc_dot(space, self->search, self->product);
    double least = SMALL_RUN_SIGMA * SMALL_RUN_SIGMA * psc_dot(space, self->search, self->search);
    double length = before / fmax(curvature, least);
    psc_combine(space, self->solution, 1, self->solution, length, self->search);
    self->gain += length * before / 2;
    self->products++;
    if (!(curvature > least))
        return false;
    psc_combine(space, self->residual, 1, self->residual, -length, self->product);
    measure_residual(self);
    psc_combine(space, self->search, 1, self->residual, self->squares / before, self->search);
    return self->squares > 0;
}

double psc_krylov_work(const psc_krylov *self, double product_work) {
    double products = (double)self->products;
    return products * (product_work + products * (double)self->order / 4);
}
