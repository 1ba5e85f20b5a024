/* The R of a small system from its columns, without squaring their condition number. */
#ifndef PSC_INTERIOR_TRIANGLE_H
#define PSC_INTERIOR_TRIANGLE_H

#include "dense/dense.h"
#include "interior/tableau.h"

/* Gram and Schmidt's method, twice over. `q` holds the system's columns, of norm 1 at most, and
 * becomes Q. A dependent column adds no row to R, so system->rows falls to the rank. Sets
 * is_regular. `scratch` has a place for each column. False after a halt. */
bool psc_triangulate(const psc_dense *dense, psc_block q, int32_t height, psc_small_system *system,
                     double *scratch);

#endif
