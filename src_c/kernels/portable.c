/* Kernels in plain C. */
#include "kernels/kernels.h"

#define TEMPLATE "kernels/portable_template.h"
#include "kernels/each_type.h"

const psc_kernel_set psc_portable_kernels = {"portable", TYPED_KERNELS};
