# Part of _core.pyx: reconstruction. Options and buffers arrive under the names of psc_ct.h.

cdef extern from "psc_ct.h" nogil:
    ctypedef enum psc_ct_window:
        PSC_CT_RAMP
        PSC_CT_SHEPP_LOGAN
        PSC_CT_COSINE
        PSC_CT_HAMMING
        PSC_CT_HANN

    ctypedef struct psc_ct_progress:
        int64_t slice
        int64_t passes "pass"
        double penalty, max_violation

    ctypedef struct psc_ct_options:
        const void *sinogram
        const void *ray_noise
        const void *start
        c.psc_value_type value_type
        int clean, show_image, fill_gaps, add, rank, ranks
        double noise, weight, lower, upper, time_limit, objective_rtol, max_bytes
        int64_t max_passes, first_view, last_view
        int (*progress)(void *, const psc_ct_progress *) noexcept nogil
        c.psc_cancel_fn cancel
        c.psc_reduce_fn reduce
        void *progress_context
        void *cancel_context
        void *reduce_context
        psc_ct_window window

    ctypedef struct psc_ct_result:
        void *image
        void *sinogram
        void *residual
        double *slice_noise
        double *slice_weight
        unsigned char *faulty_cells
        unsigned char *faulty_views
        c.psc_status status
        int is_widened
        int64_t worst_slice, passes, unfit_slices, missing_rays, outliers, first_slice, last_slice
        double noise, weight, misfit, objective, penalty, max_violation, gains, offset, drift, bytes
        char[320] message

    void psc_ct_options_defaults(psc_ct_options *, size_t)
    void psc_ct_result_defaults(psc_ct_result *, size_t)
    c.psc_error psc_ct_reconstruct(const psc_geometry *, const psc_ct_options *, psc_ct_result *)
    c.psc_error psc_ct_repair(const psc_geometry *, const psc_ct_options *, psc_ct_result *)
    c.psc_error psc_ct_estimate_noise(const psc_geometry *, const psc_ct_options *, psc_ct_result *)
    c.psc_error psc_ct_fbp(const psc_geometry *, const psc_ct_options *, psc_ct_result *)

cdef extern from "ct/steps.h" nogil:
    c.psc_error psc_summarise_scan(const psc_geometry *, const psc_ct_options *, psc_ct_result *)
    c.psc_error psc_find_fitted_grid(
        const psc_geometry *, const psc_ct_options *, psc_ct_result *, psc_geometry *
    )
    double psc_bytes_of_grid(const psc_geometry *, int)

cdef extern from "ct/statistics.h" nogil:
    ctypedef struct psc_arena:
        bint failed

    ctypedef struct psc_sinogram:
        double *values
        int64_t views, cells

    ctypedef struct psc_room:
        double *next

    const double PSC_CT_WEIGHT, PSC_CT_SMOOTHING, PSC_CT_KNEE, PSC_CT_ROUGH_KNEE
    const int PSC_CT_LEAST_VIEWS, PSC_CT_LEAST_CELLS
    void psc_arena_free(psc_arena *)
    int64_t psc_room_length(int64_t, int64_t)
    double psc_robust_deviation(double *, int64_t)

cdef extern from "ct/gaps.h" nogil:
    void psc_bridge_gaps(double *, int64_t, int64_t, int64_t)
    void psc_patch(psc_sinogram, psc_room)
    int64_t psc_drop_absurd_rays(psc_sinogram, psc_room)
    int64_t psc_drop_outliers(psc_sinogram, const double *, const double *, psc_room)

cdef extern from "ct/noise.h" nogil:
    double psc_roughness(psc_sinogram, psc_room)
    double psc_noise_between_views(psc_sinogram, psc_room)
    double psc_working_noise(psc_sinogram, bint, double, psc_room)
    bint psc_explains(double, double, double)

cdef extern from "ct/air.h" nogil:
    double psc_air_level(psc_sinogram, psc_room)
    bint psc_is_cut_off(psc_sinogram, double, psc_room)

