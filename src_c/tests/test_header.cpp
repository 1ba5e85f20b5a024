// The header stands alone in C++, and its functions link.
#include "psc.h"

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
    CHECK(std::strcmp(psc_version(), PSC_VERSION) == 0);
}
