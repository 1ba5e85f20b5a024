/* The tuned thresholds of this folder. */
#ifndef PSC_MATRIX_TUNING_H
#define PSC_MATRIX_TUNING_H

/* The products that an operator's column norms may cost. So many samples leave an error of
 * 1 / sqrt(2 * 32) = 12%; from 16 to 64 the descent gains about what the samples cost. */
enum { PSC_NORM_PRODUCTS = 32 };

/* Columns count as even while log(mean / geometric mean) of their squared norms is below this,
 * which norms spread over a factor of 6 reach. Below 0.4, even difference operators would be
 * sampled; at 1 a factor of 15 would be missed. */
#define PSC_EVEN_DISPERSION 0.5

/* The chance that one of an even operator's columns looks like an outlier. That only costs the
 * samples, so 1e-3 to 1e-6 will do. */
#define PSC_OUTLIER_CHANCE 1e-4

/* Row weights within this ratio change no ratio of column norms by more than its root, which is too
 * little to pay for samples; 4 to 30 will do. */
#define PSC_EVEN_WEIGHTS 10

/* Weights whose mean is this far above their least may undo the rows' own scales. Their mean then
 * misleads by more than two samples do; 1e2 to 1e4 will do. */
#define PSC_WIDE_WEIGHTS 1e3

/* A float32 projector is matched to about 1e-6; an unmatched pair differs by percents. */
#define PSC_MISMATCH_LIMIT 1e-4

#endif
