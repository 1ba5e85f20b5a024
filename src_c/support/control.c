#define _DEFAULT_SOURCE
#include "support/control.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#endif

double psc_seconds(void) {
#ifdef _WIN32
    LARGE_INTEGER now, frequency;
    QueryPerformanceCounter(&now);
    QueryPerformanceFrequency(&frequency);
    return (double)now.QuadPart / (double)frequency.QuadPart;
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

void psc_request_halt(psc_control *control, psc_halt reason) {
    if (reason > control->pending)
        control->pending = reason;
}

bool psc_fail(psc_control *control, psc_error error, const char *format, ...) {
    if (control->error == PSC_OK) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(control->message, sizeof control->message, format, arguments);
        va_end(arguments);
        control->error = error;
    }
    psc_request_halt(control, PSC_HALT_ERROR);
    return false;
}

bool psc_poll(psc_control *control) {
    if (!control->pending && control->cancel && control->cancel(control->cancel_context))
        psc_request_halt(control, PSC_HALT_STOP);
    if (control->deadline > 0 && psc_seconds() >= control->deadline)
        psc_request_halt(control, PSC_HALT_TIME);
    return control->pending != PSC_GO;
}

void psc_control_finish(psc_control *control) {
    control->cancel = NULL;
    control->deadline = 0;
    if (control->pending != PSC_HALT_ERROR)
        control->pending = control->halt = PSC_GO;
}

void psc_reduce_vector(psc_control *control, double *vector, int64_t length) {
    psc_ranks *ranks = &control->ranks;
    if (ranks->reduce && length > 0 && ranks->reduce(ranks->context, vector, length)) {
        psc_fail(control, PSC_ERROR_CALLBACK, "reduce: the callback failed");
        ranks->reduce = NULL; /* a broken channel cannot carry the news */
    }
}

/* The callback only sums. So halts travel as counts, and each rank has its own slots for peaks. */
static void exchange(psc_control *control, double *sums, int sum_count, double *peaks,
                     int peak_count) {
    double small[PSC_HALT_ERROR + PSC_MAX_SUMS];
    double *packet = peak_count ? control->ranks.packet : small;
    double *slots = packet + PSC_HALT_ERROR + sum_count;
    int64_t slot_count = (int64_t)control->ranks.count * peak_count;
    for (int reason = 1; reason <= PSC_HALT_ERROR; reason++)
        packet[reason - 1] = (int)control->pending == reason;
    for (int k = 0; k < sum_count; k++)
        packet[PSC_HALT_ERROR + k] = sums[k];
    for (int64_t k = 0; k < slot_count; k++)
        slots[k] = k / peak_count == control->ranks.rank ? peaks[k % peak_count] : 0;

    psc_reduce_vector(control, packet, PSC_HALT_ERROR + sum_count + slot_count);

    for (int reason = 1; reason <= PSC_HALT_ERROR; reason++)
        if (packet[reason - 1] > 0)
            psc_request_halt(control, (psc_halt)reason);
    for (int k = 0; k < sum_count; k++)
        sums[k] = packet[PSC_HALT_ERROR + k];
    for (int64_t k = 0; k < slot_count; k++)
        peaks[k % peak_count] = fmax(peaks[k % peak_count], slots[k]);
    if (control->pending == PSC_HALT_ERROR)
        psc_fail(control, PSC_ERROR_PEER, "another rank failed; see its error");
}

bool psc_reduce(psc_control *control, double *sums, int sum_count, double *peaks, int peak_count) {
    if (control->ranks.reduce)
        exchange(control, sums, sum_count, peaks, peak_count);
    control->halt = control->pending;
    return control->halt == PSC_GO;
}

bool psc_agree(psc_control *control) {
    return psc_reduce(control, NULL, 0, NULL, 0);
}

bool psc_any_rank(psc_control *control, bool flag) {
    double count = flag;
    psc_reduce(control, &count, 1, NULL, 0);
    return count > 0;
}

bool psc_same_on_all_ranks(psc_control *control, uint64_t hash) {
    double range[2] = {(double)(hash >> 12), -(double)(hash >> 12)};
    psc_reduce(control, NULL, 0, range, 2);
    return range[0] == -range[1];
}

bool psc_agree_on_callback(psc_control *control, int code, const char *name) {
    if (code)
        psc_fail(control, PSC_ERROR_CALLBACK, "%s: the callback failed", name);
    return psc_agree(control);
}

bool psc_agree_on_memory(psc_control *control, bool failed) {
    if (failed)
        psc_fail(control, PSC_ERROR_MEMORY, "out of memory");
    return psc_agree(control);
}
