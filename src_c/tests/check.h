/* The whole test framework: a failed check prints its place and ends the program. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>

#define CHECK(condition)                                                                           \
    ((condition) ? (void)0                                                                         \
                 : (fprintf(stderr, "%s:%d: failed: %s\n", __FILE__, __LINE__, #condition),        \
                    exit(EXIT_FAILURE)))

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

#endif
