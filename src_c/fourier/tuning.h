/* The tuned thresholds of this folder. */
#ifndef PSC_FOURIER_TUNING_H
#define PSC_FOURIER_TUNING_H

/* Transforms up to this length run pass by pass, in 16 KB of the first cache. 64 to 256 will do. */
enum { PSC_CACHED_POINTS = 128 };

/* A thread is woken for this many points, which take some 50 microseconds. 512 to 8192 will do. */
enum { PSC_POINTS_WORTH_A_THREAD = 2048 };

/* A non-uniform transform interpolates over PSC_TAPS frequencies a side, on a grid that is finer by
 * PSC_OVERSAMPLING, with weights from a table of 2^PSC_TABLE_BITS places. The aliases and the table
 * each leave an error of about 3e-4. A finer grid costs more than the taps that it saves. */
#define PSC_OVERSAMPLING 1.25
enum { PSC_TAPS = 6, PSC_TABLE_BITS = 10 };

#endif
