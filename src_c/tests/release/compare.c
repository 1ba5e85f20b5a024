/* Today's headers keep every value, offset and type of a release's. Structs may only grow. */
#include <stdio.h>

#include "facts.h"

int main(void) {
    const fact *was = released_facts, *is = current_facts;
    int breaks = 0;
    for (; was->name; was++, is++)
        if (was->may_grow ? is->value < was->value : is->value != was->value) {
            fprintf(stderr, "%s was %lld, and is %lld\n", was->name, was->value, is->value);
            breaks++;
        }
    return breaks > 0 || was == released_facts;
}