cdef extern from "ct/mirror.h" nogil:
    double psc_best_mirror(psc_sinogram, psc_sinogram, double *)

cdef extern from "ct/axis.h" nogil:
    ctypedef struct psc_control:
        c.psc_error error
        char[320] message

    ctypedef struct psc_stop:
        double angle
        int64_t view

    ctypedef struct psc_orbit:
        psc_stop *stops
        int64_t count

    psc_orbit psc_unwind(const double *, int64_t, psc_arena *)
    double psc_typical_step(psc_orbit, psc_room)
    bint psc_find_axis(psc_sinogram, psc_orbit, double, double *, psc_room, psc_control *)

cdef extern from "ct/grids.h" nogil:
    double psc_column_norm(const psc_geometry *)

CT_WINDOWS = {
    "ramp": PSC_CT_RAMP,
    "shepp-logan": PSC_CT_SHEPP_LOGAN,
    "cosine": PSC_CT_COSINE,
    "hamming": PSC_CT_HAMMING,
    "hann": PSC_CT_HANN,
}
CT_TUNING = {
    "weight": PSC_CT_WEIGHT,
    "smoothing": PSC_CT_SMOOTHING,
    "knee": PSC_CT_KNEE,
    "rough_knee": PSC_CT_ROUGH_KNEE,
    "least_views": PSC_CT_LEAST_VIEWS,
    "least_cells": PSC_CT_LEAST_CELLS,
}


cdef int ask_to_cancel_scan(void *context) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    try:
        PyErr_CheckSignals()
        if "on_step" in self.of_solve and self.of_solve["on_step"]():
            raise KeyboardInterrupt
    except BaseException as exception:
        return self.fail(exception)
    return 0


cdef int should_cancel_scan(void *context) noexcept nogil:
    """Takes the GIL twenty times a second at most."""
    cdef Watcher *watcher = <Watcher *>context
    cdef long long now = twentieths_of_a_second()
    if not watcher.is_interrupted and now != watcher.last_signal_check:
        watcher.last_signal_check = now
        watcher.is_interrupted = ask_to_cancel_scan(watcher.callbacks)
    return watcher.is_interrupted


cdef int observe_pass(void *context, const psc_ct_progress *seen) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    try:
        observer = self.of_solve["observer"]
        return bool(observer(seen.slice, seen.passes, seen.penalty, seen.max_violation))
    except BaseException as exception:
        self.watcher.is_interrupted = self.fail(exception)
    return 1


cdef void *address_if_given(dict fields, str name, list held) except? NULL:
    if fields.get(name) is None:
        return NULL
    if not fields[name].flags.c_contiguous:
        raise ValueError(f"{name} is not contiguous")
    return address(fields[name], held)


cdef int set_ct_options(psc_ct_options *o, dict fields, list held) except -1:
    psc_ct_options_defaults(o, sizeof(psc_ct_options))
    o.value_type = c.PSC_FLOAT32 if fields["sinogram"].itemsize == 4 else c.PSC_FLOAT64
    o.sinogram = address_if_given(fields, "sinogram", held)
    o.ray_noise = address_if_given(fields, "ray_noise", held)
    o.start = address_if_given(fields, "start", held)
    o.clean, o.fill_gaps = fields.get("clean", o.clean), fields.get("fill_gaps", o.fill_gaps)
    o.noise, o.weight = fields.get("noise", o.noise), fields.get("weight", o.weight)
    o.lower, o.upper = fields.get("lower", o.lower), fields.get("upper", o.upper)
    o.max_passes = fields.get("max_passes", o.max_passes)
    o.time_limit = fields.get("time_limit", o.time_limit)
    o.objective_rtol = fields.get("objective_rtol", o.objective_rtol)
    o.max_bytes = fields.get("max_bytes", o.max_bytes)
    o.show_image, o.add = fields.get("show_image", o.show_image), fields.get("add", o.add)
    o.window = fields.get("window", o.window)
    o.first_view, o.last_view = fields.get("views", (o.first_view, o.last_view))
    return 0


