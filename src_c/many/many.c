/* psc_fit_many. A problem goes to the shared reduction if there is one and it leaves no doubt, and
 * otherwise to an ordinary fit on one thread. Neither depends on what its thread did before. */
#include "many/bounds.h"
#include "many/queue.h"
#include "many/reduction.h"
#include "many/tuning.h"
#include "solver/api.h"
#include "solver/structs.h"

typedef struct worker {
    psc_solver solver; /* shares the prepared matrix, and writes to none of it */
    psc_reducer reducer;
    psc_control control; /* of its last ordinary fit */
    int64_t last_problem;
} worker;

typedef struct batch {
    psc_solver *solver;
    psc_options options;
    psc_many many;
    psc_many_bounds bounds;
    psc_control control;
    psc_arena arena;
    psc_reduction reduction;
    bool is_reduced;
    worker *workers;
    psc_queue queue;
} batch;

static bool refuse(batch *self, bool is_given, const char *message) {
    return !is_given || psc_fail(&self->control, PSC_ERROR_UNSUPPORTED, "%s", message);
}

static bool check_call(batch *self) {
    const psc_many *many = &self->many;
    if (many->count < 0)
        return psc_fail(&self->control, PSC_ERROR_ARGUMENT, "many->count is negative");
    if (many->count > 0 && (!many->x || !many->status))
        return psc_fail(&self->control, PSC_ERROR_NULL, "many->%s is NULL",
                        many->x ? "status" : "x");
    return refuse(self, self->solver->ranks.reduce != NULL,
                  "comm: many fits run in one process; give each rank its own problems") &&
           refuse(self, self->options.progress != NULL,
                  "progress follows a single fit; many fits take cancel") &&
           refuse(self, self->options.multipliers != NULL,
                  "multipliers belong to a single fit; many fits share only x0") &&
           refuse(self, self->options.within != PSC_WITHIN_BOUNDS,
                  "within belongs to a single fit; many fits take lower and upper") &&
           psc_check_unedited(self->solver, &self->control);
}

/* By setting up a fit without bounds, so that no problem is blamed for what all of them share. */
static bool check_options(batch *self) {
    psc_options options = self->options;
    options.lower = (psc_values){NULL, -INFINITY};
    options.upper = (psc_values){NULL, INFINITY};
    psc_stages stages = {.minimising = {{&options, &self->control, .memo = &self->solver->memo}}};
    psc_arena *arena = &stages.minimising.run.arena, *hard_arena = &stages.hard.run.arena;
    psc_stages_init(&stages, &self->solver->matrix, false, NULL);
    psc_agree_on_memory(&self->control, arena->failed || hard_arena->failed);
    psc_arena_free(arena);
    psc_arena_free(hard_arena);
    return !self->control.error && psc_read_terms(&self->options, &self->control, &self->arena);
}

static psc_side side_from(const double *each_problem, psc_values shared, int64_t rows) {
    return each_problem ? (psc_side){{each_problem, 0}, rows} : (psc_side){shared, 0};
}

static int is_cancelled(void *queue) {
    return psc_queue_poll(queue) == PSC_HALT_STOP;
}

static double *x_of(const batch *self, int64_t problem) {
    return self->many.x + problem * self->solver->matrix.columns;
}

static void record(const batch *self, int64_t problem, psc_status status, double objective) {
    self->many.status[problem] = status;
    if (self->many.objective)
        self->many.objective[problem] = objective;
}

static bool fit_reduced(const batch *self, const worker *own, int64_t problem) {
    double objective;
    if (!self->is_reduced || !psc_is_equation(&self->bounds, problem) ||
        !psc_reducer_fit(&own->reducer, psc_side_of(self->bounds.lower, problem),
                         x_of(self, problem), &objective))
        return false;
    record(self, problem, PSC_OPTIMAL, objective);
    return true;
}

/* The bits of a stored matrix's products depend on their threads; an operator has its own. */
static bool fit_ordinarily(batch *self, worker *own, int64_t problem) {
    psc_options options = self->options;
    psc_result result;
    psc_result_defaults(&result, sizeof result);
    result.x = x_of(self, problem);
    options.lower = psc_side_of(self->bounds.lower, problem);
    options.upper = psc_side_of(self->bounds.upper, problem);
    options.threads = psc_is_operator(&own->solver.matrix) ? options.threads : 1;
    options.cancel = options.cancel ? is_cancelled : NULL;
    options.cancel_context = &self->queue;
    if (self->queue.deadline > 0)
        options.time_limit = psc_max(self->queue.deadline - psc_seconds(), 0);
    own->control = (psc_control){0};
    own->last_problem = problem;
    psc_answer(&own->solver, PSC_FIT, &options, &result, &own->control);
    record(self, problem, result.status, result.objective);
    return !own->control.error;
}

static bool fit_run(void *context, int index, int64_t begin, int64_t end) {
    batch *self = context;
    worker *own = &self->workers[index];
    for (int64_t k = begin; k < end; k++)
        if (!fit_reduced(self, own, k) &&
            (psc_queue_poll(&self->queue) || !fit_ordinarily(self, own, k)))
            return false;
    return true;
}

