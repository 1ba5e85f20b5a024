/* Fails each allocation in turn. The linker sends the library's calls to the wrappers here. */
#include "psc_ct.h"
#include "team.h"

static _Thread_local int64_t until_failure, live_blocks;

void *__real_malloc(size_t size);
void *__real_calloc(size_t count, size_t size);
void __real_free(void *block);

static void *counted(void *block) {
    live_blocks += block != NULL;
    return block;
}

void *__wrap_malloc(size_t size) {
    return --until_failure == 0 ? NULL : counted(__real_malloc(size));
}

void *__wrap_calloc(size_t count, size_t size) {
    return --until_failure == 0 ? NULL : counted(__real_calloc(count, size));
}

void __wrap_free(void *block) {
    live_blocks -= block != NULL;
    __real_free(block);
}

/* Returns how many allocations the call makes. */
static int64_t fail_each(fixture *f) {
    const int64_t live_before = live_blocks;
    f->options.max_iter = 3;
    until_failure = 0;
    psc_error usual = solve(f);
    const int64_t allocations = -until_failure;
    CHECK(usual == PSC_OK || usual == PSC_ERROR_UNSUPPORTED);
    for (int64_t k = 1; k <= allocations; k++) {
        until_failure = k;
        psc_error error = solve(f);
        /* A large problem can do without the memory of the interior-point stage. */
        bool did_without = error == PSC_OK && f->shape.rows == LARGE.rows;
        CHECK(error == PSC_ERROR_MEMORY || (usual && error == usual) || did_without);
        CHECK((f->result.status == PSC_UNSOLVED) != did_without && live_blocks == live_before);
    }
    until_failure = 0;
    return allocations;
}

static void every_method_with_every_part(void) {
    for (int method = 0; method < METHODS; method++)
        for (int part = 0; part < DOMAINS + WEIGHTS + 3; part++) {
            fixture *f = fixture_new(SMALL, false);
            f->options.method = (psc_method)method;
            if (part < DOMAINS)
                use_domain(f, (psc_domain_kind)part);
            else if (part < DOMAINS + WEIGHTS)
                use_weights(f, (psc_weights_kind)(part - DOMAINS));
            else if (part == DOMAINS + WEIGHTS)
                use_operator(f);
            else
                use_objective(f, (psc_objective_kind)(part - DOMAINS - WEIGHTS));
            CHECK(fail_each(f) > 0);
            fixture_free(f);
        }
}

static void both_stages_of_a_fit(void) {
    for (int kind = 0; kind < PSC_TERM_CUSTOM; kind++) {
        fixture *f = fixture_new(SMALL, true);
        psc_term term;
        psc_term_defaults(&term, sizeof term);
        term.kind = (psc_term_kind)kind;
        term.grid[2] = f->shape.columns;
        f->options.terms = &term;
        f->options.term_count = 1;
        CHECK(fail_each(f) > 0);
        f->options.noise_level = 0.1;
        CHECK(kind != PSC_TERM_DISTANCE || fail_each(f) > 0);
        fixture_free(f);
    }
}

static void every_way_to_a_ball(void) {
    for (int way = 0; way < 3; way++) {
        fixture *f = fixture_new(SMALL, true);
        psc_term l1;
        psc_term_defaults(&l1, sizeof l1);
        l1.kind = PSC_TERM_L1;
        f->options.lower = (psc_values){NULL, -INFINITY};
        f->options.upper = (psc_values){NULL, INFINITY};
        f->options.within = PSC_WITHIN_BALL;
        f->options.within_center.all = 1;
        f->options.method = way == 0 ? PSC_METHOD_CQ : PSC_METHOD_AUTO;
        f->options.terms = &l1;
        f->options.term_count = way == 2;
        CHECK(fail_each(f) > 0);
        fixture_free(f);
    }
}

