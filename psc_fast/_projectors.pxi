# Part of _core.pyx: the projectors. Geometries arrive under the names of psc_projectors.h.

cdef extern from "psc_projectors.h" nogil:
    ctypedef enum psc_beam:
        PSC_BEAM_PARALLEL
        PSC_BEAM_FAN
        PSC_BEAM_CONE

    ctypedef struct psc_geometry:
        psc_beam beam
        int threads
        const double *angles
        int64_t views, cells, rows, slices, height, width
        double pixel_size, cell_size, row_size, source_distance, detector_distance
        double center, center_row, center_slice

    ctypedef struct psc_projection:
        const void *given "in"
        void *out
        c.psc_value_type value_type
        int threads
        c.psc_cancel_fn cancel
        void *cancel_context

    ctypedef struct psc_projector:
        pass

    void psc_geometry_defaults(psc_geometry *, size_t)
    void psc_projection_defaults(psc_projection *, size_t)
    c.psc_error psc_projector_create(const psc_geometry *, psc_projector **, char *)
    void psc_projector_free(psc_projector *)
    c.psc_error psc_projector_forward(psc_projector *, const psc_projection *, char *)
    c.psc_error psc_projector_adjoint(psc_projector *, const psc_projection *, char *)
    void psc_projector_problem(psc_projector *, c.psc_problem *, size_t)

cdef extern from "projectors/geometry.h" nogil:
    c.psc_error psc_check_geometry(const psc_geometry *, char *)

cdef extern from "projectors/entries.h" nogil:
    int64_t psc_row_entries(const psc_projector *, int64_t, int64_t *, float *)

cdef dict BEAMS = {"parallel": PSC_BEAM_PARALLEL, "fan": PSC_BEAM_FAN, "cone": PSC_BEAM_CONE}


cdef int set_geometry(psc_geometry *geometry, dict fields, int threads, list held) except -1:
    psc_geometry_defaults(geometry, sizeof(psc_geometry))
    geometry.beam, geometry.threads = BEAMS[fields["beam"]], threads
    geometry.angles = <const double *>address(fields["angles"], held)
    geometry.views, geometry.cells = len(fields["angles"]), fields["cells"]
    geometry.slices, geometry.height, geometry.width = fields["extents"]
    geometry.pixel_size, geometry.cell_size = fields["pixel_size"], fields["cell_size"]
    geometry.center = fields["center"]
    geometry.source_distance = fields.get("source_distance", geometry.source_distance)
    geometry.detector_distance = fields.get("detector_distance", geometry.detector_distance)
    geometry.rows = fields.get("rows", geometry.rows)
    geometry.row_size = fields.get("row_size", geometry.row_size)
    geometry.center_row = fields.get("center_row", geometry.center_row)
    geometry.center_slice = fields.get("center_slice", geometry.center_slice)
    return 0


cdef struct Listener:  # for signals during a product; used without the GIL
    void *callbacks
    long long last_signal_check
    bint has_ended_product


cdef int hear_signals(void *context) noexcept with gil:
    """Once a solve has a point to return, its last product ends at a second Ctrl-C only."""
    cdef Callbacks callbacks = <Callbacks>context
    cdef bint may_finish = callbacks.failure is None and callbacks.watcher.length > 0
    return run_signal_handlers(context) and not may_finish


cdef int should_end_product(void *context) noexcept nogil:
    cdef Listener *listener = <Listener *>context
    cdef long long now = twentieths_of_a_second()
    if now != listener.last_signal_check:
        listener.last_signal_check = now
        listener.has_ended_product = hear_signals(listener.callbacks)
    return listener.has_ended_product


cdef struct Served:
    c.psc_problem problem
    void *callbacks


cdef int call_projector(void *context, const c.psc_product *given) noexcept nogil:
    """The solver does not poll in its first and last products, which can be long too."""
    cdef Served *served = <Served *>context
    cdef Listener listener = Listener(served.callbacks, twentieths_of_a_second(), False)
    cdef c.psc_product product = given[0]
    if not product.cancel:
        product.cancel, product.cancel_context = should_end_product, &listener
    cdef int code = served.problem.product(served.problem.operator_context, &product)
    return code or listener.has_ended_product


cdef class Projector:
    """A psc_projector. The caller keeps products from overlapping."""

    cdef psc_projector *projector
    cdef Served served
    cdef int64_t longest_row

    def __cinit__(self, dict fields, int threads):
        cdef psc_geometry geometry
        cdef char[320] message
        cdef c.psc_error error
        cdef list held = []
        set_geometry(&geometry, fields, threads, held)
        with nogil:
            error = psc_projector_create(&geometry, &self.projector, message)
        if error:
            raise_error(error, message)
        psc_projector_problem(self.projector, &self.served.problem, sizeof(c.psc_problem))
        self.longest_row = 4 * max(geometry.height, geometry.width)

    def __dealloc__(self):
        psc_projector_free(self.projector)

    cdef void serve(self, c.psc_problem *problem, Callbacks callbacks) noexcept:
        """Becomes the problem's operator. Both objects must outlive its solver."""
        self.served.callbacks = <void *>callbacks
        problem.product, problem.operator_context = call_projector, &self.served
        problem.row_group = self.served.problem.row_group
        problem.is_nonnegative = self.served.problem.is_nonnegative
        problem.is_matched = self.served.problem.is_matched
        problem.frobenius_norm = self.served.problem.frobenius_norm

    def multiply(self, bint is_adjoint, given, out, int threads):
        """Both arrays are contiguous, whole, and of one type."""
        cdef psc_projection projection
        cdef char[320] message
        cdef c.psc_error error
        cdef list held = []
        cdef Callbacks callbacks = Callbacks()
        cdef Listener listener = Listener(<void *>callbacks, twentieths_of_a_second(), False)
        psc_projection_defaults(&projection, sizeof(projection))
        projection.given, projection.out = address(given, held), address(out, held)
        projection.value_type = c.PSC_FLOAT32 if given.itemsize == 4 else c.PSC_FLOAT64
        projection.threads = threads
        projection.cancel, projection.cancel_context = should_end_product, &listener
        with nogil:
            if is_adjoint:
                error = psc_projector_adjoint(self.projector, &projection, message)
            else:
                error = psc_projector_forward(self.projector, &projection, message)
        if callbacks.failure is not None:
            raise callbacks.finish()
        if error:
            raise_error(error, message)

    def frobenius_norm(self):
        return self.served.problem.frobenius_norm

    def entries(self, int64_t first_row, int64_t last_row):
        """The values, unsorted columns and offsets of some rows."""
        values = np.empty((last_row - first_row) * self.longest_row, np.float32)
        columns = np.empty(len(values), np.int64)
        offsets = np.zeros(last_row - first_row + 1, np.int64)
        cdef list held = []
        cdef float *value = <float *>address(values, held)
        cdef int64_t *column = <int64_t *>address(columns, held)
        cdef int64_t *offset = <int64_t *>address(offsets, held)
        cdef int64_t row, count = 0
        with nogil:
            for row in range(first_row, last_row):
                count += psc_row_entries(self.projector, row, column + count, value + count)
                offset[row - first_row + 1] = count
        return values[:count], columns[:count], offsets


def check_geometry(dict fields):
    cdef psc_geometry geometry
    cdef char[320] message
    cdef list held = []
    set_geometry(&geometry, fields, 0, held)
    cdef c.psc_error error = psc_check_geometry(&geometry, message)
    if error:
        raise_error(error, message)