static bool calls_back(const batch *self) {
    const psc_options *options = &self->options;
    bool calls = options->domain == PSC_DOMAIN_CUSTOM || options->weights == PSC_WEIGHTS_CUSTOM ||
                 psc_is_operator(&self->solver->matrix);
    for (int64_t k = 0; k < options->term_count; k++)
        calls |= options->terms[k].kind == PSC_TERM_CUSTOM;
    return calls;
}

/* Runs are short enough that each thread gets many, in case they hold ordinary fits. */
static void plan_queue(batch *self, int threads) {
    const int64_t count = self->many.count, runs_per_thread = 16;
    int workers = calls_back(self) ? 1 : (int)psc_min_count(threads, count);
    int64_t length = self->is_reduced ? (int64_t)(PSC_COST_OF_RUN / self->reduction.cost) : 1;
    length = psc_max_count(psc_min_count(length, count / (runs_per_thread * workers)), 1);
    self->queue = (psc_queue){fit_run, self, count, length, workers, &self->control};
}

static bool make_workers(batch *self) {
    self->workers = psc_take(&self->arena, self->queue.workers, sizeof *self->workers);
    for (int k = 0; self->workers && k < self->queue.workers; k++) {
        self->workers[k] = (worker){psc_share_solver(self->solver, &self->arena)};
        if (self->is_reduced)
            self->workers[k].reducer = psc_reducer_create(&self->reduction, &self->arena);
    }
    return !self->arena.failed || psc_fail(&self->control, PSC_ERROR_MEMORY, "out of memory");
}

/* x0 may lie in the caller's x, which is about to be overwritten. */
static void copy_start(batch *self) {
    psc_space columns = {self->solver->matrix.columns, 1};
    double *copy = self->options.x0 ? psc_take_doubles(&self->arena, columns.length) : NULL;
    if (copy)
        psc_copy(columns, copy, self->options.x0);
    self->options.x0 = copy;
}

static void prepare_reduction(batch *self, int64_t equations) {
    psc_arena mark = self->arena;
    self->is_reduced = psc_reduction_init(&self->reduction, &self->solver->matrix, &self->options,
                                          equations, &self->control, &self->arena);
    if (self->arena.failed && !mark.failed)
        psc_fail(&self->control, PSC_ERROR_MEMORY, "out of memory");
    else if (!self->is_reduced && !mark.failed)
        psc_arena_rewind(&self->arena, mark);
}

static void report_first_failure(batch *self) {
    const worker *first = NULL;
    for (const worker *own = self->workers; own < self->workers + self->queue.workers; own++)
        if (own->control.error && (!first || own->last_problem < first->last_problem))
            first = own;
    if (first)
        psc_fail_in_problem(&self->control, first->last_problem, &first->control);
}

static void mark_unsolved(const psc_many *many) {
    for (int64_t k = 0; many->status && k < many->count; k++)
        many->status[k] = PSC_UNSOLVED;
}

/* A problem that was never begun has no point. */
static void mark_unreached(batch *self) {
    psc_status status = self->control.pending == PSC_HALT_STOP ? PSC_STOPPED : PSC_TIME_LIMIT;
    for (int64_t k = 0; k < self->many.count; k++)
        if (self->many.status[k] == PSC_UNSOLVED) {
            psc_fill((psc_space){self->solver->matrix.columns, 1}, x_of(self, k), NAN);
            record(self, k, status, NAN);
        }
}

static void fit_all(batch *self) {
    psc_options *options = &self->options;
    const int64_t rows = self->solver->matrix.rows;
    const double started = psc_seconds();
    int64_t equations;
    options->threads = options->threads ? options->threads : self->solver->threads;
    if (!check_call(self) || !check_options(self) || self->many.count == 0)
        return;
    int threads = options->threads ? options->threads : psc_default_threads();
    self->bounds = (psc_many_bounds){side_from(self->many.lower, options->lower, rows),
                                     side_from(self->many.upper, options->upper, rows),
                                     self->many.count, rows};
    if (!psc_check_many_bounds(&self->bounds, threads, &self->control, &equations))
        return;
    self->control.deadline = isfinite(options->time_limit) ? started + options->time_limit : 0;
    self->control.cancel = options->cancel;
    self->control.cancel_context = options->cancel_context;
    copy_start(self);
    prepare_reduction(self, equations);
    plan_queue(self, threads);
    if (self->control.error || !make_workers(self))
        return;
    mark_unsolved(&self->many);
    psc_queue_run(&self->queue);
    report_first_failure(self);
    if (!self->control.error && psc_check_unedited(self->solver, &self->control))
        mark_unreached(self);
}

psc_error psc_fit_many(psc_solver *solver, const psc_options *options, psc_many *many) {
    batch self = {solver};
    if (!psc_read_many(&self.many, many, &self.control))
        return self.control.error;
    if (psc_read_options(&self.options, options, &self.control) &&
        psc_enter(solver, &self.control)) {
        fit_all(&self);
        psc_leave(solver);
    }
    psc_arena_free(&self.arena);
    if (self.control.error)
        mark_unsolved(&self.many);
    memcpy(many->message, self.control.message, PSC_MESSAGE_SIZE);
    return self.control.error;
}
