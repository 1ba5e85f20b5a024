#include "ct/repairs.h"

#include "ct/air.h"
#include "ct/faults.h"
#include "ct/gains.h"

psc_repairs psc_take_repairs(psc_arena *arena, int64_t views, int64_t cells) {
    psc_repairs repairs = {.cells = cells, .views = views};
    repairs.cell_flags = psc_take_doubles(arena, cells);
    repairs.view_flags = psc_take_doubles(arena, views);
    if (!arena->failed)
        psc_clear_repairs(&repairs);
    return repairs;
}

void psc_clear_repairs(psc_repairs *r) {
    r->missing = r->outliers = r->gains = r->offset = r->drift = 0;
    memset(r->cell_flags, 0, (size_t)r->cells * sizeof(double));
    memset(r->view_flags, 0, (size_t)r->views * sizeof(double));
}

/* The same in either order. */
static double larger_in_size(double a, double b) {
    return fabs(a) > fabs(b) || (fabs(a) == fabs(b) && a > b) ? a : b;
}

void psc_add_repairs(psc_repairs *total, const psc_repairs *part) {
    total->missing += part->missing;
    total->outliers += part->outliers;
    total->gains = psc_max(total->gains, part->gains);
    total->drift = psc_max(total->drift, part->drift);
    total->offset = larger_in_size(total->offset, part->offset);
    for (int64_t cell = 0; cell < total->cells; cell++)
        total->cell_flags[cell] += part->cell_flags[cell];
    for (int64_t view = 0; view < total->views; view++)
        total->view_flags[view] += part->view_flags[view];
}

void psc_reduce_repairs(psc_repairs *r, psc_control *control) {
    double sums[] = {r->missing, r->outliers},
           peaks[] = {r->gains, r->drift, r->offset, -r->offset};
    psc_reduce(control, sums, PSC_COUNT(sums), peaks, PSC_COUNT(peaks));
    r->missing = sums[0], r->outliers = sums[1];
    r->gains = peaks[0], r->drift = peaks[1], r->offset = larger_in_size(peaks[2], -peaks[3]);
    psc_reduce_vector(control, r->cell_flags, r->cells);
    psc_reduce_vector(control, r->view_flags, r->views);
}

void psc_repair(psc_sinogram data, double center, psc_repairs *repairs, psc_room room) {
    if (!psc_has_statistics(data))
        return;
    psc_drop_faulty(data, center, repairs->cell_flags, repairs->view_flags, room);
    repairs->gains = psc_even_gains(data, center, room);
    psc_subtract_air(data, &repairs->offset, &repairs->drift, room);
}
