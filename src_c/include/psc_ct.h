/* From the line integrals of a CT scan to its image. Valid as C11 and as C++. docs/imaging.md is
 * the guide, psc_projectors.h defines the geometries, and psc.h states the rules for ownership and
 * growth.
 *
 *     psc_ct_options options; psc_ct_result result;
 *     psc_ct_options_defaults(&options, sizeof options);   then set options.sinogram
 *     psc_ct_result_defaults(&result, sizeof result);      then set result.image
 *     psc_error error = psc_ct_reconstruct(&geometry, &options, &result);
 *
 * A sinogram is (views, rows, cells), and an image (slices, height, width). The slices of a
 * parallel or fan beam are independent. All calls use the geometry's threads, and any count gives
 * the same bits.
 */
#ifndef PSC_CT_H
#define PSC_CT_H

#include "psc_projectors.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Ever less noise, and less detail. */
typedef enum psc_ct_window {
    PSC_CT_RAMP = 0,
    PSC_CT_SHEPP_LOGAN = 1,
    PSC_CT_COSINE = 2,
    PSC_CT_HAMMING = 3,
    PSC_CT_HANN = 4
} psc_ct_window;

/* What the progress callback sees. Valid during the call only. */
typedef struct psc_ct_progress {
    size_t size;
    int64_t slice; /* of a stack; 0 for a cone */
    int64_t pass;  /* 0 for the start */
    double penalty, max_violation;
} psc_ct_progress;

/* Anything but 0 ends the fit with PSC_STOPPED. Later slices of a stack get only their start. */
typedef int (*psc_ct_progress_fn)(void *context, const psc_ct_progress *progress);

typedef struct psc_ct_options {
    size_t size;
    const void *sinogram;      /* NaN and infinite rays are left out; psc_ct_fbp refuses them */
    psc_value_type value_type; /* of every `void *` array here and in the result; PSC_FLOAT32 */
    int clean;                 /* 1: repair flaws, and make room for an object beyond the image */

    double noise;          /* the standard deviation of a ray; 0: estimated */
    const void *ray_noise; /* or one for each ray. Infinite noise leaves a ray out */
    double weight;         /* of the total variation; 0: from the noise */
    double lower, upper;   /* bounds on each pixel; 0 and INFINITY */

    const void *start;     /* an image; NULL: filtered backprojection */
    int64_t max_passes;    /* for each slice of a stack, like the next two; 200 */
    double time_limit;     /* seconds, looked at after each pass; INFINITY */
    double objective_rtol; /* stop once the sum is estimated to be this near its least; 0.01 */
    double max_bytes;      /* fail with PSC_ERROR_MEMORY before a fit that takes more; INFINITY */

    psc_ct_progress_fn progress; /* called at the start and after each pass */
    void *progress_context;
    int show_image; /* 1: result.image is brought up to date before each call of `progress` */
    int fill_gaps; /* psc_ct_repair: 1 bridges gaps and tall spikes, and 0 leaves NaN in the gaps */
    psc_cancel_fn cancel; /* called often; ends the call with PSC_ERROR_CALLBACK and no image */
    void *cancel_context;

    /* A cone's fit over processes, with `reduce` as in psc_problem. All pass the same geometry and
     * whole arrays. Each holds some slices, and touches little but them and the rows that see them.
     */
    psc_reduce_fn reduce;
    void *reduce_context;
    int rank, ranks;

    /* For psc_ct_fbp. */
    psc_ct_window window;
    int add;                       /* 1: add to result.image */
    int64_t first_view, last_view; /* `sinogram` holds these views alone; all by default */
} psc_ct_options;

typedef struct psc_ct_result {
    size_t size;

    /* The caller's buffers. A call needs only the one that it is for, and fills what else it can.
     */
    void *image;
    void *sinogram;                       /* for psc_ct_repair; may be options.sinogram */
    void *residual;                       /* projections less repaired data; 0 where left out */
    double *slice_noise, *slice_weight;   /* one for each slice of a stack; one for a cone */
    uint8_t *faulty_cells, *faulty_views; /* a flag for each: left out in some row */

    /* Of a stack, these describe the slice that fits worst. */
    psc_status status; /* PSC_OPTIMAL, PSC_MAX_ITER, PSC_TIME_LIMIT or PSC_STOPPED */
    int is_widened;    /* a wider image was fitted, for some slice */
    int64_t worst_slice, passes;
    double noise, weight;
    double misfit; /* the residual's 2-norm as a share of the data's */
    double objective, penalty, max_violation;

    int64_t unfit_slices; /* whose misfit is more than noise and the usual flaws explain */
    int64_t missing_rays, outliers, faulty_cell_count, faulty_view_count;
    double gains, offset, drift; /* the largest that were taken out, in the units of the data */

    int64_t first_slice, last_slice; /* this rank wrote these, and some rows of the residual */
    double bytes;                    /* what the largest fit took, or would have taken */
    double center;                   /* from psc_ct_find_center */
    char message[PSC_MESSAGE_SIZE];  /* why the call failed */
} psc_ct_result;

PSC_API void psc_ct_options_defaults(psc_ct_options *options, size_t size);
PSC_API void psc_ct_result_defaults(psc_ct_result *result, size_t size);

/* Repairs the data, estimates their noise, and minimises Huber's penalty on the rays plus a total
 * variation. The geometry's axis is taken as it is. */
PSC_API psc_error psc_ct_reconstruct(const psc_geometry *geometry, const psc_ct_options *options,
                                     psc_ct_result *result);

/* The steps singly. */

/* Sets result.center, for the geometry's. PSC_ERROR_UNSUPPORTED if the data do not tell. */
PSC_API psc_error psc_ct_find_center(const psc_geometry *geometry, const psc_ct_options *options,
                                     psc_ct_result *result);

/* Fills result.sinogram, and tells what was repaired. */
PSC_API psc_error psc_ct_repair(const psc_geometry *geometry, const psc_ct_options *options,
                                psc_ct_result *result);

/* The noise and the weight that a fit starts from; of a stack, the largest. */
PSC_API psc_error psc_ct_estimate_noise(const psc_geometry *geometry, const psc_ct_options *options,
                                        psc_ct_result *result);

/* Filtered backprojection, or FDK, of the data as they are. To stream, `add` runs of views to an
 * image; its geometry may be a cone's slab, with the rows that see it. float32 takes no copies. */
PSC_API psc_error psc_ct_fbp(const psc_geometry *geometry, const psc_ct_options *options,
                             psc_ct_result *result);

#ifdef __cplusplus
}
#endif
#endif
