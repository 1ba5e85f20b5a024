/* Quasi-Newton descent on the user's penalty. Where that is slow or stuck, a probe or a
 * second-order method works on the side, and the point follows only if they find a better one. So
 * the penalty never rises before a feasible point ends the solve. */
#include "methods/columns.h"
#include "methods/direct.h"

enum { LONG_RUN = 1024, PENALTY_PROBES = 3, ADOPTION_INTERVAL = 16 };

/* Feasible points of the interior-point stage wait this long for one that is on its bounds. */
enum { ROUNDING_STEPS = 4 };

/* Probes for feasibility use up more and more of the tolerances, to decide ever closer cases. */
static const double widenings[] = {0.5, 0.9, 0.999};

typedef struct state {
    psc_descent descent;
    bool is_stuck;
    psc_outlook outlook;
    psc_columns columns;
    psc_direct direct;
    psc_direct_stage direct_stage[2]; /* for feasibility, then for the penalty */
    int feasible_steps;               /* of that stage */
    bool is_exact;                    /* Newton's method on columns has shown the least penalty */
    bool was_slow;                    /* in some step of the descent */
    bool is_probing;
    int feasibility_probes, penalty_probes; /* started so far */
    int64_t next_review, probe_turn_end;
} state;

static double resolution(const psc_run *run) {
    const state *self = run->state;
    return PSC_EXACT_PENALTY * run->point.summary.penalty +
           pow(PSC_EXACT_RESIDUAL * self->descent.size, 2);
}

static bool init(psc_run *run) {
    state *self = run->state;
    psc_descent_init(&self->descent, &run->evaluator, &run->domain, run->metric, &run->point,
                     &run->trial, &run->arena);
    self->descent.may_open = run->options->noise_level == 0 && !run->options->objective;
    self->next_review = PSC_SLOW_RUN;
    return true;
}

/* A verdict on the least penalty waits for an exact finish that may be cheap, or is under way. */
static void hold_verdict(psc_run *run) {
    const state *self = run->state;
    bool may_finish =
        self->direct.interior && !self->is_exact && self->direct_stage[1] != PSC_FINISHED;
    run->evidence.is_polishing = may_finish && run->options->objective == PSC_OBJECTIVE_NONE;
}

static void start(psc_run *run) {
    state *self = run->state;
    if (psc_follows_penalty(&run->evaluator) && run->options->objective == PSC_OBJECTIVE_NONE)
        psc_columns_init(
            &self->columns, run,
            (psc_columns_goal){&self->descent, &self->outlook, .resolution = resolution});
    psc_direct_reserve(&self->direct, run, NULL, 0);
    psc_agree_on_memory(run->control, run->arena.failed);
    hold_verdict(run);
}

/* Far out, rounding can fake a small violation, so the gain must exceed the blur. */
static bool is_better(const psc_run *run, const psc_point *candidate) {
    double size = psc_scaled_norm(run->space, run->metric.scale, candidate->x);
    bool is_near = size <= 10 * psc_scaled_norm(run->space, run->metric.scale, run->point.x);
    double blur = is_near ? 0 : 4 * run->workspace.shards.matrix->precision * size;
    double before = sqrt(2 * run->point.summary.penalty);
    if (candidate->summary.excess <= 0)
        return blur <= before || before == 0;
    return sqrt(2 * candidate->summary.penalty) + blur < before;
}

/* Evaluates x as the trial. */
static bool improves(psc_run *run, const double *x) {
    psc_copy(run->space, run->trial.x, x);
    return psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_ALL_ROWS) &&
           psc_is_finite(&run->trial) && is_better(run, &run->trial);
}

static void adopt_trial(psc_run *run) {
    state *self = run->state;
    psc_swap_points(&run->point, &run->trial);
    psc_descent_restart(&self->descent);
    self->is_stuck = false;
}

static bool consider(psc_run *run, const double *x) {
    bool is_taken = improves(run, x);
    if (is_taken)
        adopt_trial(run);
    return is_taken;
}

static bool has_verdict(const psc_run *run) {
    return run->evidence.is_proved && psc_is_settled(&run->evidence, &run->point);
}

/* The least penalty may be too small to prove anything with, given the tolerances. */
static bool descent_can_help(const psc_run *run) {
    const state *self = run->state;
    const psc_summary *summary = &run->point.summary;
    return !self->is_stuck &&
           (run->evidence.is_proved || !psc_is_settled(&run->evidence, &run->point) ||
            (summary->farkas_margin > 0 && summary->weighted_excess > 0));
}

