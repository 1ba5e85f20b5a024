#include "ct/scan.h"

#include "ct/gaps.h"
#include "ct/values.h"
#include "support/parallel.h"

psc_row_reader psc_take_row_reader(const psc_scan *scan, int64_t most, psc_arena *arena) {
    int64_t views = scan->geometry.views, cells = scan->geometry.cells;
    psc_row_reader reader = {scan, .count = (int)psc_min_count(scan->geometry.threads, most)};
    reader.rows = psc_take(arena, reader.count, sizeof *reader.rows);
    for (int k = 0; !arena->failed && k < reader.count; k++) {
        psc_row *row = reader.rows + k;
        row->index = -1;
        row->data = (psc_sinogram){psc_take_doubles(arena, views * cells), views, cells};
        row->whole = (psc_sinogram){psc_take_doubles(arena, views * cells), views, cells};
        row->repairs = psc_take_repairs(arena, views, cells);
        row->room = psc_take_room(arena, views, cells);
    }
    return reader;
}

double psc_row_reader_bytes(const psc_geometry *g, int64_t most) {
    int64_t doubles = 2 * g->views * g->cells + psc_room_length(g->views, g->cells);
    return (double)psc_min_count(g->threads, most) * (double)doubles * sizeof(double);
}

/* Returns how many rays are missing, beside those that the caller leaves out on purpose. */
static int64_t copy_row(const psc_scan *scan, int64_t index, psc_sinogram data) {
    const psc_ct_options *o = &scan->options;
    int64_t missing = 0;
    for (int64_t k = 0; k < data.views; k++)
        for (int64_t cell = 0, i = psc_line_start(scan, k, index); cell < data.cells; cell++, i++) {
            double value = psc_value_at(o->sinogram, o->value_type, i);
            bool is_ignored =
                o->ray_noise && psc_value_at(o->ray_noise, o->value_type, i) == INFINITY;
            missing += !is_ignored && !isfinite(value);
            psc_view_of(data, k)[cell] = is_ignored || !isfinite(value) ? NAN : value;
        }
    return missing;
}

void psc_read_row(const psc_scan *scan, int64_t index, psc_row *row) {
    if (row->index == index)
        return;
    row->index = index;
    psc_clear_repairs(&row->repairs);
    row->repairs.missing = (double)copy_row(scan, index, row->data);
    if (scan->options.clean) {
        psc_repair(row->data, scan->geometry.center, &row->repairs, row->room);
        row->repairs.outliers = (double)psc_drop_absurd_rays(row->data, row->room);
    }
    memcpy(row->whole.values, row->data.values, (size_t)psc_ray_count(row->data) * sizeof(double));
    psc_patch(row->whole, row->room);
}

typedef struct round_of_rows {
    const psc_row_reader *reader;
    int64_t first;
    psc_row_fn *visit;
    const void *context;
} round_of_rows;

static void read_and_visit(const void *context, int task) {
    const round_of_rows *r = context;
    psc_read_row(r->reader->scan, r->first + task, r->reader->rows + task);
    r->visit(r->context, r->reader->rows + task);
}

void psc_visit_rows(const psc_row_reader *reader, psc_interval rows, psc_row_fn *visit,
                    const void *context, int64_t counted, psc_repairs *total,
                    psc_control *control) {
    for (int64_t first = rows.first; first < rows.last && !psc_poll(control);
         first += reader->count) {
        int count = (int)psc_min_count(reader->count, rows.last - first);
        psc_run_tasks(count, read_and_visit, &(round_of_rows){reader, first, visit, context});
        for (int k = 0; k < count && first + k < counted; k++)
            psc_add_repairs(total, &reader->rows[k].repairs);
    }
}
