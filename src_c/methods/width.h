/* What a factor must cost, as far as a sample of the matrix tells without an ordering. */
#ifndef PSC_WIDTH_H
#define PSC_WIDTH_H

#include "matrix/matrix.h"

/* Estimates the order of the largest dense block in any factor of a stored matrix's graph. From a
 * column, the columns two edges away and the rows three edges away each separate the graph, and
 * elimination makes a block of one such set. This is the smaller of the two, for the median of a
 * few columns. Long rows, which an ordering sets aside, are left out. Takes two passes over the
 * indices, and a byte of `marks` twice for each column. */
double psc_estimate_width(const psc_matrix *matrix, unsigned char *marks);

#endif
