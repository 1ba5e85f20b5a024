#include "objectives/superiorize.h"

enum { HALVINGS = 20 };

static bool check_options(const psc_options *options, psc_control *control) {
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
    return options->objective != PSC_OBJECTIVE_CUSTOM || options->evaluate ||
           psc_fail(control, PSC_ERROR_NULL, "superiorize: evaluate is NULL");
}

bool psc_superiorizer_init(psc_superiorizer *self, const psc_options *options,
                           const psc_domain *domain, psc_arena *arena) {
    *self = (psc_superiorizer){options, domain, options->perturbation, .share = 1};
    if (options->objective == PSC_OBJECTIVE_NONE)
        return true;
    double **vectors[] = {&self->gradient, &self->next, &self->next_gradient};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, domain->space.length);
    psc_term term = {.weight = {NULL, 1}};
    memcpy(term.grid, options->grid, sizeof term.grid);
    return check_options(options, domain->control) &&
           (options->objective != PSC_OBJECTIVE_TOTAL_VARIATION ||
            psc_variation_init(&self->variation, domain->space, &term, false, "superiorize",
                               domain->control, arena));
}

static double total_variation(psc_superiorizer *self, const double *x, double *gradient) {
    psc_variation_start(&self->variation);
    psc_fill(self->domain->space, gradient, 0);
    return psc_add_variation(&self->variation, x, gradient).exact;
}

/* NaN if the solve is halted. */
static double evaluate(psc_superiorizer *self, const double *x, double *gradient) {
    const psc_options *options = self->options;
    psc_control *control = self->domain->control;
    double value = 0;
    int code = 0;
    if (control->halt)
        return NAN;
    if (options->objective == PSC_OBJECTIVE_TOTAL_VARIATION)
        value = total_variation(self, x, gradient);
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
