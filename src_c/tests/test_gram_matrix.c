/* Gram matrices agree with a plain triple loop, for every layout, map, kernel and thread count. */
#include "matrix/gram_matrix.h"
#include "team.h"

typedef enum storage { CSR, DENSE, DENSE_FLOAT32, STORAGES } storage;
typedef enum mapping { NO_MAP, SCALED, SELECTED, MERGED, MAPPINGS } mapping;

typedef struct example {
    fixture *f;
    float *narrow;
    double *weights, *scale;
    int32_t *place;
    psc_column_map map;
    psc_arena arena;
    psc_control control;
    psc_matrix matrix;
} example;

static void choose_map(example *e, mapping kind) {
    int32_t columns = e->f->shape.columns, order = 0;
    for (int32_t j = 0; j < columns; j++) {
        e->scale[j] = psc_noise(2, j);
        if (kind == MERGED) /* out of order, and several columns to a place */
            e->place[j] = (int32_t)(psc_mix((uint64_t)j) % (uint64_t)(columns / 2 + 1));
        else
            e->place[j] = kind == SELECTED && j % 3 == 0 ? -1 : order++;
    }
    e->map = kind == NO_MAP
                 ? (psc_column_map){columns, NULL, NULL}
                 : (psc_column_map){kind == MERGED ? columns / 2 + 1 : order, e->place, e->scale};
}

static example *example_new(shape size, storage layout, mapping kind) {
    example *e = allocate(1, sizeof *e);
    fixture *f = e->f = fixture_new(size, true);
    e->narrow = allocate(f->problem.nonzeros, sizeof(float));
    e->weights = allocate(size.rows, sizeof(double));
    e->scale = allocate(size.columns, sizeof(double));
    e->place = allocate(size.columns, sizeof(int32_t));
    for (int64_t k = 0; k < f->problem.nonzeros; k++)
        e->narrow[k] = (float)(f->values[k] -= 0.25);
    for (int i = 0; i < size.rows; i++)
        e->weights[i] = fmax(psc_noise(1, i) + 0.5, 0);
    f->problem.is_dense = layout != CSR;
    if (layout == DENSE_FLOAT32)
        f->problem.values = e->narrow, f->problem.value_type = PSC_FLOAT32;
    choose_map(e, kind);
    return e;
}

static void example_free(example *e) {
    psc_arena_free(&e->arena);
    fixture_free(e->f);
    free(e->narrow), free(e->weights), free(e->scale), free(e->place), free(e);
}

static void prepare(example *e) {
    CHECK(psc_matrix_create(&e->matrix, &e->f->problem, &e->arena, &e->control));
}

/* NULL after a halt. */
static double *gram_of(example *e, const double *weights, int threads) {
    psc_shards shards;
    psc_gram_matrix gram;
    double *out = allocate(e->map.order * e->map.order + 1, sizeof *out);
    psc_shards_init(&shards, &e->matrix, threads, &e->control, &e->arena);
    psc_gram_matrix_init(&gram, &shards, e->map.order, &e->arena);
    CHECK(!e->arena.failed);
    if (psc_sum_gram_matrix(&gram, weights, e->map, out))
        return out;
    free(out);
    return NULL;
}

static double *by_plain_loops(const example *e, const double *weights) {
    const fixture *f = e->f;
    int32_t order = e->map.order;
    double *sum = allocate(order * order + 1, sizeof *sum), *row = allocate(order + 1, sizeof *row);
    for (int i = 0; i < f->shape.rows; i++) {
        memset(row, 0, (size_t)order * sizeof *row);
        for (int k = f->starts[i]; k < f->starts[i + 1]; k++)
            if (e->place[f->indices[k]] >= 0)
                row[e->place[f->indices[k]]] +=
                    f->values[k] * (e->map.scale ? e->scale[f->indices[k]] : 1);
        for (int32_t c = 0; c < order; c++)
            for (int32_t r = c; r < order && row[c] != 0; r++)
                sum[r + c * order] += (weights ? weights[i] : 1) * row[r] * row[c];
    }
    free(row);
    return sum;
}

