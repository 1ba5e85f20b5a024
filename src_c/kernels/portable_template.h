/* See each_type.h. */

static void NAME(dots)(psc_entries entries, psc_batch *batch, const double *x) {
    const VALUE *a = entries.values;
    const INDEX *j = entries.indices;
    for (int r = 0; r < batch->count; r++) {
        double sum[4] = {0}; /* four chains hide the latency of an addition */
        int64_t k = batch->begin[r], end = batch->end[r];
        for (; k + 4 <= end; k += 4)
            for (int lane = 0; lane < 4; lane++)
                sum[lane] += a[k + lane] * x[j[k + lane]];
        for (; k < end; k++)
            sum[0] += a[k] * x[j[k]];
        batch->value[r] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
    }
}

static inline void NAME(scatter_as)(psc_transform transform, psc_entries entries,
                                    const psc_batch *batch, double *sum) {
    const VALUE *a = entries.values;
    const INDEX *j = entries.indices;
    for (int r = 0; r < batch->count; r++) {
        double weight = batch->value[r];
        for (int64_t k = batch->begin[r], end = batch->end[r]; k < end; k++) {
            double entry = transform == PSC_ABSOLUTE ? fabs(a[k]) : a[k];
            sum[j[k]] += weight * (transform == PSC_SQUARED ? entry * entry : entry);
        }
    }
}

static void NAME(scatter)(psc_entries entries, const psc_batch *batch, double *sum) {
    NAME(scatter_as)(PSC_PLAIN, entries, batch, sum);
}

static void NAME(scatter_absolute)(psc_entries entries, const psc_batch *batch, double *sum) {
    NAME(scatter_as)(PSC_ABSOLUTE, entries, batch, sum);
}

static void NAME(scatter_squared)(psc_entries entries, const psc_batch *batch, double *sum) {
    NAME(scatter_as)(PSC_SQUARED, entries, batch, sum);
}

static void NAME(inspect)(psc_entries entries, psc_batch *batch, psc_inspection *inspection) {
    const VALUE *a = entries.values;
    const INDEX *j = entries.indices;
    bool irregular = false, inexact = false;
    for (int r = 0; r < batch->count; r++) {
        double squares = 0, largest = 0;
        int64_t previous = -1;
        int signs = 0;
        for (int64_t k = batch->begin[r], end = batch->end[r]; k < end; k++) {
            double entry = a[k];
            squares += entry * entry;
            largest = psc_max(fabs(entry), largest);
            signs |= (entry > 0) * PSC_HAS_POSITIVE | (entry < 0) * PSC_HAS_NEGATIVE;
            inexact |= (float)psc_clip(entry, -FLT_MAX, FLT_MAX) != entry;
            irregular |= j[k] <= previous;
            previous = j[k];
        }
        irregular |= previous >= inspection->columns;
        inspection->signs[batch->row[r]] = (unsigned char)signs;
        inspection->largest[r] = largest;
        batch->value[r] = squares;
    }
    inspection->irregular |= irregular;
    inspection->needs_float64 |= inexact;
}
