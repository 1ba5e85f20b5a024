#include "objectives/superiorize.h"

#include <inttypes.h>

enum { HALVINGS = 20 };

static bool check_grid(const int64_t grid[3], int64_t columns, psc_control *control) {
    if (grid[0] > 0 && grid[1] > 0 && grid[2] > 0 &&
        (double)grid[0] * (double)grid[1] * (double)grid[2] == (double)columns)
        return true;
    return psc_fail(control, PSC_ERROR_ARGUMENT,
                    "superiorize: a grid of shape %" PRId64 " x %" PRId64 " x %" PRId64
                    " does not hold the %" PRId64 " columns",
                    grid[0], grid[1], grid[2], columns);
}

static bool check_options(const psc_options *options, int64_t columns, psc_control *control) {
    if ((unsigned)options->objective > PSC_OBJECTIVE_CUSTOM)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "superiorize: unknown objective");
    if (!(options->perturbation >= 0 && isfinite(options->perturbation)))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "superiorize: step must be finite and positive");
    if (!(options->perturbation_decay > 0 && options->perturbation_decay < 1))
        return psc_fail(
            control, PSC_ERROR_ARGUMENT,
            "superiorize: decay must lie in (0, 1), so that the steps have a finite sum");
    if (options->perturbation_steps < 1)
        return psc_fail(control, PSC_ERROR_ARGUMENT, "superiorize: steps must be at least 1");
    if (options->objective == PSC_OBJECTIVE_CUSTOM)
        return options->evaluate ||
               psc_fail(control, PSC_ERROR_NULL, "superiorize: evaluate is NULL");
    return check_grid(options->grid, columns, control);
}

bool psc_superiorizer_init(psc_superiorizer *self, const psc_options *options,
                           const psc_domain *domain, psc_arena *arena) {
    *self = (psc_superiorizer){options, domain, options->perturbation, .share = 1};
    if (options->objective == PSC_OBJECTIVE_NONE)
        return true;
    double **vectors[] = {&self->gradient, &self->next, &self->next_gradient, &self->scratch};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, domain->space.length);
    return check_options(options, domain->space.length, domain->control);
}

/* NaN if the solve is halted. */
static double evaluate(const psc_superiorizer *self, const double *x, double *gradient) {
    const psc_options *options = self->options;
    psc_control *control = self->domain->control;
    double value = 0;
    int code = 0;
    if (control->halt)
        return NAN;
    if (options->objective == PSC_OBJECTIVE_TOTAL_VARIATION)
        value = psc_total_variation(self->domain->space, options->grid, x, gradient, self->scratch);
    else if (!(code = options->evaluate(options->evaluate_context, x, &value, gradient)) &&
             (!isfinite(value) || psc_find_nonfinite(self->domain->space, gradient) >= 0))
        psc_fail(control, PSC_ERROR_CALLBACK,
                 "superiorize: the objective or its gradient is not finite");
    psc_poll(control);
    return psc_agree_on_callback(control, code, "superiorize") ? value : NAN;
}

/* One step against the gradient, halved until the objective falls. */
static bool lower_objective(psc_superiorizer *self, double *x, double *value) {
    psc_space space = self->domain->space;
    double steepness = psc_norm(space, self->gradient);
    self->share = fmin(1, 2 * self->share);
    for (int k = 0; k < HALVINGS && steepness > 0 && !isnan(*value); k++, self->share /= 2) {
        psc_combine(space, self->next, 1, x, -self->share * self->length / steepness,
                    self->gradient);
        psc_domain_project(self->domain, self->next);
        double next_value = evaluate(self, self->next, self->next_gradient);
        if (next_value < *value) {
            *value = next_value;
            psc_copy(space, x, self->next);
            psc_copy(space, self->gradient, self->next_gradient);
            return true;
        }
    }
    self->share = 1;
    return false;
}

/* The length stays above 0, which would ask for a new scale. */
static void shrink(psc_superiorizer *self, int64_t steps) {
    double factor = pow(self->options->perturbation_decay, (double)steps);
    self->length = fmax(self->length * factor, DBL_MIN);
}

bool psc_perturb(psc_superiorizer *self, double *x) {
    const double first_length = 0.1, spent = 1e-10; /* of the size of x */
    double size = psc_norm(self->domain->space, x);
    if (self->length == 0)
        self->length = first_length * size;
    if (self->length <= spent * size)
        return false;
    double value = evaluate(self, x, self->gradient);
    int64_t taken = 0, steps = self->options->perturbation_steps;
    for (; taken < steps && lower_objective(self, x, &value); taken++)
        shrink(self, 1);
    /* Steps that failed are used up too, or their halvings would be paid for in every iteration. */
    if (taken < steps && psc_norm(self->domain->space, self->gradient) > 0)
        shrink(self, steps - taken);
    return taken > 0;
}
