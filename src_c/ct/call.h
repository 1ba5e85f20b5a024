/* What all calls of psc_ct.h share: their checked arguments, their memory and their end. */
#ifndef PSC_CT_CALL_H
#define PSC_CT_CALL_H

#include "ct/scan.h"

typedef struct psc_ct_call {
    psc_scan scan;
    psc_ct_result result;
    psc_repairs repairs;
    psc_control control;
    psc_arena arena;
    void *context;
} psc_ct_call;

/* Checks the arguments, does the work, and returns its result. Only work that `is_collective` may
 * have ranks. The work records its errors in the control, or leaves the arena failed. */
typedef void psc_ct_work_fn(psc_ct_call *call);
psc_error psc_run_ct_call(const psc_geometry *geometry, const psc_ct_options *options,
                          psc_ct_result *result, psc_ct_work_fn *work, bool is_collective,
                          void *context);

#endif
