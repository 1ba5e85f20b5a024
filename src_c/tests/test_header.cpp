// The headers stand alone in C++, and their functions link.
#include "psc.h"
#include "psc_ct.h"
#include "psc_projectors.h"

#include <cstring>

#include "check.h"

int main() {
    psc_options options;
    psc_options_defaults(&options, sizeof options);
    options.domain = PSC_DOMAIN_CUSTOM;
    options.project = [](void *, double *x) {
        x[0] = 7;
        return 0;
    };
    double x = 0;
    CHECK(psc_project(&options, 1, &x, nullptr) == PSC_OK && x == 7);
    CHECK(psc_projector_create(nullptr, nullptr, nullptr) == PSC_ERROR_NULL);
    CHECK(psc_ct_reconstruct(nullptr, nullptr, nullptr) == PSC_ERROR_NULL);
    CHECK(std::strcmp(psc_version(), PSC_VERSION) == 0);
}
