/* The caller's scan, which is read and repaired one row of the detector at a time. */
#ifndef PSC_CT_SCAN_H
#define PSC_CT_SCAN_H

#include "ct/angles.h"
#include "ct/repairs.h"
#include "psc_ct.h"

typedef struct psc_interval {
    int64_t first, last;
} psc_interval;

typedef struct psc_scan {
    psc_geometry geometry; /* checked, and with its threads */
    psc_ct_options options;
    psc_orbit orbit;
    double least_ray_noise; /* of those above 0 */
} psc_scan;

/* One row in the orbit's order: with its gaps, and patched. Its record's views have that order too.
 */
typedef struct psc_row {
    int64_t index; /* -1 before the first */
    psc_sinogram data, whole;
    psc_repairs repairs;
    psc_room room;
} psc_row;

/* A row for each thread. */
typedef struct psc_row_reader {
    const psc_scan *scan;
    psc_row *rows;
    int count;
} psc_row_reader;

/* For at most `most` rows at a time. Leaves the reader unfinished if the arena fails. */
psc_row_reader psc_take_row_reader(const psc_scan *scan, int64_t most, psc_arena *arena);
double psc_row_reader_bytes(const psc_geometry *geometry, int64_t most);

/* Does nothing if the row is already the one at `index`. */
void psc_read_row(const psc_scan *scan, int64_t index, psc_row *row);

/* Reads the rows and visits each, on several threads. The repairs of those before `counted` are
 * added to the total. It ends early if psc_poll says so. */
typedef void psc_row_fn(const void *context, const psc_row *row);
void psc_visit_rows(const psc_row_reader *reader, psc_interval rows, psc_row_fn *visit,
                    const void *context, int64_t counted, psc_repairs *total, psc_control *control);

/* Where the caller's arrays have the first ray of a row's view. */
static inline int64_t psc_line_start(const psc_scan *scan, int64_t stop, int64_t row) {
    return (scan->orbit.stops[stop].view * scan->geometry.rows + row) * scan->geometry.cells;
}

#endif
