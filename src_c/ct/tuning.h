/* The tuned numbers of a reconstruction. */
#ifndef PSC_CT_TUNING_H
#define PSC_CT_TUNING_H

/* Statistics. */

/* A median of more values is taken on this many, which puts it within about 0.5%. A quarter as many
 * would double that.
 */
enum { PSC_CT_SAMPLES = 1 << 16 };

/* Views that give the range of the data; rows that stand for a detector; and views that show which
 * rows see the object. They bound the time of estimates that need to be good to a tenth or so. */
enum { PSC_CT_RANGE_VIEWS = 64, PSC_CT_PROBE_ROWS = 9, PSC_CT_SHADOW_VIEWS = 16 };

/* Below these sizes a cell and its neighbours have no statistics, and nothing is repaired. */
enum { PSC_CT_LEAST_VIEWS = 6, PSC_CT_LEAST_CELLS = 16 };

/* Noise. */

/* Of the data's range: pixels model no object better. It matters only for simulated data. */
#define PSC_CT_LEAST_NOISE 5e-4

/* A ray passes through the object above this share of the thickest, which is clear of the noise in
 * air. */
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

/* An image fits if its misfit is below this factor on the noise and this share of the data, added
 * as squares. The share is for beam hardening, scatter and coarse pixels. */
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
 * callback. They bound the memory and the wait, and do not change the image beyond rounding. */
#define PSC_CT_BATCH_VALUES 0x1p22
#define PSC_CT_BATCH_UPDATES 0x1p30

/* A batch is a multiple of this many views all the same, as the backprojection takes them. */
#define PSC_CT_LEAST_BATCH 16.0

/* The sum. Noise of deviation s reaches a pixel's gradient as s |a|, for a column a of the matrix,
 * and the pixel itself as s / |a|. The weight and the smoothing are multiples of these, so they
 * follow the units, the dose and the views. A lower weight keeps more texture, and more noise. */

#define PSC_CT_WEIGHT 0.8
#define PSC_CT_SMOOTHING 0.25

/* Deviations beyond which a ray pulls no harder. Far from the answer an edge would pass for an
 * outlier and grow slowly, so the first passes have the higher knee. */
#define PSC_CT_KNEE 5.0
#define PSC_CT_ROUGH_KNEE 15.0

/* The fit. */

/* Passes with the higher knee and the first estimate of the noise; after three, the residual of a
 * full scan is within a tenth of its last size. Before the first, it is taken for this share of the
 * largest ray. */
enum { PSC_CT_ROUGH_PASSES = 3 };
#define PSC_CT_FIRST_RESIDUAL 0.01

/* An image takes up some of the noise, and more of the model's errors. So a usual residual up to
 * the first number times the estimate confirms it, and what is beyond counts the second number
 * times. From 1.1 to 1.35 errors move by 4% at most. The noise is steady once a pass changes it by
 * less than the third. */
#define PSC_CT_SEEN_NOISE 0.95
#define PSC_CT_UNSEEN_ERROR 1.3
#define PSC_CT_STEADY_NOISE 0.05

/* The image's step, over the square of a column's norm. From 0.5 to 1 the passes are as many; a
 * longer one needs more steps of the denoiser. */
#define PSC_CT_STEP 0.5

/* It halves, down to the shortest, while the square of the pull is this many times those of all
 * that moves the image. From 0.008 to 0.03 will do for the shortest. Halving sooner only disturbs a
 * fit that is about to end. */
#define PSC_CT_PRESSURE 3.0
#define PSC_CT_SHORTEST_STEP 0.015

/* In a widened grid the step doubles, once in so many passes and up to the longest, while the
 * square of the image's move is this many times that of the rays' pull. 3 to 6 times will do. */
enum { PSC_CT_PASSES_A_STEP = 4 };
#define PSC_CT_LONGEST_STEP 16.0
#define PSC_CT_DRIFT 6.0

/* It saves a third of the passes. From 1.3 to 1.5 will do; beyond, the finest detail rings. */
#define PSC_CT_RELAXATION 1.4

/* A A^T over the metric, along a move. The passes converge up to 1.1 with that relaxation. Above
 * the first number, the metric grows until the ratio is the second. */
#define PSC_CT_MOST_COUPLING 0.95
#define PSC_CT_SAFE_COUPLING 0.85

/* The metric. Its shortest kernel, in cells, and the share of one view's spectrum that lasts up to
 * the highest frequency: 0.5 to 0.7 will do. The longest kernel is this much higher than its own
 * views ask for, to stand for all longer ones: with 1 the first passes overshoot. */
#define PSC_CT_SHORTEST_KERNEL 0.8
#define PSC_CT_FLAT_SHARE 0.6
#define PSC_CT_LONGEST_KERNEL 2.5

/* The denoiser's steps in a pass, times its rate: about six steps. From 2.5 to 8 the passes are as
 * many. Its strength is at most the second number times the smoothing, which takes 40 steps. */
#define PSC_CT_DENOISING 3.0
#define PSC_CT_MOST_STRENGTH 60.0

/* The passes to go, as a share of those that are done; it grows in proportion beyond the few. Twice
 * the share costs a full scan one more pass. Without the growth, limited arcs end too early. */
#define PSC_CT_FORECAST 0.5
#define PSC_CT_FEW_PASSES 6.0

/* From this side on, a parallel beam is projected in Fourier space where that is faster. Smaller
 * images are quick anyway, and sharp ones differ between the two models by up to 1%. */
#define PSC_CT_LEAST_FOURIER_SIDE 400.0

/* Views go through the projector in runs of at most this many rays for each voxel, or the second
 * number. A run takes 8 to 11 bytes a ray, and each further one converts the volume again. */
#define PSC_CT_RAYS_OF_A_RUN 0.6
#define PSC_CT_SHORTEST_RUN 0x1p20

#endif
