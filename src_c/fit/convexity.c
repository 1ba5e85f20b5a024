#include "fit/convexity.h"

typedef struct scaled_form {
    psc_addend *form;
    double *move;
} scaled_form;

/* P with a unit diagonal, plus what rounding may have taken from its eigenvalues. */
static bool product(void *context, const double *in, double *out) {
    psc_addend *form = ((scaled_form *)context)->form;
    double *move = ((scaled_form *)context)->move, slack = psc_form_slack(form);
    for (int64_t j = 0; j < form->space.length; j++)
        move[j] = in[j] * psc_inverse_or_zero(sqrt(form->diagonal[j]));
    psc_fill(form->space, out, 0);
    form->type->multiply(form, move, out);
    for (int64_t j = 0; j < form->space.length; j++)
        out[j] = out[j] * psc_inverse_or_zero(sqrt(form->diagonal[j])) + slack * in[j];
    return psc_dot(form->space, in, out) >= 0 ||
           psc_fail(form->control, PSC_ERROR_ARGUMENT,
                    "objective: P is not positive semidefinite: it has a negative eigenvalue");
}

void psc_check_convexity(psc_run *run, psc_krylov *krylov, double *const room[2]) {
    PSC_FOR_EACH_TERM (form, &psc_fit_of(run)->objective, PSC_TERM_QUADRATIC) {
        double work = (double)form->matrix->nonzeros + 10 * (double)run->space.length;
        for (int64_t j = 0; j < run->space.length; j++) {
            room[0][j] = form->diagonal[j] > 0;
            krylov->residual[j] = room[0][j] * psc_noise(5, j);
        }
        psc_krylov_start(krylov, room[0]);
        double enough = SMALL_RUN_SIGMA * SMALL_RUN_SIGMA * krylov->squares;
        while (
            (krylov->products < CONVEXITY_PRODUCTS || psc_krylov_work(krylov, work) < SMALL_WORK) &&
            psc_krylov_step(krylov, product, &(scaled_form){form, room[1]}) &&
            krylov->squares > enough)
            continue;
        psc_agree(run->control);
    }
}