static void observe_direct(psc_run *run) {
    state *self = run->state;
    if (run->point.summary.excess > 0 && !run->control->halt)
        psc_observe_multipliers(&run->evidence, self->direct.y, &run->point);
}

/* A run that stops at a noise level wants the descent's own path, and one that has its verdict only
 * a cheap finish. */
static double columns_budget(const psc_run *run) {
    const state *self = run->state;
    if (has_verdict(run))
        return PSC_SLIGHT_COST + psc_run_cost(run) / 4;
    if (!self->was_slow || run->options->noise_level > 0)
        return 0;
    if (run->evidence.is_proved || self->columns.is_determined)
        return PSC_SLIGHT_COST + psc_descent_budget(&self->outlook, run, PSC_SMOOTH_STEPS);
    return self->columns.model.is_quadratic ? psc_budget_in_doubt(&self->outlook, run) : 0;
}

/* False if the point stays. */
static bool columns_step(psc_run *run) {
    state *self = run->state;
    psc_direct *rival =
        self->direct_stage[run->evidence.is_proved] == PSC_FINISHED ? NULL : &self->direct;
    psc_columns_outcome outcome =
        psc_solve_on_columns(&self->columns, run, columns_budget(run), rival);
    if (outcome == PSC_COLUMNS_UNMOVED)
        return false;
    self->is_stuck = false;
    if (run->point.summary.excess > 0 && !run->control->halt) {
        psc_find_bounding_row(&run->evidence);
        psc_observe(&run->evidence, &run->evaluator, &run->point, run->point.x, run->metric, true);
    }
    bool lacks_verdict = run->point.summary.excess > 0 && !has_verdict(run);
    double *y = outcome == PSC_COLUMNS_SETTLED && lacks_verdict
                    ? psc_columns_multipliers(&self->columns, run)
                    : NULL;
    if (y)
        psc_observe_multipliers(&run->evidence, y, &run->point);
    self->is_exact = outcome == PSC_COLUMNS_SETTLED && has_verdict(run);
    return true;
}

/* The finish of grouped simplices falls to this stage alone. */
static double direct_budget(const psc_run *run) {
    const state *self = run->state;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    if (has_verdict(run))
        return psc_is_operator(matrix)
                   ? 0
                   : PSC_SLIGHT_COST * (run->domain.groups > 1 ? PSC_OVERRUN : 0.5);
    if (!descent_can_help(run))
        return PSC_MODEST_COST + 4 * psc_run_cost(run);
    bool must_wait = psc_is_operator(matrix) || run->options->noise_level > 0;
    if (run->iteration < (must_wait ? PSC_SLOW_RUN : PSC_SMOOTH_STEPS))
        return 0;
    return psc_descent_budget(&self->outlook, run, 0);
}

static bool direct_is_due(psc_run *run, double budget) {
    state *self = run->state;
    return self->direct_stage[run->evidence.is_proved] != PSC_FINISHED &&
           (self->direct_stage[0] || self->direct_stage[1] ||
            psc_direct_is_affordable(&self->direct, run, budget));
}

/* An iterate is never quite on a bound, so its rounded form is preferred for an answer. */
static void take_direct_point(psc_run *run, bool is_last) {
    state *self = run->state;
    psc_direct *direct = &self->direct;
    bool for_penalty = run->evidence.is_proved;
    psc_direct_round(direct, run);
    consider(run, direct->rounded_x);
    if (run->point.summary.excess > 0 && !for_penalty && improves(run, direct->x) &&
        (run->trial.summary.excess > 0 || is_last || ++self->feasible_steps > ROUNDING_STEPS))
        adopt_trial(run);
    observe_direct(run);
    if (for_penalty && is_last && !has_verdict(run))
        consider(run, direct->x);
}

static bool direct_step(psc_run *run) {
    state *self = run->state;
    psc_direct_stage *progress = &self->direct_stage[run->evidence.is_proved];
    if (*progress == PSC_NOT_STARTED)
        psc_direct_start(&self->direct, run,
                         run->evidence.is_proved ? &(psc_direct_terms){0} : NULL);
    *progress = psc_direct_step(&self->direct, run) ? PSC_RUNNING : PSC_FINISHED;
    take_direct_point(run, *progress == PSC_FINISHED);
    return !run->control->halt;
}

