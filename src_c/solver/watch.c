#include "solver/solver.h"

/* Nothing is concluded from a short run, so that max_iter = k gives the k-th iterate. */
enum { FIRST_CHECKPOINT = 256, STALE = 30, HOPELESS = 4096 };

void psc_watch_init(psc_watch *watch, psc_run *run) {
    *watch = (psc_watch){.best_penalty = INFINITY, .next_checkpoint = FIRST_CHECKPOINT / 2};
    if (psc_has_trait(run, PSC_SELF_SUFFICIENT))
        return;
    watch->best_x = psc_take_doubles(&run->arena, run->space.length);
    watch->checkpoint_x = psc_take_doubles(&run->arena, run->space.length);
}

void psc_watch_probe(psc_run *run, const double *x, int64_t budget) {
    psc_evidence *evidence = &run->evidence;
    const psc_point *point = &run->probe.point;
    bool going = !run->control->halt && psc_probe_penalty(&run->probe, x);
    while (going && budget-- > 0) {
        bool is_tight =
            point->summary.penalty <= evidence->least * (1 + evidence->penalty_rtol / 4);
        going = !(evidence->is_proved && (is_tight || !run->probe.is_user_penalty)) &&
                psc_probe_step(&run->probe);
    }
}

static bool wanders(const psc_run *run) {
    return psc_has_trait(run, PSC_DIVERGES) || run->options->seed >= 0;
}

static bool is_known_to_conflict(const psc_run *run) {
    return run->evidence.is_proved && !run->evidence.by_empty_row;
}

static bool has_stopped_moving(psc_watch *watch, const psc_run *run) {
    bool is_still = run->iteration >= FIRST_CHECKPOINT &&
                    psc_distance(run->space, run->point.x, watch->checkpoint_x) <=
                        1e-11 * psc_norm(run->space, run->point.x);
    psc_copy(run->space, watch->checkpoint_x, run->point.x);
    return is_still;
}

/* A feasible problem's penalty keeps halving as the run doubles; an infeasible one's does not. */
static void checkpoint(psc_watch *watch, psc_run *run) {
    int64_t stale = run->iteration - watch->best_iteration;
    bool is_level = watch->best_penalty > watch->checkpoint_penalty / 2;
    watch->checkpoint_penalty = watch->best_penalty;
    watch->next_checkpoint *= 2;
    if (is_level && run->iteration >= FIRST_CHECKPOINT)
        psc_watch_probe(run, watch->best_x, run->iteration / 4);
    bool is_lost = wanders(run) && run->iteration >= FIRST_CHECKPOINT &&
                   2 * stale > run->iteration && (run->evidence.is_proved || stale > HOPELESS);
    watch->has_given_up |= has_stopped_moving(watch, run) || is_lost;
}

void psc_watch_iteration(psc_watch *watch, psc_run *run) {
    double penalty = run->point.summary.penalty;
    if (!watch->best_x)
        return;
    if (penalty < watch->best_penalty) {
        watch->best_penalty = penalty;
        watch->best_iteration = run->iteration;
        psc_copy(run->space, watch->best_x, run->point.x);
    }
    if (run->iteration >= watch->next_checkpoint)
        checkpoint(watch, run);
    if (psc_has_trait(run, PSC_DIVERGES) && !run->evidence.is_proved &&
        run->iteration >= watch->next_probe && run->iteration - watch->best_iteration >= STALE) {
        psc_watch_probe(run, watch->best_x, psc_max_count(run->iteration / 2, 64));
        watch->next_probe = 4 * run->iteration;
    }
    watch->has_given_up |= (psc_has_trait(run, PSC_DIVERGES) && is_known_to_conflict(run)) ||
                           penalty > 1e24 * watch->best_penalty;
}

/* A stopped run returns what its callback saw, and a settled one where it settled. */
bool psc_prefers_best(const psc_watch *watch, const psc_run *run, psc_status status) {
    double penalty = run->point.summary.penalty;
    if (!watch->best_x || !(watch->best_penalty < penalty) || run->was_perturbed ||
        status == PSC_FEASIBLE || status == PSC_INFEASIBLE || status == PSC_STOPPED)
        return false;
    if (status == PSC_STALLED)
        return wanders(run) || penalty > 1e6 * watch->best_penalty;
    return psc_has_trait(run, PSC_DIVERGES) &&
           (is_known_to_conflict(run) || run->iteration - watch->best_iteration >= STALE);
}
