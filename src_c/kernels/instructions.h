/* The instruction set for kernels on floats. */
#ifndef PSC_INSTRUCTIONS_H
#define PSC_INSTRUCTIONS_H

#include "kernels/array.h"

typedef enum psc_instructions { PSC_PORTABLE, PSC_AVX2, PSC_AVX512 } psc_instructions;

static inline psc_instructions psc_choose_instructions(void) {
#ifdef PSC_HAS_AVX2
    const psc_array_kernels *chosen = psc_choose_array_kernels();
    if (chosen != &psc_portable_array_kernels)
        return chosen == &psc_avx512_array_kernels ? PSC_AVX512 : PSC_AVX2;
#endif
    return PSC_PORTABLE;
}

static inline int64_t psc_pieces(int64_t count, int64_t piece) {
    return (count + piece - 1) / piece;
}

#endif
