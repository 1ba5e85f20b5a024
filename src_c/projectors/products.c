/* The two products as tasks. In the forward product a task owns some views, and in the adjoint a
 * band of lines, so no two add to one sum and the thread count changes no bit. Long products run in
 * rounds, between which they can be cancelled. */
#include "projectors/projector.h"
#include "projectors/subsets.h"
#include "projectors/tuning.h"

/* In samples of one slice, which take about a cycle each. */
#define WORK_OF_A_ROUND 0x1p28 /* for each thread */
#define WORK_WORTH_A_THREAD 0x1p17

/* The tasks cut `range` into pieces. */
typedef struct stage {
    const psc_job *job;
    psc_range range;
    int64_t piece;
    psc_range round; /* lines of the forward product, or views of the adjoint */
    psc_heading heading;
    void (*convert)(const psc_job *job, psc_range rows);
} stage;

static psc_range piece_from(int64_t first, int64_t piece, int64_t last) {
    return (psc_range){first, psc_min_count(first + piece, last)};
}

static psc_range piece_of(const stage *s, int task) {
    return piece_from(s->range.first + task * s->piece, s->piece, s->range.last);
}

static int useful_threads(const psc_job *job, double work) {
    return (int)fmin(job->request->threads, 1 + work / WORK_WORTH_A_THREAD);
}

static void run_stage(const stage *s, psc_task_fn *task, double work) {
    int tasks = (int)psc_pieces(s->range.last - s->range.first, s->piece);
    psc_share_tasks(useful_threads(s->job, work), tasks, task, s);
}

static psc_range views_of(const psc_job *job) {
    return (psc_range){job->request->first_view, job->request->last_view};
}

static double work_of(const psc_job *job) {
    double steps = 0;
    for (int64_t view = job->request->first_view; view < job->request->last_view; view++)
        steps += psc_view_at(job, view)->steps;
    return steps * (double)psc_max_count(job->rows, job->slices);
}

/* A multiple of `unit`, out of `count` that share the work. */
static int64_t round_length(const psc_job *job, double work, int64_t count, int64_t unit) {
    double length = (double)count * fmin(1, WORK_OF_A_ROUND * job->request->threads / (1 + work));
    return psc_pieces((int64_t)length + 1, unit) * unit;
}

static bool is_cancelled(const psc_job *job) {
    return job->request->cancel && job->request->cancel(job->request->cancel_context);
}

static void convert_rows(const void *context, int task) {
    const stage *s = context;
    s->convert(s->job, piece_of(s, task));
}

static void convert_image(const psc_job *job, void (*convert)(const psc_job *, psc_range)) {
    const psc_geometry *g = &job->projector->geometry;
    run_stage(&(stage){job, {0, g->height}, job->walker->converted_rows, .convert = convert},
              convert_rows,
              PSC_COST_OF_A_CONVERSION * (double)(job->slices * g->height * g->width));
}

static int64_t most_lines(const psc_job *job) {
    return psc_max_count(job->projector->geometry.height, job->projector->geometry.width);
}

static void sum_views(const void *context, int task) {
    const stage *s = context;
    const psc_job *job = s->job;
    psc_range views = piece_of(s, task);
    for (int64_t view = views.first; s->round.first == 0 && view < views.last; view++)
        psc_clear_bins(job, view);
    for (int64_t k = s->round.first; k < s->round.last; k += job->walker->sum_lines)
        job->walker->sum(job, views, piece_from(k, job->walker->sum_lines, s->round.last));
    for (int64_t view = views.first; s->round.last == most_lines(job) && view < views.last; view++)
        psc_empty_bins(job, view);
}

/* Views that cross a band together read it once, but a few tasks for each thread even the load. */
static int64_t views_of_a_task(const psc_job *job, int threads) {
    enum { TASKS_A_THREAD = 4 };
    int64_t share = psc_pieces(job->request->last_view - job->request->first_view, threads);
    int64_t tasks =
        threads == 1 ? 1
                     : psc_min_count(TASKS_A_THREAD, psc_pieces(share, job->walker->fewest_views));
    return psc_min_count(PSC_VIEW_GROUP, psc_pieces(share, tasks));
}

static bool run_forward(const psc_job *job) {
    double work = work_of(job);
    stage s = {job, views_of(job), views_of_a_task(job, useful_threads(job, work))};
    int64_t lines = most_lines(job),
            length = round_length(job, work, lines, job->walker->sum_lines);
    convert_image(job, job->walker->load);
    for (int64_t k = 0; k < lines; k += length) {
        if (is_cancelled(job))
            return false;
        s.round = piece_from(k, length, lines);
        run_stage(&s, sum_views, work);
    }
    return true;
}

