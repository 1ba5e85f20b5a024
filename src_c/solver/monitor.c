#include "solver/solver.h"

/* Nothing is concluded from a short run, so that max_iter = k gives the k-th iterate. */
enum { FIRST_CHECKPOINT = 256, STALE = 30, HOPELESS = 4096 };

void psc_monitor_init(psc_monitor *monitor, psc_run *run) {
    *monitor = (psc_monitor){.best_penalty = INFINITY, .next_checkpoint = FIRST_CHECKPOINT / 2};
    if (psc_has_trait(run, PSC_SELF_SUFFICIENT))
        return;
    monitor->best_x = psc_take_doubles(&run->arena, run->space.length);
    monitor->checkpoint_x = psc_take_doubles(&run->arena, run->space.length);
}

void psc_monitor_probe(psc_run *run, const double *x, int64_t budget) {
    psc_evidence *evidence = &run->evidence;
    const psc_point *point = &run->probe.point;
    bool going = !run->control->halt && psc_probe_penalty(&run->probe, x);
    while (going && budget-- > 0) {
        bool is_tight =
            point->summary.penalty <= evidence->lower_bound * (1 + evidence->penalty_rtol / 4);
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

static bool has_stopped_moving(psc_monitor *monitor, const psc_run *run) {
    bool is_still = run->iteration >= FIRST_CHECKPOINT &&
                    psc_distance(run->space, run->point.x, monitor->checkpoint_x) <=
                        1e-11 * psc_norm(run->space, run->point.x);
    psc_copy(run->space, monitor->checkpoint_x, run->point.x);
    return is_still;
}

/* A feasible problem's penalty keeps halving as the run doubles; an infeasible one's does not. */
static void checkpoint(psc_monitor *monitor, psc_run *run) {
    int64_t stale = run->iteration - monitor->best_iteration;
    bool is_level = monitor->best_penalty > monitor->checkpoint_penalty / 2;
    monitor->checkpoint_penalty = monitor->best_penalty;
    monitor->next_checkpoint *= 2;
    if (is_level && run->iteration >= FIRST_CHECKPOINT)
        psc_monitor_probe(run, monitor->best_x, run->iteration / 4);
    bool is_lost = wanders(run) && run->iteration >= FIRST_CHECKPOINT &&
                   2 * stale > run->iteration && (run->evidence.is_proved || stale > HOPELESS);
    monitor->has_given_up |= has_stopped_moving(monitor, run) || is_lost;
}

void psc_monitor_iteration(psc_monitor *monitor, psc_run *run) {
    double penalty = run->point.summary.penalty;
    if (!monitor->best_x)
        return;
    if (penalty < monitor->best_penalty) {
        monitor->best_penalty = penalty;
        monitor->best_iteration = run->iteration;
        psc_copy(run->space, monitor->best_x, run->point.x);
    }
    if (run->iteration >= monitor->next_checkpoint)
        checkpoint(monitor, run);
    if (psc_has_trait(run, PSC_DIVERGES) && !run->evidence.is_proved &&
        run->iteration >= monitor->next_probe &&
        run->iteration - monitor->best_iteration >= STALE) {
        psc_monitor_probe(run, monitor->best_x, psc_max_count(run->iteration / 2, 64));
        monitor->next_probe = 4 * run->iteration;
    }
    monitor->has_given_up |= (psc_has_trait(run, PSC_DIVERGES) && is_known_to_conflict(run)) ||
                             penalty > 1e24 * monitor->best_penalty;
}

/* A stopped run returns what its callback saw, and a settled one where it settled. */
bool psc_prefers_best(const psc_monitor *monitor, const psc_run *run, psc_status status) {
    double penalty = run->point.summary.penalty;
    if (!monitor->best_x || !(monitor->best_penalty < penalty) || run->was_perturbed ||
        status == PSC_FEASIBLE || status == PSC_INFEASIBLE || status == PSC_STOPPED)
        return false;
    if (status == PSC_STALLED)
        return wanders(run) || penalty > 1e6 * monitor->best_penalty;
    return psc_has_trait(run, PSC_DIVERGES) &&
           (is_known_to_conflict(run) || run->iteration - monitor->best_iteration >= STALE);
}