/* Frees `got`. */
static void check_triangle(const example *e, double *got, const double *wanted, double tolerance) {
    CHECK(got);
    for (int32_t c = 0, order = e->map.order; c < order; c++)
        for (int32_t r = c; r < order; r++)
            CHECK(fabs(got[r + c * order] - wanted[r + c * order]) <=
                  tolerance * sqrt(wanted[c + c * order] * wanted[r + r * order]));
    free(got);
}

static void agrees_with_plain_loops(shape size, storage layout, mapping kind) {
    example *e = example_new(size, layout, kind);
    const double *weights = layout == DENSE && kind == NO_MAP ? NULL : e->weights;
    prepare(e);
    double *wanted = by_plain_loops(e, weights), *first = gram_of(e, weights, 1);
    check_triangle(e, gram_of(e, weights, 3), first, 0);
    check_triangle(e, gram_of(e, weights, 16), first, 0);
#ifdef PSC_HAS_AVX2
    if (e->matrix.array_kernels == &psc_avx512_array_kernels) {
        e->matrix.array_kernels = &psc_avx2_array_kernels;
        check_triangle(e, gram_of(e, weights, 1), first, 0);
    }
#endif
    check_triangle(e, first, wanted, 1e-12);
    e->matrix.array_kernels = &psc_portable_array_kernels;
    check_triangle(e, gram_of(e, weights, 2), wanted, 1e-12);
    free(wanted);
    example_free(e);
}

static void skips_rows_without_weight(void) {
    example *e = example_new((shape){300, 9, 9}, DENSE, NO_MAP);
    prepare(e);
    double *wanted = by_plain_loops(e, e->weights);
    for (int k = 0; k < e->f->problem.nonzeros; k++)
        e->f->values[k] = e->weights[k / 9] == 0 ? NAN : e->f->values[k];
    check_triangle(e, gram_of(e, e->weights, 1), wanted, 1e-12);
    free(wanted);
    example_free(e);
}

static int stop_at_second_poll(void *polls) {
    return ++*(int *)polls > 1;
}

/* Long enough for two rounds. */
static void goes_in_rounds(void) {
    example *e = example_new((shape){1500, 600, 6}, CSR, NO_MAP);
    int polls = 0;
    prepare(e);
    double *wanted = by_plain_loops(e, e->weights);
    check_triangle(e, gram_of(e, e->weights, 2), wanted, 1e-12);
    e->control.cancel = stop_at_second_poll, e->control.cancel_context = &polls;
    CHECK(!gram_of(e, e->weights, 2) && e->control.halt == PSC_HALT_STOP);
    free(wanted);
    example_free(e);
}

/* One rank holds CSR, one a dense array, and the last no rows. */
static void sum_over_ranks(member *self) {
    example *e = example_new((shape){400, 13, 13}, self->rank == 0 ? CSR : DENSE, SELECTED);
    const psc_problem *problem = &e->f->problem;
    use_ranks(e->f, self);
    e->control.ranks = (psc_ranks){problem->reduce, problem->reduce_context, self->rank, MEMBERS,
                                   psc_take_doubles(&e->arena, psc_packet_length(MEMBERS))};
    prepare(e);
    double *wanted = by_plain_loops(e, e->weights);
    const double *own_weights = e->weights + (e->f->options.lower.each - e->f->lower);
    check_triangle(e, gram_of(e, own_weights, 1), wanted, 1e-12);
    free(wanted);
    example_free(e);
}

int main(void) {
    const shape full[] = {{1, 1, 1}, {129, 7, 7}, {50, 8, 8}, {300, 17, 17}, {260, 29, 29}};
    for (mapping kind = 0; kind < MAPPINGS; kind++) {
        for (int k = 0; k < COUNT(full); k++)
            for (storage layout = 0; layout < STORAGES; layout++)
                agrees_with_plain_loops(full[k], layout, kind);
        agrees_with_plain_loops((shape){700, 203, 203}, (storage)((kind + 1) % STORAGES), kind);
        agrees_with_plain_loops((shape){9000, 30, 30}, (storage)((kind + 2) % STORAGES), kind);
        agrees_with_plain_loops((shape){7000, 230, 20}, CSR, kind); /* pair by pair */
        agrees_with_plain_loops((shape){500, 45, 15}, CSR, kind);   /* in panels */
    }
    skips_rows_without_weight();
    goes_in_rounds();
    run_team(sum_over_ranks, NULL);
}
