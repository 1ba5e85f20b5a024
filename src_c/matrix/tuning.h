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

/* The time of a dense entry in a pass, beside one of CSR. It is 0.25 in the cache and 0.5 from
 * memory; any value between them only moves the time of a hand-over. */
#define PSC_DENSE_ENTRY_COST 0.4

/* In a Gram matrix, a row that fills less than this share of the columns is added pair by pair. A
 * pair takes as long as 20 to 45 products in a panel, so 0.15 to 0.25 will do. */
#define PSC_GRAM_SHORT_ROW 0.2

/* Each copy of a Gram matrix needs this many entries of A for each of its own. From 2 to 16 the
 * copies cost less than the threads gain. */
enum { PSC_GRAM_ENTRIES_A_COPY = 4 };

/* Entries between a prefetch and their packing into a panel; 256 to 1024 will do. */
enum { PSC_GRAM_AHEAD = 512 };

/* In the operations of a sparse product: a product in a panel, a pair of a short row, and reading
 * an entry or a row. They only steer, and lie between the times with AVX2 and with AVX-512, so that
 * no choice depends on which the CPU has. A factor of two moves a choice between equally slow ways.
 */
#define PSC_GRAM_PANEL_COST 0.15
#define PSC_GRAM_PAIR_COST 5.0
#define PSC_GRAM_ENTRY_COST 8.0
#define PSC_GRAM_ROW_COST 50.0

#endif