cdef int set_ct_callbacks(psc_ct_options *o, dict fields, Callbacks callbacks) except -1:
    callbacks.of_solve = fields
    callbacks.watcher.callbacks = o.progress_context = o.reduce_context = <void *>callbacks
    o.cancel, o.cancel_context = should_cancel_scan, &callbacks.watcher
    if "observer" in fields:
        o.progress = observe_pass
    if "reduce" in fields:
        callbacks.reduce = fields["reduce"]
        o.reduce, o.rank, o.ranks = call_reduce, fields["rank"], fields["ranks"]
    return 0


cdef int set_ct_buffers(psc_ct_result *r, dict fields, list held) except -1:
    psc_ct_result_defaults(r, sizeof(psc_ct_result))
    r.image = address_if_given(fields, "image", held)
    r.sinogram = address_if_given(fields, "repaired", held)
    r.residual = address_if_given(fields, "residual", held)
    r.slice_noise = <double *>address_if_given(fields, "slice_noise", held)
    r.slice_weight = <double *>address_if_given(fields, "slice_weight", held)
    r.faulty_cells = <unsigned char *>address_if_given(fields, "faulty_cells", held)
    r.faulty_views = <unsigned char *>address_if_given(fields, "faulty_views", held)
    return 0


cdef dict ct_figures(const psc_ct_result *r):
    return {
        "status": psc_status_name(r.status).decode(),
        "is_widened": bool(r.is_widened),
        "worst_slice": r.worst_slice,
        "passes": r.passes,
        "noise": r.noise,
        "misfit": r.misfit,
        "objective": r.objective,
        "penalty": r.penalty,
        "max_violation": r.max_violation,
        "unfit_slices": r.unfit_slices,
        "missing_rays": r.missing_rays,
        "outliers": r.outliers,
        "gains": r.gains,
        "offset": r.offset,
        "drift": r.drift,
        "slices": range(r.first_slice, r.last_slice),
    }


cdef tuple CT_STEPS = ("reconstruct", "repair", "estimate_noise", "fbp", "summarise", "fitted_grid")


cdef c.psc_error run_ct_step(
    int step, const psc_geometry *g, const psc_ct_options *o, psc_ct_result *r, psc_geometry *grid
) noexcept nogil:
    if step == 0:
        return psc_ct_reconstruct(g, o, r)
    if step == 1:
        return psc_ct_repair(g, o, r)
    if step == 2:
        return psc_ct_estimate_noise(g, o, r)
    if step == 3:
        return psc_ct_fbp(g, o, r)
    if step == 4:
        return psc_summarise_scan(g, o, r)
    return psc_find_fitted_grid(g, o, r, grid)


def ct_call(str step, dict geometry_fields, dict fields):
    """Arrays are contiguous and whole, and have the type of the sinogram where psc_ct.h says so.

    A fit that would exceed max_bytes gives nothing but its "bytes".
    """
    cdef psc_geometry geometry, grid
    cdef psc_ct_options options
    cdef psc_ct_result result
    cdef c.psc_error error
    cdef int number = CT_STEPS.index(step)
    cdef Callbacks callbacks = Callbacks()
    cdef list held = []
    set_geometry(&geometry, geometry_fields, fields.get("threads", 0), held)
    set_ct_options(&options, fields, held)
    set_ct_callbacks(&options, fields, callbacks)
    set_ct_buffers(&result, fields, held)
    with nogil:
        error = run_ct_step(number, &geometry, &options, &result, &grid)
    if callbacks.failure is not None:
        raise callbacks.finish()
    if result.bytes > options.max_bytes:
        return {"bytes": result.bytes}
    if error == c.PSC_ERROR_CALLBACK:  # on another rank
        raise KeyboardInterrupt
    if error:
        raise_error(error, result.message)
    if step == "fitted_grid":
        extents = grid.slices, grid.height, grid.width
        return {"extents": extents, "center_slice": grid.center_slice}
    return ct_figures(&result)


