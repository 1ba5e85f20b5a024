/* In the metric D, the system is  Z D^-1 H D^-1 Z d = Z D^-1 g,  where Z projects onto the face and
 * H = A^T K A + the Hessians of the terms, some of them from secants. */
#include "fit/face.h"

#include "evaluation/gram.h"

void psc_face_init(psc_face_search *self, psc_run *run, psc_krylov *krylov, psc_secant *secant) {
    const psc_minimiser *fit = psc_fit_of(run);
    *self = (psc_face_search){run, krylov, .secant = secant};
    for (int64_t k = 0; k < fit->objective.count; k++)
        self->has_secants |= psc_needs_secants(&fit->objective.addends[k]);
    self->move = psc_take_doubles(&run->arena, run->space.length);
}

/* v <- Z D^-1 v */
static void restrict_to_face(const psc_face_search *self, double *v) {
    const psc_run *run = self->run;
    const psc_descent *descent = &psc_fit_of(run)->descent;
    psc_tangent face = {descent->scaling.steps, run->point.g, descent->reduced, descent->free};
    psc_multiply(run->space, v, 1, v, face.metric.inverse);
    psc_restrict_to_face(&run->domain, &face, v);
}

/* A ball's reaction is its multiplier times x - center. */
static double boundary_curvature(const psc_run *run) {
    if (run->domain.type != &psc_ball || !(run->domain.radius > 0))
        return 0;
    return psc_distance(run->space, run->point.g, psc_fit_of(run)->descent.reduced) /
           run->domain.radius;
}

/* `size` is that of the move in the metric. */
static bool add_secant(psc_face_search *self, double size, double *out) {
    psc_run *run = self->run;
    psc_secant *secant = self->secant;
    double known = psc_dot(run->space, self->move, out);
    double guess = fmax(known, self->last_curvature * size * size);
    double longest = sqrt(secant->energy / MODEL_DAMPING) / size;
    double length =
        psc_fit_secant(secant, run, self->move, sqrt(secant->energy / guess), longest, known);
    if (length > 0)
        psc_combine(run->space, out, 1, out, 1 / length, secant->y);
    self->last_curvature = psc_dot(run->space, self->move, out) / size / size;
    return length > 0;
}

static bool hessian(void *context, const double *in, double *out) {
    psc_face_search *self = context;
    psc_run *run = self->run;
    psc_minimiser *fit = psc_fit_of(run);
    psc_poll(run->control);
    psc_multiply(run->space, self->move, 1, in, psc_fit_of(run)->descent.scaling.steps.inverse);
    if (self->is_in_set)
        psc_gram_in_set(&fit->descent.review.set, &run->evaluator, run->workspace.w, self->move,
                        out);
    else if (run->evaluator.target)
        psc_gram_in_target(&run->evaluator, self->move, out);
    else
        psc_gram_product(&run->workspace, self->move, out);
    for (psc_addend *a = fit->objective.addends; a < fit->objective.addends + fit->objective.count;
         a++)
        if (a->type->multiply)
            a->type->multiply(a, self->move, out);
    if (self->boundary_curvature > 0)
        psc_combine(run->space, out, 1, out, self->boundary_curvature, self->move);
    if (run->control->halt ||
        (self->has_secants && !add_secant(self, psc_norm(run->space, in), out)))
        return false;
    restrict_to_face(self, out);
    return true;
}

/* No slope below the rounding of the gradient means anything. That of A x lies where A resists it,
 * but nothing is known about a function's. */
static double slope_noise(const psc_face_search *self) {
    const psc_run *run = self->run;
    double precision = run->workspace.shards.matrix->precision;
    double of_terms = run->point.objective.magnitude > 0 ? psc_fit_of(run)->descent.size : 0;
    return 4 * precision * sqrt(run->point.summary.work) + 4 * DBL_EPSILON * of_terms;
}

/* Directions with singular values above sigma hold residual^2 / (2 sigma^2) at most. */
static bool has_seen_enough(const psc_face_search *self, double tolerance, double noise) {
    const psc_krylov *krylov = self->krylov;
    bool is_small = psc_krylov_work(krylov, psc_fit_of(self->run)->step_work) < SMALL_WORK;
    double sigma = !is_small ? LARGE_RUN_SIGMA : krylov->order > 0 ? 0 : SMALL_RUN_SIGMA;
    double most_products = KRYLOV_PRODUCTS / sqrt(fmax(self->run->options->objective_rtol, 1e-12));
    return krylov->squares <= fmax(2 * sigma * sigma * tolerance, noise * noise) ||
           (!is_small && (double)krylov->products >= most_products);
}

psc_face_step psc_step_on_face(psc_face_search *self, double tolerance) {
    psc_run *run = self->run;
    psc_descent *descent = &psc_fit_of(run)->descent;
    psc_krylov *krylov = self->krylov;
    psc_descent_find_face(descent);
    self->boundary_curvature = boundary_curvature(run);
    psc_weights_to_curvatures(&run->evaluator);
    if (self->has_secants)
        psc_secant_start(self->secant, run, false);
    self->last_curvature = 1;
    psc_copy(run->space, krylov->residual, descent->reduced);
    restrict_to_face(self, krylov->residual);
    psc_krylov_start(krylov, descent->free);
    self->is_in_set = krylov->order == 0 && psc_set_covers(&descent->review.set, &run->evaluator,
                                                           descent->free, run->workspace.w);
    double noise = slope_noise(self);
    while (!has_seen_enough(self, tolerance, noise) && psc_krylov_step(krylov, hessian, self))
        continue;
    psc_face_step step = {krylov->gain, 0, krylov->products};
    if (krylov->gain > 0 && !run->control->halt)
        step.fallen = psc_descent_follow(descent, krylov->solution);
    return step;
}
