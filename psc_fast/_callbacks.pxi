# Part of _core.pyx: the C callbacks that call Python. An exception is kept, ends the solve through
# the callback's return value, and is raised again once the core has cleaned up.


cdef struct Watcher:  # the part that is used without the GIL
    void *callbacks
    bint has_observer, checks_signals, is_interrupted
    long long last_signal_check
    double *history  # penalty and worst violation, in turn
    size_t length, capacity


cdef class Callbacks:
    cdef int64_t rows, columns
    cdef object forward, adjoint, reduce
    cdef dict of_solve
    cdef object failure
    cdef Watcher watcher

    def __dealloc__(self):
        free(self.watcher.history)

    cdef int serve_problem(self, c.psc_problem *problem, dict fields) except -1:
        self.rows, self.columns = problem.rows, problem.columns
        if "forward" in fields:
            self.forward, self.adjoint = fields["forward"], fields["adjoint"]
            problem.forward, problem.adjoint = call_forward, call_adjoint
            problem.operator_context = <void *>self
        if "reduce" in fields:
            self.reduce = fields["reduce"]
            problem.reduce = call_reduce
            problem.reduce_context = <void *>self
            problem.rank, problem.ranks = fields["rank"], fields["ranks"]
        return 0

    cdef int serve_options(self, c.psc_options *options, dict fields) except -1:
        self.of_solve = fields
        options.project, options.weigh, options.evaluate = call_project, call_weigh, call_evaluate
        options.project_context = options.weigh_context = options.evaluate_context = <void *>self
        options.within_project, options.within_context = call_within, <void *>self
        self.watcher.callbacks = <void *>self
        self.watcher.has_observer = "observer" in fields
        self.watcher.length = 0
        self.watcher.last_signal_check = twentieths_of_a_second()
        options.progress = record_progress
        options.exact_progress = fields.get("exact_progress", "callback" in fields)
        options.progress_context = options.cancel_context = &self.watcher
        self.watcher.checks_signals = fields["check_signals"]
        self.watcher.is_interrupted = False
        options.cancel = should_cancel
        return 0

    cdef int fail(self, exception) noexcept:
        if self.failure is None:
            self.failure = exception
        return 1

    cdef object call(self, function, const double *source, int64_t length):
        """Ctrl-C mostly strikes in the user's code. The call is then repeated, so that the solve
        can stop in order and keep its result; a second Ctrl-C ends it at once."""
        try:
            return function(wrap(source, length).copy())
        except KeyboardInterrupt as interrupt:
            if self.of_solve is None or self.failure is not None:
                raise
            self.watcher.is_interrupted = self.fail(interrupt)
        return function(wrap(source, length).copy())

    cdef object finish(self):
        failure, self.failure, self.of_solve = self.failure, None, None
        return failure

    cdef object history(self):
        both = wrap(self.watcher.history, self.watcher.length)
        return both[::2].copy(), both[1::2].copy()


cdef object wrap(const double *data, int64_t length):
    if length == 0:
        return np.empty(0)
    return np.frombuffer(PyMemoryView_FromMemory(<char *>data, length * 8, PyBUF_WRITE))


cdef int call_map(
    Callbacks self, function, const double *source, int64_t sources, double *out, int64_t outs
) noexcept:
    try:
        wrap(out, outs)[:] = self.call(function, source, sources)
    except BaseException as exception:
        return self.fail(exception)
    return 0


cdef int call_forward(void *context, const double *x, double *out) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_map(self, self.forward, x, self.columns, out, self.rows)


cdef int call_adjoint(void *context, const double *w, double *out) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_map(self, self.adjoint, w, self.rows, out, self.columns)


cdef int call_project(void *context, double *x) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_map(self, self.of_solve["project"], x, self.columns, x, self.columns)


cdef int call_within(void *context, double *point) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_map(self, self.of_solve["within_project"], point, self.rows, point, self.rows)


cdef int call_weigh(void *context, const double *t, double *out) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_map(self, self.of_solve["weigh"], t, self.rows, out, self.rows)


cdef int call_objective(
    Callbacks self, function, const double *x, double *value, double *gradient
) noexcept:
    try:
        value[0], answer = self.call(function, x, self.columns)
        wrap(gradient, self.columns)[:] = answer
    except BaseException as exception:
        return self.fail(exception)
    return 0


cdef int call_evaluate(
    void *context, const double *x, double *value, double *gradient
) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_objective(self, self.of_solve["evaluate"], x, value, gradient)


cdef int call_term(
    void *context, const double *x, double *value, double *gradient
) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    return call_objective(self, self.of_solve["custom_term"], x, value, gradient)


cdef int call_reduce(void *context, double *values, int64_t count) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    try:
        self.reduce(wrap(values, count))
    except BaseException as exception:
        return self.fail(exception)
    return 0


cdef int call_observer(void *context, const c.psc_progress *progress) noexcept with gil:
    cdef Callbacks self = <Callbacks>context
    try:
        x = wrap(progress.x, self.columns if "callback" in self.of_solve else 0).copy()
        observer = self.of_solve["observer"]
        return bool(observer(progress.iteration, x, progress.penalty, progress.max_violation))
    except BaseException as exception:
        return self.fail(exception)


cdef int fail_to_grow(void *context) noexcept with gil:
    return (<Callbacks>context).fail(MemoryError("out of memory for the history"))


cdef int record_progress(void *context, const c.psc_progress *progress) noexcept nogil:
    cdef Watcher *watcher = <Watcher *>context
    cdef size_t capacity = 2 * watcher.capacity + 1024
    cdef double *grown
    if watcher.length == watcher.capacity:
        grown = <double *>realloc(watcher.history, capacity * sizeof(double))
        if not grown:
            return fail_to_grow(watcher.callbacks)
        watcher.history, watcher.capacity = grown, capacity
    watcher.history[watcher.length] = progress.penalty
    watcher.history[watcher.length + 1] = progress.max_violation
    watcher.length += 2
    if watcher.has_observer and progress.iteration > 0:
        return call_observer(watcher.callbacks, progress)
    return 0


cdef int run_signal_handlers(void *context) noexcept with gil:
    try:
        PyErr_CheckSignals()
    except BaseException as exception:
        return (<Callbacks>context).fail(exception)
    return 0


cdef int should_cancel(void *context) noexcept nogil:
    """Takes the GIL twenty times a second at most, since a busy thread can make that slow."""
    cdef Watcher *watcher = <Watcher *>context
    if watcher.is_interrupted or not watcher.checks_signals:
        return watcher.is_interrupted
    cdef long long now = twentieths_of_a_second()
    if now == watcher.last_signal_check:
        return 0
    watcher.last_signal_check = now
    return run_signal_handlers(watcher.callbacks)
