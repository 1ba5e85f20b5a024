/* The public structs, as programs built against any release pass them. */
#ifndef PSC_STRUCTS_H
#define PSC_STRUCTS_H

#include "support/control.h"

/* Each fills `known` with the defaults and then with the caller's fields. */
bool psc_read_problem(psc_problem *known, const psc_problem *given, psc_control *control);
bool psc_read_options(psc_options *known, const psc_options *given, psc_control *control);
bool psc_read_result(psc_result *known, const psc_result *given, psc_control *control);

/* Writes the fields that the caller has. Call only if psc_read_result succeeded. */
void psc_return_result(const psc_result *known, psc_result *given);

#endif