static void every_layout(void) {
    fixture *f = fixture_new(SMALL, false), *large = fixture_new(LARGE, false);
    int64_t borrowed = fail_each(f);
    f->problem.copy = 1;
    int64_t copied = fail_each(f);
    reverse_rows(f);
    CHECK(borrowed < copied && copied < fail_each(f));
    f->options.method = PSC_METHOD_SART;
    f->options.seed = 1;
    f->options.normalize = 1;
    free(f->result.violation);
    f->result.violation = NULL;
    fail_each(f);
    large->problem.threads = 2;
    fail_each(large);
    fixture_free(f), fixture_free(large);
}

/* So the failures above cover the late stages too. */
static int count_from_the_start(void *context, const psc_progress *progress) {
    (void)context;
    if (progress->iteration == 0)
        until_failure = 0;
    return 0;
}

static void iterations_allocate_nothing(void) {
    for (int method = 0; method < METHODS; method++) {
        fixture *f = fixture_new(SMALL, false);
        f->options.method = (psc_method)method;
        f->options.penalty_rtol = 0;
        f->options.max_iter = 2000;
        f->options.progress = count_from_the_start;
        CHECK(solve(f) == PSC_OK && until_failure == 0);
        fixture_free(f);
    }
}

static void the_solver_outlives_failures(void) {
    fixture *fresh = fixture_new(SMALL, false), *f = fixture_new(SMALL, false);
    psc_solver *solver;
    psc_error error = PSC_ERROR_MEMORY;
    CHECK(solve(fresh) == PSC_OK && psc_create(&f->problem, &solver, NULL) == PSC_OK);
    for (int64_t k = 1; error == PSC_ERROR_MEMORY; k++) {
        until_failure = k;
        error = psc_solve(solver, &f->options, &f->result);
    }
    until_failure = 0;
    CHECK(error == PSC_OK && same_answer(f, fresh));
    psc_free(solver);
    fixture_free(fresh), fixture_free(f);
}

static void projection(void) {
    for (int domain = 0; domain < DOMAINS; domain++) {
        fixture *f = fixture_new(SMALL, true);
        use_domain(f, (psc_domain_kind)domain);
        for (int64_t k = 1; until_failure <= 0; k++) {
            until_failure = k;
            psc_error error = psc_project(&f->options, f->shape.columns, f->result.x, NULL);
            CHECK(error == (until_failure > 0 ? PSC_OK : PSC_ERROR_MEMORY));
        }
        until_failure = 0;
        fixture_free(f);
    }
}

static void projectors(psc_beam beam) {
    enum { SIDE = 8 };
    static const double angles[] = {0.3, 1.3};
    static double image[SIDE * SIDE * SIDE], sinogram[2 * SIDE * SIDE];
    const int64_t live_before = live_blocks;
    psc_geometry g;
    psc_geometry_defaults(&g, sizeof g);
    g.beam = beam, g.angles = angles, g.views = 2, g.source_distance = 20;
    g.cells = g.rows = g.slices = g.height = g.width = SIDE;
    psc_projector *projector = NULL;
    for (int64_t k = 1; !projector; k++) {
        until_failure = k;
        psc_error error = psc_projector_create(&g, &projector, NULL);
        CHECK(projector ? k > 1 : error == PSC_ERROR_MEMORY && live_blocks == live_before);
    }
    until_failure = 0;
    psc_projection p;
    psc_projection_defaults(&p, sizeof p);
    p.in = image, p.out = sinogram;
    CHECK(psc_projector_forward(projector, &p, NULL) == PSC_OK);
    p.in = sinogram, p.out = image;
    CHECK(psc_projector_adjoint(projector, &p, NULL) == PSC_OK && until_failure == 0);
    psc_projector_free(projector);
}

typedef psc_error scan_call(const psc_geometry *, const psc_ct_options *, psc_ct_result *);

