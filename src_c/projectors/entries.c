#include "projectors/entries.h"

#include "projectors/projector.h"

/* A sample's weight on the index `first`, and on the next. */
typedef struct taps {
    int64_t first;
    double weights[2];
} taps;

static taps taps_at(double place, int64_t count) {
    double first = floor(psc_clip(place, -2, (double)count)), fraction = place - first;
    taps t = {(int64_t)first, {1 - fraction, fraction}};
    for (int k = 0; k < 2; k++)
        if (t.first + k < 0 || t.first + k >= count)
            t.weights[k] = 0;
    return t;
}

static const psc_sheaf *sheaf_of(const psc_view *view, int64_t cell) {
    const psc_sheaf *sheaf = view->sheaves;
    while (cell >= sheaf->first_cell + sheaf->rays.count)
        sheaf++;
    return sheaf;
}

static double height_at(const psc_projector *p, int64_t ray, int64_t row, int64_t line) {
    if (p->geometry.beam != PSC_BEAM_CONE)
        return (double)row;
    double spacing = p->table.spacing[ray] + (double)line * p->table.widening[ray];
    return p->geometry.center_slice + spacing * ((double)row - p->geometry.center_row);
}

int64_t psc_row_entries(const psc_projector *p, int64_t index, int64_t *columns, float *values) {
    const psc_geometry *g = &p->geometry;
    int64_t cell = index % g->cells, row = index / g->cells % g->rows, count = 0;
    const psc_sheaf *sheaf = sheaf_of(&p->table.views[index / g->cells / g->rows], cell);
    int64_t ray = sheaf->first_ray + psc_turn(sheaf, cell - sheaf->first_cell);
    double length = g->pixel_size * p->table.length[ray] *
                    (p->volume.tilts ? p->volume.tilts[row * g->cells + cell] : 1);
    for (int64_t k = p->table.all.lines[ray].first; k < p->table.all.lines[ray].last; k++) {
        taps up = taps_at(height_at(p, ray, row, k), g->slices);
        taps along =
            taps_at((double)(p->table.all.start[ray] + k * p->table.all.step[ray]) / PSC_ONE,
                    psc_line_width(g, sheaf->heading));
        for (int corner = 0; corner < 4; corner++) {
            int64_t z = up.first + corner / 2, j = along.first + corner % 2;
            int64_t pixel = sheaf->heading == PSC_UPRIGHT ? k * g->width + j : j * g->width + k;
            values[count] = (float)(length * up.weights[corner / 2] * along.weights[corner % 2]);
            columns[count] = z * g->height * g->width + pixel;
            count += values[count] != 0;
        }
    }
    return count;
}
