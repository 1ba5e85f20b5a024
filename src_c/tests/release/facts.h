/* What a compiler makes of each declaration of a release. */
#ifndef FACTS_H
#define FACTS_H

#include <stdbool.h>

typedef struct fact {
    const char *name; /* NULL ends a list */
    long long value;
    bool may_grow;
} fact;

extern const fact released_facts[], current_facts[];

#endif
