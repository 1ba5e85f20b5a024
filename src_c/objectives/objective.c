#include "objectives/objective.h"

#include <inttypes.h>

static const psc_term_type *const types[] = {
    [PSC_TERM_DISTANCE] = &psc_distance_term,
    [PSC_TERM_LINEAR] = &psc_linear_term,
    [PSC_TERM_TOTAL_VARIATION] = &psc_variation_term,
    [PSC_TERM_CUSTOM] = &psc_custom_term,
    [PSC_TERM_L1] = &psc_l1_term,
    [PSC_TERM_QUADRATIC] = &psc_form_term,
    [PSC_TERM_ENTROPY] = &psc_entropy_term,
};

bool psc_check_term_values(const psc_addend *addend, psc_values values, const char *name,
                           psc_sign_rule rule) {
    static const char *const rules[] = {"", " and not negative", " and positive"};
    for (int64_t j = 0; j < (values.each ? addend->space.length : 1); j++) {
        double value = psc_at(values, j);
        if (!isfinite(value) || (rule != PSC_ANY_SIGN && value < 0) ||
            (rule == PSC_POSITIVE && value == 0))
            return psc_fail(addend->control, PSC_ERROR_ARGUMENT,
                            "objective: %s[%" PRId64 "] is %g; it must be finite%s", name, j, value,
                            rules[rule]);
    }
    return true;
}

bool psc_objective_init(psc_objective *objective, const psc_options *options, psc_space space,
                        psc_control *control, psc_arena *arena) {
    psc_addend *addends = psc_take(arena, options->term_count, sizeof *addends);
    if (!addends)
        return psc_fail(control, PSC_ERROR_MEMORY, "out of memory");
    *objective = (psc_objective){space, addends, .count = options->term_count};
    for (int64_t k = 0; k < objective->count; k++) {
        psc_term term = options->terms[k];
        if ((unsigned)term.kind >= (unsigned)PSC_COUNT(types))
            return psc_fail(control, PSC_ERROR_ARGUMENT, "objective: unknown kind %d",
                            (int)term.kind);
        addends[k] = (psc_addend){types[term.kind], term, space, .control = control,
                                  .threads = options->threads};
        if (!addends[k].type->init(&addends[k], arena))
            return false;
    }
    return true;
}

psc_objective_value psc_add_objective(psc_objective *objective, const double *x, double *g) {
    psc_objective_value sum = {0};
    for (psc_addend *a = objective->addends; a < objective->addends + objective->count; a++) {
        if (psc_is_skipped(objective, a))
            continue;
        psc_objective_value value = a->type->add(a, x, g);
        sum.exact += value.exact;
        sum.smooth += value.smooth;
        sum.magnitude += value.magnitude;
        sum.dual_gain += value.dual_gain;
        sum.dual_size += value.dual_size;
        sum.sensitivity += value.sensitivity;
    }
    return sum;
}

static void sizes_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_term_work w = *(const psc_term_work *)context;
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        w.g[j] += w.addend->type->slope_size(w.addend, w.x, j);
}

void psc_add_slope_sizes(const psc_objective *objective, const double *x, double *sizes) {
    for (const psc_addend *a = objective->addends; a < objective->addends + objective->count; a++)
        if (!psc_is_skipped(objective, a))
            psc_sweep(a->space.threads, a->space.length, sizes_chunk,
                      &(psc_term_work){a, x, sizes});
}

bool psc_has_term(const psc_objective *objective, psc_term_kind kind) {
    for (int64_t k = 0; k < objective->count; k++)
        if (objective->addends[k].term.kind == kind)
            return true;
    return false;
}

bool psc_objective_has_kinks(const psc_objective *objective) {
    for (int64_t k = 0; k < objective->count; k++)
        if (psc_has_kinks(&objective->addends[k]))
            return true;
    return false;
}

uint64_t psc_hash_objective(const psc_objective *objective) {
    uint64_t hash = 0;
    for (int64_t k = 0; k < objective->count; k++) {
        const psc_term *term = &objective->addends[k].term;
        const double shape[] = {term->kind, term->smoothing, (double)term->grid[0],
                                (double)term->grid[1]};
        hash = psc_hash_values(hash, (psc_values){shape, 0}, PSC_COUNT(shape));
        hash = psc_hash_values(hash, term->weight, objective->space.length);
        hash = psc_hash_values(hash, term->point, objective->space.length);
        hash = psc_hash_values(hash, term->prior, objective->space.length);
        hash ^= objective->addends[k].matrix ? objective->addends[k].matrix->fingerprint : 0;
    }
    return hash;
}
