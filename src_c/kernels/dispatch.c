#include <stdlib.h>

#include "kernels/array.h"

static const psc_kernel_set *best_kernels(void) {
#ifdef PSC_HAS_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return &psc_avx2_kernels;
#endif
    return &psc_portable_kernels;
}

const psc_kernel_set *psc_choose_kernels(void) {
    const char *name = getenv("PSC_KERNELS");
    const psc_kernel_set *best = best_kernels();
    if (!name || !*name || strcmp(name, best->name) == 0)
        return best;
    return strcmp(name, psc_portable_kernels.name) == 0 ? &psc_portable_kernels : NULL;
}

const psc_array_kernels *psc_choose_array_kernels(void) {
#ifdef PSC_HAS_AVX2
    const char *name = getenv("PSC_KERNELS");
    bool has_avx512 = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl");
    if (psc_choose_kernels() == &psc_avx2_kernels)
        return has_avx512 && (!name || !*name) ? &psc_avx512_array_kernels
                                               : &psc_avx2_array_kernels;
#endif
    return &psc_portable_array_kernels;
}

const char *psc_kernels_name(void) {
    const psc_kernel_set *kernels = psc_choose_kernels();
    return kernels ? kernels->name : "unavailable";
}
