# Part of _core.pyx: psc_fit_many.


cdef object status_names(codes):
    names = [psc_status_name(<c.psc_status>k).decode() for k in range(c.PSC_UNBOUNDED + 1)]
    return np.array(names).take(codes)


def fit_many(Handle handle, dict fields, int64_t count):
    """The fields of the result, and the KeyboardInterrupt that ended the fits, or None."""
    cdef c.psc_options options
    cdef c.psc_many many
    cdef c.psc_error error
    cdef list held = []
    psc_options_defaults(&options, sizeof(options))
    set_problem_data(&options, fields, held)
    set_method(&options, fields, held)
    set_limits(&options, fields)
    set_superiorization(&options, fields)
    set_fit(&options, fields, handle.callbacks, held)
    x, objective = np.empty((count, handle.callbacks.columns)), np.empty(count)
    codes = np.empty(count, f"i{sizeof(c.psc_status)}")
    psc_many_defaults(&many, sizeof(many))
    many.count = count
    if "many_lower" in fields:
        many.lower = <const double *>address(fields["many_lower"], held)
    if "many_upper" in fields:
        many.upper = <const double *>address(fields["many_upper"], held)
    many.x = <double *>address(x, held)
    many.status = <c.psc_status *>address(codes, held)
    many.objective = <double *>address(objective, held)
    handle.callbacks.serve_options(&options, fields)
    options.progress = NULL
    with nogil:
        error = psc_fit_many(handle.solver, &options, &many)
    run_signal_handlers(<void *>handle.callbacks)  # so that a late Ctrl-C keeps the result too
    failure = handle.callbacks.finish()
    if failure is not None and (error or not isinstance(failure, KeyboardInterrupt)):
        raise failure
    if error:
        raise_error(error, many.message)
    return {"x": x, "status": status_names(codes), "objective": objective}, failure
