/* The public structs, as programs built against any release pass them. */
#ifndef PSC_STRUCTS_H
#define PSC_STRUCTS_H

#include "support/arena.h"
#include "support/control.h"

#define PSC_END_OF(type, field) (offsetof(type, field) + sizeof(((type *)0)->field))

/* For any struct that starts with its size. `first_size` is that of its first release. */
void psc_set_defaults(void *out, size_t size, const void *defaults, size_t known_size);
bool psc_read_struct(void *known, size_t known_size, const void *given, size_t first_size,
                     const char *name, psc_control *control);

/* Each fills `known` with the defaults and then with the caller's fields. */
bool psc_read_problem(psc_problem *known, const psc_problem *given, psc_control *control);
bool psc_read_options(psc_options *known, const psc_options *given, psc_control *control);
bool psc_read_many(psc_many *known, const psc_many *given, psc_control *control);
bool psc_read_result(psc_result *known, const psc_result *given, psc_control *control);

/* Replaces the options' terms by copies that were read in the same way. */
bool psc_read_terms(psc_options *options, psc_control *control, psc_arena *arena);

/* Writes the fields that the caller has. Call only if psc_read_result succeeded. */
void psc_return_result(const psc_result *known, psc_result *given);

#endif
