/* The tuned numbers of a reconstruction. Errors are those of benchmarks on data from finer grids. */
#ifndef PSC_CT_TUNING_H
#define PSC_CT_TUNING_H

/* Statistics. */

/* A median of more values is taken on this many, which puts it within 0.5%. 2^14 to 2^20 will do. */
enum { PSC_CT_SAMPLES = 1 << 16 };

/* Views that give the range of the data; rows that stand for a detector; and views that show which
 * rows see the object. Half or twice as many change only the time. */
enum { PSC_CT_RANGE_VIEWS = 64, PSC_CT_PROBE_ROWS = 9, PSC_CT_SHADOW_VIEWS = 16 };

/* Below these sizes a cell and its neighbours have no statistics, and nothing is repaired. */
enum { PSC_CT_LEAST_VIEWS = 6, PSC_CT_LEAST_CELLS = 16 };

/* Noise. */

/* Of the data's range: pixels model no object better. It matters only for simulated data. */
#define PSC_CT_LEAST_NOISE 5e-4

/* A ray passes through the object above this share of the thickest; 0.05 to 0.3 will do. */
#define PSC_CT_THICK 0.1

/* Noise that grows with the attenuation is believed from so many rays on, and is kept between these
 * factors, since quiet rays have errors of the model too. */
enum { PSC_CT_LEAST_RAYS = 1000 };
#define PSC_CT_LEAST_FACTOR 0.5
#define PSC_CT_MOST_FACTOR 8.0

/* Repairs. Each stays silent unless the flaw stands out, so a larger number repairs less. */

#define PSC_CT_SPIKE 8.0      /* deviations over the median of five cells */
#define PSC_CT_TALL 0.2       /* of the data's range, for a spike that a filter must not see */
#define PSC_CT_OUTLIER 12.0   /* deviations by which a fit passes a ray */
#define PSC_CT_ABSURD 20.0    /* times the data's range */
#define PSC_CT_FAULTY 0.15    /* share of the views in which a faulty cell stands out */
#define PSC_CT_STANDS_OUT 4.0 /* times as far as its neighbours do */
#define PSC_CT_STIFFNESS 15.0 /* of the curve beneath the gains: it follows about ten cells */
#define PSC_CT_SHADOW 0.03    /* of the data's range: a ray above it meets the object */
#define PSC_CT_CUT_OFF 0.02   /* share of the rays at the detector's ends that meet the object */
#define PSC_CT_WIDEST 2.0     /* a fitted image, over the field of view */

/* An image fits if its misfit is below this factor on the noise and this share of the data, added as
 * squares. The share is for beam hardening, scatter and coarse pixels. */
#define PSC_CT_NOISE_MARGIN 1.3
#define PSC_CT_TOLERATED 0.05

/* The axis. */

#define PSC_CT_LEAST_OVERLAP 0.05 /* of the detector, between a view and its opposite's mirror */
#define PSC_CT_WIDEST_SEAM 15.0   /* degrees that may be missing from half a turn */
#define PSC_CT_LEAST_ARC 100.0    /* degrees; below, a shift of the axis looks like the object's */

/* Filtered backprojection. */

/* A gap is a hole in the scan, and not just uneven, if it is this many degrees wide and this many
 * times the usual one. Trust in the views rises over the taper, in degrees, from a hole's ends. */
#define PSC_CT_NARROWEST_HOLE 10.0
#define PSC_CT_HOLE_OVER_USUAL 3.0
#define PSC_CT_TAPER 20.0
enum { PSC_CT_MOST_HOLES = 4 };

/* Cells by which one side of the detector must be longer to count as such. */
#define PSC_CT_LEAST_OFFSET 2.0

/* Values that are filtered at once, and pixels times views between two looks at the cancel
 * callback. They bound the memory and the wait; a quarter or four times as many are as fast. */
#define PSC_CT_BATCH_VALUES 0x1p22
#define PSC_CT_BATCH_UPDATES 0x1p30

/* A batch is a multiple of this many views all the same, as the backprojection takes them. */
#define PSC_CT_LEAST_BATCH 16.0

/* The sum. Noise of deviation s reaches a pixel's gradient as s |a|, for a column a of the matrix,
 * and the pixel itself as s / |a|. The weight and the smoothing are multiples of these, so they
 * follow the units, the dose and the views. Half or twice either adds about a tenth to the error. */

#define PSC_CT_WEIGHT 0.8
#define PSC_CT_SMOOTHING 0.25

/* Deviations beyond which a ray pulls no harder. Far from the answer an edge would pass for an
 * outlier and grow slowly, so the first passes have the higher knee. */
#define PSC_CT_KNEE 5.0
#define PSC_CT_ROUGH_KNEE 15.0

/* The fit. */
#include <stdlib.h>
static inline double K(const char *n, double d) { const char *v = getenv(n); return v ? atof(v) : d; }
#define PSC_CT_ROUGH_PASSES K("RP", 3)
#define PSC_CT_STEP K("STEP", 0.5)
#define PSC_CT_LONGEST_STEP K("LS", 16)
#define PSC_CT_RELAXATION K("REL", 1.5)
#define PSC_CT_MOST_COUPLING K("MC", 0.95)
#define PSC_CT_SAFE_COUPLING K("SC", 0.85)
#define PSC_CT_DENOISING K("DN", 4)
#define PSC_CT_MOST_DENOISING_STEPS 40
#define PSC_CT_SHORTEST_KERNEL 0.8
#define PSC_CT_LONGEST_KERNEL K("LK", 2.5)
#define PSC_CT_FLAT_SHARE K("FLAT", 0.5)
#define PSC_CT_FIRST_RESIDUAL 0.01
#define PSC_CT_FORECAST K("FC", 1)
#define PSC_CT_LEAST_FOURIER_SIDE K("FS", 400)

/* Views go through the projector in runs of at most this many rays for each voxel, or the second
 * number. A run takes 8 to 11 bytes a ray, and each further one converts the volume again. */
#define PSC_CT_RAYS_OF_A_RUN 0.6
#define PSC_CT_SHORTEST_RUN 0x1p20

#endif
