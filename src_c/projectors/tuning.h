/* The tuned thresholds of this folder. */
#ifndef PSC_PROJECTORS_TUNING_H
#define PSC_PROJECTORS_TUNING_H

/* A shadow without its high frequencies rings beyond its edge, and is given this much room before
 * it repeats. 2 to 30 will do. */
#define PSC_RINGING_PIXELS 8.0

/* Times in steps of a ray through one slice. Near the point where the two projectors break even a
 * wrong choice costs little, so each may be off by a factor of 1.5. */
#define PSC_COST_OF_A_GRID_POINT 5.0
#define PSC_COST_OF_A_FREQUENCY 35.0 /* on a view's spoke */
#define PSC_COST_OF_A_CELL 4.0       /* of a view's period */
#define PSC_COST_OF_A_CONVERSION 4.0 /* of a pixel to the ray kernels' layout */
#define PSC_COST_OF_A_STACKED_STEP 0.4

/* A thinner slab leaves too many lanes idle, and is backprojected along its rows. 4 to 8 will do.
 */
enum { PSC_FEWEST_UPENDED_SLICES = 6 };

#endif