/* With a member, only the second rank's allocations fail, and all must return together. */
static void fail_in_scan(scan_call *call, psc_beam beam, member *self) {
    enum { SIDE = 16, VIEWS = 8, ROWS = 3, RAYS = VIEWS * ROWS * SIDE };
    double angles[VIEWS], sinogram[RAYS], repaired[RAYS], image[ROWS * SIDE * SIDE];
    fixture *f = fixture_new(SMALL, false);
    psc_geometry g;
    psc_ct_options o;
    psc_ct_result r;
    psc_geometry_defaults(&g, sizeof g);
    psc_ct_options_defaults(&o, sizeof o);
    psc_ct_result_defaults(&r, sizeof r);
    for (int i = 0; i < RAYS; i++) {
        angles[i % VIEWS] = (beam == PSC_BEAM_CONE ? 0.785 : 0.3927) * (i % VIEWS);
        sinogram[i] = abs(i % SIDE - 8) < 4;
    }
    g.beam = beam, g.angles = angles, g.views = VIEWS, g.source_distance = 40, g.threads = 1;
    g.cells = g.height = g.width = SIDE, g.rows = g.slices = ROWS;
    o.sinogram = sinogram, o.value_type = PSC_FLOAT64, o.max_passes = 1;
    r.image = image, r.sinogram = repaired;
    if (self) {
        use_ranks(f, self);
        o.reduce = f->problem.reduce, o.reduce_context = self, o.rank = self->rank,
        o.ranks = MEMBERS;
    }
    const int64_t live_before = live_blocks;
    bool fails = !self || self->rank == 1;
    int64_t k = 0;
    psc_error error;
    do {
        until_failure = fails ? ++k : 0;
        error = call(&g, &o, &r);
        CHECK(live_blocks == live_before);
    } while (error == (fails ? PSC_ERROR_MEMORY : PSC_ERROR_PEER));
    CHECK(error == PSC_OK && (!fails || (until_failure > 0 && k > 3)));
    until_failure = 0;
    fixture_free(f);
}

static void fail_in_shared_cone(member *self) {
    fail_in_scan(psc_ct_reconstruct, PSC_BEAM_CONE, self);
}

static void scans(void) {
    scan_call *calls[] = {psc_ct_reconstruct, psc_ct_find_center, psc_ct_repair,
                          psc_ct_estimate_noise, psc_ct_fbp};
    for (int k = 0; k < COUNT(calls); k++) {
        fail_in_scan(calls[k], PSC_BEAM_PARALLEL, NULL);
        fail_in_scan(calls[k], PSC_BEAM_CONE, NULL);
    }
    run_team(fail_in_shared_cone, NULL);
}

/* All ranks must return, together. One that waited for the failed rank would hang the test. */
static void fail_on_one_rank(member *self) {
    fixture *f = fixture_new(SMALL, false);
    bool fails = self->rank == 1;
    int64_t k = 0;
    psc_error error;
    use_ranks(f, self);
    f->options.method = *(psc_method *)self->context;
    f->options.max_iter = 3;
    do {
        until_failure = fails ? ++k : 0;
        error = solve(f);
    } while (error == (fails ? PSC_ERROR_MEMORY : PSC_ERROR_PEER));
    CHECK(error == PSC_OK && (!fails || until_failure > 0));
    fixture_free(f);
    CHECK(live_blocks == 0);
}

int main(void) {
    psc_method distributed[] = {PSC_METHOD_AUTO, PSC_METHOD_SURROGATE, PSC_METHOD_CQ,
                                PSC_METHOD_CIMMINO, PSC_METHOD_SIRT};
    every_method_with_every_part();
    both_stages_of_a_fit();
    every_way_to_a_ball();
    every_layout();
    iterations_allocate_nothing();
    the_solver_outlives_failures();
    projection();
    projectors(PSC_BEAM_PARALLEL);
    projectors(PSC_BEAM_CONE);
    scans();
    for (int k = 0; k < COUNT(distributed); k++)
        run_team(fail_on_one_rank, &distributed[k]);
    CHECK(live_blocks == 0);
}
