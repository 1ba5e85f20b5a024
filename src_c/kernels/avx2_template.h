/* See each_type.h. The order of each sum is the same for all types, so a narrower layout of the
 * same matrix gives the same bits. */

AVX2_INLINE void NAME(prefetch)(psc_entries entries, int64_t k) {
    psc_prefetch_item(entries.values, k, sizeof(VALUE));
    psc_prefetch_item(entries.indices, k, sizeof(INDEX));
}

AVX2 static void NAME(dots)(psc_entries entries, psc_batch *batch, const double *x) {
    const VALUE *a = entries.values;
    const INDEX *j = entries.indices;
    for (int r = 0; r < batch->count; r++) {
        __m256d even = _mm256_setzero_pd(), odd = even;
        int64_t k = batch->begin[r], end = batch->end[r];
        int64_t ahead = batch->lookahead ? batch->begin[r + batch->lookahead] - k : AHEAD;
        for (; k + 8 <= end; k += 8) {
            NAME(prefetch)(entries, k + ahead);
            even = _mm256_fmadd_pd(LOAD(a + k), gather(x, COLUMNS(j + k)), even);
            odd = _mm256_fmadd_pd(LOAD(a + k + 4), gather(x, COLUMNS(j + k + 4)), odd);
        }
        psc_prefetch_item(a, k + ahead, sizeof *a);
        NAME(prefetch)(entries, end + ahead);
        if (k + 4 <= end) {
            even = _mm256_fmadd_pd(LOAD(a + k), gather(x, COLUMNS(j + k)), even);
            k += 4;
        }
        double sum = add_lanes(_mm256_add_pd(even, odd));
        for (; k < end; k++)
            sum = __builtin_fma(a[k], x[j[k]], sum);
        batch->value[r] = sum;
    }
}

/* A row's indices are distinct, so eight of its sums can be read before any is written. */
AVX2_INLINE void NAME(scatter_as)(psc_transform transform, bool prefetches, psc_entries entries,
                                  const psc_batch *batch, double *sum) {
    const VALUE *a = entries.values;
    const INDEX *j = entries.indices;
    for (int r = 0; r < batch->count; r++) {
        double weight = batch->value[r];
        __m256d weights = _mm256_set1_pd(weight);
        int64_t k = batch->begin[r], end = batch->end[r];
        int64_t ahead = batch->begin[r + batch->lookahead] - k;
        for (; k + 8 <= end; k += 8) {
            if (prefetches)
                NAME(prefetch)(entries, k + ahead);
            quad low = COLUMNS(j + k), high = COLUMNS(j + k + 4);
            __m256d first = updated(sum, low, weights, transformed(transform, LOAD(a + k)));
            __m256d second = updated(sum, high, weights, transformed(transform, LOAD(a + k + 4)));
            put(sum, low, first);
            put(sum, high, second);
        }
        if (prefetches) {
            psc_prefetch_item(a, k + ahead, sizeof *a);
            NAME(prefetch)(entries, end + ahead);
        }
        if (k + 4 <= end) {
            quad four = COLUMNS(j + k);
            put(sum, four, updated(sum, four, weights, transformed(transform, LOAD(a + k))));
            k += 4;
        }
        for (; k < end; k++) {
            double entry = _mm256_cvtsd_f64(transformed(transform, _mm256_set1_pd(a[k])));
            sum[j[k]] = __builtin_fma(weight, entry, sum[j[k]]);
        }
    }
}

AVX2 static void NAME(scatter)(psc_entries entries, const psc_batch *batch, double *sum) {
    if (batch->lookahead)
        NAME(scatter_as)(PSC_PLAIN, true, entries, batch, sum);
    else
        NAME(scatter_as)(PSC_PLAIN, false, entries, batch, sum);
}

AVX2 static void NAME(scatter_absolute)(psc_entries entries, const psc_batch *batch, double *sum) {
    NAME(scatter_as)(PSC_ABSOLUTE, true, entries, batch, sum);
}

AVX2 static void NAME(scatter_squared)(psc_entries entries, const psc_batch *batch, double *sum) {
    NAME(scatter_as)(PSC_SQUARED, true, entries, batch, sum);
}

AVX2_INLINE bool NAME(is_irregular)(const INDEX *j, int64_t begin, int64_t end, int64_t columns) {
    int unordered = 0;
    for (int64_t k = begin + 1; k < end; k++)
        unordered |= j[k] <= j[k - 1];
    return begin < end &&
           (unordered || (uint64_t)j[begin] >= (uint64_t)columns || j[end - 1] >= columns);
}

AVX2 static void NAME(inspect)(psc_entries entries, psc_batch *batch, psc_inspection *inspection) {
    const VALUE *a = entries.values;
    const __m256d zero = _mm256_setzero_pd();
    __m256d inexact = zero;
    for (int r = 0; r < batch->count; r++) {
        __m256d squares = zero, least = zero, most = zero;
        int64_t begin = batch->begin[r], end = batch->end[r];
        for (int64_t k = begin; k < end; k += 4) {
            psc_prefetch_item(a, k + AHEAD, sizeof *a);
            psc_prefetch_item(entries.indices, k + AHEAD, sizeof(INDEX));
            __m256d four = k + 4 <= end ? LOAD(a + k)
                                        : _mm256_setr_pd(a[k], k + 1 < end ? a[k + 1] : 0,
                                                         k + 2 < end ? a[k + 2] : 0, 0);
            squares = _mm256_fmadd_pd(four, four, squares);
            least = _mm256_min_pd(least, four);
            most = _mm256_max_pd(most, four);
            inexact =
                _mm256_or_pd(inexact, _mm256_xor_pd(four, _mm256_cvtps_pd(_mm256_cvtpd_ps(four))));
        }
        batch->value[r] = add_lanes(squares);
        inspection->largest[r] = largest_lane(_mm256_max_pd(most, _mm256_sub_pd(zero, least)));
        bool positive = _mm256_movemask_pd(_mm256_cmp_pd(most, zero, _CMP_GT_OQ));
        bool negative = _mm256_movemask_pd(_mm256_cmp_pd(least, zero, _CMP_LT_OQ));
        inspection->signs[batch->row[r]] =
            (unsigned char)(positive * PSC_HAS_POSITIVE | negative * PSC_HAS_NEGATIVE);
        inspection->irregular |=
            NAME(is_irregular)(entries.indices, begin, end, inspection->columns);
    }
    __m256i bits = _mm256_castpd_si256(inexact);
    inspection->needs_float64 |= !_mm256_testz_si256(bits, bits);
}