/* False if none is left. */
static bool start_next_probe(psc_run *run) {
    state *self = run->state;
    bool is_proved = run->evidence.is_proved;
    bool proof_is_near =
        self->is_stuck && run->point.summary.farkas_margin > 0 && self->penalty_probes == 0;
    if (is_proved ? self->penalty_probes < PENALTY_PROBES : proof_is_near) {
        self->penalty_probes++;
        return psc_probe_penalty(&run->probe, run->point.x);
    }
    if (is_proved || self->feasibility_probes == PSC_COUNT(widenings))
        return false;
    bool continues = self->feasibility_probes > 0 && !run->probe.is_user_penalty;
    return psc_probe_feasibility(&run->probe, continues ? run->probe.x : run->point.x,
                                 widenings[self->feasibility_probes++]);
}

static bool probe_step(psc_run *run) {
    state *self = run->state;
    if (run->evidence.is_proved && !run->probe.is_user_penalty)
        self->is_probing = false;
    if (!self->is_probing && !start_next_probe(run))
        return false;
    self->is_probing = psc_probe_step(&run->probe);
    if (!self->is_probing || run->probe.point.summary.excess <= 0 ||
        run->iteration % ADOPTION_INTERVAL == 0)
        consider(run, run->probe.x);
    return true;
}

/* Whether the violation, as distances, sits in rows that the penalty hardly feels. */
static bool is_lopsided(const psc_run *run) {
    double unit =
        psc_norm(run->space, run->metric.scale) / psc_norm(run->space, run->probe.metric.scale);
    return run->probe.point.summary.penalty * unit * unit > 30 * run->point.summary.penalty;
}

/* An undecided run gives up to half of its time to a probe on unit rows. */
static void review(psc_run *run) {
    state *self = run->state;
    bool was_probing = self->is_probing;
    self->next_review = 2 * run->iteration;
    if (psc_is_operator(run->workspace.shards.matrix) || (!was_probing && !start_next_probe(run)))
        return;
    self->is_probing = was_probing || run->iteration >= LONG_RUN || is_lopsided(run);
    if (self->is_probing)
        self->probe_turn_end = run->iteration + run->iteration / 2;
    else
        self->feasibility_probes--;
}

/* On a curved boundary, or with an inexact operator, no probe can see past rounding. A slope within
 * the rounding error of the products then shows the least penalty as well as anything can. */
static void settle_at_rounding(psc_run *run) {
    const state *self = run->state;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    double size =
        psc_size_of(run->space, self->descent.scaling.steps, run->point.x, run->point.summary.work);
    if (run->evidence.is_proved && (!psc_is_box(&run->domain) || matrix->precision > DBL_EPSILON) &&
        self->descent.slope <= 64 * matrix->precision * size)
        run->evidence.fixed_stamp = run->point.stamp;
}

static bool descend(psc_run *run) {
    state *self = run->state;
    double before = run->point.summary.penalty;
    self->is_stuck = !psc_descent_step(&self->descent);
    psc_watch_descent(&self->outlook, self->descent.fall, before);
    self->was_slow |= run->point.summary.penalty > 0.8 * before;
    return !self->is_stuck;
}

static bool advance(psc_run *run) {
    state *self = run->state;
    /* Quasi-Newton steps and the side stages would jump to a solution, and undo the objective. */
    if (run->was_perturbed) {
        psc_descent_restart(&self->descent);
        return descend(run);
    }
    if (columns_step(run) || run->control->halt)
        return !run->control->halt;
    if (!(self->is_exact && has_verdict(run)) && direct_is_due(run, direct_budget(run)))
        return direct_step(run);
    if (has_verdict(run))
        return false;
    if (!run->evidence.is_proved && run->iteration >= self->next_review && descent_can_help(run))
        review(run);
    bool is_probe_turn =
        !run->evidence.is_proved && self->is_probing && run->iteration < self->probe_turn_end;
    if (!is_probe_turn && descent_can_help(run)) {
        if (descend(run) || run->control->halt)
            return !run->control->halt;
        psc_find_bounding_row(&run->evidence);
        psc_observe(&run->evidence, &run->evaluator, &run->point, run->point.x, run->metric, true);
        return advance(run);
    }
    if (probe_step(run))
        return !run->control->halt;
    settle_at_rounding(run);
    return !has_verdict(run) && !run->control->halt && direct_is_due(run, INFINITY) &&
           direct_step(run);
}

/* Within a step, the evidence is judged as the user asked. */
static bool step(psc_run *run) {
    run->evidence.is_polishing = false;
    bool has_stepped = advance(run);
    hold_verdict(run);
    return has_stepped;
}

const psc_method_type psc_auto = {"auto", PSC_SELF_SUFFICIENT, sizeof(state), init, start, step};
