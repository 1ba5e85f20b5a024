#include "ct/gaps.h"

#include "ct/noise.h"

/* Interpolates between the finite values of a line, and repeats those at its ends. */
static void bridge_line(double *line, int64_t count, int64_t pitch) {
    int64_t known = -1;
    for (int64_t next = 0; next <= count; next++) {
        if (next < count && !isfinite(line[next * pitch]))
            continue;
        for (int64_t i = known + 1; i < next && (known >= 0 || next < count); i++) {
            double from = line[(known < 0 ? next : known) * pitch];
            double to = line[(next < count ? next : known) * pitch];
            line[i * pitch] = from + (to - from) * (double)(i - known) / (double)(next - known);
        }
        known = next;
    }
}

void psc_bridge_gaps(double *values, int64_t views, int64_t rows, int64_t cells) {
    bool has_empty_line = false;
    for (int64_t line = 0; line < views * rows; line++) {
        bridge_line(values + line * cells, cells, 1);
        has_empty_line |= !isfinite(values[line * cells]);
    }
    for (int64_t cell = 0; has_empty_line && cell < rows * cells; cell++)
        bridge_line(values + cell, views, rows * cells);
    for (int64_t i = 0; has_empty_line && i < views * rows * cells; i++)
        values[i] = isfinite(values[i]) ? values[i] : 0;
}

psc_sinogram psc_borrow_whole(psc_room *room, psc_sinogram data) {
    data.values = psc_borrow_copy(room, data.values, psc_ray_count(data));
    psc_bridge_gaps(data.values, data.views, 1, data.cells);
    return data;
}

double psc_value_range(psc_sinogram whole, psc_room room) {
    double *smooth = psc_borrow(&room, whole.cells), low = INFINITY, high = -INFINITY;
    int64_t stride = psc_stride_for(whole.views, PSC_CT_RANGE_VIEWS);
    for (int64_t view = 0; view < whole.views; view += stride) {
        psc_running_median(psc_view_of(whole, view), whole.cells, 2, smooth);
        for (int64_t cell = 0; cell < whole.cells; cell++)
            low = psc_min(smooth[cell], low), high = psc_max(smooth[cell], high);
    }
    return high - low;
}

void psc_patch(psc_sinogram data, psc_room room) {
    double noise = psc_roughness(data, room), *smooth = psc_borrow(&room, data.cells);
    psc_bridge_gaps(data.values, data.views, 1, data.cells);
    double tall = psc_max(PSC_CT_SPIKE * noise, PSC_CT_TALL * psc_value_range(data, room));
    for (int64_t view = 0; view < data.views; view++) {
        double *line = psc_view_of(data, view);
        psc_running_median(line, data.cells, 2, smooth);
        for (int64_t cell = 0; cell < data.cells; cell++)
            line[cell] = fabs(line[cell] - smooth[cell]) > tall ? smooth[cell] : line[cell];
    }
}

/* Leaves out the rays whose mark is above `limit`, unless they are too many to be mishaps. */
static int64_t drop_marked(psc_sinogram data, const double *marks, double limit, double share) {
    int64_t count = 0, rays = psc_ray_count(data);
    for (int64_t i = 0; i < rays; i++)
        count += fabs(marks[i]) > limit;
    if (count == 0 || (double)count >= share * (double)rays)
        return 0;
    for (int64_t i = 0; i < rays; i++)
        data.values[i] = fabs(marks[i]) > limit ? NAN : data.values[i];
    return count;
}

int64_t psc_drop_absurd_rays(psc_sinogram data, psc_room room) {
    psc_sinogram whole = psc_borrow_whole(&room, data);
    int64_t rays = psc_ray_count(data), count = psc_sample_count(rays);
    double *sample = psc_borrow(&room, count);
    for (int64_t k = 0; k < count; k++)
        sample[k] = whole.values[psc_sample_place(k, rays)];
    double size = psc_value_range(whole, room) + fabs(psc_median(sample, count));
    return size > 0 ? drop_marked(data, data.values, PSC_CT_ABSURD * size, 0.01) : 0;
}

/* An edge that the fit blurs is missed too, but is no spike. A wire is a spike, but is not missed.
 */
int64_t psc_drop_outliers(psc_sinogram data, const double *residual, const double *deviations,
                          psc_room room) {
    psc_sinogram marks = psc_borrow_whole(&room, data);
    double *smooth = psc_borrow(&room, data.cells), range = psc_value_range(marks, room);
    double spike = PSC_CT_SPIKE * psc_roughness(data, room);
    for (int64_t view = 0; view < data.views; view++) {
        psc_running_median(psc_view_of(marks, view), data.cells, 2, smooth);
        for (int64_t cell = 0, i = view * data.cells; cell < data.cells; cell++, i++) {
            double excess = marks.values[i] - smooth[cell], left = residual[i];
            bool is_spike = fabs(excess) > spike && -left * excess > 0.6 * left * left;
            double least = (is_spike ? 1 : 1.5) * PSC_CT_TALL * (range > 0 ? range : 1);
            marks.values[i] = fabs(deviations[i]) > PSC_CT_OUTLIER && fabs(left) > least;
        }
    }
    return drop_marked(data, marks.values, 0, 0.1);
}
