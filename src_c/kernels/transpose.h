/* Transposes of floats, for each instruction set. */
#ifndef PSC_TRANSPOSE_H
#define PSC_TRANSPOSE_H

#include "kernels/instructions.h"

/* out[j][i] = in[i][j]. Nothing beyond the rows and columns is read or written. */
typedef void psc_transpose_fn(const float *in, int64_t in_pitch, int64_t rows, int64_t columns,
                              float *out, int64_t out_pitch);

psc_transpose_fn psc_portable_transpose;
#ifdef PSC_HAS_AVX2
psc_transpose_fn psc_avx2_transpose, psc_avx512_transpose;
#endif

#endif
