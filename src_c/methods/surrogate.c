/* The long step (6): onto the surrogate constraint w . (A z - b) <= 0. */
#include "methods/method.h"

static bool step(psc_run *run) {
    const psc_summary *summary = &run->point.summary;
    double length = psc_norm(run->space, run->point.g);
    /* A^T w = 0 with r . w > 0 is a proof of infeasibility, not a divisor. */
    if (length <= PSC_ZERO_SLOPE * sqrt(summary->spread))
        return false;
    return psc_paper_step(run, summary->work / length / length);
}

const psc_method_type psc_surrogate = {"surrogate", PSC_DIVERGES, .step = step};
