/* Plain loops, compiled a second time for AVX2. Without FMA, and with no sums across lanes, both
 * give the same bits. */
#ifndef PSC_CT_WIDE_H
#define PSC_CT_WIDE_H

#include "kernels/kernels.h"

#ifdef PSC_HAS_AVX2
#define PSC_WIDE static __attribute__((target("avx2")))
#else
#define PSC_WIDE static
#endif

static inline bool psc_is_wide(void) {
    return psc_choose_kernels() != &psc_portable_kernels;
}

#endif
