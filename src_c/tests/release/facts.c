/* Compiled twice: as released_facts with a release's headers, and as current_facts with today's.
 * A name that is gone does not compile. */
#include "facts.h"

#include <stddef.h>

#include "headers.inc"

#define SAME_TYPE(name, value, ...)                                                                \
    {"whether " name " has its type", _Generic(value, __VA_ARGS__: 1, default: 0)},

#define CONSTANT(name) {#name, name},
#define FIXED(type) {"the size of " #type, sizeof(type)},
#define GROWING(type) {"the size of " #type, sizeof(type), true},
#define FIELD(type, name, ...)                                                                     \
    {"the offset of " #type "." #name, offsetof(type, name)},                                      \
        SAME_TYPE(#type "." #name, &((type *)0)->name, __VA_ARGS__)
#define POINTER(type, ...) SAME_TYPE(#type, (type)0, __VA_ARGS__)
#define FUNCTION(name, ...) SAME_TYPE(#name, &name, __VA_ARGS__)

const fact FACTS[] = {
#include "declarations.inc"
    {NULL}};
