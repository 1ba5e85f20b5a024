/* Grouped and capped simplices in a metric, against bisection; and what is wrong with bad ones. */
#include "check.h"
#include "domains/domain.h"

enum { N = 60, GROUPS = 4 };

typedef struct sample {
    int64_t labels[N];
    double totals[GROUPS], caps[N], scale[N], inverse[N], v[N], g[N];
} sample;

/* Odd seeds have caps, some of them 0, and every other pair has its groups interleaved. */
static sample draw(uint64_t seed, double decades) {
    sample s = {.totals = {1, 0.5, 2, 0.01}};
    for (int j = 0; j < N; j++) {
        s.labels[j] = seed & 2 ? j % GROUPS : j * GROUPS / N;
        double total = s.totals[s.labels[j]];
        s.caps[j] = seed & 1 ? (j % 7 > 0) * total * (0.2 + 0.1 * psc_noise(seed, j)) : INFINITY;
        s.scale[j] = pow(10, decades / 2 * psc_noise(seed, N + j));
        s.inverse[j] = 1 / s.scale[j];
        s.v[j] = total * psc_noise(seed, 2 * N + j);
        s.g[j] = psc_noise(seed, 3 * N + j);
    }
    return s;
}

static psc_options options_of(const sample *s) {
    psc_options options;
    psc_options_defaults(&options, sizeof options);
    options.domain = PSC_DOMAIN_SIMPLEX;
    options.simplex_groups = s->labels;
    options.simplex_totals = s->totals;
    options.simplex_upper.each = s->caps;
    return options;
}

static void bisect(const sample *s, const double *v, double *x) {
    for (int group = 0; group < GROUPS; group++) {
        double low = -1e20, high = 1e20;
        for (int round = 0; round < 250; round++) {
            double level = (low + high) / 2, sum = 0;
            for (int j = 0; j < N; j++)
                if (s->labels[j] == group)
                    sum += x[j] = psc_clip(v[j] - level * pow(s->inverse[j], 2), 0, s->caps[j]);
            *(sum > s->totals[group] ? &low : &high) = level;
        }
    }
}

static void test_projection(const psc_domain *domain, sample *s) {
    double x[N], expected[N], origin[N];
    psc_metric metric = {s->scale, s->inverse};
    bisect(s, s->v, expected);
    memcpy(x, s->v, sizeof x);
    psc_domain_project_in(domain, metric, x);
    CHECK(psc_distance(domain->space, x, expected) < 1e-13);

    psc_domain shifted = *domain;
    bisect(s, s->g, origin);
    psc_domain_mend(domain, origin);
    domain->type->shift(&shifted, origin, NULL);
    psc_combine(domain->space, x, 1, s->v, -1, origin);
    psc_domain_project_in(&shifted, metric, x);
    psc_combine(domain->space, x, 1, x, 1, origin);
    CHECK(psc_distance(domain->space, x, expected) < 1e-13);
}

/* A short projected step against g is the step against the reduced gradient, and is tangent. */
static void test_face(const psc_domain *domain, sample *s) {
    const double step = 1e-8;
    double x[N], pushed[N], moved[N], reduced[N], free[N], tangent[N];
    psc_metric metric = {s->scale, s->inverse};
    memcpy(x, s->v, sizeof x);
    psc_domain_project_in(domain, metric, x);
    domain->type->find_face(domain, &(psc_face_query){x, s->g, metric, 1, reduced, free});
    for (int j = 0; j < N; j++) {
        tangent[j] = s->inverse[j] * s->g[j];
        pushed[j] = x[j] - step * s->inverse[j] * tangent[j];
    }
    bisect(s, pushed, moved);
    psc_restrict_to_face(domain, &(psc_tangent){metric, s->g, reduced, free}, tangent);
    for (int j = 0; j < N; j++) {
        CHECK(fabs((x[j] - moved[j]) / step - pow(s->inverse[j], 2) * reduced[j]) < 1e-5);
        CHECK(fabs(tangent[j] - s->inverse[j] * reduced[j]) < 1e-12);
    }
}

static void test_metrics(uint64_t seed, double decades) {
    sample s = draw(seed, decades);
    psc_options options = options_of(&s);
    psc_control control = {0};
    psc_arena arena = {0};
    psc_domain domain;
    CHECK(psc_domain_init(&domain, &options, (psc_space){N, 1}, &control, &arena) && !arena.failed);
    test_projection(&domain, &s);
    if (decades <= 1)
        test_face(&domain, &s);
    psc_arena_free(&arena);
}

static bool is_refused(sample s, const char *reason) {
    char message[PSC_MESSAGE_SIZE];
    psc_options options = options_of(&s);
    return psc_project(&options, N, s.v, message) == PSC_ERROR_ARGUMENT && strstr(message, reason);
}

#define REFUSES(change, reason)                                                                    \
    do {                                                                                           \
        sample s = draw(1, 0);                                                                     \
        change;                                                                                    \
        CHECK(is_refused(s, reason));                                                              \
    } while (0)

int main(void) {
    for (uint64_t seed = 0; seed < 40; seed++) {
        test_metrics(seed, 0);
        test_metrics(seed, 1);
        test_metrics(seed, 16);
    }
    REFUSES(s.labels[5] = -1, "groups[5] is -1");
    REFUSES(s.labels[5] = N, "groups[5] is 60");
    REFUSES(memset(s.labels, 0, sizeof s.labels / 2), "group 1 is empty");
    REFUSES(s.totals[2] = 0, "total[2] is 0");
    REFUSES(s.totals[2] = INFINITY, "total[2] is inf");
    REFUSES(s.caps[8] = -1, "upper[8] is -1");
    REFUSES(s.caps[8] = NAN, "upper[8] is");
    REFUSES(s.totals[3] = 1, "in group 3, which cannot reach its total of 1");
}
