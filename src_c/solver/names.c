#include "support/base.h"

const char *psc_error_message(psc_error error) {
    static const char *const messages[] = {
        [PSC_OK] = "no error",
        [PSC_ERROR_NULL] = "a required pointer is NULL",
        [PSC_ERROR_MATRIX] = "the matrix is malformed",
        [PSC_ERROR_ARGUMENT] = "an argument is out of range",
        [PSC_ERROR_UNSUPPORTED] = "the options do not go together",
        [PSC_ERROR_MEMORY] = "out of memory",
        [PSC_ERROR_CALLBACK] = "a callback failed",
        [PSC_ERROR_BUSY] = "the solver is in another solve",
        [PSC_ERROR_PEER] = "another rank failed",
    };
    return (unsigned)error < (unsigned)PSC_COUNT(messages) ? messages[error] : "unknown error";
}

const char *psc_status_name(psc_status status) {
    static const char *const names[] = {
        [PSC_UNSOLVED] = "unsolved",     [PSC_FEASIBLE] = "feasible",
        [PSC_INFEASIBLE] = "infeasible", [PSC_MAX_ITER] = "max_iter",
        [PSC_TIME_LIMIT] = "time_limit", [PSC_STOPPED] = "stopped",
        [PSC_STALLED] = "stalled",       [PSC_OPTIMAL] = "optimal",
        [PSC_UNBOUNDED] = "unbounded",
    };
    return (unsigned)status < (unsigned)PSC_COUNT(names) ? names[status] : "unknown";
}

const char *psc_version(void) {
    return PSC_VERSION;
}