static void fill_view(const void *context, int task) {
    const stage *s = context;
    psc_fill_bins(s->job, s->range.first + task);
    if (s->job->walker->prepare)
        s->job->walker->prepare(s->job, s->range.first + task);
}

static void spread_band(const void *context, int task) {
    const stage *s = context;
    for (int64_t view = s->round.first; view < s->round.last; view += PSC_VIEW_GROUP)
        s->job->walker->spread(s->job, piece_from(view, PSC_VIEW_GROUP, s->round.last), s->heading,
                               piece_of(s, task));
}

static bool run_adjoint(const psc_job *job) {
    const psc_geometry *g = &job->projector->geometry;
    psc_range views = views_of(job);
    double work = work_of(job);
    int64_t count = views.last - views.first;
    int64_t length = round_length(job, work, count, PSC_VIEW_GROUP);
    run_stage(&(stage){job, views, 1}, fill_view,
              PSC_COST_OF_A_CONVERSION * (double)(count * job->rows * g->cells));
    convert_image(job, job->walker->clear);
    for (psc_heading heading = 0; heading < PSC_HEADINGS; heading++)
        for (int64_t view = views.first; view < views.last; view += length) {
            if (is_cancelled(job))
                return false;
            run_stage(&(stage){job,
                               {0, psc_line_count(g, heading)},
                               job->walker->spread_lines,
                               piece_from(view, length, views.last),
                               heading},
                      spread_band, work);
        }
    convert_image(job, job->walker->store);
    return true;
}

static void find_headings(psc_job *job) {
    for (int64_t v = job->request->first_view; v < job->request->last_view; v++)
        for (int s = 0; s < psc_view_at(job, v)->count; s++)
            job->has_heading[psc_view_at(job, v)->sheaves[s].heading] = true;
}

/* As many of the slices from first_slice on as one walk takes. */
static void choose_walker(psc_job *job, bool is_adjoint) {
    static const int32_t only_slot = 0;
    const psc_projector *p = job->projector;
    int64_t left = p->geometry.slices - job->first_slice;
    job->bins = is_adjoint ? p->value_bins : p->sum_bins;
    if (p->geometry.beam == PSC_BEAM_CONE) {
        job->walker = &psc_cone_walker;
        job->slices = left;
        job->rows = p->geometry.rows;
    } else if (left >= PSC_FEWEST_STACKED) {
        job->walker = &psc_stack_walker;
        job->rows = job->slices = psc_min_count(left, PSC_STACK);
    } else {
        job->walker = &psc_slice_walker;
        job->rows = job->slices = 1;
        job->bins = (psc_bins){1, &only_slot};
    }
}

/* False if it was cancelled. */
static bool run_walks(psc_job *job, bool is_adjoint) {
    find_headings(job);
    for (; job->first_slice < job->projector->geometry.slices; job->first_slice += job->slices) {
        choose_walker(job, is_adjoint);
        if (!(is_adjoint ? run_adjoint(job) : run_forward(job)))
            return false;
    }
    return true;
}

bool psc_run_product(const psc_projector *projector, const psc_projection *request, bool is_adjoint,
                     psc_control *control) {
    const psc_geometry *g = &projector->geometry;
    int64_t view_size = g->rows * g->cells;
    psc_range image = {0, g->slices * g->height * g->width};
    psc_range sinogram = {request->first_view * view_size, request->last_view * view_size};
    psc_job job = {projector, request};
    if (!psc_choose_scales(&job, is_adjoint ? sinogram : image, control))
        return false;
    return run_walks(&job, is_adjoint) ||
           psc_fail(control, PSC_ERROR_CALLBACK, "cancel: the product was cancelled");
}

static int poll_control(void *control) {
    return psc_poll(control);
}

static bool run_subset(const psc_projector *projector, psc_subset subset, const float *in,
                       float *out, bool is_adjoint, psc_control *control) {
    const psc_geometry *g = &projector->geometry;
    psc_projection request = {sizeof request, in,         out,
                              PSC_FLOAT32,    g->threads, .last_view = subset.count,
                              poll_control,   control};
    psc_job job = {projector, &request, subset.views, .in_scale = 1, .out_scale = g->pixel_size};
    return run_walks(&job, is_adjoint);
}

bool psc_forward_subset(const psc_projector *projector, psc_subset subset, const float *image,
                        float *sinogram, psc_control *control) {
    return run_subset(projector, subset, image, sinogram, false, control);
}

bool psc_adjoint_subset(const psc_projector *projector, psc_subset subset, const float *sinogram,
                        float *image, psc_control *control) {
    return run_subset(projector, subset, sinogram, image, true, control);
}