def ct_bytes(dict fields, int threads, int ranks):
    cdef psc_geometry grid
    cdef list held = []
    set_geometry(&grid, fields, threads, held)
    return psc_bytes_of_grid(&grid, ranks)


def ct_column_norm(dict fields):
    cdef psc_geometry geometry
    cdef list held = []
    set_geometry(&geometry, fields, 0, held)
    return psc_column_norm(&geometry)


def ct_explains(double residual, double noise, double data):
    return psc_explains(residual, noise, data)


def bridge_gaps(values, int64_t views, int64_t rows, int64_t cells):
    """In place, in a contiguous float64 array."""
    cdef list held = []
    cdef double *first = <double *>address(values, held)
    with nogil:
        psc_bridge_gaps(first, views, rows, cells)


cdef class Orbit:
    cdef psc_arena arena
    cdef psc_orbit orbit

    def __cinit__(self, const double[::1] angles):
        self.orbit = psc_unwind(&angles[0], len(angles), &self.arena)
        if self.arena.failed:
            raise MemoryError("out of memory for the angles")

    def __dealloc__(self):
        psc_arena_free(&self.arena)


def unwind(angles):
    """The angles in order from 0 after their widest gap, that order, and the typical step."""
    cdef Orbit unwound = Orbit(angles)
    cdef double[::1] turned = np.empty(len(angles)), room = np.empty(len(angles))
    cdef int64_t[::1] order = np.empty(len(angles), np.int64)
    cdef int64_t k
    for k in range(unwound.orbit.count):
        turned[k], order[k] = unwound.orbit.stops[k].angle, unwound.orbit.stops[k].view
    step = psc_typical_step(unwound.orbit, psc_room(&room[0]))
    return np.asarray(turned), np.asarray(order), step


cdef class Sinogram:
    """The steps of src_c/ct on a contiguous float64 array (views, cells), which some change."""

    cdef psc_sinogram data
    cdef psc_room room
    cdef list held

    def __cinit__(self, values):
        self.held = []
        self.data.views, self.data.cells = values.shape
        self.data.values = <double *>address(values, self.held)
        room = np.empty(psc_room_length(self.data.views, self.data.cells))
        self.room.next = <double *>address(room, self.held)

    def roughness(self):
        return psc_roughness(self.data, self.room)

    def noise_between_views(self):
        return psc_noise_between_views(self.data, self.room)

    def working_noise(self, bint is_ordered, double given):
        return psc_working_noise(self.data, is_ordered, given, self.room)

    def deviation(self):
        return psc_robust_deviation(self.data.values, self.data.views * self.data.cells)

    def air_level(self):
        return psc_air_level(self.data, self.room)

    def is_cut_off(self):
        return psc_is_cut_off(self.data, 0, self.room)

    def patch(self):
        psc_patch(self.data, self.room)

    def drop_absurd_rays(self):
        return psc_drop_absurd_rays(self.data, self.room)

    def drop_outliers(self, const double[::1] residual, const double[::1] deviations):
        return psc_drop_outliers(self.data, &residual[0], &deviations[0], self.room)

    def best_mirror(self, Sinogram others):
        cdef double mismatch = 0
        cdef double center = psc_best_mirror(self.data, others.data, &mismatch)
        if center != center:
            raise MemoryError("out of memory for finding the axis")
        return center, mismatch

    def axis(self, angles, double focus):
        """Or why the data do not tell. The views are in the order of their angles."""
        cdef Orbit unwound = Orbit(angles)
        cdef psc_control control
        cdef double center = 0
        memset(&control, 0, sizeof(control))
        with nogil:
            psc_find_axis(self.data, unwound.orbit, focus, &center, self.room, &control)
        if control.error == c.PSC_ERROR_MEMORY:
            raise_error(control.error, control.message)
        return control.message.decode() if control.error else center
