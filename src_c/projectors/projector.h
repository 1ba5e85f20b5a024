/* A projector's parts. A product converts its input to a float32 layout that suits the kernels,
 * walks it in bands of lines that stay in the cache, and converts the sums back. */
#ifndef PSC_PROJECTOR_H
#define PSC_PROJECTOR_H

#include "projectors/rays.h"
#include "support/parallel.h"

/* A sinogram by rays. Row r of ray i is values[i depth + slots[r]], and the rest is zero. */
typedef struct psc_bins {
    int64_t depth;
    const int32_t *slots;
} psc_bins;

/* For one slice at a time. */
typedef struct psc_slice {
    psc_plane planes[PSC_HEADINGS]; /* the image, and its transpose */
    int64_t combs_a_view;           /* 0 if the adjoint spreads ray by ray */
    int64_t comb_pitch;
    psc_comb *combs;
    float *comb_values;
} psc_slice;

/* For a stack or a cone: the slices of a pixel are adjacent, and empty pixels surround the image.
 */
typedef struct psc_volume {
    float *first, *origin; /* of the memory, and of pixel (0, 0) */
    int64_t depth, row_pitch;
    psc_rows_of_cone cone;
    bool spreads_combs;
    float *tilts; /* cone: how much longer than in the slice's plane a ray is, by row and cell */
} psc_volume;

struct psc_projector {
    psc_arena arena; /* holds the projector itself too */
    psc_geometry geometry;
    const psc_ray_kernels *kernels;
    psc_ray_table table;
    psc_slice slice;
    psc_volume volume;
    psc_bins sum_bins, value_bins; /* of the volume, for the forward product and the adjoint */
    float *bins;
    volatile long is_busy;
};

typedef struct psc_walker psc_walker;

/* One walk: a product on some slices, or on a whole cone. */
typedef struct psc_job {
    const psc_projector *projector;
    const psc_projection *request;
    const int32_t *views; /* at each index of the request's sinogram; NULL: the index itself */
    const psc_walker *walker;
    double in_scale, out_scale; /* keep the floats in between far from overflow and underflow */
    int64_t first_slice, slices, rows;
    psc_bins bins;
    bool has_heading[PSC_HEADINGS];
} psc_job;

static inline int64_t psc_view_number(const psc_job *job, int64_t index) {
    return job->views ? job->views[index] : index;
}

static inline const psc_view *psc_view_at(const psc_job *job, int64_t index) {
    return job->projector->table.views + psc_view_number(job, index);
}

/* Of a sheaf's first ray. Bins go by the index, so a subset touches only the first of them. */
static inline float *psc_bins_of(const psc_job *job, int64_t index, const psc_sheaf *sheaf) {
    const psc_projector *p = job->projector;
    return p->bins + (index * p->table.pitch + sheaf->first_cell) * job->bins.depth;
}

typedef struct psc_range {
    int64_t first, last;
} psc_range;

/* The adjoint adds views in groups of this many, so that its order of summing is always the same.
 */
enum { PSC_VIEW_GROUP = 16 };

/* The steps of a product in one layout. Calls on different ranges may run at the same time. Views
 * go by their index in the request's sinogram. */
struct psc_walker {
    int64_t sum_lines, spread_lines; /* in a band */
    int64_t converted_rows;          /* of the image, in a call of load, clear or store */
    int64_t fewest_views;            /* that pay for reading the image, in a call of sum */
    void (*load)(const psc_job *job, psc_range rows);
    void (*sum)(const psc_job *job, psc_range views, psc_range lines);
    void (*clear)(const psc_job *job, psc_range rows);
    void (*prepare)(const psc_job *job, int64_t view); /* after its bins are filled; may be NULL */
    void (*spread)(const psc_job *job, psc_range views, psc_heading heading, psc_range lines);
    void (*store)(const psc_job *job, psc_range rows);
};

extern const psc_walker psc_slice_walker, psc_stack_walker, psc_cone_walker;

/* These leave their part unfinished if the arena fails. */
void psc_slice_init(psc_projector *projector);
void psc_volume_init(psc_projector *projector);

/* Slices of a stack below this count are faster one by one. */
enum { PSC_FEWEST_STACKED = 7 };

/* The request is checked. Returns false after recording why. */
bool psc_run_product(const psc_projector *projector, const psc_projection *request, bool is_adjoint,
                     psc_control *control);

/* Between the request's arrays and floats, with the job's scales. */
void psc_read_values(const psc_job *job, int64_t offset, int64_t count, float *out);
void psc_write_values(const psc_job *job, int64_t offset, int64_t count, const float *in);

/* Between the request's sinogram and the bins, with the rays' lengths. */
void psc_clear_bins(const psc_job *job, int64_t view);
void psc_fill_bins(const psc_job *job, int64_t view);
void psc_empty_bins(const psc_job *job, int64_t view);

/* Sets the job's scales for the input's values in `range`. False if one is not finite. */
bool psc_choose_scales(psc_job *job, psc_range range, psc_control *control);

#endif
